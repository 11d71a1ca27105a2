"""Which figures a set of results gets. They follow the stages that were run and the axes that were swept."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from ihpjax.ensembles.measurements import AT
from ihpjax.figures import demon_plots, learning_plots, motion_plots, observed_plots, path_plots, sweep_plots
from ihpjax.figures.layout import BlankFigure
from ihpjax.figures.style import may_draw, save, styled
from ihpjax.storage.derived import Derived
from ihpjax.storage.folder import Folder
from ihpjax.storage.loading import Datasets, with_datasets
from ihpjax.storage.selecting import Where, all_narrowed, swept
from ihpjax.storage.variables import ANGLES, BY_STAGE

Drawings = dict[str, Callable[..., Any]]
"""Functions of the results and `ax`, by the names of their files."""


def drawings_of(results: Datasets) -> Drawings:
    """The figures that these results get by default."""
    datasets, drawings = results._datasets, Drawings()
    if "training" in datasets:
        drawings |= _training_drawings(datasets["training"])
    if "neural" in datasets:
        drawings["neural_policy"] = learning_plots.neural_policy
    if "evaluation" in datasets:
        drawings |= _evaluation_drawings(datasets["evaluation"])
    if "trajectories" in datasets:
        drawings["trajectories"] = path_plots.trajectories
        if path_plots.has_landscape(datasets["trajectories"]):
            drawings["landscape"] = path_plots.landscape
        if "snapshot_position" in datasets["trajectories"]:
            drawings["snapshot"] = path_plots.snapshot
    return drawings


def _training_drawings(training: xr.Dataset) -> Drawings:
    drawings, axes = Drawings(), []
    if _has_values(training, "go_frequency"):  # Only learners with angle bins have angles to draw along the axes.
        drawings["decision_diagram"], axes = learning_plots.decision_diagram, _swept_axes(training)
    if _has_values(training, "state_go_frequency"):
        drawings["states"] = learning_plots.states
    drawings["learning_curve"] = learning_plots.learning_curve
    if "episode_path" in training:
        drawings["episodes"] = path_plots.episodes
    drawings |= {f"angles_vs_{axis}": partial(_lines, ANGLES, x=axis) for axis in axes}
    if len(axes) > 1:
        drawings |= {f"{name}_map": partial(sweep_plots.heat_map, name=name) for name in ANGLES}
    return drawings


def _evaluation_drawings(evaluation: xr.Dataset) -> Drawings:
    drawings: Drawings = {"msd": motion_plots.msd, "riding": motion_plots.riding}
    if "first_passage" in evaluation and (evaluation["first_passage"] > 0).any():
        drawings["arrival"] = observed_plots.arrival
    numbers, arrays = observed_plots.observed_in(evaluation)
    for name in numbers + arrays:
        against = "_vs_time" if name in numbers else "" if name + AT in evaluation else "_vs_index"
        drawings[name + against] = partial(observed_plots.observable, name=name)
    axes = _swept_axes(evaluation)
    if "model" in axes:
        drawings["models"] = sweep_plots.models
    if demon_plots.FORCE in axes and _has_values(evaluation, "power"):
        drawings["demon"] = demon_plots.demon
    pairs = [axis for axis in axes if f"training_{axis}" in axes]
    for title, name in _followed(evaluation).items():
        # The bars of `models` already show the drift or the arrival.
        along = [axis for axis in axes if axis != "model" or title == name]
        drawings |= {f"{title}_vs_{axis}": partial(_lines, [name], x=axis) for axis in along}
        heat_map = partial(sweep_plots.heat_map, name=name)
        drawings |= {f"{title}_matrix_{it}": partial(heat_map, x=it, y=f"training_{it}") for it in pairs}
        if len(axes) > 1 and not pairs:
            drawings[f"{title}_map"] = heat_map
    return drawings


def _followed(evaluation: xr.Dataset) -> dict[str, str]:
    """The results that are drawn across the sweep, by the first word of their figures' names."""
    followed = {"drift": "drift_speed"} if _has_values(evaluation, "drift_speed") else {}
    if sweep_plots.heads_for_a_place(evaluation):
        followed["arrival"] = "arrival_time"
    return followed | {name: name for name in observed_plots.observed_in(evaluation)[0]}


def _seed_drawings(results: Datasets) -> Drawings:
    """The figures that show each seed by itself. They are drawn only when asked for by name."""

    def against_seed(stage: str, names: Sequence[str], _: Datasets, ax: BlankFigure) -> Any:
        dataset = results._datasets[stage]  # An axis named "seed" would be averaged.
        renamed = dataset.assign_coords(seed=dataset["seed"].astype(str)).rename(seed="random seed")
        return sweep_plots.lines(Datasets({stage: renamed}), *names, x="random seed", ax=ax)

    wanted: dict[str, tuple[str, Sequence[str]]] = {"angles_vs_seed": ("training", ANGLES)}
    if "evaluation" in results._datasets:
        followed = _followed(results._datasets["evaluation"])
        wanted |= {f"{title}_vs_seed": ("evaluation", [name]) for title, name in followed.items()}
    stages = [stage for stage, dataset in results._datasets.items() if dataset.sizes.get("seed", 1) > 1]
    return {name: partial(against_seed, stage, names) for name, (stage, names) in wanted.items() if stage in stages}


def _lines(names: Sequence[str], results: Datasets, **options: Any) -> Any:
    return sweep_plots.lines(results, *names, **options)


def _has_values(dataset: xr.Dataset, name: str) -> bool:
    return name in dataset and bool(dataset[name].notnull().any())


def _swept_axes(dataset: xr.Dataset) -> list[str]:
    return [axis for axis in swept(dataset) if dataset.sizes[axis] > 1 and axis != "seed"]


def show(results: Datasets, names: Sequence[str]) -> dict[str, Figure]:
    """Draw the figures with these names, or all the default ones, as pyplot figures."""
    import matplotlib.pyplot as plt

    defaults, figures = drawings_of(results), {}
    drawings = defaults | _seed_drawings(results)
    if unknown := set(names) - drawings.keys():
        raise ValueError(f"there is no figure {unknown.pop()!r}; these results have {', '.join(defaults)}")
    for name in names or defaults:
        # Outside our style: the first figure starts the backend, whose settings the style would undo on leaving.
        figures[name] = plt.figure(layout="constrained")
        with styled():
            drawings[name](results, ax=BlankFigure(figures[name]))
    return figures


def draw_folder(
    folder: Path, stages: Collection[str] = BY_STAGE, where: Where | None = None, suffix: str = "png"
) -> list[str]:
    """Write a folder's figures, and return their names.

    A selection `where` goes into the names, so that its figures replace none of the whole sweep.
    """
    derived, for_print = Derived(Folder(folder)), suffix != "png"
    selection = "".join(f"-{key}={','.join(map(str, values))}" for key, values in (where or {}).items())
    selection = re.sub(r"[^\w.,=+-]", "_", selection)[:120]

    def draw(drawing: Callable[..., Any], results: Datasets, figure: Figure) -> None:
        drawing(results, ax=BlankFigure(figure, for_print))

    def draw_all(datasets: dict[str, xr.Dataset]) -> list[str]:
        sources, written = derived.datasets(stages), []
        try:
            results = Datasets(all_narrowed(datasets, where or {}))
            for name, drawing in drawings_of(results).items():
                if may_draw(path := folder / f"{name}{selection}.{suffix}"):
                    save(partial(draw, drawing, results), path, for_print=for_print)
                    written.append(path.name)
        finally:
            for dataset in datasets.values():
                dataset.close()
        if not (where or for_print):
            derived.enter(written, sources)
        return written

    return with_datasets(folder, stages, draw_all)
