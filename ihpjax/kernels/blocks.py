"""Sums and minima over particles, laid out as XLA's CPU backend runs them best.

A reduction is slow there, and elementwise work is fast. So the particles are arranged in blocks of 24, one
block to a vector lane; the 24 are combined elementwise, and only the blocks' results are reduced.
"""

from collections.abc import Callable, Iterable
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

BLOCK = 24
_PLACE_BITS = 31
_LAST = 2**31 - 1


def in_blocks(values: Array, padding: ArrayLike = 0) -> Array:
    """Shape (N,) → (24, blocks)."""
    return jnp.pad(values, (0, -len(values) % BLOCK), constant_values=padding).reshape(BLOCK, -1)


def within_blocks(combine: Callable[[Array, Array], Array], rows: Iterable[Array]) -> Array:
    """Combine the 24 rows elementwise. The barrier stops XLA from redoing that for each use of the result."""
    return lax.optimization_barrier(reduce(combine, rows))


def block_argmin(squared_distances: Iterable[Array], eligible: Iterable[ArrayLike]) -> Array:
    """The index of the particle with the least squared distance, given as 24 rows of 32-bit floats.

    A particle's place in its block replaces the lowest five bits of its distance, so one minimum finds both.
    That minimum is taken over integers: as a float, a host at distance 0 would be a denormal, and be flushed
    to zero together with its place. With nobody eligible, the index may point past the last particle.
    """
    ranks = (
        lax.bitcast_convert_type(squared, jnp.int32) & ~_PLACE_BITS | jnp.where(allowed, jnp.int32(place), _LAST)
        for place, (squared, allowed) in enumerate(zip(squared_distances, eligible, strict=True))
    )
    winners = within_blocks(jnp.minimum, ranks)
    best, blocks = winners.min(), len(winners)
    block = jnp.where(winners == best, jnp.arange(blocks, dtype=jnp.int32), blocks).min()
    return (best & _PLACE_BITS) * blocks + block
