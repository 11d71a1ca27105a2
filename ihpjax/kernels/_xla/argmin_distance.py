"""The nearest of all the particles of a bath."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels._xla.forms import by_form, fusion_barrier
from ihpjax.kernels._xla.grid_search import on_grid, squared_distance_from
from ihpjax.kernels.space import offsets

_LANES, _LONGEST_BLOCK = 16, 32
_PLACE_MASK = _LONGEST_BLOCK - 1
_INT32_MAX = 2**31 - 1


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
    """Find the same index as `_argmin`, several times faster on a CPU.

    A particle's place in its block replaces the lowest five bits of its squared distance, so one minimum finds both.
    That minimum is taken over integers: as a float, a host at distance 0 would be a denormal, and be flushed
    to zero together with its place.
    """
    squared_distance = squared_distance_from(point, box_length)
    count = len(positions)
    blocks = min(count, _LANES * -(-count // (_LANES * _LONGEST_BLOCK)))  # They fill whole vector registers.
    # The last row overlaps instead of being padded: XLA pads element by element.
    places, last_start = np.arange(-(-count // blocks), dtype=np.int32), count - blocks

    def rows(values: Array) -> list[Array]:
        return [values[start : start + blocks] for start in np.minimum(places * blocks, last_start)]

    @jax.jit  # So that one row is traced, and not each.
    def rank(place: Array, x: Array, y: Array, is_present: Array) -> Array:
        bits = lax.bitcast_convert_type(squared_distance(x, y), jnp.int32)
        return bits & ~_PLACE_MASK | jnp.where(is_present, place, _INT32_MAX)

    ranks = map(rank, places, *map(rows, (*on_grid(positions, box_length), present)))
    winners = fusion_barrier(reduce(jnp.minimum, ranks))
    best = fusion_barrier(_min_by_halves(winners))
    block = jnp.where(winners == best, jnp.arange(blocks, dtype=jnp.int32), blocks).min()
    return jnp.minimum((best & _PLACE_MASK) * blocks, last_start) + block


def _min_by_halves(values: Array) -> Array:
    """XLA's own minimum would take the values one after another."""
    while len(values) > 1:
        half = -(-len(values) // 2)
        values = jnp.minimum(values[:half], values[-half:])
    return values[0]
