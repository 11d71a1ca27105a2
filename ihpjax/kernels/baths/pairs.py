"""Sums over pairs of nearby particles, as for a force: by a neighbour list, by cells, or over all pairs.

A neighbour list names the particles within the range plus a skin, and so serves until two may have crossed that
skin. It is no part of a `BathState`. The loops that take many steps keep it, and hand it to a `step` that asks.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels._xla.forms import by_form, fusion_barrier, only_if, tuned_for
from ihpjax.kernels._xla.indexing import put, take
from ihpjax.kernels._xla.sums import sums_in_any_order
from ihpjax.kernels.baths.cells import fold_neighbours
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.guards import check_shape
from ihpjax.kernels.space import minimum_image
from ihpjax.kernels.traits import asks_for, interaction_ranges

_SKIN = 0.5
"""As a share of the range."""
_CAPACITY = 24
_FEWEST_STEPS = 24
"""With fewer steps in a τ_Q, particles cross the skin so often that sorting into cells at every step is as fast."""
MOST_FOR_ALL_PAIRS = 1024
"""Up to here a GPU tests every pair. That takes a few launches, and cells take dozens and a wait for the host."""

Terms = Callable[..., Sequence[ArrayLike]]


class NeighbourList(NamedTuple):
    """Who was near whom at one time."""

    position: Array
    """Where the particles were then, shape (N, 2)."""
    sides: Array
    """Of the periodic box, shape (2,)."""
    radius: Array
    """The range plus the skin."""
    others: Array
    """Column i names the particles that were within `radius` of i, and is filled up with i. Shape (capacity, N)."""
    longest: Array
    """The most neighbours that any particle had. Above the capacity, some are missing."""

    def is_fresh(self, position: Array, cutoff: ArrayLike) -> Array:
        """Whether no two particles can have come within `cutoff` from beyond the radius, even by rounding."""
        moved = fusion_barrier(list((position - self.position).T))
        x, y = (minimum_image(each, side) for each, side in zip(moved, self.sides, strict=True))
        half_skin = (self.radius - cutoff - 1e-6 * self.sides.max()) / 2
        return (half_skin > 0) & (x**2 + y**2 <= half_skin**2).all()


def pair_sums(
    terms: Terms,
    position: Array,
    box_length: ArrayLike,
    cutoff: ArrayLike,
    *values: Array,
    neighbours: NeighbourList | None = None,
) -> list[Array]:
    """For every particle i, Σ_j `terms(x_i − x_j, y_i − y_j, *values_j)` over all j with 0 < r_ij < `cutoff`.

    Each pair counts once, by its minimum image, and none is ever missed. If any position is not finite, all sums
    are NaN.

    Args:
        terms: an elementwise function that returns several numbers for a pair, such as the two parts of a force.
        position: shape (N, 2), in R_s, inside the box.
        box_length: L of the periodic box, in R_s: a scalar, or shape (2,).
        cutoff: the range of the interaction, in R_s.
        values: further properties of the particles, each of shape (N,).
        neighbours: what a bath's `step` is given if it has a parameter `neighbours=None`, and its class attribute
            `ranges` names the field of the cut-off. It only adds speed: a list that is stale or full is not used.

    Returns:
        One array of shape (N,) for each number that `terms` returns.

    Example:
        The first two particles are 0.5 R_s apart, across the edge of the box.

        >>> position = jnp.array([[0.25, 4.0], [7.75, 4.0], [4.0, 4.0]])
        >>> count, dx = kernels.pair_sums(lambda dx, dy: (1, dx), position, 8.0, 1.0)
        >>> print(count.tolist(), dx.tolist())
        [1.0, 1.0, 0.0] [0.5, -0.5, 0.0]
    """
    position = jnp.asarray(position)
    check_shape("position", position, "N", 2, holding=float)
    for each in values:
        check_shape("each of the values", each, len(position))

    def of_others(dx: Array, dy: Array, *rest: Array) -> list[Array]:
        return [jnp.where(dx**2 + dy**2 > 0, term, 0) for term in terms(dx, dy, *rest)]

    def without_list(position: Array) -> list[Array]:
        return sums_with_self(of_others, position, box_length, cutoff, *values)

    if neighbours is None:
        return without_list(position)
    is_whole = (neighbours.longest <= _CAPACITY) & (neighbours.sides == jnp.asarray(box_length, position.dtype)).all()
    serves = is_whole & neighbours.is_fresh(position, cutoff)
    by_list = _by_list(of_others, position, cutoff, values, neighbours, jnp.where(serves, neighbours.longest, 0))
    return only_if(~serves, without_list, position, by_list)


def sums_with_self(terms: Terms, position: Array, box_length: ArrayLike, cutoff: ArrayLike, *values: Array) -> list:
    """`pair_sums` without a list, and with the pairs at distance 0, so also that of each particle with itself."""
    zeros = _zeros_like(terms, position, values)
    if len(position) == 0:
        return [jnp.zeros(0, position.dtype) for _ in zeros]

    def by_cells() -> list[Array]:
        sums = fold_neighbours(_adding(terms), zeros, position, box_length, cutoff, *values)
        return [jnp.where(jnp.isfinite(position).all(), total, jnp.nan) for total in sums]

    def by_all_pairs() -> list[Array]:
        near, dx, dy = _separations(position.T[..., None], position.T, box_length, cutoff)
        nan_or_zero = 0 * (dx + dy)
        return sums_in_any_order(_adding(terms)([nan_or_zero] * len(zeros), near, dx, dy, *values))

    return by_cells() if len(position) > MOST_FOR_ALL_PAIRS else by_form(cpu=by_cells, gpu=by_all_pairs)


def first_list(bath: Any, state: BathState) -> NeighbourList | None:
    """An empty list, which `step_with_list` fills. None if the bath asks for no list, or would gain nothing by it."""
    if not asks_for(bath, "step", "neighbours"):
        return None
    if not interaction_ranges(bath):
        raise ValueError(f'{type(bath).__name__}.step asks for neighbours, so name its cut-off: ranges = ("diameter",)')
    particles, dtype = len(state.angle), state.position.dtype
    fewest = MOST_FOR_ALL_PAIRS if tuned_for.value == "gpu" else 1
    if bath.steps_per_decision < _FEWEST_STEPS or not fewest < particles <= 2**24:  # Indices are sorted as floats.
        return None
    sides = jnp.broadcast_to(jnp.asarray(periodic_lengths(bath), dtype), 2)
    nobody = jnp.zeros((_CAPACITY, particles), jnp.int32)
    return NeighbourList(state.position, sides, jnp.array(-1, dtype), nobody, jnp.int32(0))


def step_with_list(
    bath: Any, key: Array, carried: tuple[BathState, NeighbourList | None]
) -> tuple[tuple[BathState, NeighbourList | None], Array]:
    """`bath.step` for a state and its neighbour list, which is first made anew if it has gone stale."""
    state, neighbours = carried
    asked = {}
    if neighbours is not None:
        cutoff = reduce(jnp.maximum, (getattr(bath, name) for name in interaction_ranges(bath)))
        is_stale = ~neighbours.is_fresh(state.position, cutoff)
        neighbours = only_if(
            is_stale, partial(_listed, sides=neighbours.sides, cutoff=cutoff), state.position, neighbours
        )
        asked = {"neighbours": neighbours}
    state, displacement = bath.step(key, state, **asked)
    return (state, neighbours), displacement


def _listed(position: Array, sides: Array, cutoff: ArrayLike) -> NeighbourList:
    radius, own = jnp.asarray((1 + _SKIN) * cutoff, position.dtype), jnp.arange(len(position), dtype=jnp.int32)

    def add(so_far: tuple[Array, Array], near: Array, dx: Array, dy: Array, index: Array) -> tuple[Array, Array]:
        # Every candidate is written to the first free row, and the next overwrites it unless it was near.
        others, count = so_far
        place = jnp.minimum(count, _CAPACITY) * len(count) + jnp.arange(len(count), dtype=jnp.int32)
        return put(others.ravel(), place, index.astype(jnp.int32)).reshape(others.shape), count + near

    empty = jnp.zeros(_CAPACITY + 1, jnp.int32), jnp.int32(0)
    others, count = fold_neighbours(add, empty, position, sides, radius, own.astype(position.dtype))
    is_filled = jnp.arange(_CAPACITY)[:, None] < count
    return NeighbourList(position, sides, radius, jnp.where(is_filled, others[:-1], own), count.max())


def _by_list(
    terms: Terms, position: Array, cutoff: ArrayLike, values: tuple, neighbours: NeighbourList, rows: Array
) -> list[Array]:
    table, own = jnp.column_stack([position, *values]), fusion_barrier(list(position.T))

    def add_row(row: Array, sums: list[Array]) -> list[Array]:
        x, y, *rest = take(table, neighbours.others[row]).T
        return _adding(terms)(sums, *_separations(own, (x, y), neighbours.sides, cutoff), *rest)

    zeros = [jnp.zeros_like(position[:, 0]) for _ in _zeros_like(terms, position, values)]
    return lax.fori_loop(jnp.int32(0), rows, add_row, zeros)


def _separations(own: Any, other: Any, box_length: ArrayLike, cutoff: ArrayLike) -> tuple[Array, Array, Array]:
    """Whether two particles, given by their x and y, are within the cut-off; and x_i − x_j and y_i − y_j."""
    sides = jnp.broadcast_to(jnp.asarray(box_length, own[0].dtype), 2)
    dx, dy = fusion_barrier([minimum_image(own[axis] - other[axis], sides[axis]) for axis in (0, 1)])
    return dx**2 + dy**2 < jnp.square(cutoff), dx, dy


def _adding(terms: Terms) -> Callable[..., list[Array]]:
    def add(sums: list[Array], near: Array, *pair: Array) -> list[Array]:
        added = zip(sums, terms(*pair), strict=True)
        return [total + jnp.where(near, term, 0).astype(total.dtype) for total, term in added]

    return add


def _zeros_like(terms: Terms, position: Array, values: tuple) -> list[Array]:
    """A zero for each number that `terms` returns."""
    return [jnp.zeros((), position.dtype) for _ in jax.eval_shape(lambda: list(terms(*position.T, *values)))]
