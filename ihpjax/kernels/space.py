"""Periodic space and the angle convention.

Lengths are in scan radii R_s and angles in radians. Angle 0 points along +y, and positive angles turn
counter-clockwise. A `box_length` is a scalar for a square box, or has shape (2,) for a rectangle.
"""

from __future__ import annotations

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.forms import fusion_barrier
from ihpjax.kernels.guards import check_shape

TURN = 2 * math.pi

# Taylor series of sin(x)/x in x². Up to π/2, the first term left out is below 32-bit rounding.
_SINE_SERIES = [(-1) ** n / math.factorial(2 * n + 1) for n in range(7)]


def wrap(position: ArrayLike, box_length: ArrayLike) -> Array:
    """Map positions of shape (..., 2) into the periodic box [0, L). Both they and `box_length` are in R_s."""
    wrapped = position - box_length * jnp.floor(jnp.multiply(position, 1 / box_length))
    # Rounding takes x = −1e−8 to L itself, which is the point 0.
    return jnp.where((wrapped >= box_length) | (wrapped < 0), 0, wrapped)


def minimum_image(offset: ArrayLike, box_length: ArrayLike) -> Array:
    """The shortest periodic image d − L·round(d/L) of offsets d, shape (..., 2). All lengths are in R_s."""
    # XLA fuses a product with its neighbours, but stores the result of a division.
    offset = jnp.asarray(offset)
    return offset - jnp.rint(offset * (1 / box_length)) * box_length


def offsets(point: Array, x: Array, y: Array, box_length: ArrayLike) -> tuple[Array, Array]:
    """The x and y from a point to the particles, by the minimum image. Kept apart, they fuse into one kernel."""
    width, height = jnp.broadcast_to(jnp.asarray(box_length), 2)
    return minimum_image(x - point[0], width), minimum_image(y - point[1], height)


def wrap_angle(angle: ArrayLike) -> Array:
    """Map angles, in radians, into [−π, π]. Those already there keep every bit, so tiny turns are not rounded away."""
    return minimum_image(angle, TURN)


def heading(angle: ArrayLike) -> Array:
    """The unit vector u(φ) = (−sin φ, cos φ) of equation (2), for φ in radians from +y. Shape (...) → (..., 2)."""
    angle = jnp.asarray(angle, dtype=jnp.result_type(angle, float))
    if angle.dtype == jnp.float64:
        return jnp.stack([-jnp.sin(angle), jnp.cos(angle)], axis=-1)
    angle = wrap_angle(angle)
    # Both components as sines of angles within ±π/2, where the series holds.
    side = jnp.where(angle < 0, -1.0, 1.0)
    size = side * angle
    folded = jnp.where(size > math.pi / 2, side * math.pi - angle, angle)
    return paired(*fusion_barrier([-sine(folded), sine(math.pi / 2 - size)]))


def paired(x: Array, y: Array) -> Array:
    """Join x and y into vectors (..., 2). Unlike `jnp.stack`, this fuses with what follows."""
    return jnp.where(np.array([True, False]), x[..., None], y[..., None])


def sine(angle: Array) -> Array:
    """sin x for |x| ≤ π/2. XLA vectorises a polynomial on a CPU, but calls `jnp.sin` element by element."""
    series = jnp.full_like(angle, _SINE_SERIES[-1])
    for coefficient in reversed(_SINE_SERIES[:-1]):
        series = series * angle**2 + coefficient
    return angle * series


def sine_of_any(angle: Array) -> Array:
    """sin x, by the series in 32 bits."""
    if angle.dtype == jnp.float64:
        return jnp.sin(angle)
    angle = wrap_angle(angle)
    return sine(jnp.where(jnp.abs(angle) > math.pi / 2, jnp.where(angle < 0, -math.pi, math.pi) - angle, angle))


def toward_goal(vector: Array, goal: ArrayLike) -> Array:
    """Rotate vectors into the frame in which the goal's direction is +y.

    Args:
        vector: shape (..., 2), in the box's axes.
        goal: the goal's direction, in radians from +y: a scalar, or shape (...).

    Returns:
        Shape (..., 2): the component to the right of the goal's direction, and the component along it.
    """
    check_shape("vector", vector, ..., 2)
    (x, y), (forward_x, forward_y) = ((each[..., 0], each[..., 1]) for each in (vector, heading(goal)))
    return paired(x * forward_y - y * forward_x, x * forward_x + y * forward_y)
