"""A bath through time: one τ_Q at once, or many ahead of the hitchhikers, who mostly do not act on it.

A step is handed the bath's next τ_Q as a `Frame` or a `PendingFrame`, and does not know how that came about.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ihpjax.kernels._xla.forms import fusion_barrier, tuned_for
from ihpjax.kernels._xla.noise_ahead import split_step
from ihpjax.kernels._xla.sums import FEW, sums_so_far
from ihpjax.kernels.baths.brownian import BrownianBath, draw_noise, swim
from ihpjax.kernels.baths.pairs import MOST_FOR_ALL_PAIRS, first_list, step_with_list
from ihpjax.kernels.baths.protocol import Bath, BathState, check_state
from ihpjax.kernels.fields import is_concrete
from ihpjax.kernels.guards import check_shape
from ihpjax.kernels.space import minimum_image, wrap, wrap_angle
from ihpjax.kernels.traits import interaction_ranges, relative_cost, swims_freely

UNROLL = 8
"""Decisions in each pass of a loop through a precomputed bath. Each pass launches a few kernels of its own."""

MOST_DECISIONS_AHEAD = 64
_STEPS_FUSED = 12

Pull = Callable[[Any, BathState], tuple[Any, Any, Bath]]
"""From a hitchhiker's state and the particles before a Δt, to its next state, an output, and the bath it loads."""


class Passage(NamedTuple):
    """The S steps of Δt that a bath took in one τ_Q.

    Attributes:
        states: the particles before each step. Every array has a leading axis of length S.
        displacements: the unwrapped displacements in each step, shape (S, N, 2), in R_s.
        total: their sum over the steps, shape (N, 2), in R_s.
    """

    states: BathState
    displacements: Array
    total: Array


class Frame(NamedTuple):
    """One τ_Q of a bath that has been computed, and that no hitchhiker can change."""

    state: BathState
    """At the decision."""
    passage: Passage
    after: Any = None
    """The `BathState` from which the simulation goes on."""

    def advanced(self, bath: Bath) -> "Frame":
        return self

    def scanned(self, pull: Pull, carried: Any, steps: int) -> tuple["Frame", Any, Any]:
        """Call `pull` before each Δt. Also return what it carried to the end, and its outputs."""
        unroll = min(steps, 2 * UNROLL) if tuned_for.value == "gpu" else 1
        return self, *lax.scan(
            lambda carried, state: pull(carried, state)[:2], carried, self.passage.states, unroll=unroll
        )


class PendingFrame(NamedTuple):
    """One τ_Q of a bath that feels its hitchhiker's load, and so cannot move until that has chosen."""

    state: BathState
    key: Array

    def advanced(self, bath: Bath) -> Frame:
        """Step through the τ_Q, under the load that `bath` bears."""
        after, passage = advance(self.key, bath, self.state)
        return Frame(self.state, passage, after)

    def scanned(self, pull: Pull, carried: Any, steps: int) -> tuple[Frame, Any, Any]:
        """Step through the τ_Q, under a load that `pull` sets anew before each Δt."""

        def one_step(both: tuple[BathState, Any], key: Array) -> tuple[tuple[BathState, Any], tuple]:
            before, carried = both
            carried, output, bath = pull(carried, before)
            after, displacement = bath.step(key, before)
            return (after, carried), (before, displacement, output)

        keys = jax.random.split(self.key, steps)
        (after, carried), (states, displacements, outputs) = lax.scan(one_step, (self.state, carried), keys)
        return Frame(self.state, Passage(states, displacements, displacements.sum(axis=0)), after), carried, outputs


NextFrame = Frame | PendingFrame


def look_ahead(keys: Any, bath: Bath, state: BathState, precomputed: bool) -> tuple[BathState, Array | Frame]:
    """Prepare a loop over T decisions, with keys of shape (T,), or (T, baths) for several baths.

    Returns:
        The state for the loop to carry, and what to scan over and give to `next_frame`. If the bath is `precomputed`,
        those are its last state and its frames. Otherwise they are the state and the keys as they came.
    """
    if not precomputed:
        return state, keys
    each_bath = jax.vmap(precompute, in_axes=(1, None, 0), out_axes=(0, 1))
    return (precompute if keys.ndim == 1 else each_bath)(keys, bath, state)


def next_frame(upcoming: Array | Frame, bath: Bath, state: BathState, is_loaded: bool) -> NextFrame:
    """The bath's next τ_Q, from a precomputed frame or from the key for its noise."""
    if isinstance(upcoming, Frame):
        return upcoming._replace(after=state)
    pending = PendingFrame(state, upcoming)
    return pending if is_loaded else pending.advanced(bath)


def decisions_ahead(particle_steps: float, most: int = MOST_DECISIONS_AHEAD) -> int:
    """How many decisions to precompute, if each has this many steps of a particle: `most`, unless that is very large.

    It is a power of two, so that simulations of similar sizes agree on it and can share a program.
    """
    return 2 ** int(np.log2(np.clip(2**23 / particle_steps, 1, most)))


def advance(key: Array, bath: Bath, state: BathState) -> tuple[BathState, Passage]:
    """Step a bath through one τ_Q, which is its `steps_per_decision` steps of Δt.

    Args:
        key: for the bath's noise.
        bath: its parameters.
        state: its particles.

    Returns:
        The particles one τ_Q later, and a `Passage` with what they did. Under jit, its unused parts cost nothing.
    """
    check_state(state)
    keys = jax.random.split(key, bath.steps_per_decision)
    if swims_freely(bath) and len(keys) <= FEW:
        return _advance_free_particles(keys, bath, state)  # type: ignore[arg-type]

    def step(carried: tuple[tuple, Array], key: Array) -> tuple[tuple[tuple, Array], tuple]:
        before, total = carried
        after, displacement = step_with_list(bath, key, before)
        check_shape("the displacements of a step", displacement, *total.shape)
        return (after, total + displacement), (before[0], displacement)

    start = (state, first_list(bath, state)), jnp.zeros_like(state.position)
    ((state, _), total), (states, displacements) = lax.scan(step, start, keys)
    return state, Passage(states, displacements, total)


def precompute(keys: Array, bath: Bath, state: BathState) -> tuple[BathState, Frame]:
    """`advance` once for each of T keys. Every array of the frames has a leading axis of length T."""
    if swims_freely(bath):
        return _precompute_free_particles(keys, bath, state)  # type: ignore[arg-type]

    check_state(state)
    keys = jax.vmap(lambda key: jax.random.split(key, bath.steps_per_decision))(keys)
    start = state, first_list(bath, state)
    draw, move = split_step(partial(step_with_list, bath), keys[0, 0], start)

    def step(before: tuple, noise: list[Array]) -> tuple[tuple, tuple[BathState, Array]]:
        after, displacement = move(noise, before)
        check_shape("the displacements of a step", displacement, *start[0].position.shape)
        return after, (before[0], displacement)

    times, noise = keys.shape[:2], jax.vmap(draw)(lax.collapse(keys, 0, 2))
    (state, _), steps = lax.scan(step, start, noise, length=math.prod(times), unroll=_steps_fused(bath, state))
    states, displacements = jax.tree.map(lambda values: values.reshape(*times, *values.shape[1:]), steps)
    total = jax.vmap(sums_so_far)(displacements)[:, -1]
    return state, Frame(jax.tree.map(lambda values: values[:, 0], states), Passage(states, displacements, total))


def _steps_fused(bath: Bath, state: BathState) -> int:
    """A GPU fuses the steps of one pass of a loop into a few kernels. Costly steps would only take long to compile."""
    if interaction_ranges(bath) and len(state.angle) <= MOST_FOR_ALL_PAIRS:
        return _STEPS_FUSED // 2  # Over all pairs, a step has no loops of its own.
    cost = relative_cost(bath)
    return int(np.clip(_STEPS_FUSED / cost, 1, _STEPS_FUSED)) if is_concrete(cost) else 1


def _advance_free_particles(keys: Array, bath: BrownianBath, state: BathState) -> tuple[BathState, Passage]:
    """No turn depends on the past, so the angles are one running sum and the positions a second."""
    turns, jitters = jax.vmap(lambda key: draw_noise(key, bath, state))(keys)
    angles = fusion_barrier(wrap_angle(state.angle + sums_so_far(turns)))
    displacements = swim(bath, state._replace(angle=angles[:-1]), jitters)
    moved = sums_so_far(displacements)
    total = fusion_barrier(moved[-1])
    states = jax.vmap(partial(_placed, state))(wrap(state.position + moved[:-1], bath.box_length), angles[:-1])
    after = _placed(state, wrap(state.position + total, bath.box_length), angles[-1])
    return after, Passage(states, displacements, total)


def _precompute_free_particles(keys: Array, bath: BrownianBath, state: BathState) -> tuple[BathState, Frame]:
    """`_advance_free_particles`, with the sums running on through all T decisions."""
    steps, box_length = bath.steps_per_decision, bath.box_length
    keys = jax.vmap(lambda key: jax.random.split(key, steps))(keys)
    # The barrier stops XLA from drawing the noise again for each sum that it enters.
    turns, jitters = lax.optimization_barrier(jax.vmap(jax.vmap(lambda key: draw_noise(key, bath, state)))(keys))

    # Whole turns and whole boxes are dropped from each τ_Q, which keeps the sums small and so precise.
    turned = jax.vmap(sums_so_far)(turns)
    angle = wrap_angle(state.angle + sums_so_far(wrap_angle(turned[:, -1])))
    angles = wrap_angle(angle[:-1, None] + turned[:, :-1])
    displacements = swim(bath, state._replace(angle=angles), jitters)
    moved = jax.vmap(sums_so_far)(displacements)
    position = wrap(state.position + sums_so_far(minimum_image(moved[:, -1], box_length)), box_length)
    positions = wrap(position[:-1, None] + moved[:, :-1], box_length)

    placed = partial(_placed, state)
    passage = Passage(jax.vmap(jax.vmap(placed))(positions, angles), displacements, moved[:, -1])
    return placed(position[-1], angle[-1]), Frame(jax.vmap(placed)(position[:-1], angle[:-1]), passage)


def _placed(state: BathState, position: Array, angle: Array) -> BathState:
    return state._replace(position=position, angle=angle)
