"""Turn a simulation's frames into tracks: join those that were written in parts, and drop repeated or stray ones."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import compress

import numpy as np
import pandas as pd

from ihpjax.errors import InputError
from ihpjax.recordings.frames import Frame
from ihpjax.recordings.read_options import Reading
from ihpjax.recordings.tracks import Box, Tracks, TypeNames

_TIME_TOLERANCE = 0.01  # As a share of the interval between frames.
_MOST_RESTARTS = 8  # That repeat one time. It bounds the work where all frames have the same time.


def tracks_of_frames(parts: Iterable[Frame], reading: Reading) -> Tracks:
    frames = _joined(parts)
    frames = list(compress(frames, _on_the_steps([frame[0] for frame in frames], reading)))
    counts = [sum(len(part.ids) for part in frame) for frame in frames]
    if not any(counts):
        raise InputError("there are no particles in any frame")
    if len(frames[-1]) < len(frames[0]) and counts[-1] < counts[0]:
        reading.note(
            f"the last frame has {len(frames[-1])} parts, and the first {len(frames[0])}. Is a file cut short?"
        )

    parts, places = [part for frame in frames for part in frame], [frame[0].place for frame in frames]
    codes: dict[TypeNames, int] = {}
    kind = [np.array([codes.setdefault(it, len(codes)) for it in part.kinds], np.int32)[part.kind] for part in parts]
    track, ids = pd.factorize(np.concatenate([part.ids for part in parts if len(part.ids)]), sort=True)
    if len(frames[0]) > 1 and ids.dtype.kind == "i" and (unseen := np.ptp(ids) + 1 - len(ids)):
        reading.note(f"a frame has {len(frames[0])} parts, which lack {unseen} ids. Is a processor's file missing?")
    tracks = Tracks(
        track=track,
        frame=np.repeat(np.arange(len(frames)), counts),
        position=np.concatenate([part.position[:, 0] + 1j * part.position[:, 1] for part in parts]),
        angle=np.concatenate([part.angle for part in parts]),
        kind=np.concatenate(kind),
        height=np.concatenate([part.position[:, 2:].sum(axis=1) for part in parts]),
        kinds=list(codes),
        frames=len(frames),
        place=places.__getitem__,
        box=_common_box(parts),
        angle_unit=parts[0].angle_unit,
        unwrapped=any(part.unwrapped for part in parts),
        rounding=max(part.rounding for part in parts),
    ).in_order()
    tracks.refuse(~np.isfinite(tracks.position), "a position is not a finite number")
    if (twice := ~tracks.is_first & (tracks.elapsed == 0)).any():
        tracks.refuse(twice, f"atom {ids[tracks.track[tracks.earliest(twice)]]} is in this frame twice")
    return tracks


def _joined(parts: Iterable[Frame]) -> list[list[Frame]]:
    """Group the parts of each frame, which have one time and different particles. A restart repeats the particles."""
    frames, by_time = list[list[Frame]](), defaultdict[float, list[list[Frame]]](list)
    for part in parts:
        for frame in by_time[part.time][-_MOST_RESTARTS:]:
            if _belongs(part, frame, is_latest=frame is frames[-1]):
                frame.append(part)
                break
        else:
            frames.append([part])
            by_time[part.time].append(frames[-1])
    return frames


def _belongs(part: Frame, frame: list[Frame], is_latest: bool) -> bool:
    """A processor's file has one part of each frame. It may be empty, so its particles cannot show every restart."""
    from_its_file = [other for other in frame if part.file and other.file == part.file]
    if from_its_file and not (is_latest and len(part.ids) and len(from_its_file[-1].ids)):
        return False
    return not np.isin(part.ids, np.concatenate([other.ids for other in frame])).any()


def _on_the_steps(frames: list[Frame], reading: Reading) -> np.ndarray:
    """Whether to keep each frame, so that they are evenly spaced. Those that are left out get a note."""
    times, kept = np.array([frame.time for frame in frames]), np.zeros(len(frames), bool)
    if len(times) < 2:
        return ~kept
    if not np.ptp(times):
        reading.note("all frames have the same time, so they are taken as evenly spaced")
        return ~kept
    # A run goes on from its restart, so a frame counts only if all that follow it are later in time.
    is_final = times < np.append(np.minimum.accumulate(times[::-1])[-2::-1], np.inf)
    if not is_final.all():
        reading.note(
            f"time goes back at {frames[np.argmax(np.diff(times) <= 0) + 1].place}, as after a restart. "
            f"The frames that later ones repeat are left out ({np.count_nonzero(~is_final)} in all)"
        )
    final = np.flatnonzero(is_final)
    kept[final[_evenly_spaced([frames[it] for it in final])] if len(final) > 2 else final] = True
    if len(strays := np.flatnonzero(is_final & ~kept)):
        which = "the first frame" if strays[0] == final[0] else f"the frame at {frames[strays[0]].place}"
        reading.note(f"{which} lies off the regular steps, and is left out ({len(strays)} such in all)")
    return kept


def _evenly_spaced(frames: list[Frame]) -> list[int]:
    """All but a first or last frame that is off the steps, and any between two steps. No step may be missing."""
    times = np.array([frame.time for frame in frames])
    usual, early = np.quantile(np.diff(times), 0.5, method="lower"), times[:5]
    # Start at the first of three frames that has another one step after it.
    even = [int(np.argmax((np.abs((early - early[:3, None]) / usual - 1) <= _TIME_TOLERANCE).any(axis=1)))]
    for number in range(even[0] + 1, len(frames)):
        steps = (times[number] - times[even[-1]]) / usual
        if abs(steps - 1) <= _TIME_TOLERANCE:
            even.append(number)
        elif steps > 1 and number < len(frames) - 1:
            raise InputError(
                f"{frames[number].place}: frames must be evenly spaced in time, but this one comes "
                f"{steps * usual:.10g} after the last, and most {usual:.10g}. "
                'If an XYZ file has rounded its times, ignore them with columns = { time = "" }'
            )
    return even


def _common_box(frames: list[Frame]) -> Box:
    """The first frame's box, grown along its open axes to hold the others."""
    first = frames[0].box
    if not (first.sides > 0)[first.periodic].all():
        raise InputError(f"{frames[0].place}: the box has no width")
    low, high, periodic = (np.array(values) for values in zip(*(frame.box for frame in frames), strict=True))
    resized = np.abs(high - low - first.sides) > 1e-6 * first.sides
    if (changes := ((periodic != first.periodic) | (periodic & resized)).any(axis=1)).any():
        raise InputError(
            f"{frames[changes.argmax()].place}: the periodic box changes, and only a fixed one can be read"
        )
    low, high = np.fmin.reduce(low), np.fmax.reduce(high)
    return Box(np.where(first.periodic, first.low, low), np.where(first.periodic, first.high, high), first.periodic)
