"""What training and evaluation need of a bath."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.forms import fusion_barrier
from ihpjax.kernels.fields import is_concrete
from ihpjax.kernels.guards import check_shape

SCAN_DIAMETER = 2
_MOST_ROUNDING = 0.01


class BathState(NamedTuple):
    """The N particles of a bath at one time.

    Attributes:
        position: shape (N, 2), in R_s, inside the periodic box.
        angle: shape (N,), in radians from +y, counter-clockwise.
        present: shape (N,). A hitchhiker cannot see particles marked False. None means that all are there.
        speed_factor: shape (N,). It multiplies each swim speed, and None means 1. A hitchhiker's load multiplies its
            host's entry.
        extra: any other arrays that a bath needs, such as velocities.
    """

    position: Array
    angle: Array
    present: Array | None = None
    speed_factor: Array | None = None
    extra: Any = None


class Bath(Protocol):
    """What a bath must have: it is any `parameters` class with these four members.

    A bath that turns a position to NaN stops the run with an error. One whose `step` keeps the particles between walls
    says so with a class attribute, such as `periodic = (True, False)` for walls at y = 0 and y = L.
    `ihpjax.testing.check_bath` checks one of your own.
    """

    @property
    def box_length(self) -> ArrayLike:
        """L of the periodic box, in R_s: a scalar, or shape (2,)."""

    @property
    def steps_per_decision(self) -> int:
        """S = τ_Q/Δt, the time steps between two decisions. It must be `static`."""

    def init(self, key: Array) -> BathState:
        """Draw a `BathState` from the bath's steady state, given a JAX key."""

    def step(self, key: Array, state: BathState) -> tuple[BathState, Array]:
        """Advance all particles by one time step Δt.

        Args:
            key: a JAX key for this step's noise.
            state: the particles before it.

        Returns:
            The next `BathState`, and each particle's unwrapped displacement, shape (N, 2), in R_s.
        """


def check_state(state: BathState, called: str = "state") -> None:
    """Refuse anything but the N particles of one bath at one time."""
    check_shape(f"{called}.position", state.position, "N", 2)
    for name in "angle", "present", "speed_factor":
        if getattr(state, name) is not None:
            check_shape(f"{called}.{name}", getattr(state, name), len(state.position))


def require_resolution(bath: Bath) -> None:
    """Refuse a box so large that rounding, at each step, could move a particle by 0.01 R_s in one τ_Q."""
    if is_concrete(bath.box_length):
        width, steps = float(np.max(np.asarray(bath.box_length))), bath.steps_per_decision
        error = steps * np.spacing(width, dtype=jax.dtypes.canonicalize_dtype(float)) / 2
        if error > _MOST_ROUNDING:
            raise ValueError(
                f"box_length = {width:g} with steps_per_decision = {steps} lets 32-bit rounding move a particle by "
                f"{error:.2g} R_s in one τ_Q, and the limit is {_MOST_ROUNDING}. Lower either, or set JAX_ENABLE_X64=1"
            )


def require_wide_box(bath: Bath) -> None:
    """Refuse a box in which a hitchhiker could see a particle twice. A bath on its own may have one."""
    if is_concrete(bath.box_length) and not np.min(np.asarray(bath.box_length)) > SCAN_DIAMETER:
        raise ValueError(f"box_length = {bath.box_length}: the box must be wider than the scan circle, which is 2 R_s")


def particles_at(density: float, box_length: ArrayLike) -> int:
    """N = round(ρL²), with a half rounded up."""
    return int(density * np.broadcast_to(np.asarray(box_length, float), 2).prod() + 0.5)


def scatter(key: Array, particles: int, box_length: ArrayLike) -> BathState:
    """Place particles uniformly in position and angle."""
    uniform = fusion_barrier(jax.random.uniform(key, (particles, 3)))
    return BathState(position=uniform[:, :2] * box_length, angle=(2 * uniform[:, 2] - 1) * jnp.pi)


def presence(state: BathState) -> Array:
    """Which particles are there, shape (N,)."""
    return jnp.ones(len(state.angle), bool) if state.present is None else state.present


def swim_speed(speed: ArrayLike, state: BathState) -> ArrayLike:
    """v0 of each particle under its load, ready to multiply an array of shape (N, 2)."""
    return speed if state.speed_factor is None else speed * state.speed_factor[:, None]
