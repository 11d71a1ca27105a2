"""Which points of a sweep a figure shows, and which axes of the sweep give its x axis, its colours and its panels."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ihpjax.errors import InputError
from ihpjax.figures.labels import axis_label, bath_label, symbol_and_unit, value_label, value_text
from ihpjax.settings.keys import CASE
from ihpjax.storage.averaging import over_seeds
from ihpjax.storage.loading import Datasets
from ihpjax.storage.selecting import Where, narrowed, set_by_cases, swept
from ihpjax.storage.variables import FAILED

_MOST_CURVES, _MOST_PANELS, _MOST_NAMED = 50, 12, 2


class SweepAxis(NamedTuple):
    """An axis of a sweep, with its values in the order in which they are drawn."""

    name: str
    title: str
    indices: np.ndarray  # Where each value lies in the dataset.
    numbers: np.ndarray | None  # None if the values are not on a numerical scale.
    ticks: list[str]  # Such as "0.6".
    labels: list[str]  # Such as "ρ = 0.6/R_s²".

    @property
    def size(self) -> int:
        return len(self.indices)

    def subset(self, kept: Any) -> "SweepAxis":
        """The axis with only the values at these places, in this order."""
        numbers = None if self.numbers is None else self.numbers[kept]
        ticks, labels = [self.ticks[place] for place in kept], [self.labels[place] for place in kept]
        return SweepAxis(self.name, self.title, self.indices[kept], numbers, ticks, labels)


class Panel(NamedTuple):
    title: str
    points: xr.Dataset  # It keeps the axes that `take_axis` gave out, in the order of their values.


def datasets_of(results: Datasets) -> Mapping[str, xr.Dataset]:
    """The dataset of each stage. An ensemble's bare arrays will not do, since labels and theories need the settings."""
    if not isinstance(results, Datasets):
        raise TypeError(
            f"a figure needs the Results of ihpjax.run or ihpjax.load, which have each point's settings, and not a "
            f"{type(results).__name__}. In place of Training(bath=bath).run(), call ihpjax.run({{'bath': bath}}). In "
            "place of Evaluation(bath=bath, hitchhiker=arc, runs=100).run(), call "
            "ihpjax.run({'bath': bath, 'policy': arc, 'evaluation': {'runs': 100}})"
        )
    return results._datasets


class Selection:
    """The points that a figure shows. It takes the axes it needs with `take_axis`, and `panels` spreads out the rest.

    Seeds are averaged. A figure of single runs, which cannot be `averaged`, gets those of the first seed.
    That few runs arrive is flagged only if the figure `shows` the arrival time.

    Attributes:
        free: the axes with several values that have not been taken.
        common: the settings that all the points share, for the heading.
        notes: what is missing or doubtful, which the reader must be told.
    """

    def __init__(
        self, results: Datasets, stage: str, where: Where, *, averaged: bool = True, shows: Collection[str] = ()
    ) -> None:
        if stage not in datasets_of(results):
            raise InputError(f"this figure needs a {stage}, and these results have {' and '.join(results._datasets)}")
        dataset = narrowed(results._datasets[stage], where)
        if "arrival_time" not in shows:
            dataset = dataset.assign(flags=dataset["flags"].astype(str).str.replace("few_arrive", "").str.strip())
        # A setting that is drawn is treated as a result, and so is averaged over the seeds.
        settings = [name for name in shows if name in dataset.coords and name not in dataset.dims]
        self.dataset = dataset.reset_coords(settings)
        self._axes = {name: sweep_axis(dataset, name) for name in swept(dataset) if name != "seed"}
        self.free = {name: axis for name, axis in self._axes.items() if axis.size > 1}
        self.common = [axis.labels[0] for axis in self._axes.values() if axis.size == 1]
        if not self._axes and "kind" in dataset.coords:
            first = dataset.isel(dict.fromkeys(swept(dataset), 0))
            if "model" in dataset.coords:
                self.common.append(value_label("model", first["model"].item()))
            if first["flags"] != FAILED:
                self.common.append(bath_label(first))
        seeds = dataset.sizes.get("seed", 1)
        if seeds > 1:
            self.dataset = self.dataset if averaged else self.dataset.isel(seed=[0])
            self.common.append(f"mean and error of {seeds} seeds" if averaged else f"the first of {seeds} seeds")
        self.notes = list(_notes_on_flags(self.dataset))

    def take_axis(self, name: str | None = None, most: int = _MOST_CURVES) -> SweepAxis | None:
        """Take the axis of this name, or else the longest, preferring a numerical one. None if no axis is left."""
        if name is None and self.free:
            name = max(reversed(self.free), key=lambda it: (self.free[it].numbers is not None, self.free[it].size))
        if name is None:
            return None
        if name not in self.free:
            raise InputError(f"{name} is not an axis with several values. Those are: {', '.join(self.free) or 'none'}")
        del self.free[name]
        return self._thin(name, most)

    def panels(
        self, names: Iterable[str], most: int = _MOST_PANELS, reduce: Callable[[xr.Dataset], xr.Dataset] | None = None
    ) -> list[Panel]:
        """Make a panel for each combination of the free axes' values.

        It holds these variables and their errors, or what `reduce` makes of them before the seeds are averaged.
        """
        sizes = {name: axis.size for name, axis in self.free.items()}
        while math.prod(sizes.values()) > most:
            sizes[max(sizes, key=sizes.__getitem__)] -= 1
        self.free = {name: self._thin(name, size) for name, size in sizes.items()}
        wanted = [it for name in names for it in (name, f"{name}_error") if it in self.dataset.data_vars]
        shown = self.dataset[[*wanted, "flags"]].isel({name: axis.indices for name, axis in self._axes.items()})
        shown = over_seeds((reduce(shown) if reduce else shown).compute())
        shown = shown.isel({name: 0 for name, axis in self._axes.items() if axis.size == 1 and name not in self.free})
        places = [dict(zip(sizes, place, strict=True)) for place in np.ndindex(*sizes.values())]
        return [Panel(", ".join(self.free[name].labels[at[name]] for name in at), shown.isel(at)) for at in places]

    def _thin(self, name: str, most: int) -> SweepAxis:
        axis = self._axes[name]
        if axis.size > most:
            self.notes.append(f"Only {most} of the {axis.size} values of {name} are drawn: select the others.")
            self._axes[name] = axis.subset(evenly_spread(axis.size, most))
        return self._axes[name]


def points_along(points: xr.Dataset, axis: SweepAxis | None) -> Iterator[tuple[int, xr.Dataset]]:
    """Yield the place and the points at each value of an axis, unless all of those points have failed.

    Their settings are the values that were used, such as the number that "auto" stood for.
    """
    for place in range(axis.size if axis else 1):
        chosen = points.isel({axis.name: place}) if axis else points
        if chosen.variables["seeds"].values.any():
            names = [name for name in chosen.coords if f"{name}_used" in chosen.coords and name not in chosen.dims]
            yield place, chosen.assign_coords({name: chosen[f"{name}_used"].variable for name in names})


def is_flagged(points: xr.Dataset) -> np.ndarray:
    """Whether each point has a result, and a warning about it."""
    return (points.variables["flags"].values != "") & (points.variables["seeds"].values > 0)


def evenly_spread(count: int, most: int) -> list[int]:
    """Up to `most` of the indices below `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def sweep_axis(dataset: xr.Dataset, name: str) -> SweepAxis:
    """Label an axis of a dataset, and sort it if it is numerical.

    Cases are labelled by the columns that they set. If those all rise or fall together, the first is their scale.
    """
    columns = {it: _values_along(dataset, it, name) for it in set_by_cases(dataset)} if name == CASE else {}
    if dataset.sizes[name] > 1:
        columns = {it: values for it, values in columns.items() if len(set(values)) > 1}
    columns = {it: _distinct_paths(values) for it, values in (columns or {name: dataset[name].values.tolist()}).items()}
    digits = {it: _digits_to_tell_apart(values) for it, values in columns.items()}

    def label(index: int) -> str:
        given = {it: values[index] for it, values in columns.items() if values[index] is not None}
        return ", ".join(value_label(it, given[it], dataset[it].attrs, digits[it]) for it in given) or "default"

    first, *others = columns
    values, indices = columns[first], np.arange(dataset.sizes[name])
    labels = [label(index) for index in range(len(values))]
    is_scale = first != CASE and "seed" not in columns and _form_a_scale(list(columns.values()))
    if not is_scale and (others or None in values):
        return SweepAxis(name, "", indices, None, [each.replace(", ", "\n") for each in labels], labels)
    title, ticks = axis_label(first, dataset[first].attrs), [value_text(first, it, digits[first]) for it in values]
    if others:
        title += f", with {' and '.join(symbol_and_unit(it, dataset[it].attrs)[0] for it in others)} following"
    axis = SweepAxis(name, title, indices, np.array(values) if is_scale else None, ticks, labels)
    return axis.subset(np.argsort(values)) if is_scale else axis


def _values_along(dataset: xr.Dataset, column: str, name: str) -> list[Any]:
    """A column's value at each place on one axis, or None where it has none."""
    everywhere = dataset[column].variable.set_dims(dataset["flags"].sizes)
    rows = everywhere.transpose(name, ...).values.reshape(dataset.sizes[name], -1).tolist()
    return [next((value for value in row if value == value and value != ""), None) for row in rows]


def _distinct_paths(values: list[Any]) -> list[Any]:
    """A label shows only a file's name. If two files have the same, put the folders that differ into the names."""
    paths = {value for value in values if isinstance(value, str)}
    if len({PurePath(path).name for path in paths}) == len(paths):
        return values
    levels = zip(*(PurePath(path).parts for path in paths), strict=False)
    shared = next((depth for depth, names in enumerate(levels) if len(set(names)) > 1), 0)
    return [" › ".join(PurePath(value).parts[shared:]) if value in paths else value for value in values]


def _digits_to_tell_apart(values: list[Any]) -> int:
    numbers = {value for value in values if isinstance(value, float) and math.isfinite(value)}
    return next(digits for digits in range(3, 18) if len({f"{it:.{digits}g}" for it in numbers}) == len(numbers))


def _form_a_scale(columns: list[list[Any]]) -> bool:
    """Whether the first column holds distinct numbers, and each of the others only rises or only falls with them."""
    if not all(isinstance(value, int | float) for values in columns for value in values):
        return False
    steps = np.diff(np.array(columns, float)[:, np.argsort(columns[0])])
    return bool(steps[0].all() and all((row >= 0).all() or (row <= 0).all() for row in steps))


def _notes_on_flags(dataset: xr.Dataset) -> Iterator[str]:
    """Yield a sentence for each flag, which counts the points that have it and names them if they are few."""
    flags = dataset["flags"].values

    def label(place: tuple[int, ...]) -> str:
        axes = zip((sweep_axis(dataset, name) for name in swept(dataset)), place, strict=True)
        return ", ".join(axis.labels[list(axis.indices).index(index)] for axis, index in axes if axis.size > 1)

    for flag in dict.fromkeys(" ".join(flags.flat).split()):
        note = "Failed, and left out" if flag == FAILED else f"Flagged {flag}"
        if flags.size > 1:
            places = [place for place in np.ndindex(flags.shape) if flag in str(flags[place]).split()]
            note += f": {len(places)} of {flags.size} points"
            if len(places) <= _MOST_NAMED:
                note += f" ({'; '.join(map(label, places))})"
        yield f"{note}."
