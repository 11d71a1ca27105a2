"""The one shape that all long computations take, so that one scheduler can batch, pause and resume them."""

import math
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ihpjax.ensembles.keys import key_of, seed_of
from ihpjax.kernels.baths.protocol import Bath
from ihpjax.kernels.course import Course
from ihpjax.kernels.hitchhiker import Pose


class Simulation(Protocol):
    """A pytree of parameters, with a state that it advances one tick at a time.

    All randomness comes from the simulation's own seed and from a clock in the state. The numbers therefore do
    not depend on the device, on what shares the batch, or on where a run was interrupted.
    """

    @property
    def chunk(self) -> int:
        """How many ticks to run between two returns to Python: about 0.05 s of one core. Static."""

    def start(self) -> Any:
        """The first state: a pytree of plain arrays, with no typed keys, so that it can be saved."""

    def run(self, state: Any) -> Any:
        """Advance by `chunk` ticks. Once finished, further ticks must leave the results as they are."""

    def completed(self, state: Any) -> Array:
        """The share of the work that is done: exactly 1 when finished, and NaN if the bath has blown up."""


def ticks_per_chunk(particle_steps: float) -> int:
    """The `chunk` for ticks that each cost as much as this many steps of one free particle."""
    return int(np.clip(4e6 / max(particle_steps, 1), 1, 1024))


def cost_of(bath: Any) -> float:
    """What one τ_Q of a bath costs, in steps of one free particle. A bath may give its own `relative_cost`."""
    return (particles_in(bath) + 100) * bath.steps_per_decision * getattr(bath, "relative_cost", 1)


def particles_in(bath: Any) -> int:
    """N, without running anything."""
    return len(jax.eval_shape(_first_state, bath).angle)


def _first_state(bath: Any) -> Any:
    return bath.init(key_of(seed_of(0)))


def starts(key: Array, course: Course, bath: Bath, count: int) -> Pose:
    """The starts of `count` journeys, from one draw."""
    uniform = jax.random.uniform(key, (3, count))
    return jax.vmap(lambda numbers: course.place(numbers, bath.box_length), in_axes=1)(uniform)


def share_of(clock: Array, ticks: int, bath_position: Array) -> Array:
    """`completed` for a simulation of a fixed number of ticks."""
    share = jnp.where(clock >= ticks, 1, jnp.minimum(clock / ticks, 0.9999))
    return jnp.where(jnp.isfinite(bath_position).all(), share, jnp.nan)


def even_chunk(ticks: int, longest: int) -> int:
    """The chunk, at most `longest`, that overshoots `ticks` the least."""
    return math.ceil(ticks / math.ceil(ticks / longest))
