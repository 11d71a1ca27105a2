"""When the hitchhikers arrive, and what observables have measured of them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from ihpjax.ensembles.measurements import AT, CURVE, INDEX
from ihpjax.errors import InputError
from ihpjax.figures.elements import draw_curve
from ihpjax.figures.labels import TIME, result_label
from ihpjax.figures.layout import AxesArgument, PanelGrid
from ihpjax.figures.sweep_panels import Selection
from ihpjax.messages import did_you_mean
from ihpjax.storage.loading import Datasets
from ihpjax.storage.selecting import swept


def arrival(results: Datasets, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw the distribution of first-passage times, at which the runs first reach their goal.

    The two parts are its density, in 1/τ_Q, and the share of runs that have arrived by the time t, in τ_Q, with one
    standard error shaded. The density is normalised to all runs, whether or not they arrive.

    Args:
        results: those of a job with an evaluation.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes of the parts, as an array (2,) or (panels, 2). If `ax` has fewer, only those.
    """
    selection = Selection(results, "evaluation", where, shows=["arrival_time"])
    if "first_passage" not in selection.dataset:
        raise InputError("these results have no first-passage times, since an earlier release computed them")
    colour_axis = selection.take_axis()
    grid = PanelGrid(ax, selection, selection.panels(["first_passage"]), [0.55, 0.45], same_x=True)
    for density, arrived in grid.axes:
        density.set(xscale="log", xlabel=TIME, ylabel=r"density ($1/\tau_Q$)")
        arrived.set(xscale="log", xlabel=TIME, ylabel="share arrived", ylim=(0, 1.02))
    for (density, arrived), point, colour in grid.curves(colour_axis):
        # Runs arrive only at whole times.
        point = point.isel(time=(point["time"] % 1 == 0) & point["first_passage"].notnull())
        time, share = point["time"].values, point["first_passage"].values
        if time.size:
            edges = np.insert(time, 0, 0) + 0.5
            density.stairs(np.diff(share, prepend=0) / np.diff(edges), edges, color=colour, linewidth=1.2)
            draw_curve(arrived, point, "time", "first_passage", colour)
    if (span := _times_of_arrivals(selection.dataset)).size:
        for axes in (axes for parts in grid.axes for axes in parts):
            axes.set_xlim(span.min() / 2, span.max() * 1.5)
            if span.max() < 100 * span.min():  # Matplotlib would crowd so short an axis with minor labels.
                axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_formatter=NullFormatter())
                axes.xaxis.set_major_formatter("{x:g}")
    return grid.finish()


def _times_of_arrivals(evaluation: xr.Dataset) -> np.ndarray:
    """The times of the grid just before which some run arrives."""
    shares = evaluation["first_passage"].transpose(..., "time").values.reshape(-1, evaluation.sizes["time"])
    rises = np.diff(np.maximum.accumulate(np.nan_to_num(shares), axis=1), prepend=0) > 0
    return evaluation["time"].values[rises.any(axis=0)]


def observable(results: Datasets, name: str, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw what an observable measured, with one standard error shaded.

    A number is drawn against time, in τ_Q. An array with one axis, such as a histogram, is drawn against its index,
    or against the observable's `NAME_at` if it has one. For a number against an axis of the sweep, use `lines` or
    `heat_map`.

    Args:
        results: those of a job with `evaluation.observables`, or of a hitchhiker that holds particles.
        name: one of the names that `measure` returns, or "held_particles".
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes, or an array of them if there are several panels.
    """
    selection = Selection(results, "evaluation", where)
    numbers, arrays = observed_in(selection.dataset)
    if name not in numbers + arrays:
        advice = did_you_mean(name, numbers + arrays)
        raise InputError(f"no observable of these results has a number, or an array with one axis, {name!r}.{advice}")
    x, y, style = name + INDEX, name, {"xlabel": "index"}
    if name in numbers:
        x, y, style = "time", name + CURVE, {"xscale": "log", "xlabel": TIME}
    elif name + AT in selection.dataset:
        x, style = name + AT, {"xlabel": result_label(name + AT)}
    colour_axis = selection.take_axis()
    grid = PanelGrid(ax, selection, selection.panels([x, y] if x.endswith(AT) else [y]))
    for (axes,) in grid.axes:
        axes.set(ylabel=result_label(name), **style)
    for (axes,), point, colour in grid.curves(colour_axis):
        draw_curve(axes, point, x, y, colour)
    return grid.finish()


def observed_in(evaluation: xr.Dataset) -> tuple[list[str], list[str]]:
    """The names of the observables' numbers, and of their arrays with one axis."""
    names, axes = [str(name) for name in evaluation.data_vars], tuple(swept(evaluation))
    numbers = [name for name in names if name + CURVE in names]
    arrays = [name for name in names if evaluation[name].dims == (*axes, name + INDEX)]
    return numbers, [name for name in arrays if not (name.endswith(AT) and name.removesuffix(AT) in arrays)]
