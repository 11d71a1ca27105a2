"""Copy tracks into the arrays of a `RecordedBath`, in which each unbroken piece of a track has a slot."""

import heapq

import numpy as np

from ihpjax.errors import InputError
from ihpjax.kernels.baths.recorded import RecordedBath
from ihpjax.recordings.read_options import Reading
from ihpjax.recordings.tracks import Tracks, following

PADDING = 10.0
"""The empty space, in R_s, between a recorded area and its periodic image."""


def whole_decisions(tracks: Tracks, frames_per_decision: int) -> Tracks:
    """Drop the frames after the last whole decision."""
    if tracks.frames <= frames_per_decision:
        raise InputError(
            f"there are {tracks.frames} frames, but one decision of frames_per_decision = {frames_per_decision} "
            f"needs {frames_per_decision + 1}"
        )
    frames = tracks.frames - (tracks.frames - 1) % frames_per_decision
    return tracks if frames == tracks.frames else tracks.select(tracks.frame < frames).replace(frames=frames)


def assign_slots(tracks: Tracks, frames_per_decision: int) -> np.ndarray:
    """Each row's slot. A particle that appears gets the first that is free, and keeps it until it is missed."""
    begins = ~tracks.is_linked
    first, missed = tracks.frame[begins], tracks.frame[following(begins, True)] + 1
    # A hitchhiker holds on to a slot until the next decision, and must then find it empty.
    free_from = missed + -missed % frames_per_decision + 1
    order, slots = np.argsort(first, kind="stable"), []
    free: list[int] = []
    taken: list[tuple[int, int]] = []
    for frame, until in zip(first[order].tolist(), free_from[order].tolist(), strict=True):
        while taken and taken[0][0] <= frame:
            heapq.heappush(free, heapq.heappop(taken)[1])
        slots.append(heapq.heappop(free) if free else len(taken))
        heapq.heappush(taken, (until, slots[-1]))
    return np.array(slots)[np.argsort(order)][np.cumsum(begins) - 1]


def as_bath(tracks: Tracks, slot: np.ndarray, angle: np.ndarray, reading: Reading) -> RecordedBath:
    """The bath, in units of R_s, with the box's lower corner at the origin."""
    box, scan_radius = tracks.box, reading.scan_radius
    extent = box.sides / scan_radius
    if not (extent > 0).all():
        raise InputError(f"the recorded area is {extent[0]:g} × {extent[1]:g}, so it has no density")
    # The bath takes each step as a minimum image, so none may come near half the padded box.
    longest_step = np.abs(tracks.step[tracks.is_linked].view(float)).max() / scan_radius
    box_length = np.where(box.periodic, extent, np.maximum(extent + PADDING, 3 * longest_step)).astype(np.float32)

    shape = tracks.frames, int(slot.max()) + 1
    position, headings, present = np.zeros((*shape, 2), np.float32), np.zeros(shape, np.float32), np.zeros(shape, bool)
    cell = tracks.frame * shape[1] + slot
    for axis, values in enumerate((tracks.position.real, tracks.position.imag)):
        # Shift and wrap before rounding to 32 bits, so that a far origin or a long path costs no precision.
        values = (values - box.low[axis]) % box.sides[axis] if box.periodic[axis] else values - box.low[axis]
        position.reshape(-1, 2)[cell, axis] = np.minimum(values / scan_radius, np.nextafter(box_length[axis], 0))
    headings.ravel()[cell], present.ravel()[cell] = angle, True
    return RecordedBath(
        position=position,
        angle=headings,
        present=None if present.all() else present,
        box_length=box_length,
        steps_per_decision=reading.frames_per_decision,
    )
