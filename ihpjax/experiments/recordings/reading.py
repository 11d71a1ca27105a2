"""Read a file of trajectories, in any of the three formats, as a bath."""

import cmath
import math
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import get_args

import numpy as np

from ihpjax.experiments.errors import InputError
from ihpjax.experiments.recordings.frames import AngleZero, Frame
from ihpjax.experiments.recordings.hoomd import MAGIC, read_gsd
from ihpjax.experiments.recordings.lammps import read_dump
from ihpjax.experiments.recordings.motion import fill_headings, measure
from ihpjax.experiments.recordings.packing import Packed, pack
from ihpjax.experiments.recordings.table import Decimal
from ihpjax.experiments.recordings.text import open_text
from ihpjax.experiments.recordings.tracks import AngleUnit, read_tracks
from ihpjax.kernels.baths.recorded import RecordedBath


@dataclass(frozen=True, kw_only=True, eq=False)
class Recording:
    """A file's trajectories in our units.

    Attributes:
        bath: replays them.
        area: for `Course(area=...)`, shape (2,), in R_s. None if the file is periodic along both axes.
        extent: the sides of the file's box or of the recorded area, shape (2,), in R_s.
        density: the mean number of particles per R_s².
        speed: the mean distance that a particle covers between two frames, in R_s/τ_Q.
        decisions: how many τ_Q pass before the recording repeats.
        notes: what was inferred or looks wrong, to be shown to the user.
    """

    bath: RecordedBath
    area: np.ndarray | None
    extent: np.ndarray
    density: float
    speed: float
    decisions: int
    notes: tuple[str, ...]

    @property
    def nbytes(self) -> int:
        """The memory that the bath's arrays take."""
        arrays = self.bath.position, self.bath.angle, self.bath.present
        return sum(values.nbytes for values in arrays if values is not None)


def read_recording(
    file: str | Path,
    *,
    frames_per_decision: int,
    scan_radius: float = 1.0,
    angle_unit: AngleUnit = "auto",
    angle_zero: AngleZero = "+x",
    decimal: Decimal = "auto",
) -> Recording:
    """Read a LAMMPS text dump, a GSD file or a table of tracks. The format is told from the content.

    Args:
        file: its path. Text may be gzipped.
        frames_per_decision: how many of the saved frames make one τ_Q.
        scan_radius: R_s, in the file's unit of length.
        angle_unit: of a table's angle column.
        angle_zero: where a table's angle 0 points; in a GSD file, the body axis along which particles swim.
        decimal: a table's decimal mark.

    Raises:
        InputError: with the file, the cause, and the line or frame.
    """
    path, notes = Path(file), list[str]()
    try:
        _check_options(frames_per_decision, scan_radius, angle_unit, angle_zero, decimal)
        with closing(_frames(path, angle_unit, angle_zero, decimal, notes)) as frames:
            packed = pack(frames, frames_per_decision, scan_radius)
        return _recording(packed, int(frames_per_decision), notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error})") from None


def _check_options(
    frames_per_decision: int, scan_radius: float, angle_unit: str, angle_zero: str, decimal: str
) -> None:
    if not (isinstance(frames_per_decision, Integral) and frames_per_decision >= 1):
        raise InputError(f"frames_per_decision must be a whole number of at least 1, not {frames_per_decision!r}")
    if not (isinstance(scan_radius, Real) and 0 < scan_radius < math.inf):
        raise InputError(f"scan_radius must be a positive number, not {scan_radius!r}")
    choices = {
        "angle_unit": (angle_unit, AngleUnit),
        "angle_zero": (angle_zero, AngleZero),
        "decimal": (decimal, Decimal),
    }
    for name, (value, allowed) in choices.items():
        if value not in get_args(allowed):
            raise InputError(f"{name} is {' or '.join(map(repr, get_args(allowed)))}, not {value!r}")


def _frames(
    path: Path, angle_unit: AngleUnit, angle_zero: AngleZero, decimal: Decimal, notes: list[str]
) -> Generator[Frame, None, None]:
    table_options = (angle_unit, decimal) != ("auto", "auto")
    with path.open("rb") as raw:
        is_gsd = raw.read(len(MAGIC)) == MAGIC
    if is_gsd:
        if table_options:
            raise InputError("angle_unit and decimal apply only to tables, and this is a GSD file")
        yield from read_gsd(path, angle_zero, notes)
        return
    try:
        with open_text(path) as stream:
            first_line = next((line.strip() for line in stream if line.strip()), None)
            if first_line is None:
                raise InputError("the file is empty")
            stream.seek(0)
            if not first_line.startswith("ITEM:"):
                yield from read_tracks(stream, angle_unit, angle_zero, decimal, notes)
            elif table_options or angle_zero != "+x":
                raise InputError("angle_unit, angle_zero and decimal do not apply to a LAMMPS dump")
            else:
                yield from read_dump(stream, notes)
    except (EOFError, zlib.error) as error:
        raise InputError(f"line {_readable_lines(path) + 1}: the gzip file is truncated or damaged ({error})") from None


def _readable_lines(path: Path) -> int:
    count = 0
    with suppress(EOFError, zlib.error), open_text(path) as stream:
        for _ in stream:
            count += 1
    return count


def _recording(packed: Packed, frames_per_decision: int, notes: list[str]) -> Recording:
    motion = measure(packed)
    if not motion.mean_step > 0:
        raise InputError("no particle moves from one frame to the next")
    present = np.isfinite(packed.position[..., 0])
    sightings = int(np.count_nonzero(present))
    if headless := sightings - np.count_nonzero(np.isfinite(packed.angle)):
        share = "" if headless == sightings else f" where the file has none ({headless} of {sightings})"
        notes.append(f"headings come from displacements{share}")
        fill_headings(packed)
    if sightings < present.size:
        packed.position[~present], packed.angle[~present] = 0, 0

    speed = motion.mean_step * frames_per_decision
    bath = RecordedBath(
        position=packed.position,
        angle=packed.angle,
        present=present if sightings < present.size else None,
        box_length=packed.box_length,
        steps_per_decision=frames_per_decision,
    )
    return Recording(
        bath=bath,
        area=None if packed.periodic.all() else packed.extent,
        extent=packed.extent,
        density=sightings / len(present) / float(packed.extent.prod()),
        speed=speed,
        decisions=bath.decisions,
        notes=(*notes, *_doubts(motion.alignment)),
    )


def _doubts(alignment: complex) -> Iterator[str]:
    """A wrong convention for angles gives no error, only headings that the particles do not follow."""
    size, slip = cmath.polar(alignment)
    if size < 0.2:
        yield (
            f"the headings hardly follow the motion (alignment {size:.2f}). "
            "Check their unit, and that they turn from +x toward +y"
        )
    elif abs(slip) > math.pi / 4:
        yield f"particles move at {math.degrees(slip):.0f}° to their headings on average. Check angle_zero"
