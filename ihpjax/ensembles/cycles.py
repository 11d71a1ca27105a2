"""Training cycles that run side by side, vmapped, in one shared bath or in a bath each."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.ensembles.keys import key_of
from ihpjax.ensembles.simulation import starts
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.course import Course
from ihpjax.kernels.hitchhiker import Boarding, Grip, Pose, board, carry, look
from ihpjax.kernels.learner import Ending, Learner, conclude, decide, new_learner
from ihpjax.kernels.pytree import parameters, select, static
from ihpjax.kernels.qlearning import Learning
from ihpjax.kernels.space import toward_goal, wrap
from ihpjax.kernels.travel import Passage, advance, burden


class Log(NamedTuple):
    """The chosen episodes of the first cycle, one row each and a spare row for all the others."""

    steps: Array
    """Shape (rows, max_decisions, S, 2), in the goal's frame."""
    host: Array
    """Shape (rows, max_decisions); −1 at rest."""


class Draw(NamedTuple):
    """Everything random in one tick."""

    noise_key: Array
    fresh_bath_key: Array
    uniform: Array
    """Shape (2, cycles), for the ε-greedy choice."""
    next_starts: Pose


class CyclesState(NamedTuple):
    clock: Array
    bath: BathState
    learners: Learner
    poses: Pose
    needs_bath: Array
    """Cycles of the independent protocol that wait for a fresh bath. Waiting is not counted as deciding."""
    history: Array
    """4 × length + outcome + 1 for every cycle and episode, packed so that one scatter records both."""
    log: Log | None
    healthy: Array


@parameters
class Cycles:
    """A `Simulation` whose tick is one decision of each of `count` cycles."""

    seed: Array | np.ndarray
    bath: Bath
    learning: Learning
    course: Course
    host_speed_factor: ArrayLike | None
    count: int = static()
    shared: bool = static()
    boarding: Boarding = static()
    record_episodes: tuple[int, ...] = static()
    chunk: int = static()

    def start(self) -> CyclesState:
        bath_key, pose_key = (key_of(self.seed, 0, stream) for stream in range(2))
        if self.shared:
            bath = self.bath.init(bath_key)
        else:
            bath = jax.vmap(self.bath.init)(jax.random.split(bath_key, self.count))
        rows = len(self.record_episodes) + 1, self.learning.max_decisions
        return CyclesState(
            clock=jnp.uint32(1),
            bath=bath,
            learners=jax.vmap(new_learner, axis_size=self.count)(),
            poses=starts(pose_key, self.course, self.bath, self.count),
            needs_bath=jnp.zeros(self.count, bool),
            history=jnp.zeros((self.count, self.learning.episodes), jnp.int32),
            log=Log(jnp.zeros((*rows, self.bath.steps_per_decision, 2)), jnp.zeros(rows, jnp.int32))
            if self.record_episodes
            else None,
            healthy=jnp.bool_(True),
        )

    def run(self, state: CyclesState) -> CyclesState:
        # Drawn ahead of the loop: inside it, XLA would repeat the generator for every use of a number.
        draws = jax.vmap(self.draw)(state.clock + jnp.arange(self.chunk, dtype=jnp.uint32))
        state = lax.scan(lambda state, draw: (self.tick(state, draw), None), state, draws)[0]
        return state._replace(healthy=state.healthy & jnp.isfinite(state.bath.position).all())

    def completed(self, state: CyclesState) -> Array:
        # Episodes shorten about threefold as ε falls, so early ones count for more of the time.
        left = 1 - state.learners.episode.min() / self.learning.episodes
        finished = state.learners.episode.min() >= self.learning.episodes
        share = jnp.where(finished, 1, jnp.minimum(1 - left * (1 + left) / 2, 0.9999))
        return jnp.where(state.healthy, share, jnp.nan)

    def draw(self, clock: Array) -> Draw:
        noise_key, bath_key, choice_key, pose_key = (key_of(self.seed, clock, stream) for stream in range(4))
        return Draw(
            noise_key,
            bath_key,
            jax.random.uniform(choice_key, (2, self.count)),
            starts(pose_key, self.course, self.bath, self.count),
        )

    def tick(self, state: CyclesState, draw: Draw) -> CyclesState:
        if not self.shared:
            state = self._renew_one_bath(draw.fresh_bath_key, state)
        bath_axis = None if self.shared else 0

        learners, grips = jax.vmap(self._decide, in_axes=(0, 0, bath_axis, 1, 0))(
            state.learners, state.poses, state.bath, draw.uniform, state.needs_bath
        )
        if self.shared:
            bath, passage = advance(draw.noise_key, self.bath, state.bath)
        else:
            bath, passage = jax.vmap(self._advance)(jax.random.split(draw.noise_key, self.count), state.bath, grips)
        learners, poses, endings = jax.vmap(self._move, in_axes=(0, 0, 0, bath_axis, 0, 0))(
            learners, state.poses, grips, passage.total, draw.next_starts, state.needs_bath
        )

        episode = jnp.where(endings.ended, state.learners.episode, self.learning.episodes)
        record = jax.vmap(lambda history, episode, entry: history.at[episode].set(entry, mode="drop"))
        return CyclesState(
            clock=state.clock + 1,
            bath=bath,
            learners=learners,
            poses=poses,
            needs_bath=state.needs_bath if self.shared else state.needs_bath | endings.ended,
            history=record(state.history, episode, 4 * endings.length + endings.outcome + 1),
            log=self._logged(state, grips, passage),
            healthy=state.healthy,
        )

    def _decide(
        self, learner: Learner, pose: Pose, bath: BathState, uniform: Array, paused: Array
    ) -> tuple[Learner, Grip]:
        sighting = look(pose, bath, self.bath.box_length)
        sighting = sighting._replace(seen=sighting.seen & ~paused)
        learner, choice = decide(learner, sighting, uniform, self.learning)
        return learner, board(choice, pose, bath, self.bath.box_length, self.boarding)

    def _advance(self, key: Array, bath: BathState, grip: Grip) -> tuple[BathState, Passage]:
        after, passage = advance(key, self.bath, burden(bath, grip, self.host_speed_factor))
        return after._replace(speed_factor=bath.speed_factor), passage

    def _move(
        self, learner: Learner, pose: Pose, grip: Grip, displacements: Array, next_start: Pose, paused: Array
    ) -> tuple[Learner, Pose, Ending]:
        step = grip.shift + carry(grip, displacements)
        learner = learner._replace(decisions=learner.decisions - paused)
        learner, ending = conclude(learner, toward_goal(step, pose.goal)[1], self.course.distance, self.learning)
        pose = pose._replace(position=wrap(pose.position + step, self.bath.box_length))
        return learner, select(ending.ended, next_start, pose), ending

    def _renew_one_bath(self, key: Array, state: CyclesState) -> CyclesState:
        """Serve one waiting cycle. Drawing a bath for every cycle at every tick would waste nearly all."""
        cycle = lax.argmax(state.needs_bath, 0, jnp.int32)
        old = jax.tree.map(lambda values: values[cycle], state.bath)
        new = lax.cond(state.needs_bath[cycle], lambda: self.bath.init(key), lambda: old)
        return state._replace(
            bath=jax.tree.map(lambda values, value: values.at[cycle].set(value), state.bath, new),
            needs_bath=state.needs_bath.at[cycle].set(False),
            healthy=state.healthy & jnp.isfinite(old.position).all(),
        )

    def _logged(self, state: CyclesState, grips: Grip, passage: Passage) -> Log | None:
        if state.log is None:
            return None
        grip, pose, learner = jax.tree.map(lambda values: values[0], (grips, state.poses, state.learners))
        displacements = passage.displacements if self.shared else passage.displacements[0]
        steps = jax.vmap(carry, in_axes=(None, 0))(grip, displacements).at[0].add(grip.shift)
        matches = jnp.append(jnp.array(self.record_episodes, jnp.int32) == learner.episode, True)
        where = lax.argmax(matches, 0, jnp.int32), learner.decisions
        return Log(
            state.log.steps.at[where].set(toward_goal(steps, pose.goal)),
            state.log.host.at[where].set(jnp.where(grip.riding, grip.host, -1)),
        )
