"""A fluid that moves. A bath has one if it has a method `flow_at`, from positions (..., 2) to velocities (..., 2)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ihpjax.kernels.baths.walls import moved_within
from ihpjax.kernels.traits import has_flow

_UNROLL = 8


def advection(velocity_at: Callable[[Array], Array], position: Array, dt: float) -> Array:
    """How far a velocity field takes points in Δt, by fourth-order Runge–Kutta. An Euler step would spiral out."""
    first = velocity_at(position)
    second = velocity_at(position + dt / 2 * first)
    third = velocity_at(position + dt / 2 * second)
    fourth = velocity_at(position + dt * third)
    return dt / 6 * (first + 2 * (second + third) + fourth)


def vorticity(velocity_at: Callable[[Array], Array], position: Array) -> Array:
    """∂u_y/∂x − ∂u_x/∂y at positions (..., 2), in 1/τ_Q."""
    derivative = jax.linearize(velocity_at, position)[1]
    along_x, along_y = (derivative(jnp.broadcast_to(unit, position.shape)) for unit in jnp.eye(2, dtype=position.dtype))
    return along_x[..., 1] - along_y[..., 0]


def passive_steps(bath: Any, position: Array, slide: Array, steps: int) -> Array:
    """The displacements, shape (steps, 2), of a point that the flow carries and that slides through it at `slide`."""
    dt = 1 / bath.steps_per_decision
    if not has_flow(bath):
        return jnp.broadcast_to(slide * dt, (steps, 2))

    def step(position: Array, _: None) -> tuple[Array, Array]:
        moved = advection(lambda at: bath.flow_at(moved_within(bath, at, 0)[0]) + slide, position, dt)
        return position + moved, moved

    return lax.scan(step, position, length=steps, unroll=min(steps, _UNROLL))[1]
