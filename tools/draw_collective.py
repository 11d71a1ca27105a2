"""Run the configs `clusters` and `flocks`, and draw their figures in docs/images. It takes a quarter of an hour."""

import math
from pathlib import Path

from matplotlib.figure import Figure

import ihpjax
from ihpjax import figures
from ihpjax.figures.labels import result_label
from ihpjax.figures.style import GUIDE, SERIES, save
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.devices import claim_process

DRIFT = "drift_speed", "drift_speed_error"


def three_panels(figure: Figure) -> list:
    figure.set_size_inches(12, 3.9)
    return list(figure.subplots(1, 3))


def hitchhikers(third: str) -> list[str]:
    return ["trained in\nfree particles", "trained here", f"trained here,\nsees {third}"]


def draw_clusters(figure: Figure) -> None:
    results, (left, middle, right) = ihpjax.run("clusters", out=Path("results", "clusters")), three_panels(figure)
    figures.snapshot(results, case=1, ax=left)
    figures.observable(results, "local_density", case=1, ax=middle)
    drift, error = (results.evaluation[name].values for name in DRIFT)
    right.bar(hitchhikers("speed"), drift, yerr=error, color=SERIES[:3], width=0.6)
    right.set_ylabel(result_label("drift_speed"))


def draw_flocks(figure: Figure) -> None:
    results, (left, middle, right) = ihpjax.run("flocks", out=Path("results", "flocks")), three_panels(figure)
    figures.snapshot(results, case=2, alignment=1, ax=left)
    figures.lines(results, "polar_order", case=1, ax=middle)
    for case, label in enumerate(hitchhikers("crowding")):
        points = results.evaluation.sel(case=case)
        shifted = points["alignment"] + 0.008 * (case - 1)  # Or they would hide each other.
        right.errorbar(shifted, *(points[name] for name in DRIFT), marker="o", label=label.replace("\n", " "))
    right.axhline(results.evaluation["speed"].max() / math.pi, **GUIDE, label=r"$v_0/\pi$")
    right.set(xlabel=middle.get_xlabel(), ylabel=result_label("drift_speed"), ylim=(0, None))
    right.legend(loc="lower left")


claim_process(resolve({}))
for name, draw in {"clusters": draw_clusters, "flocks": draw_flocks}.items():
    save(draw, Path(__file__).parents[1] / "docs" / "images" / f"{name}.png", dpi=100)
