"""Write a hitchhiker's trajectory and its bath as a GSD file, for OVITO, freud and AMEP."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from jax.typing import ArrayLike

from ihpjax.errors import InputError
from ihpjax.recordings.readers.hoomd import EXPORTED_TYPES, require_gsd

_BATH, _HITCHHIKER, _ABSENT = range(len(EXPORTED_TYPES))
# The particles are points. These sizes, in R_s, are only for the picture.
_DIAMETERS = np.array([0.4, 0.6, 0.0])


def write_gsd(
    path: str | Path,
    trajectories: Mapping[str, np.ndarray],
    *,
    run: int,
    box_length: ArrayLike,
    periodic: tuple[bool, bool] = (True, True),
) -> None:
    """Write one frame per Δt, with lengths in R_s and the box centred on the origin, as in HOOMD-blue.

    The N bath particles come first and the hitchhiker last, and position + image × box is unwrapped. Each
    quaternion turns the body's +x axis to the particle's heading, or to the hitchhiker's goal. The log holds
    `time`, in τ_Q, and `host`, the index of the particle that carried the hitchhiker there, or −1.

    Args:
        path: the file, which is overwritten.
        trajectories: the result of `Trajectories(with_bath=True).run()`.
        run: which of its runs, counted from 0.
        box_length: the side of the bath's box, in R_s: a scalar, or shape (2,).
        periodic: whether the box is so along x and y. What touches a wall stays on its side of the box.
    """
    gsd = require_gsd()
    if "bath_position" not in trajectories:
        raise InputError("a GSD file needs the bath as well: run Trajectories with with_bath=True")
    if not 0 <= run < len(trajectories["path"]):
        raise InputError(f"run must lie from 0 to {len(trajectories['path']) - 1}, not {run}")
    sides = np.broadcast_to(np.asarray(box_length, float), 2)
    hitchhiker = trajectories["origin"][run] + trajectories["path"][run]
    bath = trajectories["bath_position"][run]

    crossings = np.zeros(bath.shape[1:])
    with gsd.hoomd.open(path, "w") as file:
        for step, time in enumerate(trajectories["path_time"]):
            crossings -= np.rint((bath[step] - bath[max(step - 1, 0)]) / sides)
            unwrapped = np.vstack([bath[step] + crossings * sides, hitchhiker[step]])
            position, image = _centred(np.where(periodic, unwrapped, unwrapped.clip(0, np.nextafter(sides, 0))), sides)
            angle = np.append(trajectories["bath_angle"][run, step], trajectories["goal"][run])
            kind = np.append(np.where(trajectories["bath_present"][run, step], _BATH, _ABSENT), _HITCHHIKER)

            frame = gsd.hoomd.Frame()
            frame.configuration.step, frame.configuration.dimensions = step, 2
            frame.configuration.box = [*sides, 0, 0, 0, 0]
            particles = frame.particles
            particles.N, particles.types, particles.typeid = len(kind), list(EXPORTED_TYPES), kind
            particles.position, particles.image = position, image
            particles.orientation, particles.diameter = _quaternions(angle), _DIAMETERS[kind].astype(np.float32)
            frame.log = {"time": np.array([time]), "host": np.array([trajectories["host"][run, step]], np.int32)}
            file.append(frame)


def _centred(unwrapped: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Positions strictly inside ±L/2, even after rounding, and image flags. Both have shape (n, 3)."""
    image, inside = np.divmod(unwrapped, sides)
    edge = np.nextafter((sides / 2).astype(np.float32), np.float32(0))
    position = np.clip((inside - sides / 2).astype(np.float32), -edge, edge)
    with_z = (0, 0), (0, 1)
    return np.pad(position, with_z), np.pad(image, with_z).astype(np.int32)


def _quaternions(angle: np.ndarray) -> np.ndarray:
    """Rotations about z by φ + π/2, scalar part first: our angle 0 is +y."""
    half, zero = (angle + np.pi / 2) / 2, np.zeros_like(angle)
    return np.column_stack([np.cos(half), zero, zero, np.sin(half)]).astype(np.float32)
