"""Find the steps that nothing swam: far-off positions, wrong links, renumbered particles, and frames too far apart.

- A step is *odd* if it is much longer than usual, in the recording and in its own track, and is no part of a burst.
- A position is *far off* if an odd step leads to it and another comes back. It is left out.
- A *leap* is any other odd step that is judged wrong. The track is broken there.
"""

import numpy as np

from ihpjax.errors import InputError
from ihpjax.recordings.read_options import Reading
from ihpjax.recordings.tracks import Tracks, following, previous, sample

_ODD, _FAR = 4, 7  # As multiples of a usual step. Gaussian noise reaches the first in one step of 65 000.
_NEIGHBOURS = 12  # The steps on either side that show what is usual for a particle.
_STEADY_SHARE = 0.75  # Of a track's long steps that carry on. By chance, a third do.
# Steps of over half a box look like shorter ones the other way. Among many particles, some then come out this long.
_SUSPECT_SHARE_OF_BOX = 0.4


def without_leaps(tracks: Tracks, reading: Reading) -> Tracks:
    """Leave out each position that a track leaps to and comes back from, and break the track at any other leap."""
    length = np.abs(tracks.step) / np.maximum(tracks.elapsed, 1)
    if reading.longest_step == "auto":
        far_off, leaps = _judge_steps(tracks, length, reading)
    else:
        far_off = _far_off(tracks, length > reading.longest_step)
        leaps = (length > reading.longest_step) & ~_to_or_from(far_off)
    begins = tracks.is_first | leaps
    if np.isnan(tracks.box.sides).any() and (is_lone := begins & following(begins, True)).any():
        # A lone position would stretch the area, if it lies beside a leap or far outside the others.
        far_off = far_off | (is_lone & (leaps | following(leaps, False) | _are_outside(tracks)))
    if not (far_off.any() or leaps.any()):
        return tracks
    if far_off.all():
        raise InputError(f"every step is longer than longest_step = {reading.longest_step}, in the file's unit")
    advice = ". If they are real, set longest_step" if reading.longest_step == "auto" else ""
    if far_off.any():
        reading.note(
            f"single positions far off their tracks are left out, first in {tracks.place_of(far_off)} "
            f"({far_off.sum()} in all){advice}"
        )
    if (ridden := leaps & tracks.is_linked & ~_to_or_from(far_off)).any():
        reading.note(
            f"a ride ends at each leap, first in {tracks.place_of(ridden)} ({ridden.sum()} in all). Wrong links and "
            f"renumbered particles cause leaps, and so does a periodic box that is not declared{advice}"
        )
    return tracks.replace(track=np.cumsum(begins)).select(~far_off)


def _judge_steps(tracks: Tracks, length: np.ndarray, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """For each row, whether its position is far off, and whether its step is a leap."""
    moving = length[tracks.is_linked & (length > 0)]
    usual, sides = np.median(sample(moving)) if len(moving) else np.inf, _rough_sides(tracks)
    stands_out, is_renumbered = _long_steps(tracks, length, np.flatnonzero(length > _ODD * usual), sides)
    if not (stands_out.any() or is_renumbered.any()):
        return stands_out, is_renumbered
    far_off = _far_off(tracks, stands_out)
    detour, in_a_burst = _to_or_from(far_off), np.zeros(len(length), bool)
    in_a_burst[stands_out] = _carries_on(tracks, np.where(detour, 0, length), np.flatnonzero(stands_out))
    is_odd = is_renumbered | detour | (stands_out & ~in_a_burst)

    # A hop that stays short of the nearest particles may be real, unless most odd steps are plainly wrong.
    spacing = np.sqrt(sides.prod() * tracks.frames / len(length))
    is_long = is_odd & (length > _FAR * usual)
    is_wrong = detour | (is_long & (length > min(spacing, sides.min() / 2)))
    if 2 * np.sum(is_wrong) >= np.sum(is_odd):
        return far_off, is_odd & ~detour
    if (hops := is_long & ~is_wrong & tracks.is_linked).any():
        reading.note(
            f"sudden hops of up to {length[hops].max():.3g} are taken as real, first in {tracks.place_of(hops)} "
            f"({hops.sum()} in all). If they are the tracker's, set longest_step"
        )
    return far_off, is_wrong & ~detour


def _long_steps(tracks: Tracks, length: np.ndarray, rows: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Two masks, of those among the long steps in `rows` that stand out in their track, and that are renumberings.

    A track id that passes to another particle in frame after frame has only long steps, in no steady direction.
    """
    masks, own = np.zeros((2, len(length)), bool), _usual_nearby(tracks, length, rows)
    is_steady = np.bincount(tracks.track[rows], _carries_on(tracks, length, rows) - _STEADY_SHARE) > 0
    is_renumbered = (own > sides.max() / 8) & ~is_steady[tracks.track[rows]]
    masks[:, rows] = (length[rows] > _ODD * own) & ~is_renumbered, is_renumbered
    return masks


def _far_off(tracks: Tracks, is_odd: np.ndarray) -> np.ndarray:
    """Whether a track gets to a position, or to two in a row, by one odd step, and comes back by another."""
    out, second = tracks.step, following(tracks.step, 0)
    third, odd_second = following(second, 0), following(is_odd, False)

    def comes_back(net: np.ndarray, back: np.ndarray) -> np.ndarray:
        return is_odd & (2 * np.abs(net) < np.minimum(np.abs(out), np.abs(back)))

    one = comes_back(out + second, second) & odd_second
    two = comes_back(out + second + third, third) & following(odd_second & ~tracks.is_first, False)
    two &= ~_to_or_from(one) & ~following(following(one, False), False)
    return one | two | previous(two, False)


def _to_or_from(marked: np.ndarray) -> np.ndarray:
    """Whether a row's step ends or begins at a marked position."""
    return marked | previous(marked, False)


def _bulk(tracks: Tracks) -> np.ndarray:
    """The lower and the upper corner of where nearly all positions are, shape (2, 2)."""
    position = sample(tracks.position)
    return np.quantile([position.real, position.imag], [0.02, 0.98], axis=1)


def _rough_sides(tracks: Tracks) -> np.ndarray:
    low, high = _bulk(tracks)
    return np.where(np.isnan(tracks.box.sides), high - low, tracks.box.sides)


def _are_outside(tracks: Tracks) -> np.ndarray:
    """Whether each position lies beyond nearly all others, by more than their own spread."""
    low, high = _bulk(tracks) @ [1, 1j]
    return np.abs(tracks.position - (low + high) / 2) > 1.5 * np.abs(high - low)


def note_stretched_area(tracks: Tracks, reading: Reading) -> None:
    """Say so if a few tracks far outside the others set the area, and thus the density."""
    if np.isnan(tracks.box.sides).any() and (outside := _are_outside(tracks)).any():
        first = tracks.position[tracks.earliest(outside)]
        reading.note(
            f"a few positions lie far outside the others, first {first.real:g}, {first.imag:g} in "
            f"{tracks.place_of(outside)} ({outside.sum()} in all). They stretch the area and lower the density, so "
            "delete them if they are errors"
        )


def _carries_on(tracks: Tracks, length: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Whether the step before or after is much like each of these, as in a swimmer's burst."""
    others = (rows + np.array([[-1], [1]])) % len(length)  # Beyond either end of a track, the step is 0.
    is_aligned = np.abs(np.angle(tracks.step[rows] * tracks.step[others].conj())) < 0.6
    return (is_aligned & (length[others] > length[rows] / _ODD) & (length[others] < length[rows] * _ODD)).any(axis=0)


def _usual_nearby(tracks: Tracks, length: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The usual length of the steps around each of these in its track, or 0 if there are none."""
    offsets = np.delete(np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1), _NEIGHBOURS)
    others = np.clip(rows[:, None] + offsets, 0, len(length) - 1)
    counts = (others == rows[:, None] + offsets) & (tracks.track[others] == tracks.track[rows, None])
    counts &= ~tracks.is_first[others]
    ascending = np.sort(np.where(counts, length[others], np.inf), axis=1)
    last = np.maximum(counts.sum(axis=1) - 1, 0)
    median, quartile = (ascending[np.arange(len(rows)), last // part] for part in (2, 4))
    # A few far-off positions close together spoil the median, but not the lower quartile.
    return np.nan_to_num(np.minimum(median, 5 * quartile), posinf=0)


def refuse_long_steps(tracks: Tracks) -> None:
    """Refuse steps that are too long to be followed through a periodic box."""
    for axis in np.flatnonzero(tracks.box.periodic):
        side, along = tracks.box.sides[axis], (np.real, np.imag)[axis]
        step = np.where(tracks.is_linked, along(tracks.step), 0)
        too_long = np.abs(step) >= _SUSPECT_SHARE_OF_BOX * side
        if tracks.unwrapped:
            # Image flags also jump when they roll over, begin or are reset. The step is then short, and no run of
            # others is like it.
            counted = np.where(tracks.is_linked, along(tracks.position - previous(tracks.position, 0)), 0)
            boxes = np.sign(np.rint((counted - step) / side))
            is_in_a_run = (boxes == following(boxes, 0)) & (boxes == following(following(boxes, 0), 0))
            too_long, step = (boxes != 0) & (is_in_a_run | (np.abs(step) >= side / 4)), counted
        if too_long.any():
            longest = np.abs(step[tracks.frame == tracks.frame[too_long].min()]).max()
            raise InputError(
                f"{tracks.place_of(too_long)}: a particle moves by {longest:.3g} along {'xy'[axis]} in one frame, too "
                f"far to be followed through a periodic box of {side:.3g}. Save frames more often"
            )
