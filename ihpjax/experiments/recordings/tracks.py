"""Tables of tracked particles, with one row for each particle in each frame, and no periodic box."""

import math
from array import array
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
_CLEARLY_BETTER = 0.3


class Rows(NamedTuple):
    """One entry per row that has a position."""

    line: np.ndarray
    frame: np.ndarray
    particle: np.ndarray
    position: np.ndarray
    """From the first row's, so that a far origin costs no precision in 32 bits."""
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
        raise InputError(f"line {second}: this particle is already in frame {rows.frame[twice[0]]}, on line {first}")

    stride = _stride(rows, notes)
    box = Box(rows.position.min(axis=0).astype(float), rows.position.max(axis=0).astype(float), np.zeros(2, bool))
    linked = same_particle & (np.diff(rows.frame) == stride)
    if gaps := np.count_nonzero(same_particle & ~linked):
        notes.append(f"a ride ends at each gap in a track ({gaps} in all)")
    linked &= ~_leaps(rows, linked, box, notes)
    np.cumsum(np.append(True, ~linked), dtype=np.int32, out=rows.particle)

    if np.isfinite(rows.angle).any():
        unit = _angle_unit(rows, linked, header, angle_zero, notes) if angle_unit == "auto" else angle_unit
        rows.angle[:] = from_zero(rows.angle * _RADIANS_PER[unit], angle_zero)
    _reorder(rows, np.argsort(rows.frame, kind="stable"))
    frames = np.arange(rows.frame[0], rows.frame[-1] + 1, stride)
    ends = np.searchsorted(rows.frame, frames, side="right")
    for frame, start, end in zip(frames, [0, *ends[:-1]], ends, strict=True):
        here = slice(start, end)
        yield Frame(f"frame {frame}", frame, box, rows.particle[here], rows.position[here], rows.angle[here])


def _gather(header: Header, blocks: Iterator[Block], decimal: Decimal, notes: list[str]) -> Rows:
    measured = [name for name in ("x", "y", "z", "angle") if name in header.columns]
    # These grow in place, and NumPy can take them over without a copy.
    columns: list[array] = [array("i"), array("q"), array("i"), array("f"), array("f")]
    labels: dict[str, int] = {}
    mark, plane, origin, lost = None, None, None, 0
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

        lost += int(np.count_nonzero(~seen))
        if not seen.any():
            continue
        origin = position[seen][0] if origin is None else origin
        particle = np.array([labels.setdefault(name, len(labels)) for name in names])
        angle = values.get("angle", np.full(len(frame), np.nan))
        parts = Rows(block.lines, frame, particle, position - origin, angle)
        for column, part in zip(columns, parts, strict=True):
            column.frombytes(part[seen].astype(column.typecode).tobytes())
    if origin is None:
        raise InputError(f"there are no positions below the header on line {header.line}")
    if lost:
        notes.append(f"rows without a position are left out ({lost} in all)")
    rows = Rows(*(np.frombuffer(column, column.typecode) for column in columns))
    return rows._replace(position=rows.position.reshape(-1, 2))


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
        gap = f"some frames are empty ({empty} in all); the longest gap is from frame {before} to frame {after}"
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
            f"a ride ends at each leap across more than half the area, as on line {rows.line[1:][leaps].min()} "
            f"({np.count_nonzero(leaps)} in all)"
        )
    return leaps


def _angle_unit(rows: Rows, linked: np.ndarray, header: Header, angle_zero: AngleZero, notes: list[str]) -> str:
    """The unit that the header names, or else the one in which the angles follow the motion."""
    named = header.units["angle"]
    if named.startswith("rad"):
        return "radians"
    if named.startswith("deg") or named in ("°", r"\xb0"):
        return "degrees"
    starts = np.flatnonzero(linked & np.isfinite(rows.angle[:-1]))
    starts = starts[:: len(starts) // _SAMPLED_STEPS + 1]
    steps = rows.position[starts + 1] - rows.position[starts]
    fit = {
        unit: alignment(steps, from_zero(factor * rows.angle[starts], angle_zero)).real
        for unit, factor in _RADIANS_PER.items()
    }
    largest = np.nanargmax(np.abs(rows.angle))
    if abs(rows.angle[largest]) > math.tau + 0.02:
        worse, better = sorted(fit, key=fit.__getitem__)
        if fit[better] > max(fit[worse], 0) + _CLEARLY_BETTER:
            notes.append(f"angles are read as {better}, since they then follow the motion")
            return better
    elif not fit["degrees"] > max(fit["radians"], 0) + _CLEARLY_BETTER:
        notes.append("angles are read as radians, since none exceeds 2π")
        return "radians"
    raise InputError(
        f"line {rows.line[largest]}: the angle {rows.angle[largest]:g} could be in degrees or in radians. "
        'Set angle_unit = "degrees" or "radians"'
    )
