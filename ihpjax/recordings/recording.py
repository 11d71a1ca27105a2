"""`read_recording`, which reads trajectories in any format as a bath, and the `Recording` that it returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ihpjax.errors import InputError
from ihpjax.kernels.baths.recorded import RecordedBath
from ihpjax.recordings.formats import read_tracks
from ihpjax.recordings.headings import headings_of
from ihpjax.recordings.leaps import note_stretched_area, refuse_long_steps, without_leaps
from ihpjax.recordings.motion_fit import MotionFit, fit_motion, in_our_units
from ihpjax.recordings.particle_slots import as_bath, assign_slots, whole_decisions
from ihpjax.recordings.read_options import KEYS, AngleSense, AngleUnit, AngleZero, Auto, Decimal, Reading
from ihpjax.recordings.swimmers import swimmers
from ihpjax.recordings.tracks import Tracks
from ihpjax.settings.keys import attempt
from ihpjax.settings.values import from_python


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """Recorded trajectories as a bath, with their density and speed. `read_recording` makes one.

    Lengths are in units of the scan radius R_s, and times in units of the decision interval τ_Q. In a config for
    `ihpjax.run`, a recording can stand for the whole table "bath", as in `ihpjax.run({"bath": recording})`.

    Attributes:
        bath: the `kernels.RecordedBath` that replays the trajectories. Its `position` has shape (frames, slots, 2),
            and its `angle` (frames, slots). A slot holds one particle for as long as that is seen without a break.
        area: the sides of the rectangle in which episodes must lie, for `kernels.Course(area=...)`, shape (2,), in
            R_s. None if the recording is periodic along both axes.
        extent: the sides of the file's box or of the recorded area, shape (2,), in R_s.
        density: the mean number of particles per R_s².
        speed: the mean distance that a particle covers between two frames, over the time between them, in R_s/τ_Q.
            Noise in the positions raises it.
        fit: the `speed`, `D_r` and `omega` of the swimming, whatever the noise, and that `position_noise`, in R_s and
            τ_Q. Each has a standard error, such as `D_r_error`. All are NaN if the tracks show no swimming.
        heading_frames: over how many past frames the missing headings were taken.
        decisions: how many τ_Q pass before the recording repeats.
        notes: sentences that say what was inferred, was left out or looks wrong. Read them before training.

    Example:
        Two particles swim along +y through a periodic box of 5 × 4, by 0.25 in each frame.

        >>> position = np.array([[[1, 0.25 * frame], [3, 0.25 * frame]] for frame in range(13)])
        >>> recording = ihpjax.read_recording(position, frames_per_decision=6, box=[5, 4])
        >>> recording.bath.position.shape, recording.decisions
        ((13, 2, 2), 2)
        >>> recording.density, recording.speed, recording.area
        (0.1, 1.5, None)
    """

    bath: RecordedBath = field(repr=False)
    area: np.ndarray | None
    extent: np.ndarray
    density: float
    speed: float
    fit: MotionFit
    heading_frames: int
    decisions: int
    notes: tuple[str, ...]
    _facts: Mapping[str, str] = field(default_factory=dict, repr=False)  # For `ihpjax inspect`.
    _bath_table: Mapping[str, Any] = field(default_factory=dict, repr=False)  # The config that reads it again.

    @property
    def nbytes(self) -> int:
        """The memory that the bath's arrays take, in bytes."""
        arrays = self.bath.position, self.bath.angle, self.bath.present
        return sum(values.nbytes for values in arrays if values is not None)


def read_recording(
    file: str | os.PathLike | pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike,
    *,
    frames_per_decision: int,
    scan_radius: float = 1.0,
    angle_unit: AngleUnit = "auto",
    angle_zero: AngleZero = "+x",
    decimal: Decimal = "auto",
    angle_sense: AngleSense = "counterclockwise",
    types: Sequence[int | str] | None = None,
    columns: Mapping[str, str] | None = None,
    box: Sequence[float] | None = None,
    heading_frames: int | Auto = "auto",
    longest_step: float | Auto = "auto",
) -> Recording:
    """Read trajectories from a simulation or an experiment, as a bath to train and travel in.

    The file may be a LAMMPS text dump, a GSD, XYZ or NumPy file, or a table of tracks. Its content tells the format.
    Lengths are divided by `scan_radius`, frames after the last whole decision are dropped, and missing headings are
    taken from the displacements. docs/recordings.md describes each format.

    Args:
        file: a path, or a pattern such as "dump*.txt". Text may be gzipped. In place of a file, it may be a DataFrame
            with a table's columns, positions of shape (frames, particles, 2), or a dictionary of arrays as in an .npz.
        frames_per_decision: how many of the saved frames make one decision interval τ_Q.
        scan_radius: the hitchhiker's scan radius R_s, in the file's unit of length.
        angle_unit: the unit of a column of angles, "radians" or "degrees". "auto" takes it from the column's title,
            or else from the size of the angles and how well they follow the motion.
        angle_zero: where the file's angle 0 points, "+x" or "+y". For quaternions, it is the body's axis along which
            the particles swim.
        decimal: a table's decimal mark, "point" or "comma". "auto" takes it from the numbers.
        angle_sense: "counterclockwise" if angles turn from +x toward +y, and else "clockwise".
        types: the particle types that are swimmers, by number or name. By default, all types that ever move.
        columns: the file's own names for any of frame, time, particle, x, y, z, angle and type, such as
            {"particle": "fish"}. The name "" ignores that column.
        box: the sides (Lx, Ly) of a periodic box that the file does not give, in its unit of length.
        heading_frames: over how many past frames a displacement is taken as the heading, where the file has none.
            "auto" is 1, or as many as the noise calls for.
        longest_step: the length, in the file's unit, beyond which a step in one frame is a leap that no ride follows.
            "auto" judges each step by those around it.

    Returns:
        A `Recording`, in units of R_s and τ_Q. Its `notes` say what was inferred, was left out or looks wrong.

    Raises:
        InputError: if the file is damaged or ambiguous, or an option is wrong. It names the file, the line or frame,
            and the cause.

    Example:
        A camera sees two fish swim 10 pixels in each frame, and the hitchhiker can scan 20 pixels.

        >>> import pandas as pd
        >>> rows = [(frame, name, 10 * frame, y) for frame in range(31) for name, y in [("a", 0), ("b", 100)]]
        >>> tracks = pd.DataFrame(rows, columns=["frame", "fish", "x", "y"])
        >>> recording = ihpjax.read_recording(
        ...     tracks, frames_per_decision=3, scan_radius=20, columns={"particle": "fish"}
        ... )
        >>> recording.speed, recording.decisions, recording.extent.tolist()
        (1.5, 10, [15.0, 5.0])
        >>> recording.notes[-1]
        'headings come from displacements'
    """
    options = _checked_options(locals())
    reading = Reading(**options)
    name, source = ("the data", reading.file) if reading.file.data else (reading.file, Path(reading.file).absolute())
    try:
        tracks = without_leaps(read_tracks(reading), reading)
        note_stretched_area(tracks, reading)
        tracks = swimmers(tracks.replace(box=tracks.box.around(tracks.position)), reading)
        refuse_long_steps(tracks)
        return _as_recording(tracks, reading, bath_table={"kind": "recorded"} | options | {"file": source})
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{error.filename or name}: cannot be read ({error.strerror or error})") from None


def _checked_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Check the arguments as a config's keys are checked, and leave out the lists that were not given."""
    values = {name: value if name == "file" else from_python(value) for name, value in arguments.items()}
    return {
        name: attempt(name, KEYS[name], value, KEYS[name].kind.read)
        for name, value in values.items()
        if value is not None or not KEYS[name].is_list
    }


def _as_recording(all_frames: Tracks, reading: Reading, bath_table: Mapping[str, Any]) -> Recording:
    """Fit the motion, complete the headings, and make a bath of the tracks."""
    scan_radius, frames_per_decision = reading.scan_radius, reading.frames_per_decision
    tracks = whole_decisions(all_frames, frames_per_decision)
    steps = tracks.step[tracks.is_linked]
    if not steps.any():
        advice = ', or none is in two frames running. If a column has the tracks, set columns = { particle = "…" }'
        raise InputError("no particle moves from one frame to the next" + ("" if len(steps) else advice))
    mean_step, fit = float(np.abs(steps).mean()), fit_motion(all_frames)

    slot = assign_slots(tracks, frames_per_decision)
    angle, heading_frames = headings_of(tracks, slot, fit, mean_step, reading)
    bath, periodic = as_bath(tracks, slot, angle, reading), tracks.box.periodic
    extent = tracks.box.sides / scan_radius
    return Recording(
        bath=bath,
        area=None if periodic.all() else extent,
        extent=extent,
        density=len(slot) / tracks.frames / float(extent.prod()),
        speed=mean_step * frames_per_decision / scan_radius,
        fit=in_our_units(fit, scan_radius, frames_per_decision),
        heading_frames=heading_frames,
        decisions=bath.decisions,
        notes=tuple(reading.notes),
        _facts=reading.facts | {"periodic": " and ".join(compress("xy", periodic))},
        _bath_table=bath_table,
    )
