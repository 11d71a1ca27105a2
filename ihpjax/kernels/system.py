"""Hitchhikers in a bath: the parameters that a step needs, and how their random starts are drawn."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ihpjax.kernels._xla.random_numbers import uniform
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.conditions import Conditions
from ihpjax.kernels.course import Course
from ihpjax.kernels.dynamics import first_motion_memory
from ihpjax.kernels.fields import static
from ihpjax.kernels.hitchhiker import Hitchhiker, Pose, RidingHitchhiker
from ihpjax.kernels.pytree import parameters


class HitchhikerState(NamedTuple):
    """What one hitchhiker takes from one decision to the next. A part that nothing needs is None, and costs nothing."""

    pose: Pose
    progress: Array | None = None
    """The sum of its journey's gains, in R_s."""
    host: Array | None = None
    """The particle that it has just ridden, or −1."""
    lag: Array | None = None
    """How far it has displaced each particle of a shared bath. See `Conditions.lags`."""
    memory: Any = None
    """What its `motion` remembers."""

    def is_with(self, particle: Array) -> Array:
        """Whether it has just ridden this particle. It is always False if the `host` is not kept."""
        return jnp.bool_(False) if self.host is None else self.host == particle


@parameters
class System:
    """`count` hitchhikers of one kind, with one kind of bath, goal and conditions.

    Attributes:
        true_sizes: if the arrays are padded to share a program with larger systems, the `count` and the number of
            `particles` that are really in use. Padding goes at the end of each axis, and changes no random number.
    """

    bath: Bath
    course: Course
    conditions: Conditions
    hitchhiker: Hitchhiker = dataclasses.field(default_factory=RidingHitchhiker)
    count: int = static(default=1)
    true_sizes: dict[str, Any] | None = None

    def fresh_bath(self, key: Array) -> BathState:
        """`bath.init`, with any padding marked as absent."""
        state = self.bath.init(key)
        if self.true_sizes is None or "particles" not in self.true_sizes:
            return state
        return state._replace(present=jnp.arange(len(state.angle)) < self.true_sizes["particles"])

    def uniform(self, key: Array, rows: int) -> Array:
        """Random numbers from [0, 1), shape (rows, count)."""
        numbers = uniform(key, (rows * self.count,))
        if self.true_sizes is None:
            return numbers.reshape(rows, self.count)
        row_starts = (row * self.true_sizes["count"] for row in range(rows))
        return jnp.stack([lax.dynamic_slice_in_dim(numbers, start, self.count) for start in row_starts])

    def starts(self, key: Array) -> Pose:
        """The start of a journey for each hitchhiker."""
        place = jax.vmap(lambda numbers: self.course.place(numbers, self.bath.box_length), in_axes=1)
        return place(self.uniform(key, 3))

    def first_memories(self) -> Any:
        """What the `motion` of each hitchhiker remembers at first."""
        return jax.vmap(lambda: first_motion_memory(self.hitchhiker), axis_size=self.count)()

    def restarted(self, state: HitchhikerState, start: Pose) -> HitchhikerState:
        """One hitchhiker at the start of its next journey."""
        zeros = jax.tree.map(jnp.zeros_like, state)
        no_host = None if state.host is None else jnp.full_like(state.host, -1)
        return zeros._replace(pose=start, host=no_host, memory=first_motion_memory(self.hitchhiker))
