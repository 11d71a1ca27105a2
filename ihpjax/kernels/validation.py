"""Whether a component, such as a bath or a learner, has the shapes that its protocol asks for. Nothing is run."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ihpjax.kernels.baths.pairs import first_list
from ihpjax.kernels.baths.protocol import Bath, BathState, check_state
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.conditions import with_load
from ihpjax.kernels.course import Course
from ihpjax.kernels.dynamics import first_motion_memory, motion_keys, motion_of, take_hold
from ihpjax.kernels.guards import check_shape, require_instance
from ihpjax.kernels.hitchhiker import Choice, Grip, Hitchhiker, Pose, RidingHitchhiker
from ihpjax.kernels.learner import conclude, decide, new_learner
from ihpjax.kernels.memory import initial_memory
from ihpjax.kernels.observables import Moment, measure_all
from ihpjax.kernels.pytree import is_pytree
from ihpjax.kernels.qlearning import Learning
from ihpjax.kernels.senses import sense
from ihpjax.kernels.surroundings import Candidate
from ihpjax.kernels.system import HitchhikerState
from ihpjax.kernels.table import needs_more_than_choose
from ihpjax.kernels.traits import call_choose, has_flow


def trace_bath(bath: Bath, loaded: bool = False) -> None:
    """Raise a ValueError that names what is wrong with a bath. With `loaded`, it must also feel a load."""
    name = _require_pytree(bath, "box_length", "steps_per_decision", "init", "step")

    def attempt(bath: Bath) -> None:
        if not isinstance(bath.steps_per_decision, int | np.integer):
            raise ValueError(f"{name}.steps_per_decision must be a whole number, declared with kernels.static")
        key = jax.random.key(0)
        state = bath.init(key)
        if not isinstance(state, BathState):
            raise ValueError(f"{name}.init must return a BathState, not a {type(state).__name__}")
        check_state(state, f"from {name}.init, state")
        first_list(bath, state)
        stepped: Any = bath.step(key, state)
        if not (isinstance(stepped, tuple) and len(stepped) == 2 and isinstance(stepped[0], BathState)):
            raise ValueError(f"{name}.step must return a BathState and the displacements")
        check_shape(f"the displacements from {name}.step", stepped[1], *state.position.shape, holding=float)
        before, after = _layout(state), _layout(stepped[0])
        for part in before | after:
            old, new = before.get(part), after.get(part)
            if old != new:
                raise ValueError(f"{name}.step changes the type of state{part} from {old} to {new}")
        if has_flow(bath):
            check_shape(f"{name}.flow_at, at one position,", bath.flow_at(jnp.zeros(2)), 2)  # type: ignore[attr-defined]
        if loaded:
            with_load(bath, Grip(jnp.int32(0), jnp.bool_(True), jnp.zeros(2)), 0.5).step(key, state)

    jax.eval_shape(attempt, bath)


def trace_course(course: Course) -> None:
    """Raise a ValueError that names what is wrong with a goal."""
    name = _require_pytree(course)

    def attempt(course: Course) -> None:
        pose = course.place(jnp.zeros(3), 25.0)
        steered: Any = course.steer(pose, jnp.zeros(()), jnp.zeros(2))
        if not (isinstance(steered, tuple) and len(steered) == 2):
            raise ValueError(f"{name}.steer must return the gain and the goal's direction")
        check_shape(f"the gain from {name}.steer", steered[0], holding=float)
        check_shape(f"the direction from {name}.steer", steered[1], holding=float)
        check_shape(f"the outcome from {name}.outcome", course.outcome(jnp.zeros(())))

    jax.eval_shape(attempt, course)


def trace_hitchhiker(hitchhiker: Hitchhiker, bath: Bath) -> None:
    """Raise a ValueError that names what is wrong with a hitchhiker, or with the policy of a `RidingHitchhiker`."""
    rides = isinstance(hitchhiker, RidingHitchhiker)
    policy = hitchhiker.policy if isinstance(hitchhiker, RidingHitchhiker) else None
    chooser = None if policy is None else _require_pytree(policy, "choose")
    name = _require_pytree(hitchhiker, "carried", "grip")

    def attempt(hitchhiker: Any, bath: Bath) -> None:
        key = jax.random.key(0)
        pose, state, choice = Pose(jnp.zeros(2), jnp.zeros(())), bath.init(key), Choice(jnp.int32(0), jnp.bool_(True))
        if chooser and not needs_more_than_choose(hitchhiker):
            choice = call_choose(hitchhiker.policy, pose, state, periodic_lengths(bath), key)
            if not isinstance(choice, Choice):
                raise ValueError(f"{chooser}.choose must return a Choice, not a {type(choice).__name__}")
            check_shape(f"from {chooser}.choose, host", choice.host, holding=int)
            check_shape(f"from {chooser}.choose, go", choice.go, holding=bool)
        grip = take_hold(hitchhiker, choice, pose, state, bath) if rides else hitchhiker.grip(pose, state, bath)
        check_shape(f"from {name}.grip, shift", grip.shift, 2)
        keys, memory = motion_keys(hitchhiker, key, 1), first_motion_memory(hitchhiker)
        motion_of(hitchhiker, grip, pose, state, bath, memory, None if keys is None else keys[0])

    jax.eval_shape(attempt, hitchhiker, bath)


def trace_observables(observables: Sequence[Any], bath: Bath) -> dict[str, tuple[int, ...]]:
    """The shape of each value that they measure in a bath. A ValueError names what is wrong with one."""
    for observable in observables:
        _require_pytree(observable, "measure")

    def attempt(observables: Sequence[Any], bath: Bath) -> dict[str, jax.Array]:
        state, pose = bath.init(jax.random.key(0)), Pose(jnp.zeros(2), jnp.zeros(()))
        next_move = jnp.bool_(True), jnp.int32(0), jnp.zeros(2), jnp.zeros(len(state.angle), bool)
        moment = Moment(jnp.zeros(()), state, periodic_lengths(bath), pose, *next_move, state.position, jnp.ones(2))
        return measure_all(observables, moment, [initial_memory(each) for each in observables])[0]

    return {name: value.shape for name, value in jax.eval_shape(attempt, observables, bath).items()}


def trace_learning(learning: Learning) -> None:
    """Raise a ValueError that names what is wrong with the rules of a training."""
    name = _require_pytree(learning)

    def attempt(learning: Learning) -> None:
        if not (isinstance(learning.states, int | np.integer) and learning.states > 0):
            raise ValueError(f"{name}.states must be a whole number above 0, made from static fields alone")
        nearest = Candidate(jnp.int32(0), jnp.zeros(2), jnp.zeros(()), jnp.bool_(True))
        hitchhiker, state = (
            HitchhikerState(Pose(jnp.zeros(2), jnp.zeros(()))),
            BathState(jnp.zeros((1, 2)), jnp.zeros(1)),
        )
        senses = sense(learning, nearest, hitchhiker, state, 25.0, lambda: state.position)
        learner, choice = decide(new_learner(learning), nearest, jnp.zeros(2), learning, senses)
        conclude(learner, jnp.zeros(()), 1.0, learning, choice.go)

    jax.eval_shape(attempt, learning)


def _require_pytree(component: Any, *attributes: str) -> str:
    require_instance(component)
    name = type(component).__name__
    if missing := [attribute for attribute in attributes if not hasattr(component, attribute)]:
        raise ValueError(f"{name} lacks {' and '.join(missing)}")
    if not is_pytree(component):
        raise ValueError(f"{name} is no pytree: it needs the decorator @kernels.parameters")
    for path, leaf in jax.tree_util.tree_leaves_with_path(component) if dataclasses.is_dataclass(component) else ():
        if isinstance(leaf, str) or callable(leaf):
            raise ValueError(f"{name}{jax.tree_util.keystr(path)} is no number, so declare it with kernels.static")
    return name


def _layout(state: BathState) -> dict[str, str]:
    leaves = jax.tree_util.tree_leaves_with_path(jax.eval_shape(lambda: state))
    return {jax.tree_util.keystr(path): f"{leaf.dtype} of shape {leaf.shape}" for path, leaf in leaves}
