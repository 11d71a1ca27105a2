"""The paper's Q-learning, for many cycles side by side. Start reading at `Trainer.step`."""

import dataclasses
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.threefry import seed_from
from ihpjax.kernels.baths.advancing import Frame, NextFrame
from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.protocol import Bath, BathState, require_wide_box
from ihpjax.kernels.baths.velocities import velocities_in
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.conditions import Conditions, force_field, load_field, moves_particles, noise_field
from ihpjax.kernels.course import Course, half_box_course
from ihpjax.kernels.cycle_batch import Cycle, CycleBatch, Draw, TrainerState
from ihpjax.kernels.dynamics import take_hold, trainee
from ihpjax.kernels.fields import field, is_concrete
from ihpjax.kernels.hitchhiker import Boarding, Grip, Pose, RidingHitchhiker, boarding_field
from ihpjax.kernels.learner import Ending, Learner, decide, learn_from_move
from ihpjax.kernels.pytree import parameters, select
from ihpjax.kernels.qlearning import Learning
from ihpjax.kernels.senses import sense
from ihpjax.kernels.step import add_sensor_noise, riding_step
from ihpjax.kernels.surroundings import nearest_candidate
from ihpjax.kernels.system import System
from ihpjax.kernels.traits import asks_for, is_isotropic, swims_freely


def fee_field() -> Any:
    meaning = "The reward that a GO costs, unless its host is the one ridden in the τ_Q before"
    return field(None, at_least=-1e6, at_most=1e6, help=meaning)


class StepInfo(NamedTuple):
    """What happened in one τ_Q. Every array has a leading axis of cycles.

    Attributes:
        host: the index of the particle that was ridden, or −1 at rest.
        gain: the displacement along the goal, in R_s.
        steps: the displacement in each Δt, in the box's axes. Shape (cycles, S, 2), in R_s.
        ending: whether an episode ended, and how.
    """

    host: Array
    gain: Array
    steps: Array
    ending: Ending


@parameters
class Trainer:
    """The paper's Q-learning as pure functions. The defaults are the paper's.

    Each cycle is one hitchhiker with a Q-table of its own. All three methods work under jit, vmap and scan, and the
    physical parameters may be traced.

    Example:
        >>> trainer = kernels.Trainer(learning=kernels.Learning(episodes=100), cycles=50)
        >>> state = trainer.init(jax.random.key(0))
        >>> state = trainer.run(jax.random.key(1), state, decisions=12_000)
        >>> frequency = kernels.go_frequency(state.learners.table)  # From behind, through the goal, to behind.
        >>> print(frequency[170:190].mean() > 0.7, frequency[:10].mean() < 0.3)
        True True

    Attributes:
        bath: any `Bath`.
        learning: the rules of one cycle, or a subclass of your own.
        protocol: with "shared", all cycles live in one bath that runs on. With "independent", each episode gets a
            fresh bath, which is far slower. The protocol becomes independent by itself in two cases: if the
            hitchhiker slows or holds particles, unless those are free and Brownian; and in a bath that is not
            isotropic, unless `course` is given.
        course: the goal. By default it is half a box away: in a random direction if the bath is shared, and along +y
            if not. A `Course` of your own has a random direction unless you give it one. A fixed direction in a
            shared, very persistent bath biases the diagram, so ask for the independent protocol there.
        hitchhiker: a subclass of `RidingHitchhiker`, to learn under its dynamics. Its policy is not used.
    """

    bath: Bath = dataclasses.field(default_factory=BrownianBath)
    learning: Learning = dataclasses.field(default_factory=Learning)
    cycles: int = field(303, static=True, at_least=1, at_most=1e6, help="How many hitchhikers learn side by side")
    protocol: Literal["shared", "independent"] = field("shared", choices=("shared", "independent"))
    course: Course | None = None
    boarding: Boarding = boarding_field()
    host_speed_factor: ArrayLike | None = load_field()
    angle_noise: ArrayLike | None = noise_field()
    opposing_speed: ArrayLike | None = force_field()
    hitchhiker: RidingHitchhiker | None = None
    boarding_cost: ArrayLike | None = fee_field()

    def step(self, key: Array | Draw, state: TrainerState) -> tuple[TrainerState, StepInfo]:
        """Let every cycle make one decision, and one τ_Q pass: the paper's equations (4) to (7).

        Args:
            key: a JAX key. `run` passes the random numbers themselves, which it has drawn in bulk.
            state: from `init`, `step` or `run`.

        Returns:
            The next state, and each cycle's `host`, `gain`, `steps` and `ending`.
        """
        batch = cycle_batch(self)
        system, learning, bath, box_length = batch.system, self.learning, self.bath, periodic_lengths(self.bath)

        def one_cycle(frame: NextFrame, cycle: Cycle, draw: Draw) -> tuple[Frame, tuple[Cycle, StepInfo]]:
            before, velocities = cycle.hitchhiker, partial(velocities_in, bath, frame.state)

            def choose(pose: Pose, particles: BathState) -> tuple[Grip, Learner]:
                # The nearest particle's angle is the state. It completes the last action's update, and then
                # ε-greedy says GO or NO GO.
                nearest = nearest_candidate(pose, particles, box_length)
                senses = sense(learning, nearest, before, particles, box_length, velocities)
                learner, choice = decide(cycle.learner, nearest, draw.uniform, learning, senses)
                return take_hold(system.hitchhiker, choice, pose, particles, bath), learner

            # Ride the host for one τ_Q, or rest.
            policy = add_sensor_noise(choose, draw.angle_errors)
            frame, move, learner = riding_step(policy, system, frame, before, draw.motion_keys)

            # The goal pays +100, and the opposite side −100. Either ends the episode, and the next starts elsewhere.
            outcome = system.course.outcome(learner.progress + move.gain)
            has_boarded = move.grip.riding & ~before.is_with(move.host)
            fee = None if self.boarding_cost is None else self.boarding_cost * has_boarded
            learner, ending = learn_from_move(learner, move.gain, outcome, learning, move.grip.riding, fee)
            after = select(ending.ended, system.restarted(move.after, draw.next_starts), move.after)
            return frame, (Cycle(learner, after), StepInfo(move.host, move.gain, move.steps(frame.passage), ending))

        return batch.step_each(one_cycle, key, state)

    def init(self, key: Array) -> TrainerState:
        """The state before the first decision: a bath in its steady state, random starts, and Q = 0.

        Its `learners` are a `Learner`, and its `poses` a `Pose`, each with a leading axis of cycles. Its `bath` is a
        `BathState`, which has that axis too in the independent protocol.
        """
        return cycle_batch(self).first_state(seed_from(key))

    def run(self, key: Array, state: TrainerState, decisions: int) -> TrainerState:
        """`step` once for each key of `jax.random.split(key, decisions)`, in the form that suits the device.

        A cycle that has finished its episodes learns no more. The paper's 1000 episodes take about 55 000 decisions,
        and `state.learners.episode` says how many are done.

        Args:
            key: a JAX key.
            state: from `init`, `step` or `run`.
            decisions: how many τ_Q. It must not be traced.

        Returns:
            The state after them.
        """
        if not (is_concrete(decisions) and float(decisions).is_integer()):
            raise ValueError(
                'decisions must be a whole number that is not traced: give jit static_argnames="decisions"'
            )
        if (decisions := int(decisions)) < 0:
            raise ValueError(f"decisions = {decisions}: it must be at least 0")
        return _run(self, key, state, decisions)

    def _check_together(self) -> None:
        require_wide_box(self.bath)
        require_trainable(self)


def require_trainable(trainer: Any) -> None:
    """Refuse the hitchhiker of a `Trainer`, or of anything with the same fields, if it does not suit the rest."""
    Conditions.of(trainer).require_applicable(trainee(trainer.hitchhiker, trainer.boarding), trainer.bath)


def keeps_hosts(learning: Learning, boarding_cost: ArrayLike | None) -> bool:
    """Whether a training must know which particle each cycle has just ridden."""
    return boarding_cost is not None or asks_for(learning, "observe", "is_host")


def shares_bath(trainer: Any) -> bool:
    """Whether the cycles of a `Trainer`, or of anything with the same fields, can live in one bath."""
    is_exact = not moves_particles(trainer) or swims_freely(trainer.bath)
    return trainer.protocol == "shared" and is_exact and (trainer.course is not None or is_isotropic(trainer.bath))


def cycle_batch(trainer: Trainer) -> CycleBatch:
    """Its cycles, with every default settled."""
    shared = shares_bath(trainer)
    course = trainer.course or half_box_course(trainer.bath, direction=None if shared else 0.0)
    system = System(
        bath=trainer.bath,
        course=course,
        conditions=Conditions.of(trainer, shared),
        hitchhiker=trainee(trainer.hitchhiker, trainer.boarding),
        count=trainer.cycles,
    )
    return CycleBatch(system, trainer.learning, shared, keeps_hosts(trainer.learning, trainer.boarding_cost))


@partial(jax.jit, static_argnames="decisions")
def _run(trainer: Trainer, key: Array, state: TrainerState, decisions: int) -> TrainerState:
    """Jitted, so that a second call compiles nothing, even with other physical parameters."""
    return cycle_batch(trainer).run(trainer.step, key, state, decisions)
