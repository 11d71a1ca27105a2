"""Give every detection a heading: the file's own, converted and checked against the motion, or else the motion's."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ihpjax.errors import InputError
from ihpjax.recordings.frames import angle_of
from ihpjax.recordings.motion_fit import MotionFit
from ihpjax.recordings.read_options import AngleZero, Reading
from ihpjax.recordings.tracks import Tracks, following, latest, sample

_RADIANS_PER = {"radians": 1.0, "degrees": math.pi / 180}
_CLEARLY_BETTER = 0.3  # A difference in the alignment.
_LONG_SHARE_OF_BOX, _LONG_SHARE_OF_AREA = 0.15, 0.25  # Mean steps that are suspiciously long.
# Variances of a heading, in rad². Each 0.02 costs a hitchhiker a per cent of its drift.
_WORTH_AVERAGING, _NEAR_ENOUGH = 0.1, 0.02


def headings_of(
    tracks: Tracks, slot: np.ndarray, fit: MotionFit, mean_step: float, reading: Reading
) -> tuple[np.ndarray, int]:
    """Our angle for every row, and over how many frames the missing ones were taken."""
    window = _frames_for_a_heading(fit)
    correlation = fit._correlation.measured.real
    if window > 1:
        reading.note(
            f"steps are noisy: their mean length is {mean_step:.3g}, but particles swim {fit.speed:.3g} a frame"
        )
    elif fit._correlation.is_misfit:
        reading.note("there is no fit, since no one active Brownian particle moves like these. Are they a mixture?")
    elif math.isnan(fit.speed) and len(correlation) > 4 and correlation[1] < -correlation[0] / 4:
        reading.note("steps are mostly the noise of the positions, and no swimming could be fitted beneath it")

    motion = Motion.of(tracks, window)
    angle = _our_angles(tracks, motion, reading)
    if missing := np.count_nonzero(np.isnan(angle)):
        window = window if reading.heading_frames == "auto" else reading.heading_frames
        share = "" if missing == len(angle) else f" where the file has none ({missing} of {len(angle)})"
        over = "" if window == 1 else f", over the last {window} frames. heading_frames sets that number"
        reading.note(f"headings come from displacements{share}{over}")
    elif reading.heading_frames != 1:
        reading.refuse_options("heading_frames", because='the file has headings, unless columns = { angle = "" }')
    _check_against_motion(tracks, motion, angle[motion.rows], mean_step, reading)
    return (_filled(tracks, angle, slot, window), window) if missing else (angle, 1)


def _frames_for_a_heading(fit: MotionFit) -> int:
    """Over how many frames a displacement tells the present heading best. More average the noise, but are older."""
    if math.isnan(fit.speed):
        return 1
    frames = np.arange(1, 10_001)
    noise = (2 * fit.position_noise**2 + fit._correlation.diffusion * frames / 2) / (fit.speed * frames) ** 2
    variance = noise + 2 * fit.D_r * frames / 3 + (fit.omega * frames / 2) ** 2
    if variance[0] < variance.min() + _WORTH_AVERAGING:
        return 1
    return int(frames[np.argmax(variance < variance.min() + _NEAR_ENOUGH)])


def _filled(tracks: Tracks, angle: np.ndarray, slot: np.ndarray, frames: int) -> np.ndarray:
    """The angles, with the direction of the displacement over the last `frames` frames where there is none.

    Later steps would tell a hitchhiker the future, with which it could ride even passive particles to its goal. Only
    if one step is enough does the next serve, in a track's first frame. A particle at rest keeps its heading, and
    one that has not moved yet gets a random one, so that stuck particles favour no direction.
    """
    travelled, begins = tracks.travelled(frames)[0], ~tracks.is_linked
    if frames == 1:
        travelled = np.where(begins, following(travelled, 0), travelled)
    angle = np.where(np.isnan(angle), angle_of(travelled.real, travelled.imag), angle)
    if (unknown := begins & np.isnan(angle)).any():
        random = np.random.default_rng(0).uniform(-math.pi, math.pi, (tracks.frames, slot.max() + 1))
        angle[unknown] = random[tracks.frame[unknown], slot[unknown]]
    return angle[latest(~np.isnan(angle))]


class Motion(NamedTuple):
    """A sample of the rows that have an angle, and the directions in which their particles came and went on."""

    rows: np.ndarray
    came: np.ndarray
    """NaN in a track's first frame, and at rest."""
    went: np.ndarray

    @classmethod
    def of(cls, tracks: Tracks, frames: int) -> "Motion":
        travelled, start = tracks.travelled(frames)
        ends = sample(np.flatnonzero((travelled != 0) & np.isfinite(tracks.angle[start])))
        came, went = travelled[start[ends]], travelled[ends]
        return cls(start[ends], angle_of(came.real, came.imag), angle_of(went.real, went.imag))

    def alignment(self, angle: np.ndarray) -> complex:
        """⟨exp i(θ − φ)⟩ of the directions θ and the rows' headings φ: 1 if they agree, and near 0 if unrelated."""
        return complex(np.exp(1j * (self.went - angle)).mean()) if len(angle) else complex(math.nan)

    def reversed_share(self, angle: np.ndarray) -> float:
        """How often a heading points back along a path that goes on. 0 if noise, which favours no such angle, can."""
        goes_on = np.cos(self.went - self.came) > 0
        along = np.cos((self.went - angle)[goes_on])
        back = np.sum(along < -math.sqrt(0.5))
        half_back = np.sum(along < 0) - back  # Over as wide a range of angles.
        return back / len(along) if back > 2 * half_back + 4 else 0.0


def _our_angles(tracks: Tracks, motion: Motion, reading: Reading) -> np.ndarray:
    """Convert a column of angles from the file's unit, zero and sense to ours."""
    if tracks.angle_unit is None or np.isnan(tracks.angle).all():
        return tracks.angle
    sign = -1 if reading.angle_sense == "clockwise" else 1
    unit = _infer_unit(tracks, motion, sign, reading) if reading.angle_unit == "auto" else reading.angle_unit
    return _our_angle(tracks.angle * (sign * _RADIANS_PER[unit]), reading.angle_zero)


def _our_angle(angle: np.ndarray, angle_zero: AngleZero) -> np.ndarray:
    """Our angle, in [−π, π), for radians that are counted counter-clockwise from `angle_zero`."""
    return (angle + (math.pi / 2 if angle_zero == "+x" else math.pi)) % math.tau - math.pi


def _infer_unit(tracks: Tracks, motion: Motion, sign: int, reading: Reading) -> str:
    """The unit that the title names, or else the one in which the angles follow the motion."""
    named = tracks.angle_unit or ""
    if named.startswith("rad"):
        return "radians"
    if named.startswith("deg") or named in ("°", r"\xb0"):
        return "degrees"
    angle, largest = tracks.angle[motion.rows], max(np.nanmax(tracks.angle), np.nanmin(tracks.angle), key=abs)

    def alignment_by_unit(sense: int) -> dict[str, float]:
        return {
            unit: motion.alignment(_our_angle(sense * factor * angle, reading.angle_zero)).real
            for unit, factor in _RADIANS_PER.items()
        }

    # A wrong sense must not hide the unit, for then it could not be pointed out.
    given, mirrored = alignment_by_unit(sign), alignment_by_unit(-sign)
    if abs(largest) > math.tau + 0.02:
        fit = mirrored if max(mirrored.values()) > max(given.values()) + _CLEARLY_BETTER else given
        worse, better = sorted(fit, key=fit.__getitem__)
        if fit[better] > max(fit[worse], 0) + _CLEARLY_BETTER:
            reading.note(f"angles are read as {better}, since they then follow the motion")
            return better
    elif not given["degrees"] > max(given["radians"], mirrored["radians"], 0) + _CLEARLY_BETTER:
        reading.note("angles are read as radians, since none exceeds 2π")
        return "radians"
    raise InputError(
        f'the angle {largest:g} could be in degrees or in radians. Set angle_unit = "degrees" or "radians"'
    )


def _check_against_motion(
    tracks: Tracks, motion: Motion, angle: np.ndarray, mean_step: float, reading: Reading
) -> None:
    """Warn of wrong or reversed angles, or of steps across most of the box. Both show in the alignment."""
    sides = tracks.box.sides
    alignment, mirrored = motion.alignment(angle), motion.alignment(-angle) * (-1 if reading.angle_zero == "+x" else 1)
    strength, offset = cmath.polar(alignment)
    wraps = tracks.box.periodic & (not tracks.unwrapped)
    share = mean_step / sides[wraps].min(initial=np.inf)
    sparse = "the frames may be so far apart that particles cross most of the box. Save them more often"
    if not wraps.any() and mean_step > _LONG_SHARE_OF_AREA * sides.max():
        reading.note("particles cross much of the area in each frame. Are the frames and the particles mixed up?")
    if share > _LONG_SHARE_OF_BOX:
        if abs(offset) > math.pi / 2 and strength > 0.5:
            raise InputError(f"particles seem to move against their headings, by {share:.2f} of the box: {sparse}")
        reading.note(f"particles seem to move by {share:.2f} of the box in a frame: {sparse}")

    is_column, backward = tracks.angle_unit is not None, motion.reversed_share(angle)
    without = 'from the displacements, with columns = { angle = "" }'
    if is_column and max(abs(mirrored) - strength, mirrored.real - max(alignment.real, 0)) > _CLEARLY_BETTER:
        other = "counterclockwise" if reading.angle_sense == "clockwise" else "clockwise"
        reading.note(f'the angles turn the other way than the motion, as on a screen. Set angle_sense = "{other}"')
    elif 0.005 < backward < 0.9:
        reading.note(
            f"{backward:.0%} of the headings are reversed, as when a tracker takes the tail for the head. "
            f"Unless the particles do swim backward, take the headings {without}"
        )
    elif strength < 0.2:
        advice = "Check angle_unit, or take them" if is_column else "They can be taken"
        reading.note(f"the headings hardly follow the motion (alignment {strength:.2f}). {advice} {without}")
    elif abs(offset) > math.pi / 4:
        advice = "Check angle_zero and angle_sense" if is_column else "Check angle_zero"
        advice += f". Or {sparse}" if wraps.any() else ""
        reading.note(f"particles move at {math.degrees(offset):.0f}° to their headings on average. {advice}")
