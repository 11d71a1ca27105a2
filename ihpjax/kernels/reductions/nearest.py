"""The nearest of all the particles of a bath."""

from collections.abc import Iterable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.space import offsets
from ihpjax.kernels.tuning import by_form

_BLOCK = 24
_PLACE_BITS = 31
_LAST = 2**31 - 1


def argmin_distance(point: Array, positions: Array, box_length: ArrayLike, present: Array) -> Array:
    """The index of the nearest of the particles that are present."""
    arguments = point, positions, jnp.asarray(box_length), present
    if jnp.result_type(point, positions) != jnp.float32:
        return _argmin(*arguments)
    return by_form(cpu=lambda: _argmin_in_blocks(*arguments), gpu=lambda: _argmin(*arguments))


def _argmin(point: Array, positions: Array, box_length: Array, present: Array) -> Array:
    dx, dy = offsets(point, positions[:, 0], positions[:, 1], box_length)
    return lax.argmin(jnp.where(present, dx**2 + dy**2, jnp.inf), 0, jnp.int32)


def _argmin_in_blocks(point: Array, positions: Array, box_length: Array, present: Array) -> Array:
    """`_argmin`, several times faster on a CPU."""
    sides = jnp.broadcast_to(box_length, 2)
    point, columns = _fixed_point(point, box_length), [_fixed_point(positions[:, axis], sides[axis]) for axis in (0, 1)]
    aspect = (box_length[1] / box_length[0]).astype(jnp.float32) if box_length.ndim else 1
    # The barrier stops XLA from converting the coordinates again for every pair.
    point, (xs, ys) = lax.optimization_barrier((point, columns))
    # The last rows overlap instead of being padded: XLA pads element by element.
    blocks = -(-len(positions) // _BLOCK)
    last_start = len(positions) - blocks

    def rows(values: Array) -> list[Array]:
        return [values[start : start + blocks] for start in np.minimum(np.arange(_BLOCK) * blocks, last_start)]

    def squared_distance(x: Array, y: Array) -> Array:
        return (x - point[0]).astype(jnp.float32) ** 2 + ((y - point[1]).astype(jnp.float32) * aspect) ** 2

    row, block = _block_argmin(map(squared_distance, rows(xs), rows(ys)), rows(present))
    return jnp.minimum(row * blocks, last_start) + block


def _fixed_point(position: Array, box_length: Array) -> Array:
    """Spread the box over all 32-bit integers, whose overflow then takes the minimum image for free."""
    fraction = position / box_length
    return ((fraction - jnp.rint(fraction)) * 2.0**32).astype(jnp.int32)


def _block_argmin(squared_distances: Iterable[Array], eligible: Iterable[ArrayLike]) -> tuple[Array, Array]:
    """The row and block of the least squared distance, given as 24 rows of 32-bit floats.

    A particle's place in its block replaces the lowest five bits of its distance, so one minimum finds both.
    That minimum is taken over integers: as a float, a host at distance 0 would be a denormal, and be flushed
    to zero together with its place. With nobody eligible, the row is past the last one.
    """
    ranks = (
        lax.bitcast_convert_type(squared, jnp.int32) & ~_PLACE_BITS | jnp.where(allowed, jnp.int32(place), _LAST)
        for place, (squared, allowed) in enumerate(zip(squared_distances, eligible, strict=True))
    )
    # The barrier stops XLA from redoing this for each use of the result.
    winners = lax.optimization_barrier(reduce(jnp.minimum, ranks))
    best, blocks = winners.min(), len(winners)
    block = jnp.where(winners == best, jnp.arange(blocks, dtype=jnp.int32), blocks).min()
    return best & _PLACE_BITS, block
