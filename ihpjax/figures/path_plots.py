"""The paths of single hitchhikers. They cannot be averaged, so they are those of the first seed."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Patch

from ihpjax.errors import InputError
from ihpjax.figures.elements import broken_at_wraps, draw_path
from ihpjax.figures.layout import AxesArgument, PanelGrid
from ihpjax.figures.style import BATH, FAINT, GO, NO_GO, SERIES
from ihpjax.figures.sweep_panels import Panel, Selection, evenly_spread
from ihpjax.kernels import GradientBath, VortexBath
from ihpjax.storage.loading import Datasets

_LANDSCAPES: dict[str, Any] = {"vortices": VortexBath, "gradient": GradientBath}
"""The kinds of bath with a flow or a speed that varies. A user's is not drawn, since that would run their code."""

_RUN_COLOURS = GO, SERIES[0], BATH, FAINT
_PLACE: dict[str, Any] = {"facecolor": "#f4d88a", "edgecolor": "#a07800", "linewidth": 0.8, "zorder": 0}
_MOST_EPISODES = 4
_RESOLUTION = 120


def episodes(results: Datasets, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw the paths of the recorded training episodes, with the goal upward, as in the paper's Fig. 3.

    Each of up to four episodes gets a panel, and each of up to four points a row. Lengths are in R_s, and dots mark the
    changes of host. The paths are those of the first seed.

    Args:
        results: those of a job with `training.record_episodes`.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes, or an array of them if there are several panels.
    """
    selection = Selection(results, "training", where, averaged=False)
    if "episode_path" not in selection.dataset:
        raise InputError("no episode was recorded: list some in training.record_episodes")
    recorded = selection.dataset["recorded_episode"].values
    shown = recorded[evenly_spread(len(recorded), _MOST_EPISODES)]
    if len(shown) < len(recorded):
        selection.notes.append(f"Only {len(shown)} of the {len(recorded)} recorded episodes are drawn.")
    panels = [
        Panel(f"{title}\nepisode {episode}".strip(), point.sel(recorded_episode=episode))
        for title, point in selection.panels(["episode_path", "episode_host"], most=4)
        for episode in shown
    ]
    grid = _grid_for_paths(ax, selection, panels, columns=len(shown) if len(shown) > 1 else None)
    for (axes,), point in grid:
        draw_path(axes, point["episode_path"], point["episode_host"])
    return grid.finish()


def trajectories(results: Datasets, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw the paths of single hitchhikers from a common start.

    Each of up to eight points gets a panel with up to four runs. Lengths are in R_s, and dots mark the changes of host.
    The paths are those of the first seed. Toward a place, each ends where it first arrives.

    Args:
        results: those of a job with `evaluation.trajectories`.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes, or an array of them if there are several panels.
    """
    selection = _select_runs(results, where)
    grid = _grid_for_paths(ax, selection, selection.panels(["path", "host", "goal"], most=8))
    for (axes,), point, _ in grid.curves(None):
        for run, colour in zip(range(point.sizes["run"]), _RUN_COLOURS, strict=False):
            shown = point.isel(run=run)
            if "goal_kind" in shown.coords and shown["goal_kind"] == "point":
                shown = _draw_place(axes, shown)
                grid.add_to_legend("goal", Patch(**_PLACE))
            draw_path(axes, shown["path"], shown["host"], colour)
    return grid.finish()


def _draw_place(axes: Axes, run: xr.Dataset) -> xr.Dataset:
    """Draw the place that a run heads for, and return the run up to its arrival."""
    direction, radius = run["goal"].item(), run["goal_radius"].item()
    place = run["goal_distance"].item() * np.array([-np.sin(direction), np.cos(direction)])
    axes.add_patch(Circle(tuple(place), radius, **_PLACE))
    is_there = (np.linalg.norm(run["path"].values - place, axis=-1) <= radius) & (run["path_time"].values % 1 == 0)
    return run.isel(path_time=slice(is_there.argmax() + 1)) if is_there.any() else run


def landscape(results: Datasets, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw the paths of single hitchhikers over the flow or the swim speed of their bath.

    Each of up to four points gets a panel with up to four runs of the first seed. A path starts where it did in the
    box, and goes on through the box's periodic images. Lengths are in R_s.

    Args:
        results: those of a job with `evaluation.trajectories`, in a bath of the kind "vortices" or "gradient".
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes, or an array of them if there are several panels.
    """
    selection = _select_runs(results, where)
    if not has_landscape(selection.dataset):
        raise InputError(f"only these baths have a landscape to draw: {', '.join(_LANDSCAPES)}")
    grid = _grid_for_paths(ax, selection, selection.panels(["path", "host", "origin"], most=4))
    for (axes,), point, _ in grid.curves(None):
        runs = (point["path"] + point["origin"]).transpose("run", "path_time", "xy").values[: len(_RUN_COLOURS)]
        for run, host, colour in zip(runs, point["host"].values, _RUN_COLOURS, strict=False):
            draw_path(axes, run, host, colour)
        low, high = np.nanmin(runs, axis=(0, 1)), np.nanmax(runs, axis=(0, 1))
        reach = (high - low).max() / 2 + 2
        x, y = (np.linspace(centre - reach, centre + reach, _RESOLUTION) for centre in (low + high) / 2)
        if has_landscape(point):
            _draw_landscape(axes, point, x, y)
        axes.set_aspect("equal", adjustable="box")
        axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    return grid.finish()


def snapshot(results: Datasets, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw the bath at the end of a hitchhiker's path, with that path wrapped into the box.

    Each of up to six points gets a panel with its first run of the first seed. Lengths are in R_s. Each particle is an
    arrow along its heading, and a ring marks where the hitchhiker is.

    Args:
        results: those of a job with `evaluation.trajectories` and `evaluation.snapshot`.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes, or an array of them if there are several panels.
    """
    selection = Selection(results, "trajectories", where, averaged=False)
    if "snapshot_position" not in selection.dataset:
        raise InputError("these results have no snapshot of the bath: set evaluation.snapshot = true")
    shown = ["path", "origin", "snapshot_position", "snapshot_angle", "snapshot_box"]
    grid = PanelGrid(ax, selection, selection.panels(shown, most=6), [1.0], shared=False)
    for (axes,), point, _ in grid.curves(None):
        run, box = point.isel(run=0), point["snapshot_box"].values
        position, angle = run["snapshot_position"].values, run["snapshot_angle"].values
        arrow: Any = {
            "units": "xy",
            "scale": 1.1,
            "width": 0.16,
            "headwidth": 3.5,
            "headlength": 3.5,
            "headaxislength": 3,
        }
        axes.quiver(*position.T, -np.sin(angle), np.cos(angle), color=FAINT, pivot="middle", **arrow)
        path = (run["path"] + run["origin"]).dropna("path_time").transpose(..., "xy").values
        is_inside = np.abs(path - box / 2) < 0.501 * box  # A path that ends at a wall must not wrap by rounding.
        path = np.where(is_inside, path, path % box)
        axes.plot(*broken_at_wraps(path, box), color=GO, linewidth=1.4)
        axes.plot(*path[-1], "o", color=NO_GO, fillstyle="none", markersize=7, markeredgewidth=1.6, clip_on=False)
        axes.set(
            xlim=(0, box[0]),
            ylim=(0, box[1]),
            aspect="equal",
            xlabel=r"$x$ ($R_\mathrm{s}$)",
            ylabel=r"$y$ ($R_\mathrm{s}$)",
        )
        axes.spines[:].set_visible(True)
    return grid.finish()


def has_landscape(points: xr.Dataset) -> bool:
    """Whether the bath of any of these points has a landscape to draw."""
    return bool(np.isin(points["kind"], list(_LANDSCAPES)).any())


def _select_runs(results: Datasets, where: dict[str, Any]) -> Selection:
    selection = Selection(results, "trajectories", where, averaged=False)
    if (runs := selection.dataset.sizes["run"]) > len(_RUN_COLOURS):
        selection.notes.append(f"Only {len(_RUN_COLOURS)} of the {runs} runs are drawn.")
    return selection


def _grid_for_paths(ax: AxesArgument, selection: Selection, panels: list[Panel], **options: Any) -> PanelGrid:
    grid = PanelGrid(ax, selection, panels, [1.0], shared=False, **options)
    grid.add_to_legend("start", marker="s", markersize=4, linestyle="")
    grid.add_to_legend("change of host", marker="o", markersize=3.2, linestyle="", color=NO_GO)
    return grid


def _draw_landscape(axes: Axes, point: xr.Dataset, x: np.ndarray, y: np.ndarray) -> None:
    cls = _LANDSCAPES[point["kind"].item()]
    names = [field.name for field in dataclasses.fields(cls) if field.name in point.variables]
    bath, positions = cls(**{name: point[name].item() for name in names}), np.stack(np.meshgrid(x, y), axis=-1)
    if cls is VortexBath:
        u, v = np.moveaxis(np.asarray(bath.flow_at(positions)), -1, 0)
        axes.streamplot(x, y, u, v, density=2, color=FAINT, linewidth=0.4, arrowsize=0.5, zorder=0)
    else:
        speed = np.asarray(bath.speed_at(positions))
        image = axes.pcolormesh(x, y, speed, cmap="Greys", alpha=0.45, zorder=0, rasterized=True)
        axes.figure.colorbar(image, ax=axes, shrink=0.7, label=r"swim speed $v$ ($R_\mathrm{s}/\tau_Q$)")
