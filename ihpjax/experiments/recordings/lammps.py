"""LAMMPS text dumps of the styles `atom` and `custom`."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple, TextIO

import numpy as np

from ihpjax.experiments.errors import InputError
from ihpjax.experiments.recordings.frames import FLAT, Box, Frame, angle_of

# Endings of x, y and z, best first: u is unwrapped, and s is scaled to the box.
_KINDS = ("u", "su", "", "s")
_NUMBERS = {"id", "ix", "iy", "mux", "muy", "muz", *(axis + kind for axis in "xyz" for kind in _KINDS)}
# Periodic, or fixed or shrink-wrapped at either end.
_BOUNDARIES = re.compile(r"((pp|[fsm]{2}) ?){3}")
_LINES_OF_ITEM = {"UNITS": 1, "TIME": 1, "TIMESTEP": 1, "NUMBER OF ATOMS": 1, "BOX BOUNDS": 3}


class Header(NamedTuple):
    """The items above the atoms of one frame."""

    place: str
    time: float
    atoms: int
    box: Box
    depth: float
    """The box's side along z."""
    columns: list[str]


class Lines:
    """A text stream that counts the lines it has given out."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self.number, self.last = stream, 0, ""

    def next_filled(self) -> str | None:
        """The next line that is not blank, or None at the end."""
        for line in self._stream:
            self.number += 1
            if line.strip():
                return " ".join(line.split())
        return None

    def take(self, count: int, what: str) -> list[str]:
        lines = list(islice(self._stream, count))
        self.number += len(lines)
        if len(lines) < count:
            raise InputError(
                f"line {self.number}: the file is truncated, after {len(lines)} of the {count} lines of {what}"
            )
        self.last = lines[-1] if lines else "\n"
        return lines


def read_dump(stream: TextIO, notes: list[str]) -> Iterator[Frame]:
    """Yield the frames, and append what the user should know to `notes`."""
    lines, plane = Lines(stream), None
    while header := _header(lines):
        atoms = _atoms(lines, header)
        if plane is None and len(atoms):
            plane = {name: atoms[name][0] for name in header.columns if name in _NUMBERS and name[0] == "z"}
            if not plane and header.depth > header.box.sides.min() / 2:
                notes.append("the dump has no z column, but its box is deep: it is taken to be two-dimensional")
        _require_flat(atoms, header, plane or {}, lines.number - len(atoms) + 1)
        yield _frame(atoms, header)
    if not lines.last.endswith("\n"):
        notes.append(f"line {lines.number} has no line end, so its last number may be truncated")


def _header(lines: Lines) -> Header | None:
    items: dict[str, list[str]] = {}
    first_line = 0
    while (line := lines.next_filled()) is not None:
        first_line = first_line or lines.number
        if line.startswith("ITEM: ATOMS"):
            return _understand(items, line.split()[2:], first_line)
        name = "BOX BOUNDS" if line.startswith("ITEM: BOX BOUNDS") else line.removeprefix("ITEM: ")
        if name not in _LINES_OF_ITEM or name in items:
            raise InputError(
                f"line {lines.number}: {line[:60]!r} is not the next ITEM of a dump of style atom or custom. "
                "The file is truncated, damaged or of another style"
            )
        items[name] = [line, *lines.take(_LINES_OF_ITEM[name], f"ITEM: {name}")]
    if items:
        raise InputError(f"line {lines.number}: the file is truncated before the atoms of its last frame")
    return None


def _understand(items: dict[str, list[str]], columns: list[str], line: int) -> Header:
    try:
        step, atoms = int(items["TIMESTEP"][1]), int(items["NUMBER OF ATOMS"][1])
        time = float(items["TIME"][1]) if "TIME" in items else step
        title, *rows = items["BOX BOUNDS"]
        bounds = np.array([row.split() for row in rows], float)
    except KeyError as missing:
        raise InputError(f"line {line}: this frame has no ITEM: {missing.args[0]}") from None
    except ValueError as error:
        raise InputError(f"line {line}: the header of this frame is damaged ({error})") from None
    place, flags = f"line {line} (timestep {step})", title.split()[3:]
    if "abc" in flags or bounds[:, 2:].any():
        raise InputError(f"{place}: the box is tilted (triclinic), and only rectangular boxes can be read")
    if not _BOUNDARIES.fullmatch(" ".join(flags[-3:])):
        raise InputError(f"{place}: ITEM: BOX BOUNDS does not say which axes are periodic. Add, say, 'pp pp pp'")
    if atoms < 0 or bounds.shape[1] < 2 or not np.isfinite(bounds).all():
        raise InputError(f"{place}: the number of atoms or the box of this frame is damaged")
    if "id" not in columns:
        raise InputError(f"{place}: there is no id column, and LAMMPS reorders atoms from frame to frame")
    if len(set(columns)) < len(columns):
        raise InputError(f"{place}: ITEM: ATOMS names a column twice")
    box = Box(bounds[:2, 0], bounds[:2, 1], np.array([flag == "pp" for flag in flags[-3:-1]]))
    return Header(place, time, atoms, box, bounds[2, 1] - bounds[2, 0], columns)


def _atoms(lines: Lines, header: Header) -> np.ndarray:
    """One record per atom. Columns that we do not need are counted but not parsed, so they may hold words."""
    first_line = lines.number + 1
    rows = lines.take(header.atoms, f"atoms that begin at {header.place}")
    record = np.dtype([(name, "f8" if name in _NUMBERS else "U1") for name in header.columns])
    try:
        atoms = np.loadtxt(rows, record, comments=None, ndmin=1) if rows else np.empty(0, record)
    except ValueError:
        raise _first_bad_row(rows, header, first_line) from None
    if len(atoms) < len(rows) or not all(np.isfinite(atoms[name]).all() for name in _NUMBERS & {*header.columns}):
        raise _first_bad_row(rows, header, first_line)
    return atoms


def _first_bad_row(rows: list[str], header: Header, first_line: int) -> InputError:
    for line, row in enumerate(rows, first_line):
        cells = row.split()
        if "ITEM:" in row or len(cells) != len(header.columns):
            return InputError(
                f"line {line}: expected the {len(header.columns)} values of an atom, but found "
                f"{row.strip()[:60]!r}. The frame at {header.place} is truncated or damaged"
            )
        for name, cell in zip(header.columns, cells, strict=True):
            if name in _NUMBERS and not _is_finite_number(cell):
                return InputError(f"line {line}: {name} is {cell!r}, which is not a finite number")
    return InputError(f"{header.place}: the atoms of this frame cannot be read as numbers")


def _is_finite_number(cell: str) -> bool:
    try:
        return bool(np.isfinite(float(cell)))
    except ValueError:
        return False


def _require_flat(atoms: np.ndarray, header: Header, plane: dict[str, float], first_line: int) -> None:
    for name, level in (plane | {"muz": 0.0}).items():
        if name in header.columns:
            outside = np.abs(atoms[name] - level) > FLAT * header.box.sides.max()
            if outside.any():
                row = outside.argmax()
                raise InputError(
                    f"line {first_line + row}: {name} is {atoms[name][row]:g} and not {level:g}, so the system is "
                    "three-dimensional. Only two dimensions can be read"
                )


def _frame(atoms: np.ndarray, header: Header) -> Frame:
    columns, box = set(header.columns), header.box
    kind = next((kind for kind in _KINDS if {"x" + kind, "y" + kind} <= columns), None)
    if kind is None:
        raise InputError(f"{header.place}: there are no coordinates. Dump x y, xs ys, xu yu or xsu ysu")
    atoms = atoms.take(np.argsort(atoms["id"]))
    ids = atoms["id"].astype(np.int64)
    if (repeated := ids[1:][ids[1:] == ids[:-1]]).size:
        raise InputError(f"{header.place}: atom {repeated[0]} is in this frame twice")

    position, unwrapped = np.column_stack([atoms["x" + kind], atoms["y" + kind]]), "u" in kind
    if "s" in kind:
        position = box.low + position * box.sides
    if not unwrapped and {"ix", "iy"} <= columns:
        position, unwrapped = position + np.column_stack([atoms["ix"], atoms["iy"]]) * box.sides, True
    angle = angle_of(atoms["mux"], atoms["muy"]) if {"mux", "muy"} <= columns else np.full(len(ids), np.nan)
    return Frame(header.place, header.time, box, ids, position, angle, unwrapped)
