"""What the displacements of a recording tell: its speed, its missing headings, and whether the others fit."""

import math
from typing import NamedTuple

import numpy as np

from ihpjax.experiments.recordings.frames import angle_of
from ihpjax.experiments.recordings.packing import Packed

_ENTRIES_PER_BLOCK = 2**16


class Motion(NamedTuple):
    mean_step: float
    """The mean length of a displacement between two frames, in R_s. NaN if there is none."""
    alignment: complex
    """See `alignment`."""


def alignment(steps: np.ndarray, angle: np.ndarray) -> complex:
    """⟨exp i(θ − φ)⟩ of steps (n, 2) in the directions θ and headings φ (n,), where both are known.

    It is 1 for particles that move exactly where they head, and near 0 for headings that mean nothing.
    """
    slip = angle_of(steps[:, 0], steps[:, 1]) - angle
    slip = slip[np.isfinite(slip)]
    return complex(np.cos(slip).mean(), np.sin(slip).mean()) if len(slip) else complex(math.nan)


def measure(packed: Packed) -> Motion:
    """Go through the recording in blocks, which keeps the temporary arrays small."""
    frames, slots = packed.angle.shape
    block = max(_ENTRIES_PER_BLOCK // slots, 1)
    distance, count, aligned, headed = 0.0, 0, 0j, 0
    for start in range(0, frames - 1, block):
        stop = min(start + block, frames - 1)
        steps, angle = _steps(packed, start, stop).reshape(-1, 2), packed.angle[start:stop].ravel()
        lengths = np.hypot(steps[:, 0], steps[:, 1])
        distance += float(np.nansum(lengths, dtype=float))
        count += int(np.count_nonzero(np.isfinite(lengths)))
        if known := int(np.count_nonzero((lengths > 0) & np.isfinite(angle))):
            aligned, headed = aligned + known * alignment(steps, angle), headed + known
    return Motion(distance / count if count else math.nan, aligned / headed if headed else complex(math.nan))


def fill_headings(packed: Packed) -> None:
    """Give every particle without a heading the direction of the step that brought it there, in place.

    The next step would tell a hitchhiker the future, with which it could ride even passive particles to its
    goal. That one serves only in a track's first frame. A particle at rest keeps its heading, and one that has
    never moved gets a random one, so that stuck particles favour no direction.
    """
    frames, slots = packed.angle.shape
    random, unknown = np.random.default_rng(0), np.full(slots, np.nan)
    arrived, earlier = unknown, unknown
    for frame, angle in enumerate(packed.angle):
        leaving = angle_of(*_steps(packed, frame, frame + 1)[0].T) if frame + 1 < frames else unknown
        absent = np.isnan(packed.position[frame, :, 0])
        for fallback in (arrived, earlier, leaving, random.uniform(-math.pi, math.pi, slots)):
            np.copyto(angle, fallback, where=np.isnan(angle) & ~absent)
        arrived, earlier = leaving, angle


def _steps(packed: Packed, start: int, stop: int) -> np.ndarray:
    """From each of these frames to the next, shape (frames, N, 2). NaN where a particle is not in both."""
    steps = packed.position[start + 1 : stop + 1] - packed.position[start:stop]
    return steps - packed.box_length * np.rint(steps / packed.box_length)
