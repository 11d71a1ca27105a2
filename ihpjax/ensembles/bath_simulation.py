"""What the simulations share: a `System` with a seed, which the engine can run in chunks and pad for a GPU."""

import math
from dataclasses import replace
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.ensembles.costs import cost_of, work_of
from ihpjax.kernels._xla.forms import Form
from ihpjax.kernels.baths.advancing import MOST_DECISIONS_AHEAD, decisions_ahead
from ihpjax.kernels.baths.protocol import Bath
from ihpjax.kernels.fields import static
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.system import System
from ihpjax.kernels.traits import is_built_in, is_ideal_gas, particles_in


@parameters
class BathSimulation(System):
    """The base of every `Simulation` of hitchhikers. The engine's protocol says what each member is for.

    In the GPU form the static sizes are only capacities, and `true_sizes` says how much of each is in use.

    Attributes:
        max_neighbours: more particles than will ever be within R_s of a hitchhiker, if the GPU form can know that.
    """

    padded_fields: ClassVar[tuple[str, ...]] = ("count",)
    """The static fields that may be raised in the GPU form."""

    seed: Array | np.ndarray
    chunk: int = static()
    slots_per_core: int = static(default=1)
    max_neighbours: int | None = static(default=None)

    @property
    def form(self) -> Form:
        return "cpu" if self.true_sizes is None else "gpu"

    @property
    def is_precomputed(self) -> bool:
        """Whether a chunk's bath is computed before the hitchhikers ride it. One that feels a load cannot be."""
        return self.form == "gpu" and not self.conditions.acts_on_bath

    @property
    def suits_one_kernel(self) -> bool:
        return True

    @property
    def may_pad_bath(self) -> bool:
        """Whether the hitchhikers are sure to overlook the particles that pad it."""
        return True

    @property
    def baths(self) -> int:
        return 1

    @property
    def most_decisions_ahead(self) -> int:
        return MOST_DECISIONS_AHEAD

    @property
    def sizes(self) -> dict[str, int]:
        sizes = {name: getattr(self, name) for name in self.padded_fields}
        if self.max_neighbours is not None:
            sizes |= {"particles": particles_in(self.bath), "max_neighbours": self.max_neighbours}
        return sizes

    @property
    def work(self) -> float:
        return work_of(self.bath, self.baths, self.count)

    def resized(self, sizes: dict[str, int]) -> Self:
        changes: dict[str, Any] = dict(sizes)
        if "particles" in changes:
            changes["bath"] = replace(self.bath, particles=changes.pop("particles"))  # type: ignore[type-var]
        return replace(self, **changes)

    def with_shorter_chunk(self, factor: int) -> Self:
        return self

    def for_gpu(self) -> Self:
        # The chunk's length sets how the bath's running sums round, so it may depend on nothing but this simulation.
        particle_steps = self.baths * cost_of(self.bath) + self.count * self.bath.steps_per_decision
        wide = replace(
            self,
            chunk=decisions_ahead(particle_steps, self.most_decisions_ahead),
            slots_per_core=1,
            max_neighbours=_max_neighbours_in(self.bath) if self.may_pad_bath else None,
        )
        if is_built_in(self.course) and self.course.direction is None:
            # As a number, a random direction shares its program with a fixed one.
            wide = replace(wide, course=replace(self.course, direction=math.nan))
        return replace(wide, true_sizes={name: np.int32(size) for name, size in wide.sizes.items()})


def share_of(clock: Array, decisions: ArrayLike, *must_be_finite: Any) -> Array:
    """`completed` for a simulation of a fixed number of decisions. It is NaN if any of the pytrees has overflowed."""
    share = jnp.where(clock >= decisions, 1, jnp.minimum(clock / decisions, 0.9999))
    return jnp.where(all_finite(*must_be_finite), share, jnp.nan)


def all_finite(*pytrees: Any) -> Array:
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(pytrees)]).all()


def _max_neighbours_in(bath: Bath) -> int | None:
    """In an ideal gas the number in range is Poissonian, and passes this less than once in 10¹¹ looks."""
    if not is_ideal_gas(bath):
        return None
    mean = math.pi * particles_in(bath) / np.broadcast_to(bath.box_length, 2).prod()
    return math.ceil(mean + 7 * math.sqrt(mean) + 8)
