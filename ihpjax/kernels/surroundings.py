"""Every particle within R_s of a hitchhiker, in its goal's frame. There is no capacity to overflow."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.hitchhiker import Choice, Pose, of_host
from ihpjax.kernels.pytree import select
from ihpjax.kernels.space import minimum_image, toward_goal, wrap, wrap_angle

_BITS = 32


class Candidate(NamedTuple):
    """A particle as a hitchhiker sees it. Unless it is `seen`, the rest means nothing, but `host` is valid."""

    host: Array
    offset: Array
    """From the hitchhiker, shape (2,), in R_s: to the right of the goal's direction, and along it."""
    angle: Array
    """Its heading, in radians from the goal's direction."""
    seen: Array

    @property
    def choice(self) -> Choice:
        """GO with this particle if it is seen, and rest if not."""
        return Choice(self.host, self.seen)


def best_in_range(
    score: Callable[[Candidate], Array], pose: Pose, state: BathState, box_length: ArrayLike, rest: ArrayLike = 0.0
) -> Candidate:
    """The particle within R_s with the highest score. It is `seen` only if that score is above `rest`.

    Only particles in range are scored, one after another, however many there are. Equal scores are decided by
    offset and angle, so the particles' order never matters.

    If `rest` has shape (K,), `score` returns K scores, and every field of the result has a leading axis K.
    """
    nobody = _candidate(jnp.int32(0), jnp.bool_(False), pose, state, box_length)
    best = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, jnp.shape(rest) + leaf.shape), nobody)
    if len(state.angle) == 0:
        return best
    keep_better = jax.vmap(_better, in_axes=(0, 0, 0, None)) if jnp.ndim(rest) else _better

    def visit(carried: tuple[Array, Array, Candidate]) -> tuple[Array, Array, Candidate]:
        waiting, record, best = carried
        host, waiting = _pop(waiting)
        candidate = _candidate(host, jnp.bool_(True), pose, state, box_length)
        return waiting, *keep_better(record, best, score(candidate).astype(record.dtype), candidate)

    start = _in_range_bits(pose, state, box_length), jnp.asarray(rest, best.angle.dtype), best
    return lax.while_loop(lambda carried: carried[0].any(), visit, start)[2]


def nearest_first(pose: Pose, state: BathState, box_length: ArrayLike, rows: int) -> Candidate:
    """The `rows` nearest particles, with that leading axis on every field. Those beyond R_s are not `seen`."""
    squared_distance = jnp.sum(minimum_image(state.position - pose.position, box_length) ** 2, axis=-1)
    in_range = (squared_distance <= 1) & (True if state.present is None else state.present)
    closeness = jnp.where(in_range, -squared_distance, -jnp.inf)
    closeness, hosts = lax.top_k(jnp.pad(closeness, (0, max(rows - len(in_range), 0)), constant_values=-jnp.inf), rows)
    seen = closeness > -jnp.inf
    describe = jax.vmap(lambda host, seen: _candidate(host, seen, pose, state, box_length))
    return describe(jnp.where(seen, hosts, 0), seen)


def _candidate(host: Array, seen: Array, pose: Pose, state: BathState, box_length: ArrayLike) -> Candidate:
    offset = minimum_image(of_host(state.position, host) - pose.position, box_length)
    return Candidate(host, toward_goal(offset, pose.goal), wrap_angle(of_host(state.angle, host) - pose.goal), seen)


def _better(record: Array, best: Candidate, score: Array, candidate: Candidate) -> tuple[Array, Candidate]:
    wins_tie = candidate.angle > best.angle
    for new, old in zip(candidate.offset, best.offset, strict=True):
        wins_tie = jnp.where(new == old, wins_tie, new > old)
    wins = (score > record) | (score == record) & best.seen & wins_tie
    return select(wins, (score, candidate), (record, best))


def _in_range_bits(pose: Pose, state: BathState, box_length: ArrayLike) -> Array:
    """W words, in which bit b of word w says whether particle b·W + w is in range.

    That makes the search elementwise, with a word in each vector lane, and each later visit 32 times cheaper.
    """
    present = jnp.ones(len(state.angle), bool) if state.present is None else state.present
    width, height = jnp.broadcast_to(jnp.asarray(box_length), 2)

    def by_bit(values: Array) -> Array:
        return jnp.pad(values, (0, -len(values) % _BITS)).reshape(_BITS, -1)

    def flag(x: Array, y: Array, bit: Array) -> Array:
        dx, dy = jnp.abs(x - point[0]), jnp.abs(y - point[1])
        return jnp.where(jnp.minimum(dx, width - dx) ** 2 + jnp.minimum(dy, height - dy) ** 2 <= 1, bit, 0)

    bits = by_bit(present) * (np.uint32(1) << np.arange(_BITS, dtype=np.uint32))[:, None]
    columns = by_bit(state.position[:, 0]), by_bit(state.position[:, 1]), bits
    # The barrier stops XLA from repeating the work before it for every pair.
    columns, point = lax.optimization_barrier((columns, wrap(pose.position, box_length)))
    return reduce(jnp.bitwise_or, map(flag, *columns))


def _pop(words: Array) -> tuple[Array, Array]:
    """The index of one flagged particle, and the words without its flag."""
    count = len(words)
    place = jnp.arange(count, dtype=jnp.int32)
    # An empty word gives bit −1, and so a negative index.
    bit = _BITS - 1 - lax.clz(words).astype(jnp.int32)
    indices = bit * count + place
    host = jnp.maximum(indices.max(), 0)
    return host, jnp.where(indices == host, words ^ (jnp.uint32(1) << bit.astype(jnp.uint32)), words)
