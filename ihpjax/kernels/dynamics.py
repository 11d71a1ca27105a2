"""How the step asks a hitchhiker, ours or a user's, what comes of a decision."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ihpjax.kernels.baths.protocol import Bath, BathState, presence
from ihpjax.kernels.guards import check_shape, require_instance
from ihpjax.kernels.hitchhiker import Boarding, Choice, Grip, Motion, Pose, RidingHitchhiker, of_host
from ihpjax.kernels.memory import checked_memory, initial_memory
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.traits import asks_for, has_motion, holds_particles

# The steps of a bath take the first few branches of a τ_Q's key, and the sensor and the policy the last two.
_MOTION_BRANCH = 2**31 - 3


@parameters
class _Chosen:
    """A policy whose choice is already made."""

    choice: Choice

    def choose(self, *_: Any) -> Choice:
        return self.choice


def take_hold(hitchhiker: Any, choice: Choice, pose: Pose, state: BathState, bath: Bath) -> Grip:
    """The hitchhiker's `grip`, on a choice that a learner has made in place of its policy."""
    return replace(hitchhiker, policy=_Chosen(choice=choice)).grip(pose, state, bath)


def trainee(hitchhiker: RidingHitchhiker | None, boarding: Boarding) -> RidingHitchhiker:
    """The hitchhiker of a training, which by default is the paper's."""
    if hitchhiker is None:
        return RidingHitchhiker(boarding=boarding)
    require_instance(hitchhiker)
    if not isinstance(hitchhiker, RidingHitchhiker):
        raise ValueError(f"only a subclass of RidingHitchhiker can be trained, and {type(hitchhiker).__name__} is none")
    if not hitchhiker.carried:
        raise ValueError(f"{type(hitchhiker).__name__} cannot be trained, since it has carried = False")
    if boarding not in ("jump", hitchhiker.boarding):
        raise ValueError(f'give boarding="{boarding}" to the hitchhiker itself, which has "{hitchhiker.boarding}"')
    return hitchhiker


def lacks_policy(hitchhiker: Any) -> bool:
    """Whether it is yet to be trained: its `grip` would ask a policy, and it has none."""
    return getattr(type(hitchhiker), "grip", None) is RidingHitchhiker.grip and hitchhiker.policy is None


def first_motion_memory(hitchhiker: Any) -> Any:
    if not has_motion(hitchhiker):
        return None
    if not hitchhiker.carried:
        raise ValueError(f"{type(hitchhiker).__name__} has carried = False, so it moves by `grip` and not by `motion`")
    return initial_memory(hitchhiker)


def motion_keys(hitchhiker: Any, key: Array, count: int) -> Array | None:
    """A key for each hitchhiker, from that of the bath's τ_Q. None unless its `motion` asks for one."""
    if not asks_for(hitchhiker, "motion", "key"):
        return None
    return jax.random.split(jax.random.fold_in(key, _MOTION_BRANCH), count)


def motion_of(
    hitchhiker: Any, grip: Grip, pose: Pose, state: BathState, bath: Bath, memory: Any, key: Array | None
) -> tuple[Motion, Any]:
    """Call the hitchhiker's `motion` and check it. One that holds particles rides, and has one of them as its host."""
    if not has_motion(hitchhiker):
        return Motion(grip), None
    name = f"{type(hitchhiker).__name__}.motion"
    returned = hitchhiker.motion(grip, pose, state, bath, memory, **{} if key is None else {"key": key})
    if not (isinstance(returned, tuple) and len(returned) == 2 and isinstance(returned[0], Motion)):
        raise ValueError(f"{name} must return a Motion and the memory")
    (grip, rest_velocity, weights), memory = returned[0], checked_memory(name, returned[1], memory)
    if not isinstance(grip, Grip):
        raise ValueError(f"the Motion from {name} must begin with a Grip, not a {type(grip).__name__}")
    if rest_velocity is not None:
        check_shape(f"from {name}, rest_velocity", rest_velocity, 2)
    if (weights is not None) != holds_particles(hitchhiker):
        raise ValueError(f"{name} must give weights if, and only if, its class has holds_particles = True")
    if weights is not None:
        check_shape(f"from {name}, weights", weights, len(state.angle))
        weights = jnp.where(presence(state), weights, 0).astype(state.position.dtype)
        held = weights != 0
        first_held = jnp.argmax(jnp.append(held, False)).astype(jnp.int32)
        grip = Grip(jnp.where(of_host(held, grip.host), grip.host, first_held), held.any(), grip.shift)
    return Motion(grip, rest_velocity, weights), memory
