"""Reading or writing an array at an index that is known to be valid, without the cost of checking it."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike

from ihpjax.kernels._xla.forms import fusion_barrier, tuned_for


def take(values: ArrayLike, *index: ArrayLike) -> Array:
    """Read `values[index]`, for an index that is known to be in bounds and not negative."""
    values = jnp.asarray(values)
    if tuned_for.value != "gpu":
        return fusion_barrier(_plain_take(values, index))
    entry = values.shape[len(index) :]
    first = sum(jnp.asarray(at, jnp.int32) * math.prod(values.shape[axis + 1 :]) for axis, at in enumerate(index))
    within = jnp.arange(math.prod(entry), dtype=jnp.int32).reshape(entry)
    return _flat_take(values.ravel(), jnp.expand_dims(first, range(-len(entry), 0)) + within)


def put(values: Array, index: Array, new: Array) -> Array:
    """Set `values[index]`, for indices that are known to be in bounds, distinct and not negative."""
    return values.at[index].set(new, mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False)


def _plain_take(values: Array, index: Array | tuple) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


_take_in_any_batch = custom_vmap(_plain_take)


@_take_in_any_batch.def_vmap
def _flatten_the_batch(size: int, batched: list[bool], values: Array, index: Array) -> tuple[Array, bool]:
    """vmap would join the index and its place in the batch into a vector, which takes a GPU a kernel of its own."""
    if not batched[0]:
        return _take_in_any_batch(values, index), True
    index = index if batched[1] else jnp.broadcast_to(index, (size, *index.shape))
    if values.size >= 2**31:
        return jax.vmap(_plain_take)(values, index), True
    first = lax.broadcasted_iota(jnp.int32, index.shape, 0) * values.shape[1]
    return _take_in_any_batch(values.ravel(), first + index), True


@jax.custom_jvp
def _flat_take(values: Array, index: Array) -> Array:
    return _take_in_any_batch(values, index)


# A rule for vmap has no reverse derivative of its own.
_flat_take.defjvps(lambda change, _, __, index: _plain_take(change, index), None)
