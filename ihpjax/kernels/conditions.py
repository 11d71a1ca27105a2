"""What hinders a riding hitchhiker, which is a noisy sensor or an opposing force, and what it does to the bath."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.sums import running, sum_of_padded
from ihpjax.kernels.baths.advancing import Passage
from ihpjax.kernels.baths.brownian import swim
from ihpjax.kernels.baths.flow import passive_steps
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.baths.recorded import RecordedBath
from ihpjax.kernels.baths.walls import moved_within
from ihpjax.kernels.fields import field, static
from ihpjax.kernels.hitchhiker import Grip, Hitchhiker, Motion, Pose, of_host
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import heading, wrap
from ihpjax.kernels.traits import feels_load, has_flow, holds_particles

# What is folded into a τ_Q's key for the sensor. The bath's steps use the first few numbers.
_SENSOR_BRANCH = 2**31 - 1


def load_field() -> Any:
    return field(
        None, symbol="q", at_least=0, at_most=1, help="The share of its speed that a host keeps under the hitchhiker"
    )


def noise_field() -> Any:
    meaning = "The standard deviation of the error in each angle that it sees"
    return field(None, unit="rad", symbol=r"\sigma_\phi", at_least=0, at_most=1e3, help=meaning)


def force_field() -> Any:
    meaning = "f, how fast a constant force slides it away from the goal while it rests"
    return field(None, unit="R_s/τ_Q", symbol="f", at_least=0, at_most=1e3, help=meaning)


@parameters
class Conditions:
    """The load q, the sensor's noise and the force f. None switches each off, at no cost.

    With ĝ toward the goal and w the bath's flow, a hitchhiker moves at

        w − f ĝ at rest, and at w + q v0 u(φ) − (1 − q) f ĝ with its host.

    Attributes:
        holds: whether the hitchhiker moves particles along with it, by the `weights` of its `Motion`.
        lags: whether that, or a load, leaves the shared bath unchanged. Each hitchhiker then keeps its own lag: how
            far it has displaced each particle. That is exact if the bath `swims_freely`, since no turn then depends
            on a position.
    """

    host_speed_factor: ArrayLike | None = load_field()
    angle_noise: ArrayLike | None = noise_field()
    opposing_speed: ArrayLike | None = force_field()
    holds: bool = static(default=False)
    lags: bool = static(default=False)

    @classmethod
    def of(cls, owner: Any, shares_bath: bool = False) -> "Conditions":
        """Read the conditions from an object's fields of the same names, and from its `hitchhiker`."""
        return cls(
            host_speed_factor=owner.host_speed_factor,
            angle_noise=owner.angle_noise,
            opposing_speed=owner.opposing_speed,
            holds=holds_particles(owner.hitchhiker),
            lags=shares_bath and moves_particles(owner),
        )

    def require_applicable(self, hitchhiker: Hitchhiker, bath: Bath) -> None:
        kind = type(hitchhiker).__name__
        for name in "host_speed_factor", "angle_noise", "opposing_speed":
            if getattr(self, name) is None:
                continue
            if self.holds:
                raise ValueError(f"{name} is not defined for {kind}, which holds particles")
            if name != "host_speed_factor" and not hitchhiker.carried:
                raise ValueError(f"{name} applies only to hitchhikers that ride, and {kind} does not")
        if self.holds and isinstance(bath, RecordedBath):
            raise ValueError(f"{kind} moves the particles that it holds, and those of a recording cannot be moved")

    @property
    def acts_on_bath(self) -> bool:
        return (self.holds or self.host_speed_factor is not None) and not self.lags

    def angle_errors(self, key: Array, count: int) -> Array | None:
        """Draw the sensor's errors for `count` angles, from the key of the bath's τ_Q. None for a perfect sensor."""
        if self.angle_noise is None:
            return None
        return jax.random.normal(jax.random.fold_in(key, _SENSOR_BRANCH), (count,)) * self.angle_noise

    def bath_under(self, bath: Bath, motion: Motion, goal: Array) -> Bath:
        """The bath of a single hitchhiker, with the particles that it holds or the load on its host."""
        if not self.acts_on_bath:
            return bath
        if self.host_speed_factor is None:
            return _HeldBath(bath=bath, weights=motion.weights)  # type: ignore[arg-type]
        drag = None if self.opposing_speed is None else (1 - self.host_speed_factor) * self._slide(goal)
        return with_load(bath, motion.grip, self.host_speed_factor, drag)

    def slip(self, motion: Motion, pose: Pose, bath: Any, passage: Passage) -> Array | None:
        """What a hitchhiker moves in each step, shape (S, 2), in addition to `carry`. None if there is nothing."""
        grip, rest_velocity, weights = motion
        if not (self.lags or self.opposing_speed is not None or has_flow(bath) or rest_velocity is not None):
            return None
        slide, steps = self._slide(pose.goal), bath.steps_per_decision
        each_step_of_host = jax.vmap(lambda displacements: of_host(displacements, grip.host))
        past_host: ArrayLike = 0
        if self.lags and weights is not None:
            past_host = _rigid_step(weights, passage.displacements) - each_step_of_host(passage.displacements)
        elif self.lags and self.host_speed_factor is not None:
            swum = passage.displacements
            if bath.D_t is not None:
                swum = jax.vmap(lambda state: swim(bath, state, None))(passage.states)
            past_host = (1 - self.host_speed_factor) * (slide / steps - each_step_of_host(swum))
        at_rest = passive_steps(bath, pose.position, slide if rest_velocity is None else slide + rest_velocity, steps)
        return jnp.where(grip.riding, past_host, at_rest)

    def no_lags(self, count: int, state: BathState) -> Array | None:
        """Zero lags of shape (count, 2, N), in R_s. The particles' axis is last, so a search reads it in order."""
        return jnp.zeros((count, *state.position.T.shape), state.position.dtype) if self.lags else None

    def _slide(self, goal: Array) -> Array:
        return -heading(goal) * (0 if self.opposing_speed is None else self.opposing_speed)


def moves_particles(owner: Any) -> bool:
    """Whether the `hitchhiker` of a training or an evaluation changes where particles are: by its load, or its hold."""
    return owner.host_speed_factor is not None or holds_particles(owner.hitchhiker)


def with_lag(state: BathState, lag: Array | None, box_length: ArrayLike) -> BathState:
    """The shared bath as one hitchhiker sees it, with each particle moved by that hitchhiker's lag."""
    if lag is None:
        return state
    # x and y are stacked only at the end, so that a search, which separates them again, reads each in order.
    sides = jnp.broadcast_to(jnp.asarray(box_length), 2)
    x, y = (wrap(state.position[:, axis] + lag[axis], sides[axis]) for axis in (0, 1))
    return state._replace(position=jnp.stack([x, y], axis=-1))


def lag_after(lag: Array | None, motion: Motion, slip: Array | None, moved: Array, box_length: ArrayLike) -> Any:
    """Add to the lags, so that its host, or all that it holds, keep up with a hitchhiker.

    `moved` is how far each particle of the shared bath has moved in this τ_Q, shape (N, 2).
    """
    if lag is None or slip is None or not lag.size:
        return lag
    grip = motion.grip
    if motion.weights is not None:
        together = of_host(moved, grip.host) + total_slip(slip)
        sides = jnp.broadcast_to(jnp.asarray(box_length), 2)[:, None]
        return jnp.where(motion.weights != 0, wrap(lag + (together[:, None] - moved.T), sides), lag)
    behind = wrap(lag[:, grip.host] + jnp.where(grip.riding, total_slip(slip), 0), box_length)
    return lag.at[:, grip.host].set(behind, mode="promise_in_bounds")


def total_slip(slip: Array | None) -> Any:
    """Sum a slip over its steps, to shape (2,), in an order that does not depend on the batch."""
    return 0 if slip is None else running(jnp.add, slip)[-1]


def with_load(bath: Bath, grip: Grip, host_speed_factor: ArrayLike, drag: Array | None = None) -> Bath:
    """Wrap a bath so that one hitchhiker's host swims at a share of its speed, and is dragged at a velocity."""
    return _LoadedBath(bath=bath, grip=grip, factor=host_speed_factor, drag=drag)


def _rigid_step(weights: Array, displacements: Array) -> Array:
    """Σ wᵢ dᵢ. Shape (..., N, 2) → (..., 2)."""
    return sum_of_padded(weights * jnp.swapaxes(displacements, -1, -2))


@parameters
class _WrappedBath:
    bath: Bath

    @property
    def box_length(self) -> ArrayLike:
        return self.bath.box_length

    @property
    def steps_per_decision(self) -> int:
        return self.bath.steps_per_decision

    def init(self, key: Array) -> BathState:
        return self.bath.init(key)


@parameters
class _HeldBath(_WrappedBath):
    weights: Array

    def step(self, key: Array, state: BathState) -> tuple[BathState, Array]:
        (after, alone), held = self.bath.step(key, state), self.weights[:, None] != 0
        position, together = moved_within(self.bath, state.position, _rigid_step(self.weights, alone))
        return after._replace(position=jnp.where(held, position, after.position)), jnp.where(held, together, alone)


@parameters
class _LoadedBath(_WrappedBath):
    grip: Grip
    factor: ArrayLike
    drag: Array | None

    def step(self, key: Array, state: BathState) -> tuple[BathState, Array]:
        if not feels_load(self.bath, key, state):
            raise ValueError(
                f"{type(self.bath).__name__}.step ignores state.speed_factor, so a hitchhiker cannot slow its host. "
                "Multiply each swim speed by it, if it is not None"
            )
        is_host = self.grip.riding & (jnp.arange(len(state.angle)) == self.grip.host)
        load, factors = jnp.where(is_host, self.factor, 1).astype(state.position.dtype), state.speed_factor
        loaded = state._replace(speed_factor=load if factors is None else load * factors)
        after, displacement = self.bath.step(key, loaded)
        # The bath's own factors go on as they would without the load. XLA drops the rest of that second step.
        factors = None if factors is None else self.bath.step(key, state)[0].speed_factor
        if self.drag is not None:
            dragged = jnp.where(is_host[:, None], self.drag / self.steps_per_decision, 0)
            position, dragged = moved_within(self.bath, after.position, dragged)
            after, displacement = after._replace(position=position), displacement + dragged
        return after._replace(speed_factor=factors), displacement
