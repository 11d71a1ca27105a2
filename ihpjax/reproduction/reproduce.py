"""Run the paper's configs, then draw its figures and judge its claims."""

import logging
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.animation import FFMpegWriter
from matplotlib.figure import Figure

from ihpjax.errors import Stopped
from ihpjax.figures.style import NO_GO, save
from ihpjax.jobs.devices import claim_process
from ihpjax.jobs.progress import reporting
from ihpjax.jobs.stopping import Stop
from ihpjax.reproduction import (
    comparison_claims,
    html_report,
    learning_claims,
    learning_figures,
    motion_claims,
    motion_figures,
)
from ihpjax.reproduction.adaptive_sampling import GROWTH, AdaptiveSampler
from ihpjax.reproduction.judgement import Judgement
from ihpjax.reproduction.learning_figures import Data
from ihpjax.reproduction.paper_jobs import Overrides, PaperJobs, alternatives_to, plans_of_the_paper
from ihpjax.reproduction.studies import STUDIES
from ihpjax.storage.files import write_csv, write_text
from ihpjax.storage.folder import Folder

CLAIMS = [*learning_claims.CLAIMS, *motion_claims.CLAIMS, *comparison_claims.CLAIMS]


class PaperFigure(NamedTuple):
    draw: Callable[[Figure, Data], pd.DataFrame]
    configs: tuple[str, ...]


FIGURES = {
    1: PaperFigure(learning_figures.snapshot, ("paper",)),
    2: PaperFigure(learning_figures.potential, ("paper",)),
    3: PaperFigure(learning_figures.learning, ("figure3",)),
    4: PaperFigure(learning_figures.against_D_r, ("figure4",)),
    5: PaperFigure(learning_figures.against_omega, ("figure5",)),
    6: PaperFigure(motion_figures.msd, ("figure6",)),
    7: PaperFigure(motion_figures.comparison, ("figure7", "figure7_chiral")),
}
_DRAWN = {name for figure in FIGURES.values() for name in figure.configs}


def reproduce(path: Path, overrides: Overrides, stop: Stop, *, quick: bool, thorough: bool) -> str:
    """Bring a folder up to date with the whole paper, and return a summary."""
    plans = plans_of_the_paper(quick, overrides, thorough)
    claim_process(plans["paper"].job)
    videos = ["video.gif", "video.mp4"] if FFMpegWriter.isAvailable() else ["video.gif"]
    names = [f"figure{number}.{suffix}" for number in FIGURES for suffix in ("png", "pdf", "csv")]
    identity = {"the command": ["reproduce --quick" if quick else "reproduce"], "seed": [plans["paper"].job["seed"]]}
    folder = Folder(path)
    with folder.holding(identity, [*names, *videos, "claims.csv", "report.html"]):
        folder.tidy()
        jobs = PaperJobs(folder, plans, overrides, stop)
        trainings = [name for name, plan in plans.items() if "evaluation" not in plan.grids]
        jobs.finish(trainings, "trainings: ")
        trained = {name: jobs.dataset(name) for name in trainings if name in _DRAWN}
        with ThreadPoolExecutor(1) as background:  # Drawing takes one core, and leaves the others to the evaluations.
            drawing = background.submit(_draw_learning, trained, path, videos, quick)
            jobs.finish([name for name in plans if name not in trainings], "evaluations: ")
            drawing.result()
        with reporting():
            logging.getLogger("ihpjax").info("Drawing the last figures, and judging the claims")
        _draw_figures({name: jobs.dataset(name) for name in _DRAWN - set(trainings)}, path, quick)
        if stop.is_set():
            raise Stopped
        judgements = _judged(jobs, quick, thorough)
        statistics = "quick" if quick else "thorough" if thorough else "full"
        write_csv(path / "claims.csv", [each.row() | {"statistics": statistics} for each in judgements])
        write_text(path / "report.html", html_report.page(judgements, _images(path), _provenance(trained), quick))
        jobs.record_points(are_gathered=True)
    cautions = [f"{caution}." for caution in html_report.cautions(judgements, quick)]
    return "\n".join(
        [*cautions, html_report.tally([each.verdict() for each in judgements]), f"Open {path / 'report.html'}"]
    )


def _judged(jobs: PaperJobs, quick: bool, thorough: bool) -> list[Judgement]:
    grids = {name: jobs.grid(alternatives_to(it.config) if thorough else it.config) for name, it in STUDIES.items()}
    sampler = AdaptiveSampler(grids, jobs.read, thorough)
    return sampler.settle(CLAIMS, jobs.run_points, GROWTH if quick else math.inf) if thorough else sampler.judge(CLAIMS)


def _draw_learning(data: Data, path: Path, videos: list[str], quick: bool) -> None:
    _draw_figures(data, path, quick)
    video = learning_figures.crossing(data)
    for name in videos:
        video.save(path / name)


def _draw_figures(data: Data, path: Path, quick: bool) -> None:
    """Draw each figure that this data serves."""
    for number, figure in FIGURES.items():
        if all(name in data for name in figure.configs):
            _draw(number, data, path, quick)


def _draw(number: int, data: Data, path: Path, quick: bool) -> None:
    csv, png, pdf = (path / f"figure{number}.{suffix}" for suffix in ("csv", "png", "pdf"))

    def drawing(figure: Figure) -> None:
        write_text(csv, FIGURES[number].draw(figure, data).to_csv(index=False, lineterminator="\n"))
        if quick:
            figure.suptitle(html_report.QUICK, color=NO_GO, fontsize="medium")

    save(drawing, png, pdf, dpi=100 if quick else 200)


def _images(path: Path) -> list[html_report.ReportImage]:
    images = [
        html_report.ReportImage(
            number,
            path / f"figure{number}.png",
            f"{draw.__doc__} Config: {', '.join(configs)}. Data: figure{number}.csv.",
        )
        for number, (draw, configs) in FIGURES.items()
    ]
    return [*images, html_report.ReportImage(None, path / "video.gif", "A trained hitchhiker crosses the bath.")]


def _provenance(data: Data) -> str:
    paper = data["paper"]
    return (
        f"Made by ihpjax {paper.attrs['ihpjax_version']} with JAX {paper.attrs['jax_version']} "
        f"on {paper.attrs['device']}, from seed {paper['seed'].item()}. Errors are one standard error."
    )
