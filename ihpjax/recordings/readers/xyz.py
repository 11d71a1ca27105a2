"""Read XYZ files, plain or extended. The extended form is specified by libAtoms' project extxyz."""

import re
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from ihpjax.errors import InputError
from ihpjax.recordings.columns import find_columns
from ihpjax.recordings.frames import Frame, angle_of, angle_of_z_rotation, kinds_of
from ihpjax.recordings.read_options import Reading
from ihpjax.recordings.readers.text import Lines
from ihpjax.recordings.tracks import Box

_QUOTED = r""""(?:\\.|[^"\\])*"|'[^']*'"""
_ARRAY = r"\[(?:[^][]|\[[^][]*\])*\]|\{[^}]*\}"
# Text in quotes is matched even without a value, so that no key is found inside it.
_PAIR = re.compile(rf"""({_QUOTED}|[^\s="]+)(?:\s*=(?!\s+[^\s="]+\s*=)\s*({_QUOTED}|{_ARRAY}|\S*))?""")
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[deDE][-+]?\d+)?"
_TIME_KEYS = ("timestep", "step", "time", "frame")
_VECTORS = ("dipoles", "orientation")


def is_xyz(lines: list[str]) -> bool:
    """Whether the first three lines of a file are a count, a comment and a particle."""
    if len(lines) < 3 or not lines[0].strip().isdecimal():
        return False
    if {"lattice", "properties"} & _comment(lines[1]).keys():
        return True
    titles, cells = lines[1].split(), lines[2].split()
    lacking = find_columns(titles, {}).lacking(["x", "y", "frame", "particle"])
    if len(titles) == len(cells) and lacking in ([], ["frame"], ["particle"]):  # A table, below its number of rows.
        return False
    return len(cells) > 1 and all(re.fullmatch(_NUMBER, cell) for cell in cells[1:3])


def read_xyz(stream: TextIO, reading: Reading) -> Iterator[Frame]:
    """Yield the frames. The time is NaN if a frame's comment gives none."""
    lines, counts = Lines(stream), set[int]()
    while (count := lines.next_nonblank()) is not None:
        place = f"line {lines.number}"
        if not count.isdecimal():
            raise InputError(f"{place}: {count[:60]!r} is not the number of particles in the next frame")
        comment, *rows = lines.take(int(count) + 1, f"the frame at {place}")
        counts.add(len(rows))
        try:
            info = _comment(comment)
            frame = _frame(_properties(rows, info), info, place, reading, needs_ids=len(counts) > 1)
        except InputError:
            raise
        except (ValueError, IndexError) as error:
            raise InputError(f"{place}: this frame is truncated or damaged ({error!s:.200})") from None
        yield frame


def _comment(line: str) -> dict[str, str]:
    """The values in a frame's second line, by their keys in lower case. A plain file may have "Timestep: 5" there."""
    info = {key.strip("\"'").lower(): value.strip("\"'") for key, value in _PAIR.findall(line) if value}
    if {"lattice", "properties"} & info.keys():
        return info
    return {key.lower(): value for key, value in re.findall(rf"(\w+) *[:=] *({_NUMBER})", line)}


def _numbers(cells: np.ndarray | str) -> np.ndarray:
    """Floats from an array of cells, or from a value in any of the notations for a vector or a matrix."""
    cells = np.array(re.findall(r"[^][{},\s]+", cells), str) if isinstance(cells, str) else cells
    try:
        return cells.astype(float)
    except ValueError:
        return np.strings.replace(np.strings.lower(cells), "d", "e").astype(float)  # Fortran writes 1.5D-3.


def _properties(rows: list[str], info: dict[str, str]) -> dict[str, np.ndarray]:
    """The cells of each property, as text of the shape (n, components).

    A plain file has a species, unless it begins with a coordinate, and two or three of those. Any further column is
    named by its number.
    """
    cells = [row.split() for row in rows]
    width = len(cells[0]) if cells else 4
    if "properties" in info:
        fields = info["properties"].split(":")
        widths = dict(zip(fields[::3], map(int, fields[2::3]), strict=True))
    elif width < 4 and (width == 2 or all(re.fullmatch(rf"(?=.*[.eE]){_NUMBER}", row[0]) for row in cells)):
        widths = {"pos": width}
    else:
        widths = {"species": 1, "pos": min(width - 1, 3)} | {str(number): 1 for number in range(5, width + 1)}
    width = sum(widths.values())
    if short := next((row for row in cells if len(row) < width), None):
        raise ValueError(f"{' '.join(short)!r} has only {len(short)} of the {width} values")
    table = np.array([row[:width] for row in cells], str).reshape(len(cells), width)
    return dict(zip(widths, np.split(table, np.cumsum(list(widths.values()))[:-1], axis=1), strict=True))


def _by_role(properties: dict[str, np.ndarray], place: str, reading: Reading) -> dict[str, np.ndarray]:
    """The cells of each role. The user may name a property, or one of its components, such as "unwrapped[1]"."""
    named = {"type" if name == "Z" else name: cells for name, cells in properties.items()} | properties
    if "Z" in properties and reading.columns.get("type") != "Z":  # It is the atomic number, and no coordinate.
        del named["Z"]
    for name, cells in properties.items():
        if cells.shape[1] > 1:
            named |= {f"{name}[{number}]": column[:, None] for number, column in enumerate(cells.T, 1)}
    if position := next((name for name in properties if name.lower() in ("pos", "position", "positions")), None):
        named |= dict(zip("xyz", properties[position].T[..., None], strict=False))
    user_titles = {role: title for role, title in reading.columns.items() if role not in ("frame", "time")}
    columns = find_columns(list(named), user_titles)
    columns.require(["x", "y"], user_titles, f"{place}: ")
    by_role = {role: named[columns.title(role)] for role in columns.indices}
    vectors = [cells for name, cells in properties.items() if name.lower() in _VECTORS]
    return {"angle": vectors[0]} | by_role if vectors and "angle" not in user_titles else by_role


def _frame(
    properties: dict[str, np.ndarray], info: dict[str, str], place: str, reading: Reading, needs_ids: bool
) -> Frame:
    cells, box = _by_role(properties, place, reading), _box(info, place, reading)
    count = len(cells["x"])
    if needs_ids and "particle" not in cells:
        raise InputError(f"{place}: the number of particles changes, and there is no id to say which is which")
    # A vector that is named for several axes gives each its own component.
    axes = [cells[axis][:, min(index, cells[axis].shape[1] - 1)] for index, axis in enumerate("xyz") if axis in cells]
    position = _numbers(np.column_stack(axes))
    if unwrapped := "map_shift" in properties:
        position[:, :2] += _numbers(properties["map_shift"][:, :2]) * np.where(box.periodic, box.sides, 0)

    angle, unit = _numbers(cells["angle"]) if "angle" in cells else np.full((count, 1), np.nan), None
    if angle.shape[1] == 1:
        angle, unit = angle[:, 0], "" if "angle" in cells else None
    else:
        reading.refuse_options("angle_unit", "angle_sense", because="this file's headings are vectors")
        if angle.shape[1] != 4:
            reading.refuse_options("angle_zero", because="this file's headings are dipoles")
        angle = angle_of_z_rotation(angle, reading.angle_zero) if angle.shape[1] == 4 else angle_of(*angle[:, :2].T)

    types = [cells["type"][:, 0]] if "type" in cells else []
    types += [properties["species"][:, 0]] if "species" in properties and "type" not in reading.columns else []
    ids: np.ndarray = cells["particle"][:, 0] if "particle" in cells else np.arange(count)
    if ids.dtype.kind == "U" and np.strings.isdecimal(ids).all():
        ids = ids.astype(np.int64)
    time = _time(info, place, reading)
    return Frame(place, time, box, ids, position, angle, *kinds_of(types, count), unit, unwrapped)


def _time(info: dict[str, str], place: str, reading: Reading) -> float:
    if key := reading.columns.get("time") or reading.columns.get("frame"):
        if key.lower() not in info:
            raise InputError(f'{place}: columns names "{key}", but the comment has only {", ".join(info) or "text"}')
        return _numbers(info[key.lower()]).item()
    for key in _TIME_KEYS:
        if re.fullmatch(_NUMBER, info.get(key, "")) and reading.columns.get("time" if key == "time" else "frame") != "":
            value = _numbers(info[key]).item()
            if key == "time" or value.is_integer():  # Any other "timestep" is the length of a step.
                return value
    return np.nan


def _box(info: dict[str, str], place: str, reading: Reading) -> Box:
    """The frame's box. Along an open axis it is unknown, unless the file says where it begins."""
    origin = info.get("origin") or info.get("cell_origin")
    low = _numbers(origin)[:2] if origin else np.zeros(2)
    if reading.box:
        return Box(low, low + reading.box, np.ones(2, bool))
    cell = _numbers(info.get("lattice", "0 0 0"))
    cell = np.diag(cell) if len(cell) == 3 else cell.reshape(3, 3)
    if np.abs(cell[[0, 0, 1, 1], [1, 2, 0, 2]]).max() > 1e-9 * np.abs(cell).max():
        raise InputError(f"{place}: the box is tilted, and only rectangular boxes can be read")
    if not cell.any():
        reading.note("the file has no box, so the area is the rectangle round the tracks. If it is periodic, set box")
    flags = re.findall(r"\w+", info.get("pbc", "T")) * 2  # One flag may stand for all axes.
    sides = cell.diagonal()[:2]
    periodic = np.array([flag[0] in "Tt1" for flag in flags[:2]]) & (sides != 0)
    low = np.where(periodic | bool(origin), low, np.nan)
    return Box(low, low + sides, periodic)
