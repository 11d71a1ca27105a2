"""Run the built-in config of each bath, and draw docs/images/baths.png. It takes several minutes."""

from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

import ihpjax
from ihpjax.figures.elements import draw_pie
from ihpjax.figures.style import save
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.devices import claim_process
from ihpjax.jobs.summary import with_error

CONFIGS = "paper", "diffusing", "inertial", "repelling", "aligning", "loaded", "recorded"


def shown(dataset: xr.Dataset, name: str) -> str:
    return with_error(dataset[name].item(), dataset[f"{name}_error"].item())


def draw(figure: Figure) -> None:
    figure.set_size_inches(13, 3.1)
    for axes, name in zip(figure.subplots(1, len(CONFIGS)), CONFIGS, strict=True):
        evaluated = {} if name == "recorded" else {"evaluation.duration": 256}  # The example's area is too small.
        results = ihpjax.run(name, evaluated, out=Path("results", "baths", name))
        drift = f"drift {shown(results.evaluation, 'drift_speed')}" if evaluated else ""
        draw_pie(axes, results.training, f"{name}\nΔφ = {shown(results.training, 'go_angle')}\n{drift}")


claim_process(resolve({}))
save(draw, Path(__file__).parents[1] / "docs" / "images" / "baths.png", dpi=110)
