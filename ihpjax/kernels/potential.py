"""A hitchhiker that is pulled by every nearby particle that heads the right way."""

from __future__ import annotations

from typing import ClassVar, Literal

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.pulls import Terms, sum_min_argmin
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.fields import field
from ihpjax.kernels.hitchhiker import Arc, Grip, Pose, check_single
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import offsets

PullCap = Literal["nearest", "each"]

INNER_CUTOFF = 1 / 20
"""R_min, in R_s. Closer particles do not pull, which keeps the force finite."""


@parameters
class PotentialHitchhiker:
    """The paper's potential hitchhiker, which nearby particles attract if they head the right way.

    At every Δt it moves by equations (8) to (10), and it does not act on the bath:

        dr/dt = −Σ_i ∇V(|r − r_i|, φ_i)/γ
        V(r, φ)/γ = k R_s (1 − R_s/r)   for R_s/20 ≤ r ≤ R and φ in the arc, and 0 otherwise

    The `pull_cap` "nearest" limits the summed step to the distance to the nearest particle that pulls. "each" limits
    every pull to the distance to its own particle, and then sums. The hitchhiker counts as riding while a particle
    within R heads inside the arc. The nearest such is its host.

    Attributes:
        arc: the angles that attract, as an `Arc`.

    Example:
        A particle half an R_s to the right pulls at k/r² = 30 R_s/τ_Q if it heads for the goal, and else not at all.

        >>> hitchhiker = kernels.PotentialHitchhiker(arc=kernels.Arc(go_angle=2.67))
        >>> offset = jnp.array([0.5, 0.0])
        >>> print(f"{hitchhiker.force(offset, angle=0.0)[0]:.0f}, {hitchhiker.force(offset, angle=3.0)[0]:.0f}")
        30, 0
    """

    carried: ClassVar[bool] = False
    heeds_presence = True

    arc: Arc
    pull_speed: ArrayLike = field(7.5, unit="R_s/τ_Q", help="k, the pulling speed at distance R_s; the paper's is 5 v0")
    pull_range: ArrayLike = field(1.0, unit="R_s", at_least=0, at_most=1e3, help="R, the pull's outer cut-off")
    pull_cap: PullCap = field("nearest", choices=("nearest", "each"), help="Cap the summed step, or each pull")

    def potential(self, distance: ArrayLike, angle: ArrayLike) -> Array:
        """The potential V/γ of one particle: the paper's equations (9) and (10).

        Args:
            distance: r, in R_s.
            angle: the particle's heading, in radians from the goal's direction.

        Returns:
            V/γ, in R_s²/τ_Q, in the shape to which the arguments broadcast.
        """
        pulls = self._reaches(jnp.square(distance)) & self.arc.contains(angle)
        return jnp.where(pulls, self.pull_speed * (1 - 1 / jnp.where(pulls, distance, 1)), 0)

    def force(self, offset: Array, angle: ArrayLike) -> Array:
        """The pull of each particle, −∇V/γ = k R_s² d/|d|³: the terms of equation (8), before any cap.

        Args:
            offset: d, from the hitchhiker to the particles, shape (..., 2), in R_s.
            angle: their headings, shape (...), in radians from the goal's direction.

        Returns:
            Velocities of shape (..., 2), in R_s/τ_Q.
        """
        squared = jnp.sum(offset**2, axis=-1)
        return self._rate(squared, self._reaches(squared) & self.arc.contains(angle))[..., None] * offset

    def grip(self, pose: Pose, state: BathState, bath: Bath) -> Grip:
        """Take one capped Euler step of equation (8).

        Args:
            pose: the position and the goal of one hitchhiker.
            state: the bath's particles, before their own step.
            bath: the bath's parameters, which give L and Δt.

        Returns:
            A `Grip`, whose `shift` is the hitchhiker's displacement in this Δt.
        """
        check_single(pose, state)
        if len(state.angle) == 0:
            return Grip(jnp.int32(0), jnp.bool_(False), jnp.zeros_like(pose.position))

        def pull_of(present: Array, angle: Array, x: Array, y: Array) -> Terms:
            dx, dy = offsets(pose.position, x, y, periodic_lengths(bath))
            squared = jnp.where(present & self.arc.contains(angle - pose.goal), dx**2 + dy**2, jnp.inf)
            pulls = self._reaches(squared)
            share_of_the_way = self._rate(squared, pulls) / bath.steps_per_decision
            if self.pull_cap == "each":
                share_of_the_way = jnp.minimum(share_of_the_way, 1)
            return Terms([share_of_the_way * dx, share_of_the_way * dy], jnp.where(pulls, squared, jnp.inf), squared)

        step, to_puller, to_host, host = sum_min_argmin(
            pull_of,
            pose.position,
            state,
            periodic_lengths(bath),
            radius=self.pull_range,
            bound=self._longest_step(bath),
        )
        if self.pull_cap == "nearest":
            length = step[0] ** 2 + step[1] ** 2
            # Chosen before dividing, so that no ∞/0 reaches a gradient when nothing pulls.
            step *= jnp.sqrt(jnp.where(length > to_puller, to_puller, 1) / jnp.where(length > to_puller, length, 1))
        riding = to_host <= jnp.square(self.pull_range)
        return Grip(jnp.where(riding, host, 0), riding, step)

    def _longest_step(self, bath: Bath) -> Array:
        """A bound on the summed pulls: that of 64 particles on one side, at the inner cut-off."""
        bound = 64 * jnp.abs(self.pull_speed) / (INNER_CUTOFF**2 * bath.steps_per_decision)
        return jnp.minimum(bound, 2**14 * self.pull_range) if self.pull_cap == "each" else bound

    def _reaches(self, squared_distance: Array) -> Array:
        return (squared_distance >= INNER_CUTOFF**2) & (squared_distance <= jnp.square(self.pull_range))

    def _rate(self, squared_distance: Array, pulls: Array) -> Array:
        """k/r³, the pulling speed per distance."""
        squared = jnp.where(pulls, squared_distance, 1.0)
        return jnp.where(pulls, self.pull_speed / (squared * jnp.sqrt(squared)), 0)
