"""`Frame`, into which a simulation's file is read, in its own unit of length, and our angle of a heading."""

from typing import NamedTuple

import numpy as np

from ihpjax.recordings.tracks import Box, TypeNames


class Frame(NamedTuple):
    """The n particles that a file holds at one time, in any order. What is not explained here is as in `Tracks`."""

    place: str
    """Where it is in the file, for messages."""
    time: float
    """In any unit."""
    box: Box
    ids: np.ndarray
    position: np.ndarray
    """Shape (n, 2) or (n, 3)."""
    angle: np.ndarray
    kinds: list[TypeNames]
    kind: np.ndarray
    angle_unit: str | None = None
    unwrapped: bool = False
    rounding: float = 0.0
    file: str | None = None
    """Its path, if there are several files."""


def kinds_of(names: list[np.ndarray], count: int) -> tuple[list[TypeNames], np.ndarray]:
    """`Frame.kinds` and `Frame.kind`, from the types of `count` particles in each way that a file names them."""
    if not names:
        return [()], np.zeros(count, np.int32)
    _, firsts, kind = np.unique(names[0], return_index=True, return_inverse=True)
    return [tuple(str(each[first]) for each in names) for first in firsts], kind.astype(np.int32)


def angle_of(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Our angle φ of vectors along u(φ) = (−sin φ, cos φ). NaN for the zero vector."""
    return np.where((x == 0) & (y == 0), np.nan, np.arctan2(-x, y))


def angle_of_quaternion(quaternion: np.ndarray, axis: str) -> np.ndarray:
    """Our angle of the body's axis "+x" or "+y" after rotation by quaternions (w, x, y, z), shape (n, 4)."""
    w, x, y, z = quaternion.astype(float).T
    if axis == "+x":
        return angle_of(w**2 + x**2 - y**2 - z**2, 2 * (x * y + w * z))
    return angle_of(2 * (x * y - w * z), w**2 - x**2 + y**2 - z**2)


def angle_of_z_rotation(numbers: np.ndarray, axis: str) -> np.ndarray:
    """Our angle for quaternions with w first or last, as their zeros show. NaN unless they are rotations about z."""
    first, second, third, _ = (np.abs(numbers) > 1e-4).any(axis=0)
    if second or first == third or not np.allclose(np.linalg.norm(numbers, axis=1), 1, atol=0.01):
        return np.full(len(numbers), np.nan)
    return angle_of_quaternion(numbers if first else np.roll(numbers, 1, axis=1), axis)
