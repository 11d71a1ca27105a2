"""`Tracks`, into which every format is read: one row for each detection, in the file's unit of length.

A position or a step is the complex number x + iy.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ihpjax.errors import InputError

TypeNames = tuple[str, ...]
"""All the names of one particle type, such as ("1", "H")."""

Z_TOLERANCE = 1e-6
"""The largest spread in z, as a share of the box's side, that still counts as rounding."""

_ROWS = ("track", "frame", "position", "angle", "kind", "height")


class Box(NamedTuple):
    """Two corners, and whether each axis is periodic. All have shape (2,), and are NaN where the file does not say."""

    low: np.ndarray
    high: np.ndarray
    periodic: np.ndarray

    @classmethod
    def given(cls, sides: tuple[float, float] | None) -> "Box":
        """What the option `box` says: a periodic box from the origin, or nothing."""
        if sides is None:
            return cls(np.full(2, np.nan), np.full(2, np.nan), np.zeros(2, bool))
        return cls(np.zeros(2), np.array(sides), np.ones(2, bool))

    @property
    def sides(self) -> np.ndarray:
        return self.high - self.low

    def around(self, position: np.ndarray) -> "Box":
        """This box, grown along its open axes to hold the positions."""
        low, high = (np.array([extreme(position.real), extreme(position.imag)]) for extreme in (np.min, np.max))
        low, high = np.fmin(self.low, low), np.fmax(self.high, high)
        return self._replace(low=np.where(self.periodic, self.low, low), high=np.where(self.periodic, self.high, high))

    def minimum_image(self, steps: np.ndarray) -> np.ndarray:
        for direction, side, periodic in zip((1, 1j), self.sides, self.periodic, strict=True):
            if periodic:
                steps = steps - direction * side * np.rint((steps / direction).real / side)
        return steps


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Tracks:
    """Detections, sorted by track and then by frame. A track may have gaps. The first six arrays have shape (n,)."""

    track: np.ndarray
    frame: np.ndarray
    """Counted from 0."""
    position: np.ndarray
    angle: np.ndarray
    """In radians from +y, counter-clockwise, unless there is an `angle_unit`. NaN where the file gives none."""
    kind: np.ndarray
    """An index into `kinds`."""
    height: np.ndarray
    """z, or 0."""
    kinds: list[TypeNames]
    frames: int
    place: Callable[[int], str]
    """Says where a frame is in the file, for messages."""
    box: Box
    angle_unit: str | None = None
    """None if `angle` is as said above. Else that is the file's raw column, and this the unit in its title, or ""."""
    unwrapped: bool = False
    """Whether the file counts the crossings of a periodic boundary."""
    rounding: float = 0.0
    """The longest step that the file's digits can give a particle at rest."""

    def replace(self, **fields: Any) -> "Tracks":
        return dataclasses.replace(self, **fields)

    def select(self, rows: np.ndarray) -> "Tracks":
        """Those rows, by their indices or a mask."""
        if rows.dtype == bool and rows.all():
            return self
        return self.replace(**{name: getattr(self, name)[rows] for name in _ROWS})

    def in_order(self) -> "Tracks":
        return self.select(np.argsort(self.track * self.frames + self.frame, kind="stable"))

    def earliest(self, marked: np.ndarray) -> int:
        """The index of a marked row in the first frame that has one."""
        return int(np.where(marked, self.frame, self.frames).argmin())

    def place_of(self, marked: np.ndarray) -> str:
        return self.place(self.frame[self.earliest(marked)])

    def refuse(self, marked: np.ndarray, cause: str) -> None:
        if marked.any():
            raise InputError(f"{self.place_of(marked)}: {cause}")

    @cached_property
    def is_first(self) -> np.ndarray:
        """Whether a row begins its track."""
        return self.track != previous(self.track, -1)

    @cached_property
    def elapsed(self) -> np.ndarray:
        """The frames since the row before, or 0 if that is of another track."""
        return np.where(self.is_first, 0, self.frame - previous(self.frame, 0))

    @cached_property
    def is_linked(self) -> np.ndarray:
        """Whether the track is also in the frame before. Only then can a hitchhiker ride the step."""
        return self.elapsed == 1

    @cached_property
    def step(self) -> np.ndarray:
        """The displacement from the row before, or 0 if that is of another track."""
        step = self.box.minimum_image(self.position - previous(self.position, 0))
        step[self.is_first] = 0
        return np.where(np.abs(step) > self.rounding, step, 0) if self.rounding else step

    def travelled(self, frames: int) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the displacement over that many past frames, and the row from which it counts.

        That row is the earliest of the same track within those frames. If there is none, it is the row itself.
        """
        rows = np.arange(len(self.track))
        if frames == 1:
            return self.step * self.is_linked, rows - self.is_linked
        clock = np.cumsum(np.where(self.is_first, frames + 1, self.elapsed))
        start, path = np.searchsorted(clock, clock - frames), np.cumsum(self.step)
        return path - path[start], start


def previous(values: np.ndarray, first: Any) -> np.ndarray:
    """For each row the value of the one before, and `first` for row 0."""
    return np.append(values.dtype.type(first), values)[:-1]


def following(values: np.ndarray, last: Any) -> np.ndarray:
    """For each row the value of the one after, and `last` for the last."""
    return np.append(values, values.dtype.type(last))[1:]


def latest(marked: np.ndarray) -> np.ndarray:
    """For each row the index of the last marked one up to it, or 0."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def sample(values: np.ndarray, size: int = 2**16) -> np.ndarray:
    """About that many of the rows, which is enough for a median or a mean. The same ones every time."""
    return values if len(values) <= size else values[np.random.default_rng(0).integers(len(values), size=size)]
