"""A box with walls. A bath declares them with `periodic`, such as (True, False) for a channel along x.

Every distance is taken by the minimum image. Along a closed axis the period is simply doubled, so that no image of a
particle is ever nearer than the particle itself.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels.baths.protocol import Bath
from ihpjax.kernels.fields import is_concrete
from ihpjax.kernels.space import wrap
from ihpjax.kernels.traits import periodic_axes


def has_walls(bath: Bath) -> bool:
    return not all(periodic_axes(bath))


def periodic_lengths(bath: Bath) -> ArrayLike:
    """The `box_length` to take distances with: the bath's own, but doubled along an axis that is not `periodic`.

    Policies and observables are given this one. A hitchhiker or a pair force of your own should ask for it.

    Args:
        bath: any `Bath`.

    Returns:
        A scalar, or shape (2,), in R_s.
    """
    return np.where(periodic_axes(bath), 1.0, 2.0) * _sides(bath) if has_walls(bath) else bath.box_length


def area_of(bath: Bath) -> Any:
    """The `Course.area` that keeps goals between the walls. None if there are none."""
    return np.where(periodic_axes(bath), np.inf, 1.0) * _sides(bath) if has_walls(bath) else None


def moved_within(bath: Bath, position: Array, displacement: Any) -> tuple[Array, Array]:
    """Move points (..., 2) round the box, or up to a wall. Return where they end, and how far they really moved."""
    if not has_walls(bath):
        return wrap(position + displacement, bath.box_length), displacement
    end = position + displacement
    stopped = jnp.where(np.array(periodic_axes(bath)), end, jnp.clip(end, 0, _sides(bath)))
    return wrap(stopped, periodic_lengths(bath)), displacement + (stopped - end)


def _sides(bath: Bath) -> Any:
    return np.asarray(bath.box_length) if is_concrete(bath.box_length) else jnp.asarray(bath.box_length)
