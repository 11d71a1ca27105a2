"""A costly bath that is simulated once, and then replayed as a recording is."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.baths.advancing import advance
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.baths.velocities import velocities_in
from ihpjax.kernels.fields import static
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.traits import particles_in, periodic_axes


class _Decision(NamedTuple):
    """The particles at a decision, and how far they move until the next."""

    position: Array
    angle: Array
    present: Array | None
    displacement: Array
    velocity: Array | None


class _Replay(NamedTuple):
    """The `extra` of a state."""

    number: Array
    velocity: Array | None
    decisions: _Decision
    """Each array has a leading axis D."""


@parameters
class ReplayedBath:
    """`init` simulates D decisions of a bath, and `step` goes through them again and again.

    Only the decisions are kept, so a step is a whole τ_Q. The restart counts as no displacement.
    """

    steps_per_decision = 1

    bath: Bath
    decisions: int = static()
    keeps_velocities: bool = static()

    @property
    def box_length(self) -> ArrayLike:
        return self.bath.box_length

    @property
    def speed(self) -> ArrayLike:
        return self.bath.speed  # type: ignore[attr-defined]

    @property
    def periodic(self) -> tuple[bool, bool]:
        return periodic_axes(self.bath)

    @property
    def particles(self) -> int:
        return particles_in(self.bath)

    def init(self, key: Array) -> BathState:
        def simulate(state: BathState, key: Array) -> tuple[BathState, _Decision]:
            after, passage = advance(key, self.bath, state)
            velocity = velocities_in(self.bath, state) if self.keeps_velocities else None
            return after, _Decision(state.position, state.angle, state.present, passage.total, velocity)

        first_key, key = jax.random.split(key)
        last, decisions = lax.scan(simulate, self.bath.init(first_key), jax.random.split(key, self.decisions))
        # A bath that blew up is NaN throughout, since a training looks only now and then.
        position = jnp.where(jnp.isfinite(last.position).all(), decisions.position, jnp.nan)
        return _state_at(jnp.int32(0), decisions._replace(position=position))

    def step(self, key: Array, state: BathState) -> tuple[BathState, Array]:
        number, _, decisions = state.extra
        return _state_at((number + 1) % self.decisions, decisions), _row(decisions.displacement, number)

    def _recorded_velocities(self, state: BathState) -> Array:
        return state.extra.velocity


def _state_at(number: Array, decisions: _Decision) -> BathState:
    now = _row(decisions, number)
    return BathState(now.position, now.angle, now.present, extra=_Replay(number, now.velocity, decisions))


def _row(arrays: Any, number: Array) -> Any:
    return jax.tree.map(lambda rows: lax.dynamic_index_in_dim(rows, number, keepdims=False), arrays)
