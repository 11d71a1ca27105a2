"""A table's two layouts. A long one has a row for each particle and frame.

A wide one, as idtracker.ai and DeepLabCut write, has a row for each frame, and columns for each particle.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ihpjax.errors import InputError
from ihpjax.recordings.columns import SPELLINGS, Columns, without_unit
from ihpjax.recordings.read_options import Reading

_ROLES = {word: word for word in ("x", "y", "z", "likelihood")} | dict.fromkeys(SPELLINGS["angle"].split(), "angle")
_NO_POSITIONS = {"v", "vel", "velocity", "speed", "acc", "acceleration", "force", "err", "error", "std", "sigma"}
_LEAST_LIKELIHOOD = 0.6  # DeepLabCut's own default.

Points = dict[tuple[str, str], dict[str, int]]
"""For each particle and each tracked part of its body, the index of the column of each role."""


class Rows(NamedTuple):
    """The rows of one file's table."""

    columns: Columns
    cells: pd.DataFrame
    """A column for each role. Numbers are floats, and NaN if missing. Its index counts the rows for `place`."""
    place: Callable[[int], str]
    """Says where a row is in the file, for messages."""

    def refuse(self, bad: pd.Series, cause: str) -> None:
        if bad.any():
            raise InputError(f"{self.place(bad.idxmax())}: {cause}")


def rows_of(columns: Columns, table: pd.DataFrame, place: Callable[[int], str], reading: Reading) -> Rows:
    """A row for each particle and frame, from a table of either layout whose columns are labelled by their indices."""
    if columns.particles:
        return Rows(columns, _lengthened(columns, table, reading), place)
    for role, (first, *others) in columns.indices.items():
        for other in others:  # trackpy saves its index as well, so that frame and particle can be there twice.
            if (differs := (table[first].to_numpy() != table[other].to_numpy()) & table[first].notna()).any():
                raise InputError(
                    f"{place(differs.idxmax())}: the columns {columns.titles[first]!r} and {columns.titles[other]!r} "
                    f'differ, and either could be {role}. Choose with columns = {{ {role} = "…" }}, or rename one'
                )
    return Rows(columns, pd.DataFrame({role: table[found[0]] for role, found in columns.indices.items()}), place)


def columns_by_particle(columns: Columns, above: Sequence[Sequence[str]], user_titles: Mapping[str, str]) -> Columns:
    """The columns of a wide table, whose titles may have rows `above` them. A long table's stay as they are."""
    levels = {row[0].strip().lower(): row for row in above if len(row) >= len(columns.titles)}
    if "bodyparts" in levels:
        points = _stacked_points(columns.titles, levels)
        columns = columns._replace(indices={"frame": [0]}, units={"frame": ""})
    elif "particle" not in columns.indices and not (user_titles.get("x") and "x" in columns.indices):
        points = _named_points(columns)
    else:
        return columns
    if not (points := {name: roles for name, roles in points.items() if {"x", "y"} <= roles.keys()}):
        return columns
    if user_titles.get("particle") == "bodyparts" or not all(particle for particle, _ in points):
        points = {(" ".join(dict.fromkeys(filter(None, name))), ""): roles for name, roles in points.items()}
    points = _of_one_part(points, user_titles.get("x"))
    used = sum(map(len, points.values()))
    if len(points) == 1 and columns.lacking(["frame"]) and used < len(columns.titles):
        return columns  # Its other columns may well be the frame and the particle, under titles that we do not know.
    roles = [role for role in dict.fromkeys(_ROLES.values()) if user_titles.get(role) != ""]
    found = {role: [it[role] for it in points.values()] for role in roles if all(role in it for it in points.values())}
    clocks = {role: columns.indices[role] for role in ("frame", "time") if role in columns.indices}
    units = {role: without_unit(columns.titles[indices[0]])[1] for role, indices in (clocks | found).items()}
    return Columns(columns.titles, clocks | found, units, tuple(particle for particle, _ in points))


def _stacked_points(titles: Sequence[str], levels: Mapping[str, Sequence[str]]) -> Points:
    """DeepLabCut's, which names the body parts and any individuals in rows of their own."""
    points: Points = defaultdict(dict)
    for index, title in enumerate(titles):
        individual = levels["individuals"][index].strip() if "individuals" in levels else ""
        part = levels["bodyparts"][index].strip()
        if individual != "single":  # That is its name for landmarks, which belong to no animal.
            points[individual or part, part][title.strip().lower()] = index
    return points


def _named_points(columns: Columns) -> Points:
    """From titles such as x1, fish2_y and "anna x", or from x and y over and over."""
    points: Points = defaultdict(dict)
    repeats = Counter[tuple[str, str]]()
    for index, title in enumerate(columns.titles):
        title, unit = without_unit(re.sub(r"(?<=^[xyXY])\.\d+$", "", title))  # pandas calls a second x "x.1".
        words = re.findall(r"[^\W\d_]+|\d+", title)
        if len(roles := [word for word in words if word in _ROLES]) != 1 or _NO_POSITIONS.intersection(words):
            continue
        words.remove(roles[0])
        if not words:
            repeats[title, unit] += 1
            words = [str(repeats[title, unit])]
        elif "x" in columns.indices:  # Beside a plain x, an x_error is no particle.
            continue
        number = " ".join(filter(str.isdecimal, words))
        points[number, " ".join(word for word in words if not word.isdecimal())][_ROLES[roles[0]]] = index
    return points if len(points) > 1 or "x" not in columns.indices else {}


def _of_one_part(points: Points, wanted: str | None) -> Points:
    parts = list(dict.fromkeys(part for _, part in points))
    if wanted is None and (len(parts) == 1 or "" in parts):
        wanted = min(parts)
    if wanted not in parts:
        raise InputError(
            f"the tracked points are {', '.join(filter(None, parts)) or 'unnamed'}. Choose the one that stands for a "
            f'particle, as in columns = {{ x = "{parts[0]}" }}. If each point is a particle of its own, set '
            'columns = { particle = "bodyparts" }'
        )
    return {name: roles for name, roles in points.items() if name[1] == wanted}


def _lengthened(columns: Columns, table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Reshape a wide table. Without a frame or a time, its rows are counted."""
    particles = columns.particles
    names = ", ".join(particles[:6]) + (" …" if len(particles) > 6 else "")
    reading.note(f"each particle has columns of its own: {names}")
    shape, cells = (len(table), len(particles)), {}
    for role, indices in columns.indices.items():
        cells[role] = np.broadcast_to(table[indices].to_numpy()[:, : shape[1]], shape).ravel()
    if columns.lacking(["frame"]):
        cells["frame"] = np.repeat(np.arange(shape[0]), shape[1])
    cells["particle"] = pd.Categorical.from_codes(np.tile(np.arange(shape[1]), shape[0]), list(particles))
    rows = pd.DataFrame(cells, index=table.index.repeat(shape[1]))
    if "likelihood" in rows and (unlikely := (rows["likelihood"] < _LEAST_LIKELIHOOD) & rows["x"].notna()).any():
        if unlikely.sum() == rows["x"].notna().sum():
            raise InputError(f"every likelihood is below {_LEAST_LIKELIHOOD}. To go on, delete those columns")
        reading.note(f"positions with a likelihood below {_LEAST_LIKELIHOOD} are left out ({unlikely.sum()} in all)")
        return rows[~unlikely]
    return rows
