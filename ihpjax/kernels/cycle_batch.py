"""What surrounds `Trainer.step`: its random numbers, the cycles' baths, and the loop over decisions."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ihpjax.kernels._xla.forms import Form, by_form, tuned_for
from ihpjax.kernels._xla.threefry import key_of, seed_from
from ihpjax.kernels.baths.advancing import UNROLL, Frame, decisions_ahead, look_ahead, next_frame
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.dynamics import motion_keys
from ihpjax.kernels.guards import check_shape
from ihpjax.kernels.hitchhiker import Pose
from ihpjax.kernels.learner import Learner, new_learner
from ihpjax.kernels.pytree import select
from ihpjax.kernels.qlearning import Learning
from ihpjax.kernels.system import HitchhikerState, System

CYCLES_PER_RENEWAL = 8
"""A CPU draws at most one fresh bath in each τ_Q for this many cycles. Drawing one for each would waste nearly all."""

DECISIONS_PER_RENEWAL = 16
"""A GPU draws fresh baths for all cycles at once, after at most this many decisions."""

_DRAWN_AHEAD_ON_A_CPU = 256


class TrainerState(NamedTuple):
    """A training between two decisions. All but a shared `bath` have a leading axis of cycles."""

    bath: BathState
    learners: Learner
    poses: Pose
    needs_bath: Array
    """In the independent protocol, whether a cycle waits for its next episode's bath. That time is not counted."""
    lags: Array | None
    """This and the rest are the parts of each cycle's `HitchhikerState`."""
    hosts: Array | None
    memories: Any


class Cycle(NamedTuple):
    """One cycle's part of a `TrainerState`."""

    learner: Learner
    hitchhiker: HitchhikerState


class Draw(NamedTuple):
    """Everything random in one decision of all cycles."""

    bath: Array | Frame
    """The key for the bath's noise, or one for each bath. Or else the frames that were precomputed from those."""
    fresh_bath_key: Array
    uniform: Array
    """Two numbers for each cycle's ε-greedy choice, shape (2, cycles)."""
    next_starts: Pose
    angle_errors: Array | None
    motion_keys: Array | None


Step = Callable[[Draw, TrainerState], tuple[TrainerState, Any]]


class CycleBatch(NamedTuple):
    """Training cycles side by side, in one `shared` bath or in a bath each."""

    system: System
    learning: Learning
    shared: bool
    keeps_hosts: bool

    def first_state(self, seed: Array | np.ndarray) -> TrainerState:
        system, (bath_key, pose_key) = self.system, (key_of(seed, 0, stream) for stream in range(2))
        bath = system.fresh_bath(bath_key) if self.shared else self._fresh_baths(bath_key)
        learners = jax.vmap(lambda: new_learner(self.learning), axis_size=system.count)()
        lags = system.conditions.no_lags(system.count, bath)
        hosts = jnp.full(system.count, -1, jnp.int32) if self.keeps_hosts else None
        needs_bath = jnp.zeros(system.count, bool)
        return TrainerState(bath, learners, system.starts(pose_key), needs_bath, lags, hosts, system.first_memories())

    def draw(self, seed: Array | np.ndarray, clock: Array | int = 1) -> Draw:
        """The random numbers of one decision. Those of the first state have the clock 0."""
        system = self.system
        noise_key, bath_key, choice_key, pose_key = (key_of(seed, clock, stream) for stream in range(4))
        return Draw(
            bath=noise_key if self.shared else jax.random.split(noise_key, system.count),
            fresh_bath_key=bath_key,
            uniform=system.uniform(choice_key, 2),
            next_starts=system.starts(pose_key),
            angle_errors=system.conditions.angle_errors(noise_key, system.count),
            motion_keys=motion_keys(system.hitchhiker, noise_key, system.count),
        )

    def step_each(self, one_cycle: Callable, draw: Array | Draw, state: TrainerState) -> tuple[TrainerState, Any]:
        """Vmap `one_cycle(frame, cycle, draw)`, which returns the frame, and the next cycle with its info."""
        if not isinstance(draw, Draw):
            self._check(state)
            draw = self.draw(seed_from(draw))
            state = self._renew_some_baths(draw.fresh_bath_key, state)

        def in_its_bath(bath: BathState, cycle: Cycle, waits: Array, draw: Draw) -> tuple[BathState, Cycle, Any]:
            frame = next_frame(draw.bath, self.system.bath, bath, self.system.conditions.acts_on_bath)
            stepping = one_cycle if self.shared else partial(self._unless_waiting, one_cycle, waits)
            frame, (cycle, info) = stepping(frame, cycle, draw)
            return frame.after, cycle, info

        # What depends on no cycle, such as a shared bath, vmap computes only once.
        bath_axis = None if self.shared else 0
        every_cycle = jax.vmap(in_its_bath, (bath_axis, 0, 0, Draw(bath_axis, None, 1, 0, 0, 0)), (bath_axis, 0, 0))  # type: ignore[arg-type]
        before = HitchhikerState(state.poses, state.learners.progress, state.hosts, state.lags, state.memories)
        bath, (learners, after), info = every_cycle(state.bath, Cycle(state.learners, before), state.needs_bath, draw)
        needs_bath = state.needs_bath if self.shared else state.needs_bath | info.ending.ended
        return TrainerState(bath, learners, after.pose, needs_bath, after.lag, after.host, after.memory), info

    def run(self, step: Step, key: Array, state: TrainerState, decisions: int) -> TrainerState:
        """Step in chunks, so that what is drawn ahead stays small."""
        self._check(state)
        keys = jax.random.split(key, decisions)

        def in_form(form: Form) -> TrainerState:
            def chunk(state: TrainerState, keys: Array) -> tuple[TrainerState, None]:
                return self.run_chunk(step, jax.vmap(lambda key: self.draw(seed_from(key)))(keys), state, form)

            length = self._chunk_length(decisions, state, form)
            whole = decisions - decisions % length
            with tuned_for(form):
                after = lax.scan(chunk, state, keys[:whole].reshape(-1, length, *keys.shape[1:]))[0]
                return after if whole == decisions else chunk(after, keys[whole:])[0]

        return by_form(cpu=partial(in_form, "cpu"), gpu=partial(in_form, "gpu")) if decisions else state

    def run_chunk(
        self, step: Step, draws: Draw, state: TrainerState, form: Form, record: Callable = lambda before, info: None
    ) -> tuple[TrainerState, Any]:
        """Step once for each of the draws, and stack what `record` keeps of each step.

        They are drawn ahead, since inside the loop XLA would repeat the generator for every use of a number.
        """
        if form == "gpu":
            state = self._renew_all_baths(draws.fresh_bath_key[0], state)
        precomputed = form == "gpu" and not self.system.conditions.acts_on_bath
        bath, upcoming = look_ahead(draws.bath, self.system.bath, state.bath, precomputed)

        def decision(state: TrainerState, draw: Draw) -> tuple[TrainerState, Any]:
            if form == "cpu":
                state = self._renew_some_baths(draw.fresh_bath_key, state)
            after, info = step(draw, state)
            return after, record(state, info)

        state, draws = state._replace(bath=bath), draws._replace(bath=upcoming)
        return lax.scan(decision, state, draws, unroll=UNROLL if precomputed else 1)

    def _check(self, state: TrainerState) -> None:
        """Refuse a state from a trainer with other cycles or baths. Its other parameters may change at any time."""
        count = self.system.count
        check_shape("state.poses.goal, with one for each cycle,", state.poses.goal, count)
        check_shape("in this protocol, state.bath.angle", state.bath.angle, *(["N"] if self.shared else [count, "N"]))
        if self.system.conditions.lags != (state.lags is not None):
            raise ValueError("a load cannot be switched on or off in a training: begin with host_speed_factor=1.0")
        if self.keeps_hosts and state.hosts is None:
            raise ValueError("a fee cannot be switched on in a training: begin with boarding_cost=0.0")

    def _chunk_length(self, decisions: int, state: TrainerState, form: Form) -> int:
        """If it can, one that divides the decisions, since a remainder is compiled separately."""
        if form == "cpu":
            most = decisions_ahead(self.system.count, _DRAWN_AHEAD_ON_A_CPU)
        else:
            per_decision = (state.bath.angle.size + self.system.count) * self.system.bath.steps_per_decision
            most = (
                decisions_ahead(per_decision) if self.shared else decisions_ahead(per_decision, DECISIONS_PER_RENEWAL)
            )
        most = min(most, decisions)
        return next((length for length in range(most, most // 2, -1) if decisions % length == 0), most)

    def _unless_waiting(self, one_cycle: Callable, waits: Array, frame: Any, cycle: Cycle, draw: Draw) -> tuple:
        """A cycle that waits for its bath passes for one that has finished, whose table nothing changes."""
        learner = cycle.learner
        finished = learner._replace(episode=jnp.where(waits, self.learning.episodes, learner.episode))
        frame, (after, info) = one_cycle(frame, cycle._replace(learner=finished), draw)
        # The table is taken as it comes, because selecting between two would copy it.
        table, kept = after.learner.table, select(waits, cycle, after)
        info = info._replace(gain=jnp.where(waits, 0, info.gain), steps=jnp.where(waits, 0, info.steps))
        return frame, (kept._replace(learner=kept.learner._replace(table=table)), info)

    def _fresh_baths(self, key: Array) -> BathState:
        return jax.vmap(self.system.fresh_bath)(jax.random.split(key, self.system.count))

    def _renew_all_baths(self, key: Array, state: TrainerState) -> TrainerState:
        if self.shared:
            return state
        bath = jax.vmap(_replaced)(state.needs_bath, self._fresh_baths(key), state.bath)
        return state._replace(bath=bath, needs_bath=jnp.zeros_like(state.needs_bath))

    def _renew_some_baths(self, key: Array, state: TrainerState) -> TrainerState:
        if self.shared:
            return state

        def renew(number: Array, carried: tuple[BathState, Array]) -> tuple[BathState, Array]:
            baths, needs_bath = carried
            cycle = lax.argmax(needs_bath, 0, jnp.int32)
            # A bath's `init` takes the first few branches of its key, so further baths take the last.
            fresh = self.system.fresh_bath(jnp.where(number == 0, key, jax.random.fold_in(key, 2**31 - 1 - number)))
            fresh = _replaced(True, fresh, jax.tree.map(lambda values: values[cycle], baths))
            return jax.tree.map(lambda values, new: values.at[cycle].set(new), baths, fresh), needs_bath.at[cycle].set(
                False
            )

        renewals = jnp.minimum(state.needs_bath.sum(), -(-self.system.count // CYCLES_PER_RENEWAL))
        bath, needs_bath = lax.fori_loop(0, renewals, renew, (state.bath, state.needs_bath))
        return state._replace(bath=bath, needs_bath=needs_bath)


def _replaced(is_due: Array | bool, fresh: BathState, old: BathState) -> BathState:
    """A bath that has blown up stays, so that it is noticed."""
    return select(is_due & jnp.isfinite(old.position).all(), fresh, old)
