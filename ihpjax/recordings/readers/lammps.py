"""Read LAMMPS text dumps of the styles `atom` and `custom`."""

import re
from collections.abc import Iterator
from typing import NamedTuple, TextIO

import numpy as np

from ihpjax.errors import InputError
from ihpjax.recordings.columns import find_columns
from ihpjax.recordings.frames import Frame, angle_of, angle_of_quaternion, angle_of_z_rotation, kinds_of
from ihpjax.recordings.read_options import Reading
from ihpjax.recordings.readers.text import Lines
from ihpjax.recordings.tracks import Z_TOLERANCE, Box

# Endings of x, y and z: s is scaled to the box, and u is unwrapped. The first keep the most digits.
_SUFFIXES = ("", "s", "u", "su")
_SCALED_ROUNDING = 2e-6  # Six digits, at both ends of a step and along both axes.
_QUATERNION = ("quatw", "quati", "quatj", "quatk")
_COORDINATES = [axis + suffix for axis in "xyz" for suffix in _SUFFIXES]
_NUMBERS = {"id", "ix", "iy", "mux", "muy", "muz", *_QUATERNION, *_COORDINATES}
_TYPES = ("type", "typelabel", "element")
_COMPUTED = re.compile(r"[cvfd]2?_.*")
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


def read_dump(stream: TextIO, reading: Reading) -> Iterator[Frame]:
    lines = Lines(stream)
    while header := _read_header(lines):
        header = header._replace(columns=_column_names(header, reading))
        yield _frame(_read_atoms(lines, header), header, reading)
    if not lines.last.endswith("\n"):
        reading.note(f"line {lines.number} has no line end, so its last number may be truncated")


def _column_names(header: Header, reading: Reading) -> list[str]:
    """Give the columns that the user has named LAMMPS's names, and set aside any that have those already."""
    names = list(header.columns)
    if user_titles := {role: name for role, name in reading.columns.items() if name}:
        if user_titles.keys() & {"frame", "time"}:
            raise InputError("columns cannot name the frame or the time of a dump, which are in its header")
        columns = find_columns(names, user_titles)
        columns.require([], user_titles, f"{header.place}: ")
        for role in user_titles:
            rivals = [role + suffix for suffix in _SUFFIXES] if role in "xyz" else _TYPES if role == "type" else [role]
            names = [f"unused {it}" if it in rivals or (it, role) == ("id", "particle") else it for it in names]
            title = columns.title(role)  # One of LAMMPS's own keeps its meaning, such as xs for scaled.
            names[columns.indices[role][0]] = title if title in rivals else "id" if role == "particle" else role
    if "id" not in names:
        raise InputError(f"{header.place}: there is no id column, and LAMMPS reorders atoms from frame to frame")
    return names


def _read_header(lines: Lines) -> Header | None:
    items: dict[str, list[str]] = {}
    first_line = 0
    while (line := lines.next_nonblank()) is not None:
        first_line = first_line or lines.number
        if line.startswith("ITEM: ATOMS"):
            return _parse_header(items, line.split()[2:], first_line)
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


def _parse_header(items: dict[str, list[str]], columns: list[str], line: int) -> Header:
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
    if len(set(columns)) < len(columns):
        raise InputError(f"{place}: ITEM: ATOMS names a column twice")
    box = Box(bounds[:2, 0], bounds[:2, 1], np.array([flag == "pp" for flag in flags[-3:-1]]))
    return Header(place, time, atoms, box, bounds[2, 1] - bounds[2, 0], columns)


def _read_atoms(lines: Lines, header: Header) -> np.ndarray:
    """One record per atom. Columns that we do not need are counted but not parsed, so they may hold words."""
    first_line = lines.number + 1
    rows = lines.take(header.atoms, f"atoms that begin at {header.place}")
    record = np.dtype([(name, _dtype(name)) for name in header.columns])
    try:
        atoms = np.loadtxt(rows, record, comments=None, ndmin=1) if rows else np.empty(0, record)
    except ValueError:
        raise _first_bad_row(rows, header, first_line) from None
    if len(atoms) < len(rows) or not all(np.isfinite(atoms[name]).all() for name in _NUMBERS & {*header.columns}):
        raise _first_bad_row(rows, header, first_line)
    return atoms


def _dtype(column: str) -> str:
    if column in _NUMBERS or column == "angle" or re.fullmatch(r".*\[[1-4]\]", column):
        return "f8"
    return "U32" if column in _TYPES else "U1"


def _first_bad_row(rows: list[str], header: Header, first_line: int) -> InputError:
    for line, row in enumerate(rows, first_line):
        cells = row.split()
        if "ITEM:" in row or len(cells) != len(header.columns):
            return InputError(
                f"line {line}: expected the {len(header.columns)} values of an atom, but found "
                f"{row.strip()[:60]!r}. The frame at {header.place} is truncated or damaged"
            )
        for name, cell in zip(header.columns, cells, strict=True):
            if _dtype(name) == "f8" and not _is_finite_number(cell):
                return InputError(f"line {line}: {name} is {cell!r}, which is not a finite number")
    return InputError(f"{header.place}: the atoms of this frame cannot be read as numbers")


def _is_finite_number(cell: str) -> bool:
    try:
        return bool(np.isfinite(float(cell)))
    except ValueError:
        return False


def _frame(atoms: np.ndarray, header: Header, reading: Reading) -> Frame:
    columns, box = set(header.columns), header.box
    suffixes = [suffix for suffix in _SUFFIXES if {"x" + suffix, "y" + suffix} <= columns]
    if not suffixes:
        raise InputError(
            f"{header.place}: there are no coordinates in {' '.join(header.columns)}. "
            'Dump x y, xs ys, xu yu or xsu ysu, or set columns = { x = "…", y = "…" }'
        )

    def coordinates(suffix: str) -> np.ndarray:
        pair = np.column_stack([atoms["x" + suffix], atoms["y" + suffix]])
        return box.low + pair * box.sides if "s" in suffix else pair

    position, unwrapped = coordinates(suffixes[0]), "u" in suffixes[-1] or {"ix", "iy"} <= columns
    if "u" not in suffixes[0] and {"ix", "iy"} <= columns:
        position += np.column_stack([atoms["ix"], atoms["iy"]]) * box.sides
    elif "u" not in suffixes[0] and unwrapped:  # Those coordinates only count the boxes.
        position += np.rint((coordinates(suffixes[-1]) - position) / box.sides) * box.sides
    if height := next(("z" + suffix for suffix in _SUFFIXES if "z" + suffix in columns), None):
        position = np.column_stack([position, atoms[height] * (header.depth if "s" in height else 1)])
    elif header.depth > box.sides.min() / 2:
        reading.note("the dump has no z column, but its box is deep: it is taken to be two-dimensional")
    types = [atoms[name] for name in _TYPES if name in columns and reading.columns.get("type") != ""]
    kinds, ids = kinds_of(types, len(atoms)), atoms["id"].astype(np.int64)
    angle, unit = _headings(atoms, header, reading)
    rounding = _SCALED_ROUNDING * box.sides.max() if "s" in suffixes[0] else 0
    return Frame(header.place, header.time, box, ids, position, angle, *kinds, unit, unwrapped, rounding)


def _headings(atoms: np.ndarray, header: Header, reading: Reading) -> tuple[np.ndarray, str | None]:
    """Return `Frame.angle` and `Frame.angle_unit`, from a named column, the dipoles or the quaternions."""
    columns, unknown = set(header.columns), np.full(len(atoms), np.nan)
    if reading.columns.get("angle") == "":
        return unknown, None
    if "angle" in columns:
        return atoms["angle"].copy(), ""
    cause = 'no column of this dump is named by columns = { angle = "…" }'
    reading.refuse_options("angle_unit", "angle_sense", because=cause)
    if {"mux", "muy"} <= columns:
        reading.refuse_options("angle_zero", because="this dump's headings are dipoles")
        checks_z = "muz" in columns and reading.columns.get("z") != ""
        if checks_z and (np.abs(atoms["muz"]) > Z_TOLERANCE * header.box.sides.max()).any():
            raise InputError(
                f"{header.place}: muz is not 0, so the system is three-dimensional. "
                'For its projection, set columns = { z = "" }'
            )
        return angle_of(atoms["mux"], atoms["muy"]), None
    if columns.issuperset(_QUATERNION):
        return angle_of_quaternion(np.column_stack([atoms[name] for name in _QUATERNION]), reading.angle_zero), None
    for name in (name.removesuffix("[4]") for name in header.columns if name.endswith("[4]")):
        parts = [f"{name}[{number}]" for number in range(1, 5)]
        if columns.issuperset(parts):
            angle = angle_of_z_rotation(np.column_stack([atoms[part] for part in parts]), reading.angle_zero)
            if np.isfinite(angle).any():
                reading.note(
                    f'headings come from the quaternions {name}. To do without, set columns = {{ angle = "" }}'
                )
                return angle, None
    if computed := " ".join(filter(_COMPUTED.fullmatch, header.columns)):
        reading.note(f'if one of {computed} is the heading, name it with columns = {{ angle = "…" }}')
    return unknown, None
