"""What the reader of every format hands on: one frame after another, in the file's unit of length."""

import math
from typing import Literal, NamedTuple

import numpy as np

AngleZero = Literal["+x", "+y"]

FLAT = 1e-6
"""The largest spread in z, as a share of the box's side, that still counts as rounding."""


class Box(NamedTuple):
    """Two corners, and whether each axis is periodic. All have shape (2,)."""

    low: np.ndarray
    high: np.ndarray
    periodic: np.ndarray

    @property
    def sides(self) -> np.ndarray:
        return self.high - self.low


class Frame(NamedTuple):
    """The n particles that a file holds at one time."""

    place: str
    """Where it is in the file, for messages."""
    time: float
    """In any unit."""
    box: Box
    ids: np.ndarray
    """Shape (n,), strictly ascending."""
    position: np.ndarray
    """Shape (n, 2), finite."""
    angle: np.ndarray
    """Shape (n,), in radians from +y, counter-clockwise. NaN where the file gives none."""
    unwrapped: bool = False
    """Whether the positions count their crossings of a periodic boundary."""


def angle_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Our angle φ of vectors along u(φ) = (−sin φ, cos φ). NaN for the zero vector."""
    return np.where((x == 0) & (y == 0), np.nan, np.arctan2(-x, y))


def from_zero(angle: np.ndarray, angle_zero: AngleZero) -> np.ndarray:
    """Our angle, in [−π, π), for radians that are counted counter-clockwise from `angle_zero`."""
    return (angle + (math.pi / 2 if angle_zero == "+x" else math.pi)) % math.tau - math.pi
