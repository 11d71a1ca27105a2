"""Random numbers from both words of each Threefry hash, of which `jax.random` makes one number in 32 bits.

A number depends on its place in row-major order, and not on the shape, so padding the first axis changes none.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from ihpjax.kernels._xla.forms import fusion_barrier
from ihpjax.kernels.space import TURN, paired, sine

_PAIRS_AT_ONCE = 16


def gaussian(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Independent standard normal numbers, by Box and Muller's √(−2 ln u) cos θ and √(−2 ln u) cos(θ + π/2).

    There are 31 bits in u, so the tails reach 6.6 standard deviations.
    """
    if not _has_fast_path(key, dtype):
        return jax.random.normal(key, shape, dtype)
    words = _pairs_of_words(key, math.prod(shape))
    first, second = words[:, :1], words[:, 1:]
    # Each also reads the other's word, because LLVM does not vectorise the end of a loop that skips elements.
    u = (_signed(first >> 1) + 0.5) * 2.0**-31 + 0 * _signed(second)
    angle = _signed(second + np.array([0, 2**30], np.uint32)) * (TURN / 2**32) + 0 * _signed(first)
    radius = jnp.sqrt(-2 * jnp.log(u))
    return _shaped(fusion_barrier(radius * sine(math.pi / 2 - jnp.abs(angle))), shape)


def uniform(key: Array, shape: tuple[int, ...]) -> Array:
    """Independent numbers from [0, 1)."""
    if not _has_fast_path(key, jax.dtypes.canonicalize_dtype(float)):
        return jax.random.uniform(key, shape)
    return _signed(_shaped(_pairs_of_words(key, math.prod(shape)), shape) >> 9) * 2.0**-23


def _has_fast_path(key: Array, dtype: DTypeLike) -> bool:
    return jnp.dtype(dtype) == jnp.float32 and jax.random.key_data(key).shape == (2,)


def _pairs_of_words(key: Array, count: int) -> Array:
    """At least `count` random 32-bit words, shape (P, 2). Splitting a key only hashes, so new keys serve as words."""
    # Rounded up, since a CPU takes as long over a few pairs that fill no vector register as over many that do.
    hashes = jax.random.key_data(jax.random.split(key, _PAIRS_AT_ONCE * -(-count // (2 * _PAIRS_AT_ONCE))))
    # Given `hashes` as they are, XLA would work out each word on its own.
    return fusion_barrier(paired(hashes[:, 0], hashes[:, 1]))


def _shaped(pairs: Array, shape: tuple[int, ...]) -> Array:
    return pairs.ravel()[: math.prod(shape)].reshape(shape)


def _signed(words: Array) -> Array:
    return lax.bitcast_convert_type(words, jnp.int32).astype(jnp.float32)
