"""Evaluation runs that share one bath. Only sums are kept, so memory does not grow with the duration."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.ensembles.keys import key_of
from ihpjax.ensembles.simulation import share_of, starts
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.course import Course
from ihpjax.kernels.hitchhiker import Pose
from ihpjax.kernels.pytree import parameters, static
from ihpjax.kernels.space import toward_goal
from ihpjax.kernels.travel import Hitchhiker, Leg, travel

_TIMES_PER_DECADE = 10


def time_grid(duration: int, steps_per_decision: int) -> np.ndarray:
    """The times to report, in steps of Δt: logarithmic from Δt, whole decisions from 4 τ_Q, and T/2 and T."""
    last = duration * steps_per_decision
    exponents = np.arange(-4 * _TIMES_PER_DECADE, 10 * _TIMES_PER_DECADE) / _TIMES_PER_DECADE
    times = np.where(10**exponents < 4, 10**exponents, np.rint(10**exponents))
    steps = np.append(np.rint(times * steps_per_decision), [1, last // 2, last]).astype(np.int64)
    return np.unique(steps[(steps >= 1) & (steps <= last)])


def stride_of(hitchhiker: Hitchhiker, bath: Bath) -> int:
    """How many steps of Δt pass between two chances to change host."""
    return bath.steps_per_decision if hitchhiker.carried else 1


def spell_marks(grid: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """The lengths, in strides, at which spells are counted, and which of them stands for 0 and each grid time."""
    return np.unique(np.insert(grid, 0, 0) // stride, return_inverse=True)


class Odometer(NamedTuple):
    """A compensated (Kahan) sum: `lost` is what rounding has so far dropped from `total`."""

    total: Array
    lost: Array

    def add(self, step: Array) -> "Odometer":
        step = step + self.lost
        total = self.total + step
        return Odometer(total, step - (total - self.total))


class Sums(NamedTuple):
    """Sums over runs, after each Δt of the decisions that hold a grid time. Shape (decisions + 1, S)."""

    squared: Array
    forward: Array
    jumped: Array
    riding: Array


class Spells(NamedTuple):
    """Rides with one host, and rests."""

    host: Array
    """Of each run's current spell: −1 at rest, and −2 before the first."""
    length: Array
    """In strides."""
    passed: Array
    """How many of the `spell_marks` it has outlasted."""
    early: Array
    """Whether it began in the first half of the run. Only those can be followed for up to T/2."""
    outlasting: Array
    """How many early rests (row 0) and rides (row 1) have outlasted each mark."""


class RunsState(NamedTuple):
    clock: Array
    bath: BathState
    poses: Pose
    displacement: Odometer
    jumps: Odometer
    sums: Sums
    spells: Spells


@parameters
class Runs:
    """A `Simulation` whose tick is one τ_Q of `count` hitchhikers, of which those `counted` enter the sums."""

    seed: Array | np.ndarray
    bath: Bath
    hitchhiker: Hitchhiker
    course: Course
    host_speed_factor: ArrayLike | None
    counted: ArrayLike
    count: int = static()
    duration: int = static()
    chunk: int = static()

    @property
    def grid(self) -> np.ndarray:
        return time_grid(self.duration, self.bath.steps_per_decision)

    @property
    def sampled_decisions(self) -> np.ndarray:
        return np.unique((self.grid - 1) // self.bath.steps_per_decision)

    def start(self) -> RunsState:
        bath_key, pose_key = (key_of(self.seed, 0, stream) for stream in range(2))
        poses = starts(pose_key, self.course, self.bath, self.count)
        unmoved = Odometer(jnp.zeros((self.count, 2)), jnp.zeros((self.count, 2)))
        nothing = jnp.zeros((len(self.sampled_decisions) + 1, self.bath.steps_per_decision))
        spells = Spells(
            host=jnp.full(self.count, -2, jnp.int32),
            length=jnp.zeros(self.count, jnp.int32),
            passed=jnp.zeros(self.count, jnp.int32),
            early=jnp.zeros(self.count, bool),
            outlasting=jnp.zeros((2, len(self.grid) + 2), jnp.int32),
        )
        sums = Sums(nothing, nothing, nothing, nothing)
        return RunsState(jnp.int32(0), self.bath.init(bath_key), poses, unmoved, unmoved, sums, spells)

    def run(self, state: RunsState) -> RunsState:
        clocks = state.clock + jnp.arange(self.chunk, dtype=jnp.int32)
        keys = jax.vmap(self.noise_key)(clocks)
        return lax.scan(lambda state, key: (self.tick(state, key), None), state, keys)[0]

    def completed(self, state: RunsState) -> Array:
        return share_of(state.clock, self.duration, state.bath.position)

    def noise_key(self, clock: Array) -> Array:
        return key_of(self.seed, clock + 1)

    def tick(self, state: RunsState, key: Array) -> RunsState:
        bath, poses, leg = travel(key, self.bath, state.bath, self.hitchhiker, state.poses, self.host_speed_factor)
        sampled = jnp.asarray(self.sampled_decisions, jnp.int32)
        row = jnp.sum(sampled < state.clock)
        sums = lax.cond(
            jnp.any(sampled == state.clock),
            lambda: jax.tree.map(lambda rows, new: rows.at[row].set(new), state.sums, self._observe(state, leg)),
            lambda: state.sums,
        )
        return RunsState(
            clock=state.clock + 1,
            bath=bath,
            poses=poses,
            displacement=state.displacement.add(leg.total),
            jumps=state.jumps.add(leg.jump),
            sums=sums,
            spells=self._follow(state.spells, leg, state.clock),
        )

    def _observe(self, state: RunsState, leg: Leg) -> Sums:
        so_far = lax.associative_scan(jnp.add, leg.steps)  # For a GPU, `cumsum` can lower to a 64-bit loop.
        displacement = toward_goal(state.displacement.total + so_far, state.poses.goal)
        jumped = toward_goal(state.jumps.total + leg.jump, state.poses.goal)[:, 1]
        observed = Sums(
            squared=jnp.sum(displacement**2, axis=-1),
            forward=displacement[..., 1],
            jumped=jnp.broadcast_to(jumped, leg.host.shape),
            riding=(leg.host >= 0).astype(displacement.dtype),
        )
        return jax.tree.map(lambda values: jnp.sum(values * self.counted, axis=-1), observed)

    def _follow(self, spells: Spells, leg: Leg, clock: Array) -> Spells:
        steps, stride = self.bath.steps_per_decision, stride_of(self.hitchhiker, self.bath)
        marks = jnp.asarray(np.append(spell_marks(self.grid, stride)[0], -1), jnp.int32)

        def extend(spells: Spells, now: tuple[Array, Array]) -> tuple[Spells, None]:
            host, step = now
            begins = host != spells.host
            length, passed = jnp.where(begins, 0, spells.length), jnp.where(begins, 0, spells.passed)
            early = jnp.where(begins, step <= self.duration * steps // 2, spells.early)
            passing = length == marks[passed]
            counts = (passing & early & self.counted).astype(jnp.int32)
            outlasting = spells.outlasting.at[(host >= 0).astype(jnp.int32), passed].add(counts)
            return Spells(host, length + 1, passed + passing, early, outlasting), None

        times = clock * steps + jnp.arange(0, steps, stride, dtype=jnp.int32)
        return lax.scan(extend, spells, (leg.host[::stride], times))[0]
