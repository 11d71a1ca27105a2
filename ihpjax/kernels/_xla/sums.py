"""Sums and running sums."""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels._xla.forms import by_form, tuned_for

FEW = 8
"""Running sums of no more rows are written out."""


def sum_of_padded(values: Array) -> Array:
    """The sum over the last axis. In the GPU form, neither the order nor added zeros can change its rounding."""

    def over_integers() -> Array:
        bound = jnp.abs(values).max(axis=-1) * jnp.sum(values != 0, axis=-1, dtype=values.dtype)
        unit = unit_for(bound, values.dtype)
        integers = in_units(values, unit[..., None])
        return integers.sum(axis=-1, dtype=integers.dtype).astype(values.dtype) * unit + 0 * bound  # Keeps a NaN.

    return by_form(cpu=lambda: values.sum(axis=-1), gpu=over_integers)


@jax.custom_jvp
def sums_in_any_order(arrays: list[Array]) -> list[Array]:
    """Each one's sum over the last axis, taken over integers. All of them cost a GPU two launches together."""
    dtype, axis, count = arrays[0].dtype, [arrays[0].ndim - 1], arrays[0].shape[-1]
    info = jnp.finfo(dtype)
    integer, bias, steps = jnp.dtype(f"int{info.bits}"), info.maxexp - 1, 2.0 ** (info.bits - 2 - count.bit_length())

    def reduced(operands: list[Array], first: int, combine: Callable) -> list[Array]:
        firsts = [integer.type(first)] * len(operands)
        return lax.reduce(operands, firsts, lambda one, other: list(map(combine, one, other)), axis)

    def power_of_two(biased_exponent: Array) -> Array:  # `ldexp` or a division would be launched on its own.
        return lax.bitcast_convert_type(biased_exponent << info.nmant, dtype)

    exponents = [lax.bitcast_convert_type(jnp.abs(each), integer) >> info.nmant for each in arrays]
    largest = reduced(exponents, bias - 64, lax.max)
    scaled = (each * power_of_two(2 * bias - it[..., None]) * steps for each, it in zip(arrays, largest, strict=True))
    sums = reduced([jnp.rint(each).astype(integer) for each in scaled], 0, lax.add)
    # The exponent of what is not finite gives an infinite power, and so NaN.
    return [
        total.astype(dtype) / steps * it + 0 * it for total, it in zip(sums, map(power_of_two, largest), strict=True)
    ]


@sums_in_any_order.defjvp
def _sums_of_tangents(primals: tuple, tangents: tuple) -> tuple[list[Array], list[Array]]:
    """Rounding to integers would make every derivative 0."""
    return sums_in_any_order(*primals), [each.sum(axis=-1) for each in tangents[0]]


def product(vectors: Array, matrix: Array) -> Array:
    """Multiply (..., F) by (F, H). A GPU's matrix library would round differently for each width of the batch."""
    if tuned_for.value != "gpu":
        return jnp.matmul(vectors, matrix, precision="highest")
    return reduce(jnp.add, (vectors[..., row, None] * matrix[row] for row in range(len(matrix))))


def sum_in_order(values: Array) -> Array:
    """The sum over the last axis. The GPU form adds halves, so that the batch cannot change the order."""
    if tuned_for.value != "gpu":
        return values.sum(axis=-1)
    while (size := values.shape[-1]) > 1:
        if size % 2:
            values = jnp.concatenate([values, jnp.zeros_like(values[..., :1])], axis=-1)
        values = jnp.add(*jnp.split(values, 2, axis=-1))
    return values[..., 0]


def count_below(marks: Array, values: Array) -> Array:
    """How many of a few sorted marks lie below each value."""
    return by_form(
        cpu=lambda: jnp.searchsorted(marks, values).astype(jnp.int32),
        gpu=lambda: jnp.sum(marks < values[..., None], axis=-1, dtype=jnp.int32),
    )


def running(combine: Callable, values: Array) -> Array:
    """Running sums or maxima along the first axis. `cumsum` would lower to a loop for a GPU."""
    if len(values) <= FEW:
        return jnp.stack(list(accumulate(values, combine)))

    def in_turn() -> Array:
        later = lax.scan(lambda so_far, value: (combine(so_far, value),) * 2, values[0], values[1:])[1]
        return jnp.concatenate([values[:1], later])

    return by_form(cpu=in_turn, gpu=lambda: lax.associative_scan(combine, values))


def sums_so_far(values: Array) -> Array:
    """Before each row, and after the last: the sum of the earlier rows. Shape (T, ...) → (T + 1, ...)."""
    return jnp.concatenate([jnp.zeros_like(values[:1]), running(jnp.add, values)])


def unit_for(bound: ArrayLike, dtype: jnp.dtype) -> Array:
    """The unit in which to sum as integers: 2⁻³⁰ of the bound in 32 bits, rounded up to a power of two to be exact."""
    exponent = jnp.frexp(jnp.maximum(jnp.asarray(bound, dtype), 1e-20))[1]
    return jnp.ldexp(jnp.ones((), dtype), exponent + 2 - jnp.finfo(dtype).bits)


def in_units(values: Array, unit: Array) -> Array:
    return jnp.rint(values * (1 / unit)).astype(f"int{jnp.finfo(values.dtype).bits}")
