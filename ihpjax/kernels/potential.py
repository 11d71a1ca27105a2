"""A hitchhiker that is pulled by every nearby particle that heads the right way."""

from typing import ClassVar, Literal

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.blocks import BLOCK, block_argmin, in_blocks, within_blocks
from ihpjax.kernels.hitchhiker import Arc, Grip, Pose
from ihpjax.kernels.neighbours import take
from ihpjax.kernels.pytree import parameters, static
from ihpjax.kernels.space import minimum_image

PullCap = Literal["nearest", "each"]

INNER_CUTOFF = 1 / 20
"""R_min, in R_s. Closer particles do not pull, which keeps the force finite."""


@parameters
class PotentialHitchhiker:
    """Moves down a potential at every Δt, overdamped, and does not act on the bath.

        V(r, φ)/γ = k R_s (1 − R_s/r)   for R_s/20 ≤ r ≤ R and φ in the arc, and 0 otherwise

    It counts as riding while a particle within R heads inside the arc. The nearest such is its host.

    Attributes:
        arc: the angles that attract.
        pull_speed: k, the pulling speed at distance R_s, in R_s/τ_Q. The paper's is 5 v0.
        pull_range: R, in R_s. It only moves the outer cut-off.
        pull_cap: "nearest" limits the summed step to the distance to the nearest puller. "each" limits every
            pull to the distance to its own puller, and then sums.
    """

    carried: ClassVar[bool] = False

    arc: Arc
    pull_speed: ArrayLike = 7.5
    pull_range: ArrayLike = 1.0
    pull_cap: PullCap = static(default="nearest")

    def potential(self, distance: ArrayLike, angle: ArrayLike) -> Array:
        """V/γ, in R_s²/τ_Q, at a distance in R_s from a particle whose angle is measured from the goal."""
        pulls = self._reaches(jnp.square(distance)) & self.arc.contains(angle)
        return jnp.where(pulls, self.pull_speed * (1 - 1 / jnp.where(pulls, distance, 1)), 0)

    def force(self, offset: Array, angle: ArrayLike) -> Array:
        """−∇V/γ = k R_s² d/|d|³, in R_s/τ_Q, for offsets d (..., 2) from the hitchhiker to the particles."""
        squared = jnp.sum(offset**2, axis=-1)
        return self._rate(squared, self._reaches(squared) & self.arc.contains(angle))[..., None] * offset

    def grip(self, pose: Pose, state: BathState, bath: Bath) -> Grip:
        """Take one capped step of Δt, from the positions before the bath's own step."""
        if self.pull_cap not in ("nearest", "each"):
            raise ValueError(f'pull_cap is "nearest" or "each", not {self.pull_cap!r}')
        particles = len(state.angle)
        if particles == 0:
            return Grip(jnp.int32(0), jnp.bool_(False), jnp.zeros_like(pose.position))
        present = jnp.ones(particles, bool) if state.present is None else state.present
        favourable = in_blocks(present, False) & self.arc.contains(in_blocks(state.angle) - pose.goal)
        sides = jnp.broadcast_to(bath.box_length, 2)
        dx, dy = (minimum_image(in_blocks(state.position[:, i]) - pose.position[i], sides[i]) for i in range(2))
        squared = jnp.where(favourable, dx**2 + dy**2, jnp.inf)
        pulls = self._reaches(squared)

        share_of_the_way = self._rate(squared, pulls) / bath.steps_per_decision
        if self.pull_cap == "each":
            share_of_the_way = jnp.minimum(share_of_the_way, 1)
        step = jnp.stack([within_blocks(jnp.add, share_of_the_way * offset).sum() for offset in (dx, dy)])
        if self.pull_cap == "nearest":
            limit, length = within_blocks(jnp.minimum, jnp.where(pulls, squared, jnp.inf)).min(), jnp.sum(step**2)
            step *= jnp.where(length > limit, jnp.sqrt(limit / length), 1)

        host = block_argmin(squared.astype(jnp.float32), [True] * BLOCK)
        riding = take(squared.ravel(), host) <= jnp.square(self.pull_range)
        return Grip(jnp.minimum(host, particles - 1), riding, step)

    def _reaches(self, squared_distance: Array) -> Array:
        return (squared_distance >= INNER_CUTOFF**2) & (squared_distance <= jnp.square(self.pull_range))

    def _rate(self, squared_distance: Array, pulls: Array) -> Array:
        """k/r³, the pulling speed per distance."""
        squared = jnp.where(pulls, squared_distance, 1.0)
        return jnp.where(pulls, self.pull_speed / (squared * jnp.sqrt(squared)), 0)
