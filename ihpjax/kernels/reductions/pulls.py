"""What the particles near a point add up to, with the nearest of them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.baths.protocol import BathState, presence
from ihpjax.kernels.indexing import take
from ihpjax.kernels.pytree import select
from ihpjax.kernels.reductions.flags import flags_within, pop_each
from ihpjax.kernels.reductions.sums import in_units, unit_for
from ihpjax.kernels.space import wrap
from ihpjax.kernels.tuning import by_form

_LAST = 2**31 - 1


class Terms(NamedTuple):
    """Numbers for each particle, and how they are to be reduced."""

    summed: list[Array]
    """The two components of a vector."""
    least: Array
    ranked: Array
    """Not negative. Its least value is found with its index."""


def sum_min_argmin(
    terms_of: Callable[..., Terms],
    point: Array,
    state: BathState,
    box: ArrayLike,
    *,
    radius: ArrayLike,
    bound: ArrayLike,
) -> tuple[Array, ...]:
    """Over the particles within a radius of a point: the sum, the minimum, and the least rank with its index.

    `terms_of(present, angle, x, y)` works elementwise. A particle that is absent or beyond the radius may be left
    out, so it must add 0 and rank behind the others. `bound` limits the size of the sum.
    """
    columns = presence(state), state.angle, *state.position.T
    terms = terms_of(*columns)

    def of_those_near() -> tuple[Array, ...]:
        # A little wider, since `terms_of` rounds its distances differently.
        near = 1.01 * radius, point, wrap(state.position, box), box, columns[0]
        return _in_turn(terms_of, flags_within(*lax.stop_gradient(near)), columns)

    *values, index = by_form(cpu=of_those_near, gpu=lambda: _in_one_kernel(*lax.stop_gradient((terms, bound))))
    plainly = [jnp.stack(terms.summed).sum(-1), terms.least.min(), terms.ranked.min()]
    return *_with_gradient_of(plainly, values), index


@jax.custom_jvp
def _with_gradient_of(_: list[Array], values: list[Array]) -> list[Array]:
    """Neither an open loop nor a sum of integers has one. Under jit, the plain form is free unless needed."""
    return values


_with_gradient_of.defjvp(lambda primals, tangents: (primals[1], tangents[0]))


def _in_turn(terms_of: Callable[..., Terms], flags: Array, columns: tuple[Array, ...]) -> tuple[Array, ...]:
    """Visit one particle of every word at a time, however many there are."""

    def terms_at(index: Array) -> Terms:
        gathered = (jax.vmap(partial(take, column))(jnp.maximum(index, 0)) for column in columns[1:])
        return lax.stop_gradient(terms_of(index >= 0, *gathered))

    def visit(carried: tuple[Array, Terms, Array]) -> tuple[Array, Terms, Array]:
        flags, so_far, first = carried
        index, flags = pop_each(flags)
        terms = terms_at(index)
        summed = list(map(jnp.add, so_far.summed, terms.summed))
        ranked, first = select(terms.ranked < so_far.ranked, (terms.ranked, index), (so_far.ranked, first))
        return flags, Terms(summed, jnp.minimum(so_far.least, terms.least), ranked), first

    # Begun outside the loop, XLA would work out the flags again for each use of them.
    nobody = jnp.full(flags.shape, -1, jnp.int32)
    _, terms, first = lax.while_loop(lambda carried: carried[0].any(), visit, (flags, terms_at(nobody), nobody))
    total, rank = jnp.stack([each.sum() for each in terms.summed]), terms.ranked.min()
    return total, terms.least.min(), rank, jnp.where(terms.ranked == rank, first, 0).max(initial=0)


def _in_one_kernel(terms: Terms, bound: ArrayLike) -> tuple[Array, ...]:
    """Given several reductions, XLA would store every pair of a hitchhiker and a particle between them."""
    summed, values, ranks = terms
    unit = unit_for(bound, values.dtype)
    integers = [in_units(each, unit) for each in summed]
    most = jnp.iinfo(integers[0].dtype).max // 2

    def combine(left: tuple, right: tuple) -> tuple:
        first = (left[2] < right[2]) | (left[2] == right[2]) & (left[3] < right[3])
        # Should a sum pass its bound after all, it stays there rather than change its sign.
        sums = jax.tree.map(lambda a, b: jnp.minimum(jnp.maximum(a + b, -most), most), left[0], right[0])
        return sums, jnp.minimum(left[1], right[1]), *select(first, left[2:], right[2:])

    operands = integers, values, ranks, jnp.arange(len(ranks), dtype=jnp.int32)
    neutral = [0, 0], jnp.inf, jnp.inf, _LAST
    neutral = jax.tree.map(lambda value, operand: np.array(value, operand.dtype), neutral, operands)
    sums, least, _, index = lax.reduce(operands, neutral, combine, (0,))
    # Unlike `stack`, `where` needs no kernel of its own.
    return jnp.where(jnp.arange(2) == 0, sums[0], sums[1]).astype(values.dtype) * unit, least, take(ranks, index), index
