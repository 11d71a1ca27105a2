"""A hitchhiker that is pulled by every nearby particle that heads the right way."""

from typing import ClassVar, Literal

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.hitchhiker import Arc, Grip, Pose
from ihpjax.kernels.neighbours import nearest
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
        strength: k, the pulling speed at distance R_s, in R_s/τ_Q. The paper's is 5 v0.
        range: R, in R_s. It only moves the outer cut-off.
        cap: "nearest" limits the summed step to the distance to the nearest puller. "each" limits every
            pull to the distance to its own puller, and then sums.
    """

    carried: ClassVar[bool] = False

    arc: Arc
    strength: ArrayLike = 7.5
    range: ArrayLike = 1.0
    cap: PullCap = static(default="nearest")

    def potential(self, distance: ArrayLike, angle: ArrayLike) -> Array:
        """V/γ, in R_s²/τ_Q, at a distance in R_s from a particle whose angle is measured from the goal."""
        pulls = self._pulls(jnp.square(distance), self.arc.contains(angle))
        return jnp.where(pulls, self.strength * (1 - 1 / jnp.where(pulls, distance, 1)), 0)

    def force(self, offset: Array, angle: ArrayLike) -> Array:
        """−∇V/γ = k R_s² d/|d|³, in R_s/τ_Q, for offsets d (..., 2) from the hitchhiker to the particles."""
        squared = jnp.sum(offset**2, axis=-1)
        return self._rate(squared, self._pulls(squared, self.arc.contains(angle)))[..., None] * offset

    def grip(self, pose: Pose, state: BathState, bath: Bath) -> Grip:
        """Take one capped step of Δt, from the positions before the bath's own step."""
        if self.cap not in ("nearest", "each"):
            raise ValueError(f'cap is "nearest" or "each", not {self.cap!r}')
        favourable = self.arc.contains(state.angle - pose.goal)
        if state.present is not None:
            favourable &= state.present
        # One array per component keeps the particles on the last axis, where XLA vectorises.
        sides = jnp.broadcast_to(bath.box_length, 2)
        dx, dy = (minimum_image(state.position[:, i] - pose.position[i], sides[i]) for i in range(2))
        squared = dx**2 + dy**2
        pulls = self._pulls(squared, favourable)

        share_of_the_way = self._rate(squared, pulls) / bath.steps_per_decision
        if self.cap == "each":
            share_of_the_way = jnp.minimum(share_of_the_way, 1)
        step = jnp.stack([jnp.sum(share_of_the_way * dx), jnp.sum(share_of_the_way * dy)])
        if self.cap == "nearest":
            limit, length = jnp.min(squared, where=pulls, initial=jnp.inf), jnp.sum(step**2)
            step *= jnp.where(length > limit, jnp.sqrt(limit / length), 1)

        host = nearest(pose.position, state.position, bath.box_length, radius=self.range, present=favourable)
        return Grip(host.index, host.in_range, step)

    def _pulls(self, squared_distance: Array, favourable: Array) -> Array:
        reached = (squared_distance >= INNER_CUTOFF**2) & (squared_distance <= jnp.square(self.range))
        return favourable & reached

    def _rate(self, squared_distance: Array, pulls: Array) -> Array:
        """k/r³, the pulling speed per distance."""
        return jnp.where(pulls, self.strength * lax.rsqrt(jnp.where(pulls, squared_distance, 1.0)) ** 3, 0)
