"""A `Trainer` as a simulation: with a clock, a record of its episodes, and sizes that can be padded."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.ensembles.bath_simulation import BathSimulation, all_finite
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.cycle_batch import DECISIONS_PER_RENEWAL, CycleBatch, TrainerState
from ihpjax.kernels.fields import static
from ihpjax.kernels.hitchhiker import Pose
from ihpjax.kernels.learner import Learner
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.qlearning import Learning
from ihpjax.kernels.space import toward_goal
from ihpjax.kernels.trainer import StepInfo, Trainer, keeps_hosts
from ihpjax.kernels.traits import interaction_ranges, keeps_direction, skips_absent_particles, takes_traced_limits

_LIMITS = ("episodes", "max_decisions")


class Log(NamedTuple):
    """The chosen episodes of the first cycle, one row each and a spare row for all the others."""

    steps: Array
    """Shape (rows, max_decisions, S, 2), in the goal's frame."""
    host: Array
    """Shape (rows, max_decisions); −1 at rest."""
    goal: Array | None = None
    """Shape (rows, max_decisions): the direction of that frame, if it turns."""


class CyclesState(NamedTuple):
    """A `TrainerState` and its records, side by side, because the fields' names are the keys of checkpoints."""

    clock: Array
    bath: BathState
    learners: Learner
    poses: Pose
    needs_bath: Array
    history: Array
    """4 × length + outcome + 1 for every cycle and episode, packed so that one scatter records both."""
    log: Log | None
    healthy: Array
    lags: Array | None
    hosts: Array | None
    memories: Any


@parameters
class Cycles(BathSimulation):
    """`count` training cycles, in one `shared` bath or in a bath each."""

    learning: Learning
    shared: bool = static()
    boarding_cost: ArrayLike | None
    record_episodes: tuple[int, ...] = static()

    def start(self) -> CyclesState:
        rows = len(self.record_episodes) + 1, self.learning.max_decisions
        goals = None if keeps_direction(self.course) else jnp.zeros(rows)
        log = Log(jnp.zeros((*rows, self.bath.steps_per_decision, 2)), jnp.zeros(rows, jnp.int32), goals)
        return CyclesState(
            clock=jnp.uint32(1),
            history=jnp.zeros((self.count, self.learning.episodes), jnp.int32),
            log=log if self.record_episodes else None,
            healthy=jnp.bool_(True),
            **self.batch.first_state(self.seed)._asdict(),
        )

    def run(self, state: CyclesState) -> CyclesState:
        clocks = state.clock + jnp.arange(self.chunk, dtype=jnp.uint32)
        draws = jax.vmap(self.batch.draw, in_axes=(None, 0))(self.seed, clocks)
        before = TrainerState(*(getattr(state, name) for name in TrainerState._fields))
        after, records = self.batch.run_chunk(self.trainer.step, draws, before, self.form, self._record)
        episodes, entries, log_places, log_entries = records
        return CyclesState(
            clock=state.clock + self.chunk,
            history=state.history.at[jnp.arange(self.count), episodes].set(entries, mode="drop"),
            log=jax.tree.map(lambda rows, new: rows.at[log_places].set(new), state.log, log_entries),
            healthy=state.healthy & all_finite(after.bath.position, after.poses, after.learners.table),
            **after._asdict(),
        )

    def completed(self, state: CyclesState) -> Array:
        in_use = jnp.arange(self.count) < (self.true_sizes["count"] if self.true_sizes else self.count)
        episodes = self._true_learning.episodes
        slowest = jnp.where(in_use, state.learners.episode, episodes).min()
        # Episodes shorten about threefold as ε falls, so early ones count for more of the time.
        left = 1 - slowest / episodes
        share = jnp.where(slowest >= episodes, 1, jnp.minimum(1 - left * (1 + left) / 2, 0.9999))
        return jnp.where(state.healthy, share, jnp.nan)

    @property
    def trainer(self) -> Trainer:
        return Trainer(
            bath=self.bath,
            learning=self._true_learning,
            cycles=self.count,
            protocol="shared" if self.shared else "independent",
            course=self.course,
            hitchhiker=self.hitchhiker,  # type: ignore[arg-type]
            boarding_cost=self.boarding_cost,
            host_speed_factor=self.conditions.host_speed_factor,
            angle_noise=self.conditions.angle_noise,
            opposing_speed=self.conditions.opposing_speed,
        )

    @property
    def batch(self) -> CycleBatch:
        """The trainer's cycles, which here know of their padding."""
        return CycleBatch(self, self._true_learning, self.shared, keeps_hosts(self.learning, self.boarding_cost))

    @property
    def may_pad_bath(self) -> bool:
        return skips_absent_particles(self.hitchhiker)

    @property
    def baths(self) -> int:
        return 1 if self.shared else self.count

    @property
    def suits_one_kernel(self) -> bool:
        """A decision is long vector work, unless it has many short loops, as among interacting particles."""
        return self.form == "gpu" or bool(interaction_ranges(self.bath))

    @property
    def most_decisions_ahead(self) -> int:
        return super().most_decisions_ahead if self.shared else DECISIONS_PER_RENEWAL

    @property
    def sizes(self) -> dict[str, int]:
        limits = _LIMITS if takes_traced_limits(self.learning) else ()
        return super().sizes | {name: getattr(self.learning, name) for name in limits}

    @property
    def work(self) -> float:
        """Memory is counted too, so that no slot is padded with a far longer record than its own."""
        logged = len(self.record_episodes) * self.learning.max_decisions * self.bath.steps_per_decision
        return super().work + (self.count * self.learning.episodes + logged) / 16

    def resized(self, sizes: dict[str, int]) -> Self:
        learning = replace(self.learning, **{name: size for name, size in sizes.items() if name in _LIMITS})
        others = {name: size for name, size in sizes.items() if name not in _LIMITS}
        return replace(super().resized(others), learning=learning)

    def with_shorter_chunk(self, factor: int) -> Self:
        return replace(self, chunk=max(1, self.chunk // factor))

    @property
    def _true_learning(self) -> Learning:
        """`learning` with this simulation's own limits, which are traced in the GPU form."""
        return replace(self.learning, **{name: it for name, it in (self.true_sizes or {}).items() if name in _LIMITS})

    def _record(self, before: TrainerState, info: StepInfo) -> tuple[Any, ...]:
        """Where one decision goes in the history, and what goes there; and the same for the log."""
        learners, ending = before.learners, info.ending
        episode = jnp.where(ending.ended, learners.episode, self.learning.episodes)  # Beyond the last, it is dropped.
        entry = 4 * ending.length + ending.outcome + 1
        if not self.record_episodes:
            return episode, entry, None, None
        matches = (jnp.array(self.record_episodes, jnp.int32) == learners.episode[0]) & ~before.needs_bath[0]
        place = lax.argmax(jnp.append(matches, True), 0, jnp.int32), learners.decisions[0]
        goal = before.poses.goal[0]
        logged = Log(toward_goal(info.steps[0], goal), info.host[0], None if keeps_direction(self.course) else goal)
        return episode, entry, place, logged


def unpacked(history: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths and outcomes in a `CyclesState.history`."""
    return history >> 2, (history.astype(np.int8) & 3) - 1
