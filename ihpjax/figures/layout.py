"""The grid of a figure's panels, with its titles, legend and colour bar: in a new figure, or in the user's axes."""

import math
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, ScaledTranslation

from ihpjax.errors import InputError
from ihpjax.figures.elements import marks_in
from ihpjax.figures.labels import without_tex, wrapped
from ihpjax.figures.style import ink
from ihpjax.figures.sweep_panels import Panel, Selection, SweepAxis, evenly_spread, points_along
from ihpjax.messages import counted

_ONE_COLUMN, _TWO_COLUMNS = 3.375, 7.0
"""The widths of a page of Physical Review, in inches. Other journals differ by a few percent."""
_MOST_COLUMNS, _MOST_TICKS = 4, 10


class BlankFigure(NamedTuple):
    """Given as `ax`, an empty figure with constrained layout, which `PanelGrid` may size and fill."""

    figure: Figure
    for_print: bool = False


AxesArgument = Axes | Sequence[Any] | np.ndarray | BlankFigure | None


class PanelGrid:
    """The axes of all panels. Each panel has the same parts, such as an MSD above its exponent.

    A figure's function draws into them, and then calls `finish`. Iterating gives each panel's axes with its points.

    Args:
        heights: of the parts, in panel widths.
        same_x: whether the parts of a panel have one x axis.
        shared: whether all panels have the same limits.
        columns: how many panels make a row, if not as many as suit the sweep.

    Attributes:
        axes: an array (panels, parts). A part for which the user gave no axes is drawn where nobody sees it.
    """

    def __init__(
        self,
        ax: AxesArgument,
        selection: Selection,
        panels: list[Panel],
        heights: Sequence[float] = (0.72,),
        *,
        same_x: bool = False,
        shared: bool = True,
        columns: int | None = None,
    ) -> None:
        self._selection, self._panels, self._same_x, self._shared = selection, panels, same_x, shared
        self._columns = columns or _columns_for(len(panels), [axis.size for axis in selection.free.values()])
        self._legend: dict[str, Artist] = {}
        self._bars: list[Axes] = []
        if ax is None:
            import matplotlib.pyplot as plt

            ax = BlankFigure(plt.figure(layout="constrained"))
        self._is_new = isinstance(ax, BlankFigure)
        axes = self._new_axes(*ax, list(heights)) if isinstance(ax, BlankFigure) else self._given_axes(ax, len(heights))
        self._visible = [each for each in axes.flat if each is not None]
        self._figure = self._visible[0].figure
        self.axes = np.array([[each or Figure().add_subplot() for each in parts] for parts in axes])

    def __iter__(self) -> Iterator[tuple[np.ndarray, xr.Dataset]]:
        return zip(self.axes, (panel.points for panel in self._panels), strict=True)

    def curves(self, axis: SweepAxis | None, **style: Any) -> Iterator[tuple[np.ndarray, xr.Dataset, Any]]:
        """Yield the panel's axes, the points and the colour of each curve, with one curve for each value of `axis`."""
        colours = self.colours(axis, **style)
        for parts, points in self:
            for place, point in points_along(points, axis):
                yield parts, point, colours[place]

    def colours(self, axis: SweepAxis | None, **style: Any) -> list[Any]:
        """Give each value of an axis a colour, and explain them.

        Numbers get the user's colour map and a colour bar. Words get their colour cycle, and legend entries in `style`.
        """
        cycle = mpl.rcParams["axes.prop_cycle"].by_key().get("color", [ink()])
        if axis is None:
            return cycle[:1]
        if axis.numbers is None and axis.size <= len(cycle):
            for label, colour in zip(axis.labels, cycle, strict=False):
                self.add_to_legend(label, color=colour, **style)
            return cycle[: axis.size]
        colours = list(mpl.colormaps.get_cmap(mpl.rcParams["image.cmap"])(np.linspace(0.05, 0.88, axis.size)))
        steps = BoundaryNorm(np.arange(axis.size + 1) - 0.5, axis.size)
        bar = self.add_colour_bar(ScalarMappable(steps, ListedColormap(colours)), axis.title)
        places = evenly_spread(axis.size, axis.size if axis.size <= _MOST_TICKS else _MOST_TICKS // 2 + 1)
        bar.set_ticks(places, labels=axis.subset(places).ticks)
        bar.minorticks_off()
        return colours

    def add_colour_bar(self, image: ScalarMappable, label: str) -> Colorbar:
        """Add one to the right of all panels, 0.12 inches wide and no longer than a tall panel."""
        height = Bbox.union([axes.bbox for axes in self._visible]).height / self._figure.dpi
        length = min(height, 0.4 * mpl.rcParams["font.size"])
        parents = self._visible if len(self._visible) > 1 else self._visible[0]
        shape = {"shrink": length / height, "aspect": length / 0.12, "pad": 0.03, "panchor": False}
        bar = self._figure.colorbar(image, ax=parents, label=label, **shape)
        self._bars.append(bar.ax)
        return bar

    def add_to_legend(self, label: str, handle: Artist | None = None, **style: Any) -> None:
        """Add an entry, unless it is there. Its handle is by default a line in this style."""
        self._legend.setdefault(label, handle or Line2D([], [], **{"color": ink()} | style))

    def finish(self) -> Axes | np.ndarray:
        """Add the titles, the notes and the legend. Return the one visible axes, or an array of them."""
        characters = _characters_in(max(self._visible[0].bbox.width / self._figure.dpi, 1.4), "medium")
        for parts, panel in zip(self.axes, self._panels, strict=True):
            if panel.title:
                first = next(axes for axes in parts if axes in self._visible)
                first.set_title(wrapped(panel.title, characters), fontsize="medium")
        for label, style in marks_in(self._visible).items():
            self.add_to_legend(label, **style)
        if self._is_new:
            self._finish_new_figure()
        else:
            for note in self._selection.notes:
                warnings.warn(without_tex(note), stacklevel=3)
            if self._legend:
                self._add_legend_below_axes()
        if len(self._visible) == 1:
            return self._visible[0]
        return np.array(self._visible).reshape(len(self.axes), -1).squeeze()

    def _new_axes(self, figure: Figure, for_print: bool, heights: list[float]) -> np.ndarray:
        count, parts, scale = len(self._panels), len(heights), mpl.rcParams["font.size"] / 10
        if count == 1 and parts > 1 and not (for_print or self._same_x):  # A lone panel's parts fit side by side.
            figure.set_size_inches((1 + 3.6 * parts) * scale, 3.3 * scale)
            return figure.subplots(1, parts, squeeze=False)
        columns, rows = self._columns, math.ceil(count / self._columns)
        width = max(5.8, 1.2 + 3.1 * columns) * scale
        if for_print:
            width = _ONE_COLUMN if columns == 1 else _TWO_COLUMNS
        # A panel that has the whole width to itself would make a figure of several parts too tall.
        panel_width = min((width - 0.9 * scale) / columns, (4.6 if parts == 1 else 3.3) * scale)
        margins = 0.45 * scale * (1 if self._same_x else parts) + (0.15 if count > 1 else 0)
        figure.set_size_inches(width, rows * (panel_width * sum(heights) + margins))
        mosaic: Any = [
            [f"{panel} {part}" if panel < count else "." for panel in range(first, first + columns)]
            for first in range(0, count, columns)
            for part in range(parts)
        ]
        named = figure.subplot_mosaic(mosaic, height_ratios=heights * rows)
        axes = np.array([[named[f"{panel} {part}"] for part in range(parts)] for panel in range(count)])
        if self._shared:
            for (panel, part), each in np.ndenumerate(axes):
                if panel > 0 or (part > 0 and self._same_x):
                    each.sharex(axes[0, 0 if self._same_x else part])
                if panel > 0:
                    each.sharey(axes[0, part])
        return axes

    def _given_axes(self, ax: Any, parts: int) -> np.ndarray:
        given, count = np.array(ax, object).ravel(), len(self._panels)
        if not all(isinstance(each, Axes | None) for each in given) or not any(given):
            raise TypeError(f"ax must be Matplotlib axes or a list of them, not {type(ax).__name__}")
        if len(given) == 1 and count > 1 and given[0].get_subplotspec():
            figure, place = given[0].figure, given[0].get_subplotspec()
            given[0].remove()
            grid = place.subgridspec(math.ceil(count / self._columns), self._columns)
            given = np.array([figure.add_subplot(grid[number]) for number in range(count)])
        if len(given) % count or len(given) > count * parts:
            problem = f"ax has {len(given)} axes, but this figure has {counted(count, 'panel')} of up to {parts}"
            advice = f". Select values of {', '.join(self._selection.free)} for fewer" if count > 1 else ""
            raise InputError(problem + advice)
        axes = np.full((count, parts), None)
        axes[:, : len(given) // count] = given.reshape(count, -1)
        return axes

    def _finish_new_figure(self) -> None:
        """Drop the inner labels, and add the heading and the legend. The figure grows by them and by long titles."""
        for (panel, part), axes in np.ndenumerate(self.axes):
            if panel % self._columns and axes.axison:
                axes.set_ylabel("")
                axes.tick_params(labelleft=not self._shared, which="both")
            if self._same_x and part < self.axes.shape[1] - 1:
                axes.set_xlabel("")
                axes.tick_params(labelbottom=False, which="both")
        figure, (width, height) = self._figure, self._figure.get_size_inches()
        further_title_lines = max(axes.get_title().count("\n") for axes in self._visible)
        height += math.ceil(len(self.axes) / self._columns) * further_title_lines * 1.3 * mpl.rcParams["font.size"] / 72
        lines = filter(None, [", ".join(self._selection.common), *self._selection.notes])
        if heading := wrapped("\n".join(lines), _characters_in(width, "small")):
            size = figure.suptitle(heading, fontsize="small").get_fontsize()
            height += 1.3 * size / 72 * len(heading.splitlines())
        if self._legend:
            height += self._add_legend(figure, 0.98 * figure.bbox.width, loc="outside lower center") / figure.dpi
        figure.set_figheight(height)

    def _add_legend_below_axes(self) -> None:
        """The user's figure may hold other plots, so the legend belongs to our lowest axes, below its labels."""
        lowest = min(self._visible, key=lambda axes: (axes.get_position().y0, axes.get_position().x0))
        area, dpi = Bbox.union([axes.bbox for axes in self._visible]), self._figure.dpi
        drop = (lowest.bbox.y0 - (lowest.xaxis.get_tightbbox() or lowest.bbox).y0) / dpi + 0.06  # In inches.
        below = lowest.transAxes + ScaledTranslation(0, -drop, self._figure.dpi_scale_trans)
        place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below, "borderaxespad": 0}
        legend_height = self._add_legend(lowest, area.width, **place)
        if self._figure.figure.get_layout_engine() is None:
            # Nothing else makes room, so the legend would fall off the figure, or onto the axes below.
            kept = 1 - min(legend_height / area.height + 0.04, 0.6)
            top = max(axes.get_position().y1 for axes in self._visible + self._bars)
            for axes in self._visible + self._bars:
                left, bottom, width, height = axes.get_position().bounds
                axes.set_position((left, top - (top - bottom) * kept, width, height * kept))
                axes.set_in_layout(True)

    def _add_legend(self, parent: Any, width: float, **place: Any) -> float:
        """Add the legend with as many columns as fit into a width, and return its height. Both are in pixels."""
        for columns in range(min(len(self._legend), 6), 0, -1):
            legend = parent.legend(self._legend.values(), self._legend.keys(), ncols=columns, **place)
            extent = legend.get_window_extent()
            if extent.width <= width or columns == 1:
                break
            legend.remove()
        return extent.height


def _columns_for(count: int, sizes: list[int]) -> int:
    """The panels in a row. The last of several axes runs along it if it fits; twice, if the figure would be tall."""
    if len(sizes) > 1 and 1 < sizes[-1] <= _MOST_COLUMNS:
        return sizes[-1] if count <= 3 * sizes[-1] else _MOST_COLUMNS // sizes[-1] * sizes[-1]
    return math.ceil(count / math.ceil(count / _MOST_COLUMNS))


def _characters_in(inches: float, font_size: str) -> float:
    """About how many characters fit into a width."""
    return 72 * inches / (0.56 * FontProperties(size=font_size).get_size_in_points())
