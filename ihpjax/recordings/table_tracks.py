"""Turn the rows of tables into tracks: number their frames, and leave out what a tracker writes for "unknown"."""

from itertools import count, pairwise

import numpy as np
import pandas as pd

from ihpjax.errors import InputError
from ihpjax.recordings.columns import MISSING, Columns
from ihpjax.recordings.layouts import Rows
from ihpjax.recordings.read_options import Reading
from ihpjax.recordings.tracks import Z_TOLERANCE, Box, Tracks, previous, sample

_PLACEHOLDERS = (0, -1)  # What trackers write for both x and y when they have lost a particle.
_UNASSIGNED = "-1"  # Their number for a detection that belongs to no track.


def tracks_of_tables(tables: list[Rows], reading: Reading) -> Tracks:
    columns = tables[0].columns
    if len({columns.units["x"], columns.units["y"]} - {""}) > 1:
        raise InputError(f"x is in {columns.units['x']}, but y is in {columns.units['y']}")
    for table in tables:
        if table.columns.indices.keys() != columns.indices.keys():
            raise InputError(f"{table.place(0)}: this file has other columns than the first")
    reading.facts.setdefault("columns", ", ".join(f'{role} = "{columns.title(role)}"' for role in columns.indices))

    cells = pd.concat(map(_with_positions, tables))
    if lost := sum(len(table.cells) for table in tables) - len(cells):
        reading.note(f"rows without a position are left out ({lost} in all)")
    track, names = _labels(cells["particle"])
    tracked = np.array([name.lower() not in MISSING for name in names], bool)[track]
    if not tracked.any():
        raise InputError("there are no positions" + (" that belong to a track" if len(cells) else ""))
    if not tracked.all():
        reading.note(f"rows without a track are left out ({np.count_nonzero(~tracked)} in all)")
        cells, track = cells[tracked], track[tracked]

    frame, numbers = _frames(cells, reading)
    kind, types = _labels(cells["type"]) if "type" in cells else (np.zeros_like(track), [])
    tracks = Tracks(
        track=track,
        frame=frame,
        position=cells["x"].to_numpy() + 1j * cells["y"].to_numpy(),
        angle=cells["angle"].to_numpy() if "angle" in cells else np.full(len(cells), np.nan),
        kind=kind,
        height=np.zeros(len(cells), np.float32),
        kinds=[(name,) for name in types] or [()],
        frames=len(numbers),
        place=lambda frame: f"frame {numbers[frame]}",
        box=Box.given(reading.box),
        angle_unit=columns.units.get("angle"),
    )
    tracks = tracks.select(frame >= 0).in_order()
    for placeholder in _PLACEHOLDERS:
        tracks = _without_lost(tracks, placeholder, reading)
    if _UNASSIGNED in names:
        tracks = _without_unassigned(tracks, names.index(_UNASSIGNED), reading)
    if not len(tracks.track):
        raise InputError(f"no position is left, since {reading.notes[-1]}")
    tracks = _one_row_per_frame(tracks, columns, names, reading)
    if gaps := np.count_nonzero(tracks.elapsed > 1):
        reading.note(f"a ride ends at each gap in a track ({gaps} in all)")
    if len(tracks.track) == tracks.frames * tracks.is_first.sum() > tracks.frames and not reading.box:
        reading.note(
            "no particle comes or goes, and the area is taken to be the rectangle round the tracks. "
            "If they are unwrapped from a periodic box, that makes the density too low: set box"
        )
    return tracks


def _with_positions(table: Rows) -> pd.DataFrame:
    """The rows that have a position, which must then be complete."""
    cells = table.cells
    has_x, has_y = np.isfinite(cells["x"]), np.isfinite(cells["y"])
    table.refuse(has_x != has_y, "one of x and y is missing")
    cells = cells if has_x.all() else cells[has_x]
    clock = "frame" if "frame" in cells else "time"
    table.refuse(~np.isfinite(cells[clock]), f"the {clock} is missing")
    if clock == "frame":
        is_whole = (cells[clock] == np.floor(cells[clock])) & (cells[clock].abs() <= 2**53)
        table.refuse(~is_whole, 'frame is not a whole number. If it is a time, set columns = { time = "…" }')
    if "z" in cells and len(z := cells["z"][np.isfinite(cells["z"])]):
        cause = 'z varies, so the tracks are three-dimensional. For their projection, set columns = { z = "" }'
        table.refuse((z - z.iloc[0]).abs() > Z_TOLERANCE * max(abs(z.iloc[0]), 1), cause)
    return cells


def _labels(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's index into the distinct names, which are in the order of their first rows."""
    code, values = pd.factorize(cells, use_na_sentinel=False)
    names = [str(value).strip().replace("−", "-") for value in values.tolist()]
    names = [name[:-2] if name.endswith(".0") else name for name in names]
    merged, distinct = pd.factorize(np.array(names, object))
    return merged[code], distinct.tolist()


def _frames(cells: pd.DataFrame, reading: Reading) -> tuple[np.ndarray, range]:
    """Each row's frame from 0, or −1 if it lies between two, and the file's own number of every frame."""
    which, clock = pd.factorize(cells["frame" if "frame" in cells else "time"].to_numpy(), sort=True)
    numbers = (clock if "frame" in cells else _numbered_by_time(clock, reading)).astype(np.int64)
    regular = _without_strays(np.unique(numbers), reading)
    stride = _stride(regular, reading)
    frame = np.where(np.isin(numbers, regular), (numbers - regular[0]) // stride, -1)
    return frame[which], range(regular[0], regular[-1] + 1, stride)


def _numbered_by_time(times: np.ndarray, reading: Reading) -> np.ndarray:
    """Frame numbers for ascending times, which may have been rounded, or stamped by an unsteady camera."""
    if len(times) == 1:
        return np.zeros(1)
    intervals = np.diff(times)
    # Rounding may have given the rows of one frame slightly different times.
    is_new = intervals > 1e-3 * np.quantile(intervals, 0.9)
    usual = np.quantile(intervals[is_new], 0.5, method="lower")
    usual = intervals[np.abs(intervals / usual - 1) < 0.5].mean()
    steps = np.maximum(np.rint(intervals / usual), is_new)
    if (uneven := np.abs(intervals / usual - steps) > 0.3).any():
        before, after = times[uneven.argmax() :][:2]
        raise InputError(
            f"frames must be evenly spaced in time, but it goes from {before:.10g} to {after:.10g}, and mostly by "
            f'{usual:.4g}. If there are frame numbers, set columns = {{ frame = "…" }}'
        )
    reading.note(f"frames are counted from the times, which are {usual:.4g} apart")
    return np.append(0, np.cumsum(steps))


def _without_strays(numbers: np.ndarray, reading: Reading) -> np.ndarray:
    """Leave out a few frames, such as a run's last, that lie between the regular steps of all the others."""
    remainders = numbers % np.quantile(np.diff(numbers), 0.5, method="lower") if len(numbers) > 1 else 0 * numbers
    is_stray = remainders != np.median(remainders)
    if not 0 < is_stray.mean() <= 0.1:
        return numbers
    reading.note(
        f"frame {numbers[is_stray][0]} lies off the regular steps, and is left out ({is_stray.sum()} such in all)"
    )
    return numbers[~is_stray]


def _stride(numbers: np.ndarray, reading: Reading) -> int:
    """The step in which the frame numbers rise. Frames that are missing count as empty, unless most are."""
    rises = np.diff(numbers)
    stride = max(int(np.gcd.reduce(rises)), 1)
    if stride > 1:
        reading.note(f"frame numbers rise in steps of {stride}, and each such step counts as one frame")
    if empty := int((numbers[-1] - numbers[0]) // stride + 1 - len(numbers)):
        before, after = numbers[rises.argmax() :][:2]
        gap = f"some frames are empty ({empty} in all); the longest gap is from frame {before} to frame {after}"
        if empty > len(numbers):
            raise InputError(f'{gap}. Number the frames evenly, or if these are times, set columns = {{ time = "…" }}')
        reading.note(gap)
    return stride


def _are_ordinary(tracks: Tracks, steps: np.ndarray, others: np.ndarray) -> bool:
    """Whether some steps are mostly no longer than the others can be. Both are masks of rows."""
    usual = np.abs(sample(tracks.step[others & tracks.is_linked & (tracks.step != 0)]))
    return not len(usual) or np.median(np.abs(tracks.step[steps])) <= 3 * np.quantile(usual, 0.9)


def _without_lost(tracks: Tracks, placeholder: int, reading: Reading) -> Tracks:
    """Drop the rows at x = y = `placeholder` if particles get there by leaps, or are there again without a step."""
    there = tracks.position == complex(placeholder, placeholder)
    if not there.any():
        return tracks
    was_there = previous(there, False)
    crossings = tracks.is_linked & (there != was_there)
    if _are_ordinary(tracks, crossings, ~there & ~was_there) if crossings.any() else there.sum() == 1:
        return tracks
    reading.note(f"positions {placeholder}, {placeholder} are lost detections, and are left out ({there.sum()} in all)")
    return tracks.select(~there)


def _without_unassigned(tracks: Tracks, number: int, reading: Reading) -> Tracks:
    """Drop the track with this number, unless it moves as one particle does."""
    rows = tracks.track == number
    elapsed = tracks.elapsed[rows][1:]
    is_one_particle = len(elapsed) > 0 and elapsed.min() > 0 and np.mean(elapsed == 1) > 0.5
    if not rows.any() or (is_one_particle and _are_ordinary(tracks, rows & tracks.is_linked, ~rows)):
        return tracks
    reading.note(f"detections numbered -1 belong to no track, and are left out ({rows.sum()} in all)")
    return tracks.select(~rows)


def _one_row_per_frame(tracks: Tracks, columns: Columns, names: list[str], reading: Reading) -> Tracks:
    """Give each branch of TrackMate's tracks a number of its own, and refuse any other track that is there twice."""
    twice = ~tracks.is_first & (tracks.elapsed == 0)
    if not twice.any():
        return tracks
    # If most tracks are there twice from the start, they have not split: several recordings lie over each other.
    if not columns.may_split or 3 * twice[tracks.frame == 0].sum() >= np.sum(tracks.frame == 0):
        if "particle" not in columns.indices:
            columns.require(["particle"], {}, f"{tracks.place_of(twice)} is there twice, and ")
        tracks.refuse(
            twice,
            f"particle {names[tracks.track[tracks.earliest(twice)]]} is there twice. If the table holds several "
            f'movies, keep one. If "{columns.title("particle")}" does not tell the particles apart, '
            'set columns = { particle = "…" }',
        )
    track, unused = tracks.track.copy(), count(len(names))
    for number in np.unique(tracks.track[twice]):
        rows = np.arange(*np.searchsorted(tracks.track, [number, number + 1]))
        by_frame = np.split(rows, np.flatnonzero(np.diff(tracks.frame[rows])) + 1)
        track[by_frame[0][1:]] = [next(unused) for _ in by_frame[0][1:]]
        for early, late in pairwise(by_frame):  # Link the spots that are each other's nearest.
            distance = np.abs(tracks.position[late, None] - tracks.position[early])
            for spot, nearest in enumerate(distance.argmin(axis=1)):
                track[late[spot]] = track[early[nearest]] if distance[:, nearest].argmin() == spot else next(unused)
    splits = next(unused) - len(names)
    reading.note(
        f"some tracks split, first in {tracks.place_of(twice)}. A ride follows the nearer branch ({splits} in all)"
    )
    return tracks.replace(track=track).in_order()
