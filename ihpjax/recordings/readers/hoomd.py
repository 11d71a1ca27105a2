"""Read GSD files in HOOMD-blue's schema."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ihpjax.errors import InputError, require_extra
from ihpjax.recordings.frames import Frame, angle_of_quaternion, kinds_of
from ihpjax.recordings.read_options import Reading
from ihpjax.recordings.tracks import Box

MAGIC = bytes.fromhex("df65" * 4)
"""The first bytes of every GSD file."""

EXPORTED_TYPES = ("bath", "hitchhiker", "absent")
"""The particle types of our own export. Those after the first are no part of a bath."""


def require_gsd() -> Any:
    """The optional `gsd` package."""
    require_extra("gsd", "gsd", "a GSD file")
    import gsd.fl
    import gsd.hoomd

    return gsd


def read_gsd(path: Path, reading: Reading) -> Iterator[Frame]:
    """Yield the frames. A particle heads along its body's axis `angle_zero`, as its quaternion rotates that."""
    if any(reading.columns.values()):
        raise InputError("columns can name nothing in a GSD file, which has no columns")
    gsd, place = require_gsd(), "its index of frames"
    try:
        with gsd.fl.open(str(path), "r") as file:
            if file.schema != "hoomd":
                raise InputError(f"this GSD file has the schema {file.schema!r}, and only 'hoomd' can be read")
            read_frame = _frame_reader(file, reading)
            for number in range(file.nframes):
                place = f"frame {number}"
                yield read_frame(number)
    except (RuntimeError, OSError) as error:
        raise InputError(f"the file is truncated or damaged: {place} cannot be read ({error})") from None


def _frame_reader(file: Any, reading: Reading) -> Callable[[int], Frame]:
    """Return a function that reads only what we need of a frame, which is several times faster than `gsd.hoomd`."""

    def chunk(number: int, name: str, default: Any) -> Any:
        """By the schema, a chunk that a frame lacks is that of frame 0, or else the default."""
        for source in (number, 0):
            if file.chunk_exists(source, name):
                return file.read_chunk(source, name)
        return default

    def changes(name: str) -> bool:
        return any(file.chunk_exists(number, name) for number in range(1, file.nframes))

    count = int(chunk(0, "particles/N", [0])[0])
    unwrapped = changes("particles/image")  # HOOMD-blue writes image flags to frame 0 alone unless asked for more.
    oriented = file.find_matching_chunk_names("particles/orientation") and "angle" not in reading.columns
    if oriented and not changes("particles/orientation"):
        reading.note("only frame 0 has orientations, so no heading ever turns")
    has_steps = bool(file.find_matching_chunk_names("configuration/step"))

    def read_frame(number: int) -> Frame:
        place = f"frame {number}"
        if (found := chunk(number, "particles/N", [0])[0]) != count:
            raise InputError(
                f"{place}: the number of particles changes from {count} to {found}, "
                "and a GSD file does not say which is which"
            )
        box = np.array(chunk(number, "configuration/box", [1, 1, 1, 0, 0, 0]), float).ravel()
        sides, position = box[:2], chunk(number, "particles/position", np.zeros((count, 3))).astype(float)
        if box[3] != 0:
            raise InputError(f"{place}: the box is tilted, and only rectangular boxes can be read")
        if unwrapped:
            position[:, :2] += sides * chunk(number, "particles/image", np.zeros((1, 3)))[:, :2]
        time = int(chunk(number, "configuration/step", [0])[0]) if has_steps else np.nan
        angle = np.full(count, np.nan)
        if oriented:
            quaternions = chunk(number, "particles/orientation", np.broadcast_to([1, 0, 0, 0], (count, 4)))
            angle = angle_of_quaternion(quaternions, reading.angle_zero)

        names = [row.tobytes().partition(b"\0")[0].decode() for row in chunk(number, "particles/types", [])]
        typeid = chunk(number, "particles/typeid", np.zeros(count, int))
        named = np.take(names or ["A"], typeid, mode="clip")
        ids = np.flatnonzero(~np.isin(named, EXPORTED_TYPES[1:]))
        if len(ids) < count:
            reading.note("particles of the types 'hitchhiker' and 'absent' are left out of the bath")
        # Names such as "1" and "2" would be confused with the numbers 0 and 1.
        types = [named[ids]] if any(name.isdecimal() for name in names) else [typeid[ids], named[ids]]
        kinds = kinds_of([] if reading.columns.get("type") == "" else types, len(ids))
        bounds = Box(-sides / 2, sides / 2, np.ones(2, bool))
        return Frame(place, time, bounds, ids, position[ids], angle[ids], *kinds, None, unwrapped)

    return read_frame
