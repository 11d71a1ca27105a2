"""A vesicle that takes up particles and is pushed by them. It needs nothing that `ihpjax.kernels` does not export."""

from __future__ import annotations

from typing import ClassVar

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.fields import field
from ihpjax.kernels.hitchhiker import Arc, Grip, Motion, Pose
from ihpjax.kernels.neighbours import nearest
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import minimum_image


@parameters
class CarrierHitchhiker:
    """A minimal form of the carrier vesicle in the paper's outlook.

    At each decision it holds the particles within R_s whose angles lie in the arc: the nearest `capacity` of them.
    It does not jump, and releases the others where they are. For the next τ_Q it and the n particles that it holds
    move as one rigid body. In each Δt they all move by

        Σ dᵢ/(n + friction)

    where dᵢ is what particle i would have moved alone. They turn as before. With n = 0 it rests. Its host is the
    nearest particle that it holds.

    Attributes:
        arc: the angles that it takes up, as an `Arc`.

    Example:
        It holds two particles that head for the goal at 1.5 R_s/τ_Q, and so moves at two thirds of that.

        >>> state = kernels.BathState(position=jnp.array([[5.0, 5.5], [5.5, 5.0]]), angle=jnp.zeros(2))
        >>> poses = kernels.Pose(position=jnp.array([[5.0, 5.0]]), goal=jnp.zeros(1))
        >>> carrier = kernels.CarrierHitchhiker(arc=kernels.Arc(go_angle=2.67))
        >>> bath = kernels.BrownianBath(particles=2, D_r=0.0)
        >>> print(f"{kernels.travel(jax.random.key(0), bath, state, carrier, poses)[2].total[0, 1]:.2f}")
        1.00
    """

    carried: ClassVar[bool] = True
    holds_particles = True
    heeds_presence = True

    arc: Arc
    friction: ArrayLike = field(
        1.0,
        symbol=r"\gamma_\mathrm{c}/\gamma",
        at_least=0,
        at_most=1e9,
        help="The carrier's friction over a particle's",
    )
    capacity: int | None = field(None, static=True, at_least=1, at_most=1e9, help="The most particles that it holds")

    def grip(self, pose: Pose, state: BathState, bath: Bath) -> Grip:
        """The nearest particle within R_s that heads inside the arc is its host. There is no jump."""
        host, _, in_range = nearest(
            pose.position, state.position, periodic_lengths(bath), present=self._suit(pose, state)
        )
        return Grip(host, in_range, jnp.zeros_like(pose.position))

    def motion(self, grip: Grip, pose: Pose, state: BathState, bath: Bath, memory: None) -> tuple[Motion, None]:
        """Give each of the n particles that it holds the weight 1/(n + friction). See `RidingHitchhiker.motion`."""
        sides = jnp.broadcast_to(jnp.asarray(periodic_lengths(bath)), 2)
        x, y = (minimum_image(state.position[:, axis] - pose.position[axis], sides[axis]) for axis in (0, 1))
        held = self._suit(pose, state) & (x**2 + y**2 <= 1)
        if self.capacity is not None and self.capacity < len(held):
            _, closest = lax.top_k(jnp.where(held, -(x**2 + y**2), -jnp.inf), self.capacity)
            held &= jnp.zeros_like(held).at[closest].set(True)
        return Motion(grip, weights=jnp.where(held, 1 / (held.sum() + self.friction), 0)), memory

    def _suit(self, pose: Pose, state: BathState) -> Array:
        in_arc = self.arc.contains(state.angle - pose.goal)
        return in_arc if state.present is None else in_arc & state.present
