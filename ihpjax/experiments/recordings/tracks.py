"""Tables of tracked particles, with one row for each particle in each frame, and no periodic box."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple, TextIO

import numpy as np

from ihpjax.experiments.errors import InputError
from ihpjax.experiments.recordings.frames import FLAT, AngleZero, Box, Frame, from_zero
from ihpjax.experiments.recordings.motion import alignment
from ihpjax.experiments.recordings.table import Block, Decimal, Header, decimal_mark, numbers, read_table

AngleUnit = Literal["auto", "radians", "degrees"]

_NAMES = {
    "frame": ("frame_number", "frame_id"),
    "particle": ("particle_id", "track", "track_id", "id"),
    "x": ("position_x",),
    "y": ("position_y",),
    "z": ("position_z",),
    "angle": ("theta", "phi", "θ", "φ", "heading", "orientation"),
}
_REQUIRED = ("frame", "particle", "x", "y")
_RADIANS_PER = {"radians": 1.0, "degrees": math.pi / 180}
_SAMPLED_STEPS = 2**16


class Rows(NamedTuple):
    """One entry per row that has a position."""

    line: np.ndarray
    frame: np.ndarray
    particle: np.ndarray
    position: np.ndarray
    angle: np.ndarray
    """As in the file, or NaN."""


def read_tracks(
    stream: TextIO, angle_unit: AngleUnit, angle_zero: AngleZero, decimal: Decimal, notes: list[str]
) -> Iterator[Frame]:
    """Yield the frames, and append what the user should know to `notes`."""
    header, blocks = read_table(stream, _NAMES, _REQUIRED)
    if len({header.units["x"], header.units["y"]} - {""}) > 1:
        raise InputError(f"line {header.line}: x is in {header.units['x']}, but y is in {header.units['y']}")
    rows = _gather(header, blocks, decimal, notes)
    _reorder(rows, np.lexsort((rows.frame, rows.particle)))
    same_particle = rows.particle[1:] == rows.particle[:-1]
    if (twice := np.flatnonzero(same_particle & (rows.frame[1:] == rows.frame[:-1]))).size:
        first, second = rows.line[twice[0] : twice[0] + 2]
        raise InputError(
            f"line {second}: this particle is already in frame {rows.frame[twice[0]]}, on line {first}"
        )

    stride = _stride(rows, notes)
    box = Box(rows.position.min(axis=0), rows.position.max(axis=0), np.zeros(2, bool))
    linked = same_particle & (np.diff(rows.frame) == stride)
    if gaps := np.count_nonzero(same_particle & ~linked):
        notes.append(f"tracks have {gaps} gaps, and a ride ends at each")
    linked &= ~_leaps(rows, linked, box, notes)
    rows.particle[:] = np.cumsum(np.append(True, ~linked))

    if np.isfinite(rows.angle).any():
        unit = _angle_unit(rows, linked, header, notes) if angle_unit == "auto" else angle_unit
        rows.angle[:] = from_zero(rows.angle * _RADIANS_PER[unit], angle_zero)
    _reorder(rows, np.argsort(rows.frame, kind="stable"))
    frames = np.arange(rows.frame[0], rows.frame[-1] + 1, stride)
    ends = np.searchsorted(rows.frame, frames, side="right")
    for frame, start, end in zip(frames, [0, *ends[:-1]], ends, strict=True):
        here = slice(start, end)
        yield Frame(f"frame {frame}", frame, box, rows.particle[here], rows.position[here], rows.angle[here])


def _gather(header: Header, blocks: Iterator[Block], decimal: Decimal, notes: list[str]) -> Rows:
    measured = [name for name in ("x", "y", "z", "angle") if name in header.columns]
    columns: list[list[np.ndarray]] = [[] for _ in Rows._fields]
    labels: dict[str, int] = {}
    mark, plane, lost = None, None, 0
    for block in blocks:
        mark = mark or decimal_mark(block, measured, header, decimal, notes)
        values = {name: numbers(block, name, mark or ".") for name in ("frame", *measured)}
        frame, position = values["frame"], np.column_stack([values["x"], values["y"]])
        seen = np.isfinite(position).any(axis=1)
        names = [cell.strip() for cell in block.cells["particle"]]
        _refuse(block, seen & np.isnan(position).any(axis=1), "one of x and y is missing")
        _refuse(block, seen & ((frame % 1 != 0) | (np.abs(frame) > 2**53)), "frame is not a whole number")
        _refuse(block, seen & np.isin(names, ["", "nan", "NaN", "NA", "None"]), "particle is missing")
        if "z" in values and (heights := values["z"][np.isfinite(values["z"])]).size:
            plane = heights[0] if plane is None else plane
            cause = "z varies, so the tracks are three-dimensional. To use their projection, remove that column"
            _refuse(block, np.abs(values["z"] - plane) > FLAT * max(abs(plane), 1), cause)

        particle = np.array([labels.setdefault(name, len(labels)) for name in names], np.int32)
        angle = values.get("angle", np.full(len(frame), np.nan))
        whole = Rows(
            block.lines.astype(np.int32), np.where(seen, frame, 0).astype(np.int64), particle, position, angle
        )
        for parts, part in zip(columns, whole, strict=True):
            parts.append(part[seen])
        lost += int(np.count_nonzero(~seen))
    if not any(map(len, columns[0])):
        raise InputError(f"there are no positions below the header on line {header.line}")
    if lost:
        notes.append(f"{lost} rows have no position, and count as absent")
    return Rows(*(np.concatenate(columns.pop(0)) for _ in Rows._fields))


def _refuse(block: Block, bad: np.ndarray, cause: str) -> None:
    if bad.any():
        raise InputError(f"line {block.lines[bad.argmax()]}: {cause}")


def _reorder(rows: Rows, order: np.ndarray) -> None:
    """In place and column by column, to hold no second copy of the table."""
    for column in rows:
        column[:] = column[order]


def _stride(rows: Rows, notes: list[str]) -> int:
    """By how much the frame number rises from one saved frame to the next."""
    frames = np.unique(rows.frame)
    rises = np.diff(frames)
    stride = max(int(np.gcd.reduce(rises)), 1)
    if stride > 1:
        notes.append(f"frame numbers rise in steps of {stride}, and each such step counts as one frame")
    empty = int((frames[-1] - frames[0]) // stride + 1 - len(frames))
    if empty:
        before, after = frames[rises.argmax() :][:2]
        gap = f"{empty} frames have no particles; the longest gap is from frame {before} to frame {after}"
        if empty > len(frames):
            raise InputError(f"line {rows.line[rows.frame == after].min()}: {gap}. Number the frames evenly")
        notes.append(gap)
    return stride


def _leaps(rows: Rows, linked: np.ndarray, box: Box, notes: list[str]) -> np.ndarray:
    """Steps across the area, far longer than the others: false links, or the wrapping of a periodic box."""
    leaps = np.zeros_like(linked)
    for axis in range(2 if linked.any() else 0):
        steps = np.abs(np.diff(rows.position[:, axis]))
        leaps |= linked & (steps > max(box.sides[axis] / 2, 10 * np.median(steps[linked], overwrite_input=True)))
    if leaps.any():
        notes.append(
            f"{np.count_nonzero(leaps)} steps leap across more than half the area, as on line "
            f"{rows.line[1:][leaps].min()}, and a ride ends at each"
        )
    return leaps


def _angle_unit(rows: Rows, linked: np.ndarray, header: Header, notes: list[str]) -> str:
    """The unit that the header names, or else the one in which the angles follow the motion."""
    named = header.units["angle"]
    if named.startswith("rad"):
        return "radians"
    if named.startswith("deg") or named in ("°", r"\xb0"):
        return "degrees"
    starts = np.flatnonzero(linked & np.isfinite(rows.angle[:-1]))
    starts = starts[:: len(starts) // _SAMPLED_STEPS + 1]
    steps = rows.position[starts + 1] - rows.position[starts]
    # The size of the alignment does not depend on where the angles have their zero, and their sense may be wrong.
    fit = {
        unit: max(abs(alignment(steps, sense * factor * rows.angle[starts])) for sense in (1, -1))
        for unit, factor in _RADIANS_PER.items()
    }
    largest = np.nanargmax(np.abs(rows.angle))
    if abs(rows.angle[largest]) <= math.tau + 0.02 and not fit["degrees"] > fit["radians"] + 0.3:
        notes.append("angles are read as radians, since none exceeds 2π")
        return "radians"
    worse, better = sorted(fit, key=fit.__getitem__)
    if not fit[better] > fit[worse] + 0.3:
        raise InputError(
            f"line {rows.line[largest]}: the angle {rows.angle[largest]:g} could be in degrees or in radians. "
            'Set angle_unit = "degrees" or "radians"'
        )
    notes.append(f"angles are read as {better}, since they then follow the motion")
    return better
