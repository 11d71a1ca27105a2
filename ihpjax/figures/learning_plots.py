"""What was learned, and how fast."""

import math
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import Circle, Patch

from ihpjax.ensembles import NeuralTraining
from ihpjax.ensembles.neural_training import WEIGHT_DIMENSIONS
from ihpjax.ensembles.statistics import standard_error
from ihpjax.errors import InputError
from ihpjax.figures.elements import add_pie, draw_band, draw_curve, draw_pie
from ihpjax.figures.labels import DRIFT, result_label
from ihpjax.figures.layout import AxesArgument, PanelGrid
from ihpjax.figures.style import GO, GUIDE, INK, NO_GO, ink
from ihpjax.figures.sweep_panels import Selection, points_along
from ihpjax.storage.loading import Datasets
from ihpjax.storage.selecting import swept
from ihpjax.storage.variables import ANGLES, FAILED

_PIES_IN_A_ROW = 8
_WINDOWS = 100
_MOST_BLOCKS = 12
_UPDATES_AVERAGED = 20
_SCORE_COLOURS = LinearSegmentedColormap.from_list("rest_or_go", [NO_GO, "white", GO])


def decision_diagram(results: Datasets, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw what the training learned: at which of a host's angles the hitchhiker chooses GO.

    The first part is h_GO, the share of cycles that prefer GO, against the angle φ in radians from the goal's
    direction. The second is a pie chart of the majority's choice, with the goal upward, as in the paper's Fig. 3.

    Args:
        results: those of a job with a training whose states are angle bins.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes of the parts, as an array (2,) or (panels, 2). If `ax` has fewer, only those.
    """
    selection = _select_learners(results, "go_frequency", where)
    colour_axis, panels = selection.take_axis(), selection.panels(["go_frequency", *ANGLES])
    count = colour_axis.size if colour_axis else 1
    columns, rows = min(count, _PIES_IN_A_ROW), math.ceil(count / _PIES_IN_A_ROW)
    grid = PanelGrid(ax, selection, panels, [0.7, 0.04 + rows / max(columns, 4) if colour_axis else 0.6], shared=False)
    colours, width = grid.colours(colour_axis), 0.75 * mpl.rcParams["lines.linewidth"]
    for (curve, pies), points in grid:
        pies.set_axis_off()
        for place, point in points_along(points, colour_axis):
            point = point.dropna("angle", subset=["go_frequency"])  # Other points may have other bins.
            if not point.sizes["angle"]:
                continue
            if colour_axis:
                draw_curve(curve, point, "angle", "go_frequency", colours[place], linewidth=width)
                centre = 2.7 * (place % columns), -2.7 * (place // columns)
                add_pie(pies, point, *centre)
                pies.add_patch(Circle(centre, 1.16, fill=False, edgecolor=colours[place], linewidth=1.8 * width))
            else:
                draw_go_frequency(curve, point)
                draw_pie(pies, point, angles_label(point))
        _label_the_angles(curve)
        if colour_axis:
            pies.set(xlim=(-1.35, 2.7 * columns - 1.35), ylim=(1.35 - 2.7 * rows, 1.35), aspect="equal")
            grid.add_to_legend("GO (goal upward)", Patch(color=GO))
            grid.add_to_legend("NO GO", Patch(color=NO_GO))
    return grid.finish()


def draw_go_frequency(axes: Axes, point: xr.Dataset) -> None:
    """Draw one point's h_GO against the host's angle, shaded where most cycles choose GO."""
    angle, frequency = point["angle"].values, point["go_frequency"].values
    width = 0.75 * mpl.rcParams["lines.linewidth"]
    draw_band(axes, angle, frequency, point["go_frequency_error"], linewidth=width, color=ink())
    edges = np.linspace(-np.pi, np.pi, len(angle) + 1)
    axes.stairs((frequency > 0.5).astype(float), edges, fill=True, color=GO, alpha=0.15, linewidth=0)
    _label_the_angles(axes)


def _label_the_angles(axes: Axes) -> None:
    axes.axhline(0.5, **GUIDE)
    axes.set_xticks(np.pi * np.linspace(-1, 1, 5), ["−π", "−π/2", "0", "π/2", "π"])
    axes.set(xlim=(-np.pi, np.pi), ylim=(-0.02, 1.02))
    axes.set(xlabel=r"host's angle $\phi$ (rad)", ylabel=result_label("go_frequency"))


def angles_label(point: xr.Dataset) -> str:
    """A point's GO-angle and anticipation angle with their errors, on two lines."""
    return "\n".join(
        rf"${symbol}$ = {point[name].item():z.2f} ± {point[f'{name}_error'].item():.2f} rad".replace("-", "−")
        for symbol, name in ((r"\Delta\phi", "go_angle"), (r"\phi_0", "anticipation_angle"))
    )


def states(results: Datasets, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw what the training learned, for learners whose states are not angle bins.

    It shows h_GO, the share of cycles that prefer GO, against the number of the state. If the states make a few
    whole blocks of `bins`, vertical lines part those.

    Args:
        results: those of a job with a training by such a learner.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes, or an array of them if there are several panels.
    """
    selection = _select_learners(results, "state_go_frequency", where)
    colour_axis = selection.take_axis()
    grid = PanelGrid(ax, selection, selection.panels(["state_go_frequency"]), [0.55])
    for (axes,), point, colour in grid.curves(colour_axis):
        draw_curve(axes, point, "state", "state_go_frequency", colour)
        count, bins = int(point["state_go_frequency"].count()), int(point["bins"]) if "bins" in point.coords else 1
        if count % bins == 0 and count <= _MOST_BLOCKS * bins:
            for edge in range(bins, count, bins):
                axes.axvline(edge - 0.5, **GUIDE)
    for (axes,) in grid.axes:
        axes.axhline(0.5, **GUIDE)
        axes.set(xlabel="state", ylabel=result_label("go_frequency"), ylim=(-0.02, 1.02))
    return grid.finish()


def _select_learners(results: Datasets, name: str, where: dict[str, Any]) -> Selection:
    """Select the points for the variable `name`, and note if some have the other kind of state, and so lack it."""
    selection = Selection(results, "training", where)
    others = "whose states are not angle bins" if name == "go_frequency" else "whose states are angle bins"
    if name not in selection.dataset:
        raise InputError(f"these results have only learners {others}")
    frequency = selection.dataset[name]
    is_missing = frequency.isnull().all(set(frequency.dims) - set(swept(selection.dataset)))
    if (is_missing & (selection.dataset["flags"] != FAILED)).any():
        selection.notes.append(f"Learners {others} are in another figure.")
    return selection


def learning_curve(results: Datasets, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw how the episodes improve during the training.

    The two parts are the length of an episode, in τ_Q, and the share of episodes that reach the goal. Both are averaged
    over all cycles, in up to 100 windows of episodes, and one standard error is shaded.

    Args:
        results: those of a job with a training.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes of the parts, as an array (2,) or (panels, 2). If `ax` has fewer, only those.
    """
    selection = Selection(results, "training", where)
    colour_axis = selection.take_axis()
    panels = selection.panels(["episode_length", "episode_outcome"], reduce=_in_windows)
    grid = PanelGrid(ax, selection, panels, [0.55, 0.55], same_x=True)
    for (lengths, successes), point, colour in grid.curves(colour_axis):
        draw_curve(lengths, point, "middle episode", "mean length", colour)
        draw_curve(successes, point, "middle episode", "mean success", colour)
    for lengths, successes in grid.axes:
        lengths.set(xlabel="episode", ylabel=r"episode length ($\tau_Q$)", ylim=(0, None))
        successes.set(xlabel="episode", ylabel="share at the goal")
    return grid.finish()


def _in_windows(training: xr.Dataset) -> xr.Dataset:
    """Average the episodes' lengths and successes over cycles and windows, with one point in memory at a time."""
    axes, shape = swept(training), training["flags"].shape
    # With spaces, so that no column of a user's has the same name.
    names = "middle episode", "mean length", "mean length_error", "mean success", "mean success_error"
    curves = np.full((len(names), *shape, _WINDOWS), np.nan)
    for place in np.ndindex(shape):
        length, outcome = (training[name].variable[place].values for name in ("episode_length", "episode_outcome"))
        cycles, episodes = np.isfinite(length[:, 0]).sum(), np.isfinite(length[0]).sum()
        if cycles:
            starts = np.arange(0, episodes, math.ceil(episodes / _WINDOWS))
            widths = np.diff(starts, append=episodes)
            found = [starts + (widths - 1) / 2]
            for values in length, outcome == 1:
                means = np.add.reduceat(values[:cycles, :episodes], starts, axis=1, dtype=float) / widths
                found += [means.mean(axis=0), standard_error(means)]
            curves[(slice(None), *place, slice(len(starts)))] = found
    return training[["flags"]].assign(
        {name: ([*axes, "episode window"], it) for name, it in zip(names, curves, strict=True)}
    )


def neural_policy(results: Datasets, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw what a neural hitchhiker learned.

    The first part is its drift speed while it learns, in R_s/τ_Q. The other two map its score for a lone particle
    against that particle's angle and its offset along the goal, or across it. It chooses GO if the score is above 0.
    Networks cannot be averaged, so these are the first seed's.

    Args:
        results: those of a job with a neural training.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes of the parts, as an array (3,) or (panels, 3). If `ax` has fewer, only those.
    """
    selection = Selection(results, "neural", where, averaged=False)
    panels = selection.panels(["training_drift", *WEIGHT_DIMENSIONS], most=4)
    grid = PanelGrid(ax, selection, panels, [0.6] * 3, shared=False)
    angle, across = np.linspace(-np.pi, np.pi, 121), np.linspace(-1, 1, 81)
    scale, image = Normalize(0, 0), None
    for (curve, ahead, aside), point, _ in grid.curves(None):
        drift = point["training_drift"].dropna("update")
        smooth = drift.rolling(update=min(_UPDATES_AVERAGED, len(drift)), center=True).mean()
        curve.plot(drift["update"], drift, color=ink(), alpha=0.2, linewidth=0.6)
        curve.plot(drift["update"], smooth, color=ink())
        curve.set(xlabel="update", ylabel=DRIFT)

        # Sweeping the number of hidden units leaves gaps, which as zeros add nothing to a score.
        policy = NeuralTraining.policy({name: point[name].fillna(0) for name in WEIGHT_DIMENSIONS})
        for axes, direction, name in (ahead, [0, 1], "ahead, $y$"), (aside, [1, 0], "to the right, $x$"):
            score = np.asarray(policy.score(across[:, None, None] * np.array(direction), angle))
            reach = max(np.abs(score).max(), scale.vmax or 1e-9)
            scale.vmin, scale.vmax = -reach, reach
            image = axes.pcolormesh(angle, across, score, cmap=_SCORE_COLOURS, norm=scale, rasterized=True)
            if score.min() < 0 < score.max():
                axes.contour(angle, across, score, [0], colors=INK, linewidths=1)
            axes.set_xticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
            axes.set(xlabel=r"particle's angle $\phi$ (rad)", ylabel=rf"offset {name} ($R_\mathrm{{s}}$)")
    if image is not None:
        grid.add_colour_bar(image, "score if alone in range: GO above 0")
    return grid.finish()
