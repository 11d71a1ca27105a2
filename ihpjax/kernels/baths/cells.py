"""Visit the neighbours of every particle, on a cell list that has no capacity to overflow.

The particles are sorted by cell, so a cell is a slice of one array and may be of any length. Only the largest
possible number of cells is static. How many are used follows from the cut-off, which can thus be traced.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels._xla.forms import by_form, fusion_barrier
from ihpjax.kernels._xla.indexing import take
from ihpjax.kernels.space import minimum_image

T = TypeVar("T")

_CELLS_PER_PARTICLE = 2
_BLOCK = 1024


class _Slice(NamedTuple):
    """Three adjacent cells of one row, as a slice of the sorted particles. It may wrap round the row's end."""

    first: Array
    length: Array
    row_end: Array
    row_length: Array


def fold_neighbours(
    add: Callable[..., T], first: T, position: Array, box_length: ArrayLike, reach: ArrayLike, *values: Array
) -> T:
    """For every particle i, fold `add` over each j that is closer than `reach`, i itself included.

    Each pair is met once, by its minimum image. If any position is not finite, none is met.

    Args:
        add: `add(so_far, near, x_i − x_j, y_i − y_j, *values_j)` returns the next `so_far`. It is given many i at
            once, along the last axis, and must leave those alone for which `near` is False.
        first: one particle's `so_far` at the start, a pytree of arrays.
        position: shape (N, 2), in R_s, inside the box. N is at least 1.
        box_length: L of the periodic box, in R_s: a scalar, or shape (2,).
        reach: the cut-off, in R_s.
        values: further properties of the particles, each of shape (N,).

    Returns:
        A pytree like `first`, whose arrays have a last axis N.
    """
    particles = len(position)
    box = jnp.broadcast_to(jnp.asarray(box_length, position.dtype), (2,))
    widest = math.isqrt(_CELLS_PER_PARTICLE * particles)
    # The margin keeps rounding from putting two neighbours two cells apart.
    grid = jnp.clip(box / (reach + 1e-6 * box), 1, widest).astype(jnp.int32)
    column, row = (jnp.clip((position[:, i] * (grid[i] / box[i])).astype(jnp.int32), 0, grid[i] - 1) for i in (0, 1))
    column, row = fusion_barrier((column, row))
    order, starts = _sort_into_cells(row * grid[0] + column, widest**2)
    table = take(jnp.column_stack([position, *values]), order)
    is_finite = jnp.isfinite(position).all()

    def fold(located: tuple[Array, ...]) -> T:
        x, y, column, row = located
        slices = _slices_around(column, row, grid, starts)
        candidates = jnp.asarray(sum(each.length for each in slices))

        def meet(number: Array, so_far: T) -> T:
            """Each particle meets its candidate with this number."""
            exists = number < candidates
            other_x, other_y, *rest = take(table, fusion_barrier(jnp.where(exists, _sorted_index(number, slices), 0))).T
            dx, dy = fusion_barrier([minimum_image(x - other_x, box[0]), minimum_image(y - other_y, box[1])])
            return add(so_far, exists & (dx**2 + dy**2 < jnp.square(reach)), dx, dy, *rest)

        # Positions that are NaN all fall into one cell, and would cost N² pairs.
        most = jnp.where(is_finite, candidates.max(), 0)
        start = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf[..., None], (*leaf.shape, len(x))), first)
        return lax.fori_loop(jnp.int32(0), most, meet, start)

    located = *position.T, column, row
    if particles <= _BLOCK:
        return fold(located)
    return by_form(cpu=lambda: _in_blocks(fold, order, located), gpu=lambda: fold(located))


def _sort_into_cells(cell: Array, cells: int) -> tuple[Array, Array]:
    """The particles in the order of their cells, and where in that order each cell starts and the last ends."""
    counts = jnp.zeros(cells + 1, jnp.int32).at[cell + 1].add(1, mode="promise_in_bounds")
    return _argsort(cell, cells), jnp.cumsum(counts, dtype=jnp.int32)


def _argsort(cell: Array, cells: int) -> Array:
    """Sort by radix. With an index packed beside each digit, a pass sorts plain integers, which XLA does fast."""
    place = order = jnp.arange(len(cell), dtype=jnp.int32)
    place_bits = len(cell).bit_length()
    digit_bits = 31 - place_bits
    for shift in range(0, cells.bit_length(), digit_bits):
        digit = (take(cell, order) if shift else cell) >> shift & (2**digit_bits - 1)
        moves = lax.sort(digit << place_bits | place, is_stable=False) & (2**place_bits - 1)
        order = take(order, moves) if shift else moves
    return order


def _slices_around(column: Array, row: Array, grid: Array, starts: Array) -> list[_Slice]:
    """The 3 × 3 cells around each particle. A grid narrower than 3 yields no cell twice."""
    columns, rows = grid
    left = jnp.where(column == 0, columns, column) - 1
    beyond = left + jnp.minimum(columns, 3)
    wraps = beyond > columns
    beyond = jnp.where(wraps, beyond - columns, beyond)
    below, above = jnp.where(row == 0, rows, row) - 1, jnp.where(row == rows - 1, 0, row + 1)
    slices = []
    for number, other_row in enumerate([row, below, above]):
        cells = fusion_barrier([other_row * columns + at for at in (0, left, beyond, columns)])
        row_start, first, end, row_end = (take(starts, cell) for cell in cells)
        row_length = row_end - row_start
        length = end - first + jnp.where(wraps, row_length, 0)
        slices.append(_Slice(first, jnp.where(number < rows, length, 0), row_end, row_length))
    return slices


def _sorted_index(number: Array, slices: list[_Slice]) -> Array:
    """Where the candidate with this number lies among the sorted particles, counting through the slices."""
    place = jnp.int32(0)
    for first, length, row_end, row_length in slices:
        ahead = first + number
        place = jnp.where(number >= 0, jnp.where(ahead < row_end, ahead, ahead - row_length), place)
        number = number - length
    return place


def _in_blocks(fold: Callable, order: Array, located: tuple[Array, ...]) -> Any:
    """Take nearby particles together, so that a dense cluster lengthens only the loops of its own blocks."""
    blocks = jnp.pad(order, (0, -len(order) % _BLOCK), mode="edge").reshape(-1, _BLOCK)
    folded = lax.map(lambda block: fold(tuple(take(entries, block) for entries in located)), blocks)
    place = jnp.zeros_like(order).at[order].set(jnp.arange(len(order), dtype=order.dtype))

    def unsorted(by_block: Array) -> Array:
        return jnp.moveaxis(take(lax.collapse(jnp.moveaxis(by_block, -1, 1), 0, 2), place), 0, -1)

    return jax.tree.map(unsorted, folded)
