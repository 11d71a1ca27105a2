"""Gather a stage's saved points into one labelled netCDF file, with a few points' arrays in memory at a time."""

import hashlib
import json
import math
import zlib
from collections import defaultdict, deque
from collections.abc import Container, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import h5py
import numpy as np

from ihpjax.settings.keys import CASE
from ihpjax.storage.files import atomically, read_part
from ihpjax.storage.variables import (
    COORDINATES,
    FAILED,
    FORMAT_VERSION,
    LABELS,
    PARTICLES,
    Arrays,
    Row,
    Variable,
    as_arrays,
    describe,
    describe_observed,
    is_coordinate,
)

_HDF5_VERSION = "v110", "v110"
"""It checksums its headers, and indexes chunks by a fixed array, so growing moves nothing that a reader has found."""
CHECKSUM = "checksum"
_READERS = 3
_NUMBERS_PER_CHUNK = 2**22


class SweepCell(NamedTuple):
    """One combination of the swept values, and the point that belongs there."""

    file: Path
    """The saved point. If there is no such file, the cell is flagged as failed."""
    place: Row
    """Its value on each axis."""
    case: Row
    """The values that its case sets."""
    settings: Row
    """Further columns, for those that the saved point lacks."""


class Sweep(NamedTuple):
    """All that goes into one netCDF file. Everything is named by its column."""

    axes: Mapping[str, tuple]
    cells: list[SweepCell]
    """The product of the axes, the last changing fastest."""
    set_by_cases: list[str]
    attributes: Mapping[str, str]
    """The file's own attributes, such as its config."""
    column_attributes: Mapping[str, Mapping[str, str]]
    """The units and symbols of the settings."""


def write_netcdf(path: Path, sweep: Sweep, kept: Container[int], layout: str | None) -> str:
    """Write a sweep with its axes as the leading dimensions, and return a digest of the file's layout.

    A setting that is the same everywhere becomes a scalar coordinate. If the file at `path` has the given `layout`
    and needs no other, it grows in place, and the arrays of the cells numbered in `kept` stay as they are. Meanwhile
    it has a temporary name, like a new file.
    """
    survey = _Survey(sweep)
    new_layout = survey.layout()
    grows = new_layout == layout
    with atomically(path) as temporary:
        if grows:
            path.replace(temporary)
        with FailSafeFile(temporary) as stream:
            if not grows:
                with h5netcdf.File(stream, "w", libver=_HDF5_VERSION) as file:
                    _lay_out(file, sweep, survey)
                stream.raise_if_failed()
            # From here on with h5py, in which a write takes a tenth of the time.
            with h5py.File(stream, "r+", rdcc_nbytes=0) as file:
                variables, labels = _write_all_but_arrays(file, sweep, survey), survey.labels()
                for number, arrays in _read_ahead(sweep.cells, kept if grows else ()):
                    place = np.unravel_index(number, survey.shape_along(survey.axes))
                    for name in (name for name in arrays if name in survey.shapes and name not in survey.scalars):
                        window = _window(name, survey.dimensions_of(name), arrays, labels)
                        variables[name][(*place, *window)] = arrays[name]
                    stream.raise_if_failed()
    return new_layout


def write_dataset(path: Path, dataset: Any) -> None:
    """Write an xarray dataset that is in memory."""
    # Given a name, HDF5 would need a file system with locks.
    with atomically(path) as partial, FailSafeFile(partial) as stream:
        with h5netcdf.File(stream, "w", libver=_HDF5_VERSION) as file:
            file.attrs.update(dataset.attrs)
            file.dimensions = dict(dataset.sizes)
            settings = " ".join(name for name in dataset.coords if name not in dataset.dims)
            for name, variable in dataset.variables.items():
                values = variable.values.astype(str) if variable.dtype == object else variable.values
                created = _create(file, name, (), variable.dims, values.dtype)
                created.attrs.update(variable.attrs | ({} if name in dataset.coords else {"coordinates": settings}))
                created[...] = _storable(values)
        stream.raise_if_failed()
        with h5py.File(stream, "r+") as file:
            file.attrs[CHECKSUM] = checksum_of(file)


def checksum_of(file: h5py.File) -> np.ndarray:
    """The count and the CRC-32 of the values for which HDF5 has no checksum: scalars, text and the config."""
    unguarded = [it for _, it in sorted(file.items()) if it.shape == () or h5py.check_string_dtype(it.dtype)]
    values = [value for variable in unguarded for value in np.asarray(variable[()]).ravel().tolist()]
    return np.array([len(values), zlib.crc32(ascii([str(file.attrs["config"]), values]).encode())])


def _write_all_but_arrays(file: h5py.File, sweep: Sweep, survey: "_Survey") -> dict[str, h5py.Dataset]:
    """Write the attributes, labels and scalars, make room for the points' arrays, and return the file's variables."""
    provenance = {name: "; ".join(sorted(values)) for name, values in survey.provenance.items()}
    for name, text in {**provenance, **sweep.attributes}.items():
        file.attrs.modify(name, text)
    variables = dict(file)
    for name, axes in {**{axis: (axis,) for axis in survey.axes}, **survey.leading_axes}.items():
        if axes:
            variables[name].resize(survey.shape_along(axes) + variables[name].shape[len(axes) :])
    for name, values in (survey.labels() | {name: survey.column(name) for name in survey.scalars}).items():
        variables[name][...] = _storable(values)
    file.attrs.modify(CHECKSUM, checksum_of(file))
    return variables


def _read_ahead(cells: list[SweepCell], skipped: Container[int]) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each saved cell's number and arrays. The next few are unpacked while the caller writes one."""

    def read(number: int, saved: Path) -> tuple[int, dict[str, Any]]:
        return number, read_part(saved, lambda name: name not in PARTICLES)[1]

    with ThreadPoolExecutor(_READERS) as pool:
        reading = deque[Future]()
        for number, cell in enumerate(cells):
            if number not in skipped and cell.file.exists():
                reading.append(pool.submit(read, number, cell.file))
            if len(reading) > _READERS:
                yield reading.popleft().result()
        yield from (each.result() for each in reading)


class _Survey:
    """The variables of all points together. Their lengths differ if a count or a duration was swept.

    Attributes:
        axes: the labels of each swept key, by its column.
        shapes: the shape of each variable, in every cell that has it.
        leading_axes: the swept keys along which each variable runs.
        scalars: the value of each single number or word, by the number of its cell.
    """

    def __init__(self, sweep: Sweep) -> None:
        self._cells, self.set_by_cases = sweep.cells, sweep.set_by_cases
        self.axes = {name: _axis_labels(values) for name, values in sweep.axes.items()}
        self.provenance: dict[str, set[str]] = defaultdict(set)
        self.shapes: dict[str, list[tuple]] = defaultdict(list)
        self.types: dict[str, np.dtype] = {}
        self.scalars: dict[str, dict[int, Any]] = defaultdict(dict)
        self._coordinates: Arrays = {}
        self._sizes: dict[str, int] = {}
        self._observed: dict[str, Variable] = {}
        for number, cell in enumerate(sweep.cells):
            self._add(number, self._outline(cell))
        for name in self.axes:
            used = self.scalars.get(f"{name}_used", {})
            if all(value == sweep.cells[number].place[name] for number, value in used.items()):
                self.shapes.pop(f"{name}_used", None)
                self.scalars.pop(f"{name}_used", None)
        self.leading_axes = {name: self._axes_of(name) for name in self.shapes}

    def layout(self) -> str:
        """A digest of all that a file cannot change in place."""

        def stored(dtype: np.dtype) -> str:
            return "text" if dtype.kind == "U" else dtype.name

        axes = {name: (stored(labels.dtype), _room_for(len(labels))) for name, labels in self.axes.items()}
        own = {name: labels.tolist() for name, labels in self.labels().items() if name not in axes}
        variables = {it: (along, stored(self.types[it]), self.has_gaps(it)) for it, along in self.leading_axes.items()}
        return hashlib.sha256(json.dumps([axes, own, variables, self.set_by_cases]).encode()).hexdigest()

    def describe(self, name: str) -> Variable | None:
        """A result's description. A setting has none."""
        return describe(name) or self._observed.get(name)

    def dimensions_of(self, name: str) -> tuple[str, ...]:
        return variable.dimensions if (variable := self.describe(name)) else ()

    def shape_along(self, axes: Iterable[str]) -> tuple[int, ...]:
        return tuple(len(self.axes[axis]) for axis in axes)

    def labels(self) -> Arrays:
        """The coordinate values along every dimension."""
        counted = {name: np.array(LABELS.get(name, range(size))) for name, size in self._sizes.items()}
        return self.axes | counted | self._coordinates

    def _axes_of(self, name: str) -> tuple[str, ...]:
        """The swept axes along which a variable runs.

        A setting has none if it is the same everywhere, and `case` alone if it changes with nothing else.
        """
        if self.describe(name):
            return tuple(self.axes)
        found = {(self._cells[number].place.get(CASE), str(value)) for number, value in self.scalars[name].items()}
        cases, values = map(set, zip(*found, strict=True))
        if len(values) == 1 and not (name in self.set_by_cases and len(cases) < len(self.axes[CASE])):
            return ()
        return (CASE,) if CASE in self.axes and len(found) == len(cases) else tuple(self.axes)

    def has_gaps(self, name: str) -> bool:
        labels = self.labels()
        return self.shapes[name] != [tuple(len(labels[it]) for it in self.dimensions_of(name))] * len(self._cells)

    def column(self, name: str) -> np.ndarray:
        """A scalar's values along its axes, with NaN or an empty word where a point has none."""
        shape, values = self.shape_along(self.leading_axes[name]), self.scalars[name]
        is_text = self.types[name].kind == "U"  # Some points have a word for it, such as "auto".
        blank: Any = "" if is_text else np.nan if self.has_gaps(name) else 0
        column = [blank] * int(np.prod(shape))
        cells_per_entry = len(self._cells) // len(column)  # Its axes are the leading ones, since `case` comes first.
        for number, value in values.items():
            column[number // cells_per_entry] = str(value) if is_text else value
        return np.array(column).reshape(shape)

    def _outline(self, cell: SweepCell) -> dict[str, Any]:
        """A cell's scalars and coordinates, and the shapes of its other arrays.

        What a point used on a swept key is renamed `KEY_used`. It can differ from the label, as for "auto".
        """
        if not cell.file.exists():
            return as_arrays(cell.case | {"flags": FAILED})
        header, arrays = read_part(cell.file, is_coordinate)
        for name, value in header["provenance"].items():
            self.provenance[name].add(value)
        arrays = {name: values for name, values in arrays.items() if name not in PARTICLES}
        self._observed |= describe_observed(arrays)
        columns = cell.case | arrays | {name: value for name, value in cell.settings.items() if name not in arrays}
        return {
            f"{name}_used" if name in self.axes else name: values if name in arrays else np.asarray(values)
            for name, values in columns.items()
        }

    def _add(self, number: int, arrays: dict[str, Any]) -> None:
        for name, values in arrays.items():
            if name in COORDINATES:
                self._coordinates[name] = np.union1d(self._coordinates.get(name, values), values)
                continue
            self.shapes[name].append(values.shape)
            self.types[name] = np.result_type(self.types.get(name, values.dtype), values.dtype)
            if not values.shape:
                self.scalars[name][number] = values.item()
            for dimension, size in zip(self.dimensions_of(name), values.shape, strict=True):
                self._sizes[dimension] = max(size, self._sizes.get(dimension, 0))


def _lay_out(file: h5netcdf.File, sweep: Sweep, survey: _Survey) -> None:
    """Create the dimensions and the variables, without their values."""
    file.attrs["format_version"] = FORMAT_VERSION
    labels, settings = survey.labels(), [name for name in survey.scalars if not survey.describe(name)]
    file.dimensions = {name: len(values) for name, values in labels.items()}
    for name, values in labels.items():
        is_swept = name in survey.axes
        _create(file, name, (name,) if is_swept else (), () if is_swept else (name,), values.dtype)
    if survey.set_by_cases:
        file[CASE].attrs["columns"] = " ".join(name for name in survey.set_by_cases if name in survey.shapes)
    for name, axes in survey.leading_axes.items():
        created = _create(file, name, axes, survey.dimensions_of(name), survey.types[name], survey.has_gaps(name))
        if variable := survey.describe(name):
            created.attrs.update(description=variable.meaning, coordinates=" ".join(settings))
            created.attrs.update({"units": variable.units} if variable.units else {})
    for name, attributes in sweep.column_attributes.items():
        if name in file.variables and not survey.describe(name):
            file[name].attrs.update(attributes)


def _window(name: str, dimensions: tuple[str, ...], arrays: Arrays, labels: Arrays) -> list:
    """Where a point's array lies along the dimensions that all points share."""
    window: list[Any] = []
    for dimension, size in zip(dimensions, arrays[name].shape, strict=True):
        window.append(slice(size))
        if dimension in COORDINATES:
            places = np.searchsorted(labels[dimension], arrays[dimension])
            if places[-1] != size - 1:  # Other points have labels between its own.
                window[-1] = places
    return window


def _room_for(length: int) -> int:
    """How long a swept axis may grow before its file is written anew: up to the next power of two."""
    return 2 ** length.bit_length()


def _axis_labels(values: tuple) -> np.ndarray:
    """An axis's values as numbers, or all as text if a word such as "auto" is among them."""
    return np.array(values, str if any(isinstance(value, str) for value in values) else None)


def _create(file: h5netcdf.File, name: str, axes: tuple, own: tuple, dtype: np.dtype, gaps: bool = False) -> Any:
    """A variable that can grow along the swept `axes`. Each point's array is a chunk, or several if it is huge."""
    options: dict[str, Any] = {}
    if axes:
        swept, sizes = ([file.dimensions[dimension].size for dimension in each] for each in (axes, own))
        pieces = math.ceil(math.prod(sizes) / _NUMBERS_PER_CHUNK)
        options["maxshape"] = (*map(_room_for, swept), *sizes)
        options["chunks"] = (*[1] * len(axes), math.ceil(sizes[0] / pieces), *sizes[1:]) if own else tuple(swept)
    if dtype.kind == "U":
        dtype = h5py.string_dtype()
    elif axes or own:
        options["fletcher32"] = True
    if gaps and dtype.kind != "O":
        dtype, options["fillvalue"] = np.result_type(dtype, np.float32), np.nan
    created = file.create_variable(name, (*axes, *own), np.int8 if dtype.kind == "b" else dtype, **options)
    if variable := describe(name):
        created.attrs.update({"units": variable.units} if variable.units else {}, description=variable.meaning)
    return created


def _storable(values: np.ndarray) -> np.ndarray:
    return values.astype({"U": object, "b": np.int8}.get(values.dtype.kind, values.dtype))


class FailSafeFile:
    """A file for HDF5 to write to, since that library crashes the process if a write fails, as on a full disk.

    After a failed write it goes on in memory, so that HDF5 can close in good order. The error is raised afterwards.
    """

    def __init__(self, path: Path) -> None:
        self._file = path.open("r+b" if path.exists() else "w+b", buffering=0)
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def __enter__(self) -> "FailSafeFile":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        self.raise_if_failed()

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data)
        while rest and not self._failure:
            try:
                rest = rest[self._file.write(rest) :]
            except OSError as error:
                self._failure = error
        if rest:
            self._unwritten.append((self._file.tell(), bytes(rest)))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer), self._file.tell()
        found = self._file.readinto(target)
        target[found:] = bytes(len(target) - found)
        for position, data in self._unwritten:
            first, last = max(position, start), min(position + len(data), start + len(target))
            if first < last:
                target[first - start : last - start] = data[first - position : last - position]
        return len(target)

    def truncate(self, size: int) -> int:
        try:
            self._file.truncate(size)
        except OSError as error:
            self._failure = self._failure or error
        return size

    def raise_if_failed(self) -> None:
        if self._failure:
            raise self._failure
