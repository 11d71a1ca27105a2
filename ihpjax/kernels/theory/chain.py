"""The Q-learning hitchhiker that jumps aboard, as a Markov chain of rides and rests.

A ride is on a new host or on the host just left. A rest comes first, or after either kind of ride. After a
new host the neighbourhood is unexplored; after the old one it is the neighbourhood already searched.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels.theory.arguments import checked
from ihpjax.kernels.theory.closed_forms import crowding
from ihpjax.kernels.theory.rests import (
    LOOKS,
    Boarding,
    Encounters,
    board_after_ride,
    board_strangers,
    trace_encounters,
)
from ihpjax.kernels.theory.rides import MODES, Arc, legendre_coefficients, mean_heading, ride_change

_LONGEST_RIDE = 1e16  # decisions; gives a ride that never ends a finite weight
_TIME_BITS = 40

# The layout of the chain's state. Rests are indexed by the number of looks that have failed.
_NEW_RIDE, _OLD_RIDE = slice(0, MODES), slice(MODES, 2 * MODES)
_FIRST_REST, _REST_AFTER_NEW, _REST_AFTER_OLD = (
    slice(2 * MODES + kind * LOOKS, 2 * MODES + (kind + 1) * LOOKS) for kind in range(3)
)
_LONG_REST = _FIRST_REST.stop - 1  # every rest ends up here once it has forgotten how it began
_DISPLACEMENT = 2 * MODES + 3 * LOOKS


class Bath(NamedTuple):
    """A bath as the chain sees it. Nothing here depends on the arc, so a search over arcs builds it once."""

    D_r: Array
    omega: Array
    step_velocity: Array  # mean velocity in each step of a decision, for a heading of 0; complex, (steps,)
    encounters: Encounters


class _Rest(NamedTuple):
    """The two ways out of a rest, at each look."""

    new_host: Boarding
    old_host: Boarding


class _RestTotals(NamedTuple):
    """Means over one whole rest. Duration is split so that an endless rest divides nothing by zero."""

    remembered_duration: Array
    outlasts_memory: Array
    angle: Array
    jump: Array
    returns_to_old_host: Array


def drift_speed(
    *,
    D_r: ArrayLike,
    omega: ArrayLike = 0.0,
    density: ArrayLike,
    go_angle: ArrayLike,
    anticipation_angle: ArrayLike = 0.0,
    speed: ArrayLike = 1.5,
    box_length: ArrayLike | None = None,
    steps_per_decision: int = 6,
) -> Array:
    """The long-time speed along the goal, in R_s/τ_Q: (jump + ride's displacement)/(ride + rest), all means.

    Parameters are scalars; use `jax.vmap` for a grid. Without `box_length` the bath is infinite.

    At D_r = ω = 0 the first ride never ends, and the result is its mean speed, v₀ cos φ₀ sin(Δφ/2)/(Δφ/2).
    The limit D_r → 0 is larger, but takes about Δφ²/D_r decisions to reach. For shorter runs use
    `mean_displacement`.
    """
    bath, arc = _prepare(D_r, omega, density, go_angle, anticipation_angle, speed, box_length, steps_per_decision)
    return stationary_drift(bath, arc)


def riding_probability(
    t: ArrayLike,
    *,
    D_r: ArrayLike,
    omega: ArrayLike = 0.0,
    density: ArrayLike,
    go_angle: ArrayLike,
    anticipation_angle: ArrayLike = 0.0,
    speed: ArrayLike = 1.5,
    box_length: ArrayLike | None = None,
    steps_per_decision: int = 6,
) -> Array:
    """p_H(t): the chance that decision n was GO, for t in (n, n + 1], and p(0) at t = 0.

    `t` is in τ_Q, below 10¹², and of any shape, which the result shares. Parameters are scalars.
    """
    bath, arc = _prepare(D_r, omega, density, go_angle, anticipation_angle, speed, box_length, steps_per_decision)
    return _evolve(*checked(t=t), bath, arc)[0]


def mean_displacement(
    t: ArrayLike,
    *,
    D_r: ArrayLike,
    omega: ArrayLike = 0.0,
    density: ArrayLike,
    go_angle: ArrayLike,
    anticipation_angle: ArrayLike = 0.0,
    speed: ArrayLike = 1.5,
    box_length: ArrayLike | None = None,
    steps_per_decision: int = 6,
) -> Array:
    """⟨y(t) − y(0)⟩ along the goal, in R_s, jumps included.

    `t` is in τ_Q, below 10¹², and of any shape, which the result shares. Parameters are scalars.
    """
    bath, arc = _prepare(D_r, omega, density, go_angle, anticipation_angle, speed, box_length, steps_per_decision)
    return _evolve(*checked(t=t), bath, arc)[1]


@partial(jax.jit, static_argnames="steps")
def describe_bath(D_r: Array, omega: Array, speed: Array, crowding: Array, steps: int) -> Bath:
    """Work out everything that does not depend on the arc."""
    step_velocity = speed * jnp.exp((1j * omega - D_r) * np.arange(steps) / steps)
    return Bath(D_r, omega, step_velocity, trace_encounters(D_r, omega, speed, crowding, steps))


@jax.jit
@jax.default_matmul_precision("highest")
def stationary_drift(bath: Bath, arc: Arc) -> Array:
    """The drift speed, from the means over one rest and the ride that follows it."""
    strangers, after_new, after_old = _rests(bath, arc)
    totals = _sum_rest(after_new), _sum_rest(after_old)
    # The kind of rest is itself a chain of two states.
    to_old, to_new = totals[0].returns_to_old_host, 1 - totals[1].returns_to_old_host
    share_old = to_old / (to_old + to_new + 1e-12)
    rest = jax.tree.map(lambda new, old: new + share_old * (old - new), *totals)

    # A long rest lasts 1/chance more looks. Every mean below is multiplied by that chance, which may be 0.
    chance = strangers.chance[-1]
    boarded = chance * rest.angle + rest.outlasts_memory * strangers.angle[-1]
    jump = chance * rest.jump + rest.outlasts_memory * strangers.jump[-1]
    resting = chance * rest.remembered_duration + rest.outlasts_memory

    ending = np.eye(MODES) / _LONGEST_RIDE - ride_change(arc, bath.D_r, bath.omega)
    aboard = jnp.linalg.solve(ending, boarded)
    is_full = arc.width >= 2 * jnp.pi  # then there is no drift, by symmetry
    carried = (mean_heading(arc) * bath.step_velocity.mean()).real @ aboard
    return jnp.where(is_full, 0, (jump + carried) / (resting + legendre_coefficients()[0] @ aboard + 1e-18))


def _prepare(
    D_r: ArrayLike,
    omega: ArrayLike,
    density: ArrayLike,
    go_angle: ArrayLike,
    anticipation_angle: ArrayLike,
    speed: ArrayLike,
    box_length: ArrayLike | None,
    steps: int,
) -> tuple[Bath, Arc]:
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise ValueError(f"steps_per_decision must be a positive integer (static under jit), but is {steps}")
    values = checked(D_r=D_r, omega=omega, speed=speed, go_angle=go_angle, anticipation_angle=anticipation_angle)
    values.append(crowding(density, box_length))
    if any(value.ndim for value in values):
        raise ValueError("the Markov-chain theory takes scalar parameters; use jax.vmap for a grid of them")
    D_r, omega, speed, width, centre, crowd = values
    # The arc coordinate divides by the width, so an empty arc is a vanishingly narrow one in an empty bath.
    crowd = jnp.where(width > 0, crowd, 0)
    return describe_bath(D_r, omega, speed, crowd, steps), Arc(jnp.clip(width, 1e-9, 2 * jnp.pi), centre)


def _rests(bath: Bath, arc: Arc) -> tuple[Boarding, _Rest, _Rest]:
    """The boardings in the first rest, in one after a new host, and in one after the old host."""
    strangers = board_strangers(bath.encounters, arc)
    searched = jax.tree.map(lambda looks: jnp.broadcast_to(looks[-1], looks.shape), strangers)
    after_new, after_old = (_Rest(*board_after_ride(bath.encounters, arc, b)) for b in (strangers, searched))
    return strangers, after_new, after_old


def _sum_rest(rest: _Rest) -> _RestTotals:
    both = jax.tree.map(jnp.add, rest.new_host, rest.old_host)
    still_resting = jnp.cumprod(jnp.append(1.0, 1 - both.chance))
    reached = still_resting[:-1]
    return _RestTotals(
        remembered_duration=reached.sum(),
        outlasts_memory=still_resting[-1],
        angle=reached @ both.angle,
        jump=reached @ both.jump,
        returns_to_old_host=reached @ rest.old_host.chance,
    )


def _change_per_decision(bath: Bath, arc: Arc) -> Array:
    """The chain's transition matrix minus the identity; its last row adds up the displacement."""
    strangers, after_new, after_old = _rests(bath, arc)
    first = _Rest(strangers, jax.tree.map(jnp.zeros_like, strangers))
    turning = ride_change(arc, bath.D_r, bath.omega)
    carried = (mean_heading(arc) * bath.step_velocity.mean()).real

    change = jnp.zeros((_DISPLACEMENT + 1, _DISPLACEMENT + 1))
    for ride, next_rest in ((_NEW_RIDE, _REST_AFTER_NEW), (_OLD_RIDE, _REST_AFTER_OLD)):
        change = change.at[ride, ride].set(turning)
        change = change.at[next_rest.start, ride].set(-legendre_coefficients()[0] @ turning)
        change = change.at[_DISPLACEMENT, ride].set(carried)
    for looks, rest in ((_FIRST_REST, first), (_REST_AFTER_NEW, after_new), (_REST_AFTER_OLD, after_old)):
        fails = 1 - rest.new_host.chance - rest.old_host.chance
        change = change.at[_NEW_RIDE, looks].set(rest.new_host.angle.T)
        change = change.at[_OLD_RIDE, looks].set(rest.old_host.angle.T)
        change = change.at[looks, looks].set(jnp.diag(fails[:-1], -1) - jnp.eye(LOOKS))
        change = change.at[_DISPLACEMENT, looks].set(rest.new_host.jump + rest.old_host.jump)
    return _conserve_probability(change)


def _conserve_probability(change: Array) -> Array:
    """Give the long rest whatever no other state gets. Rounding would otherwise double at every squaring."""
    weights = np.concatenate([np.tile(legendre_coefficients()[0], 2), np.ones(3 * LOOKS), [0]])
    weights[_LONG_REST] = 0
    return change.at[_LONG_REST].set(-weights @ change)


@jax.jit
@jax.default_matmul_precision("highest")
def _evolve(t: Array, bath: Bath, arc: Arc) -> tuple[Array, Array]:
    """The riding probability and the mean displacement, from powers of the chain by repeated squaring."""
    decisions = jnp.maximum(jnp.ceil(t), 1)

    def apply_bit(carry: tuple[Array, Array], stride: Array) -> tuple[tuple[Array, Array], None]:
        state, change = carry
        state += (jnp.floor(decisions / stride) % 2)[..., None] * (state @ change.T)
        # Powers that no time needs are not formed: they could overflow and spoil the gradient.
        is_needed = jnp.any(decisions >= 2 * stride)
        return (state, jnp.where(is_needed, _conserve_probability(2 * change + change @ change), 0)), None

    start = jnp.zeros((*t.shape, _DISPLACEMENT + 1)).at[..., _FIRST_REST.start].set(1)
    strides = jnp.asarray(2.0 ** np.arange(_TIME_BITS))
    (state, _), _ = jax.lax.scan(apply_bit, (start, _change_per_decision(bath, arc)), strides)
    state = jnp.where(decisions[..., None] < 2.0**_TIME_BITS, state, jnp.nan)

    aboard = state[..., _NEW_RIDE] + state[..., _OLD_RIDE]
    steps = len(bath.step_velocity)
    time_in_step = jnp.clip((t - (decisions - 1))[..., None] - np.arange(steps) / steps, 0, 1 / steps)
    under_way = ((aboard @ mean_heading(arc)) * (time_in_step @ bath.step_velocity)).real
    riding = jnp.clip(aboard @ legendre_coefficients()[0], 0, 1)
    return riding, jnp.where(t > 0, state[..., _DISPLACEMENT] + under_way, 0)
