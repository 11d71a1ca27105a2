"""Single results, such as the drift speed, across the axes of a sweep."""

import sys
from typing import Any, cast

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Normalize, to_rgb
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import LogLocator, MaxNLocator

from ihpjax.errors import InputError
from ihpjax.figures.elements import mark
from ihpjax.figures.labels import axis_label, printed_length, result_label
from ihpjax.figures.layout import AxesArgument, PanelGrid
from ihpjax.figures.style import ink
from ihpjax.figures.sweep_panels import Selection, SweepAxis, datasets_of, evenly_spread, is_flagged
from ihpjax.messages import did_you_mean
from ihpjax.storage.averaging import scalars_of
from ihpjax.storage.loading import Datasets
from ihpjax.storage.variables import ANGLES, describe

_SMALLEST_RANGE = {"anticipation_angle": 0.2}
"""A range that is always shown, so that noise around 0 is not blown up into a trend."""
_MOST_NUMBERS_ACROSS = 8
_UNTRAINED = ["theory", "search", "given"]  # Values of `arc_source`.
_THEORY = "theory_drift_speed"


def lines(
    results: Datasets, *names: str, x: str | None = None, ax: AxesArgument = None, **where: Any
) -> Axes | np.ndarray:
    """Draw results, such as the drift speed, against an axis of the sweep, with bars of one standard error.

    Each result is a part of a panel. A second axis of the sweep gives the colours. The drift speed gets the
    theory's beside it, where that applies.

    Args:
        results: those of a job with at least one swept axis.
        *names: any numerical columns of `Results.table`. By default the drift speed, the arrival time toward a place,
            or both angles if nothing was evaluated.
        x: the swept setting along the x axis, by default the one with the most values.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes, or an array (panels, names) of them, without its axes of length 1.
    """
    names = names or ((main_result(results, where),) if "evaluation" in datasets_of(results) else ANGLES)
    selection = Selection(results, _stage_with(results, names, where), where, shows=names)
    x_axis, colour_axis = _take_whole_axis(selection, x, "a line"), selection.take_axis()
    room_for_ticks = 0.035 * max(tick.count("\n") for tick in x_axis.ticks)  # Those of cases have several lines.
    heights = [(0.72 if len(names) == 1 else 0.6) + room_for_ticks] * len(names)
    grid = PanelGrid(ax, selection, selection.panels([*names, _THEORY]), heights, same_x=True)
    colours = grid.colours(colour_axis, marker="o")
    for parts, points in grid:
        for axes, name in zip(parts, names, strict=True):
            for place, colour in enumerate(colours):
                line = points.isel({colour_axis.name: place}) if colour_axis else points
                draw_line(axes, line, name, x_axis, colour)
                _draw_theory(grid, axes, line, name, _places_on(x_axis))
    for axes, name in zip(grid.axes.flat, names * len(grid.axes), strict=True):
        if reach := _SMALLEST_RANGE.get(name):
            axes.set_ylim(min(axes.get_ylim()[0], -reach), max(axes.get_ylim()[1], reach))
    return grid.finish()


def draw_line(axes: Axes, points: xr.Dataset, name: str, x_axis: SweepAxis, colour: Any) -> None:
    """Draw a result along an axis, with error bars. A failed point leaves a gap, and a cross on the x axis."""
    x, y = _places_on(x_axis), _values(points, name)
    linestyle = "" if x_axis.numbers is None else None
    axes.errorbar(x, y, _errors(points, name), marker="o", color=colour, linestyle=linestyle)
    flagged, failed = is_flagged(points), x[points["seeds"].values == 0]
    mark(axes, "flagged", x[flagged], y[flagged], colour)
    mark(axes, "failed", failed, 0 * failed, colour, transform=axes.get_xaxis_transform(), clip_on=False)
    axes.update_datalim(np.stack([x, x], axis=1), updatey=False)
    axes.set(xlabel=x_axis.title, ylabel=_label(points, name))
    if x_axis.numbers is None:
        _set_ticks(axes.xaxis, x_axis)
        axes.set_xlim(-0.5, x_axis.size - 0.5)
    elif 0 < 20 * x.min() <= x.max() and np.ptp(np.diff(x)) > 0.01 * x.min():  # A wide range, in uneven steps.
        axes.set_xscale("log")
        if x.max() < 200 * x.min():  # Matplotlib would label the minor ticks, which then collide.
            axes.xaxis.set(major_locator=_RoomyLogLocator(), major_formatter="{x:g}", minor_formatter="")
    elif (x == x.round()).all():
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


class _RoomyLogLocator(LogLocator):
    """Ticks at 1, 2 and 5 times the powers of ten, or fewer if their labels would touch in the final layout."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        axes = cast(Axis, self.axis).axes
        size = FontProperties(size=mpl.rcParams["xtick.labelsize"]).get_size_in_points()
        digits_per_decade = 72 * axes.bbox.width / axes.figure.dpi / (0.64 * size) / np.log10(vmax / vmin)
        decades = 10.0 ** np.arange(np.floor(np.log10(vmin)), np.log10(vmax))
        for multiples, stride in ((1, 2, 5), 1), ((1, 3), 1), ((1,), 1), ((1,), 2):
            ticks = np.array([it for it in np.outer(decades, multiples).flat if vmin <= it <= vmax])[::stride]
            widths = np.array([len(f"{tick:g}") for tick in ticks])
            if (digits_per_decade * np.diff(np.log10(ticks)) > (widths[1:] + widths[:-1]) / 2 + 0.5).all():
                break
        return ticks


def _draw_theory(grid: PanelGrid, axes: Axes, points: xr.Dataset, name: str, x: np.ndarray) -> None:
    """Add the theory to a drift speed, where it applies. A line would hide beneath the measurements."""
    if name == "drift_speed" and _THEORY in points and np.isfinite(theory := _values(points, _THEORY)).any():
        style: dict[str, Any] = {"linestyle": "", "marker": "D", "color": ink(), "markerfacecolor": "white"}
        style |= {"markersize": 0.6 * mpl.rcParams["lines.markersize"], "markeredgewidth": 0.7}
        axes.plot(x, theory, zorder=5, label="_theory", **style)
        grid.add_to_legend("Markov chain", **style)


def heat_map(
    results: Datasets,
    name: str | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    ax: AxesArgument = None,
    **where: Any,
) -> Axes | np.ndarray:
    """Draw a result over two axes of the sweep, with a coloured cell for each point.

    With a pair such as `x="D_r"` and `y="training_D_r"`, it is a matrix of trainings against evaluations, in which the
    cells that were evaluated as trained are outlined.

    Args:
        results: those of a job with at least two swept axes.
        name: a column of `Results.table`. By default as for `lines`, but the GO-angle if nothing was evaluated.
        x: the swept setting along the x axis, by default the one with the most values.
        y: the one along the y axis, by default the longest of the rest.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes, or an array of them if there are several panels.
    """
    name = name or (main_result(results, where) if "evaluation" in datasets_of(results) else "go_angle")
    selection = Selection(results, _stage_with(results, [name], where), where, shows=[name])
    named = {role: _take_whole_axis(selection, it, "a heat map") for role, it in (("x", x), ("y", y)) if it}
    across, up = (named.get(role) or _take_whole_axis(selection, None, "a heat map") for role in "xy")
    panels = selection.panels([name])
    grid = PanelGrid(ax, selection, panels, [min(0.85, 0.2 + 0.7 * up.size / across.size)])
    colouring = _colouring(name, np.array([_values(panel.points, name) for panel in panels]))
    has_room = max(across.size * len(panels), up.size) <= _MOST_NUMBERS_ACROSS
    for (axes,), points in grid:
        points = points.transpose(up.name, across.name)
        edges = (np.arange(axis.size + 1) - 0.5 for axis in (across, up))
        cells = axes.pcolormesh(*edges, _values(points, name), **colouring)
        _write_in_cells(axes, points, name, cells, has_room)
        if up.name == f"training_{across.name}" or across.name == f"training_{up.name}":
            for row, column in np.argwhere(points[up.name].values[:, None] == points[across.name].values):
                frame = Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, edgecolor=ink(), clip_on=False)
                grid.add_to_legend("evaluated as trained", axes.add_patch(frame))
        axes.grid(False)
        axes.set(xlabel=across.title, ylabel=up.title)
        _set_ticks(axes.xaxis, across)
        _set_ticks(axes.yaxis, up)
    grid.add_colour_bar(cells, _label(panels[0].points, name))
    return grid.finish()


def _colouring(name: str, values: np.ndarray) -> dict[str, Any]:
    """Choose one colour scale for all panels. If the sign matters, it is centred on 0."""
    known = values[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0, 1)
    if name in _SMALLEST_RANGE or min(-low, high) > 0.1 * (high - low):
        reach = max(-low, high, _SMALLEST_RANGE.get(name, 0))
        return {"norm": Normalize(-reach, reach), "cmap": "RdBu_r"}
    return {"norm": Normalize(low, high)}


def _write_in_cells(axes: Axes, points: xr.Dataset, name: str, cells: Any, with_numbers: bool) -> None:
    values, flagged = _values(points, name), is_flagged(points)
    is_light = cells.to_rgba(np.nan_to_num(values))[..., :3] @ to_rgb("#4d961c") > 0.5  # Weighted by luminance.
    for colour, where in ("black", is_light), ("white", ~is_light):
        rows, columns = np.add(np.nonzero(flagged & where), 0.3 if with_numbers else 0)
        mark(axes, "flagged", columns, rows, colour, markersize=mpl.rcParams["lines.markersize"])
        for row, column in np.argwhere(np.isfinite(values) & where & with_numbers):
            value = values[row, column]
            text = f"{value:z.2f}" if abs(value) < 10 else f"{value:.3g}"
            axes.text(column, row, text.replace("-", "−"), color=colour, ha="center", va="center", fontsize="small")
    rows, columns = np.nonzero(points["seeds"].values == 0)
    mark(axes, "failed", columns, rows, ink())


def models(results: Datasets, *, ax: AxesArgument = None, **where: Any) -> Axes | np.ndarray:
    """Draw each model's drift speed as a bar, in R_s/τ_Q, with one standard error.

    The hatched part of a bar comes from jumping onto hosts, and a diamond is the theory. A second axis of the sweep
    gives groups of bars. Toward a place, the bars are the arrival times, in τ_Q.

    Args:
        results: those of a job with several values of `evaluation.model`.
        ax: the axes to draw in, as `help(ihpjax.figures)` explains. By default a new figure is made.
        **where: values that select points of the sweep, such as `D_r=0.1`.

    Returns:
        The axes, or an array of them if there are several panels.
    """
    name = main_result(results, where)
    selection = Selection(results, "evaluation", where, shows=[name])
    model_axis, groups = _take_whole_axis(selection, "model", "bars"), selection.take_axis(most=12)
    grid = PanelGrid(ax, selection, selection.panels([name, "jump_speed", _THEORY]))
    colours, width = grid.colours(model_axis, linestyle="", marker="s", markersize=8), 1 / (model_axis.size + 1)
    for (axes,), all_models in grid:
        for number, colour in enumerate(colours):
            points = all_models.isel(model=number if groups else [number])
            x = np.arange(groups.size if groups else 1) + (number - (model_axis.size - 1) / 2) * width
            height, jump = points[name].values, points["jump_speed"].values.clip(0)
            axes.bar(x, height, width, yerr=_errors(points, name), color=colour, ecolor=ink())
            if (jump > 0.01).any():
                hatching: dict[str, Any] = {"fill": False, "hatch": "////", "edgecolor": ink(), "linewidth": 0}
                axes.bar(x, jump, width, **hatching)
                grid.add_to_legend("from jumping", Patch(**hatching))
            _draw_theory(grid, axes, points, name, x)
            flagged, failed = is_flagged(points), x[points["seeds"].values == 0]
            mark(axes, "flagged", x[flagged], height[flagged], ink())
            mark(axes, "failed", failed, 0 * failed, colour, clip_on=False)
        axes.set(xticks=[], xlabel=groups.title if groups else "", ylabel=result_label(name))
        if groups:
            _set_ticks(axes.xaxis, groups)
    return grid.finish()


def main_result(results: Datasets, where: dict[str, Any]) -> str:
    """The drift speed, unless these points travel toward a place, and so have none."""
    evaluation = Selection(results, "evaluation", where).dataset
    has_no_drift = evaluation["drift_speed"].isnull().all()
    return "arrival_time" if has_no_drift and heads_for_a_place(evaluation) else "drift_speed"


def heads_for_a_place(evaluation: xr.Dataset) -> bool:
    """Whether some point has arrivals, but no drift."""
    if "arrival_share" not in evaluation:
        return False
    return bool((evaluation["drift_speed"].isnull() & evaluation["arrival_share"].notnull()).any())


def _stage_with(results: Datasets, names: Any, where: dict[str, Any]) -> str:
    """Find the stage to draw these columns from: the first that has them as results, or else the last as settings.

    So the angles are the training's, with their errors, unless models are chosen or some arc is not a trained one.
    """
    tables = {stage: scalars_of(it) for stage, it in datasets_of(results).items() if stage != "trajectories"}
    known = {
        stage: [str(name) for name, values in it.variables.items() if values.dtype.kind in "biuf"]
        for stage, it in tables.items()
    }
    having = [stage for stage, columns in known.items() if set(names) <= set(columns)]
    arcs = tables["evaluation"].get("arc_source") if "evaluation" in having else None
    if "evaluation" in having and ("model" in where or (arcs is not None and arcs.isin(_UNTRAINED).any())):
        return "evaluation"
    if having:
        return next((stage for stage in having if set(names) <= set(tables[stage].data_vars)), having[-1])
    columns = [name for each in known.values() for name in each]
    for name in names:
        if name not in columns:
            advice = did_you_mean(str(name), columns)
            raise InputError(f"these results have no single number {name!r} for each point.{advice}")
    raise InputError(f"{' and '.join(names)} are results of different stages: draw them one at a time")


def _take_whole_axis(selection: Selection, name: str | None, purpose: str) -> SweepAxis:
    axis = selection.take_axis(name, most=sys.maxsize)
    if axis is None:
        raise InputError(f"these points have too few axes with several values for {purpose}. Seeds do not count")
    return axis


def _places_on(axis: SweepAxis) -> np.ndarray:
    return np.arange(axis.size) if axis.numbers is None else axis.numbers


def _values(points: xr.Dataset, name: str) -> np.ndarray:
    """A column at every point. A setting may lack some of the axes."""
    return points[name].variable.set_dims(points["seeds"].sizes).transpose(*points["seeds"].dims).values


def _label(points: xr.Dataset, name: str) -> str:
    is_result = describe(name) or "description" in points[name].attrs or f"{name}_error" in points
    return result_label(name) if is_result else axis_label(name, points[name].attrs)


def _errors(points: xr.Dataset, name: str) -> np.ndarray | None:
    return points[f"{name}_error"].values if f"{name}_error" in points else None


def _set_ticks(side: Axis, axis: SweepAxis) -> None:
    """Label the values of an axis, which are drawn at 0, 1, 2 and so on. Labels that would collide are tilted."""
    places = evenly_spread(axis.size, axis.size if axis.size <= 12 else 7)
    ticks = axis.subset(places).ticks
    side.set_ticks(places, ticks)
    figure: Any = side.axes.figure
    room = 72 * side.axes.bbox.width / figure.dpi / len(places) / (0.62 * mpl.rcParams["font.size"])
    if side.axis_name == "x" and max(printed_length(line) for tick in ticks for line in tick.split("\n")) > room:  # type: ignore[attr-defined]
        side.set_ticks(places, ticks, rotation=40, ha="right", rotation_mode="anchor")
