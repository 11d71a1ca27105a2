"""The particles near a point, as bits. A CPU finds them elementwise, and then visits only those."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.space import wrap

_BITS, _LANES = 32, 8


def flags_within(radius: ArrayLike, point: Array, positions: Array, box_length: ArrayLike, present: Array) -> Array:
    """W words, in which bit b of word w says whether particle b·W + w is within the radius."""
    width, height = jnp.broadcast_to(jnp.asarray(box_length), 2)

    words = _LANES * -(-len(present) // (_LANES * _BITS))  # XLA vectorises only whole registers of them.

    def by_bit(values: Array) -> Array:
        return jnp.pad(values, (0, -len(values) % words)).reshape(-1, words)

    def flag(x: Array, y: Array, bit: Array) -> Array:
        dx, dy = jnp.abs(x - point[0]), jnp.abs(y - point[1])
        squared = jnp.minimum(dx, width - dx) ** 2 + jnp.minimum(dy, height - dy) ** 2
        return jnp.where(squared <= jnp.square(radius), bit, 0)

    bits = by_bit(present).astype(jnp.uint32)
    bits <<= np.arange(len(bits), dtype=np.uint32)[:, None]
    columns = by_bit(positions[:, 0]), by_bit(positions[:, 1]), bits
    # The barrier stops XLA from repeating the work before it for every pair.
    columns, point = lax.optimization_barrier((columns, wrap(point, box_length)))
    return reduce(jnp.bitwise_or, map(flag, *columns))


def pop_each(words: Array) -> tuple[Array, Array]:
    """The index of one flagged particle from every word, negative if it is empty, and the words without those."""
    bit = _BITS - 1 - lax.clz(words).astype(jnp.int32)
    return bit * len(words) + jnp.arange(len(words), dtype=jnp.int32), words & ~(
        jnp.uint32(1) << bit.astype(jnp.uint32)
    )


def pop(words: Array) -> tuple[Array, Array]:
    """The index of one flagged particle, and the words without its flag."""
    indices, emptier = pop_each(words)
    index = jnp.maximum(indices.max(), 0)
    return index, jnp.where(indices == index, emptier, words)
