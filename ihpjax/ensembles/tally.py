"""What an evaluation keeps of its runs. Only sums are kept, so memory does not grow with the duration."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.indexing import take
from ihpjax.kernels._xla.sums import count_below, running, sum_of_padded, sums_so_far
from ihpjax.kernels.space import toward_goal
from ihpjax.kernels.travel import Leg

_TIMES_PER_DECADE = 10
_LONGEST_GRID = 160
NEVER = 2**31 - 1


def time_grid(duration: int, steps_per_decision: int) -> np.ndarray:
    """The times to report, in steps of Δt: logarithmic from Δt, whole decisions from 4 τ_Q, and T/2 and T."""
    last = duration * steps_per_decision
    exponents = np.arange(-4 * _TIMES_PER_DECADE, 10 * _TIMES_PER_DECADE) / _TIMES_PER_DECADE
    times = np.where(10**exponents < 4, 10**exponents, np.rint(10**exponents))
    steps = np.append(np.rint(times * steps_per_decision), [1, last // 2, last]).astype(np.int64)
    return np.unique(steps[(steps >= 1) & (steps <= last)])


def sampled_decisions(grid: np.ndarray, steps_per_decision: int) -> tuple[np.ndarray, np.ndarray]:
    """The decisions that hold a grid time, and which of them holds each."""
    return np.unique((grid - 1) // steps_per_decision, return_inverse=True)


def dwell_marks(grid: np.ndarray, stride: int) -> tuple[np.ndarray, np.ndarray]:
    """The lengths at which dwell times are counted, and which of them stands for 0 and for each grid time.

    They are in strides: the steps of Δt between two chances to change host.
    """
    return np.unique(np.insert(grid, 0, 0) // stride, return_inverse=True)


def padded_times(times: ArrayLike = ()) -> np.ndarray:  # type: ignore[assignment]
    """Pad times to a fixed length that serves any duration, with a time that never comes."""
    return np.pad(np.asarray(times, np.int32), (0, _LONGEST_GRID - np.size(times)), constant_values=NEVER)


class CompensatedSum(NamedTuple):
    """A compensated (Kahan) sum: `lost` is what rounding has so far dropped from `total`."""

    total: Array
    lost: Array

    def add(self, steps: Array) -> tuple["CompensatedSum", Array]:
        """Add T terms along the first axis. Return the new sum, and the total before each term."""
        so_far = sums_so_far(steps)
        step = so_far[-1] + self.lost
        total = self.total + step
        return CompensatedSum(total, step - (total - self.total)), self.total + so_far[:-1]


class Sums(NamedTuple):
    """Sums over runs, after each Δt of the decisions that hold a grid time. Shape (decisions + 1, S)."""

    squared: Array
    forward: Array
    jumped: Array
    riding: Array


class DwellTimes(NamedTuple):
    """How long rides with one host, and rests, last. The first four fields have an entry for each run.

    Attributes:
        host: the current host: −1 at rest, and −2 before the first decision.
        length: how long the current ride or rest has lasted, in strides.
        passed: unused. Checkpoints of format 1 hold it.
        early: whether it began in the first half of the run. Only those can be followed for up to T/2.
        outlasting: how many early rests (row 0) and rides (row 1) have outlasted each mark.
    """

    host: Array
    length: Array
    passed: Array
    early: Array
    outlasting: Array


def sums_over_runs(leg: Leg, displacement: Array, jumps: Array, goal: Array, counted: Array) -> Sums:
    """One decision's sums over the runs that are `counted`, from their displacements and jumps before it."""
    displacement = toward_goal(displacement + running(jnp.add, leg.steps), goal)
    observed = Sums(
        squared=displacement[..., 0] ** 2 + displacement[..., 1] ** 2,
        forward=displacement[..., 1],
        jumped=jnp.broadcast_to(toward_goal(jumps + leg.jump, goal)[:, 1], leg.host.shape),
        riding=(leg.host >= 0).astype(displacement.dtype),
    )
    return Sums(*sum_of_padded(jnp.where(counted, jnp.stack(observed), 0)))


def first_arrivals(earlier: Array, has_arrived: Array, times: Array) -> Array:
    """Each run's first time at the goal, or NEVER, given whether it is there at T more times. Shape (T, H) → (H,)."""
    return jnp.minimum(earlier, jnp.where(has_arrived, times[:, None], NEVER).min(axis=0))


def extend_dwell_times(
    dwell_times: DwellTimes, hosts: Array, first_late: Array, marks: Array, counted: Array
) -> DwellTimes:
    """Extend the dwell times of H runs by M strides, all at once.

    Args:
        dwell_times: the dwell times before those strides.
        hosts: the host in each stride, or −1 at rest. Shape (M, H).
        first_late: the first of these strides that lies in the second half of the run.
        marks: the lengths at which dwell times are counted.
        counted: which runs enter the counts, shape (H,).
    """
    now = jnp.arange(len(hosts), dtype=jnp.int32)[:, None]
    begins = hosts != jnp.concatenate([dwell_times.host[None], hosts[:-1]])
    began = running(jnp.maximum, jnp.where(begins, now, -dwell_times.length))
    early = jnp.where(began >= 0, began < first_late, dwell_times.early)
    length = now - began

    passed = count_below(marks, length)
    passing = take(marks, passed) == length
    kind = jnp.where(passing & early & counted, hosts >= 0, 2).astype(jnp.int32)
    outlasting = dwell_times.outlasting.at[kind, passed].add(1, mode="drop")
    return DwellTimes(hosts[-1], length[-1] + 1, dwell_times.passed, early[-1], outlasting)
