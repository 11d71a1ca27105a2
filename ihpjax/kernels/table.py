"""A trained table as a policy."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.indexing import take
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.guards import check_shape
from ihpjax.kernels.hitchhiker import Choice, Pose
from ihpjax.kernels.learner import checked_observation
from ihpjax.kernels.memory import initial_memory
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.qlearning import Learning
from ihpjax.kernels.senses import sense, senses_asked_by
from ihpjax.kernels.surroundings import nearest_candidate
from ihpjax.kernels.system import HitchhikerState
from ihpjax.kernels.traits import asks_for


@parameters
class TablePolicy:
    """A policy that reads a decision diagram: GO with the nearest particle if h_GO > ½ in the observed state.

    Unlike an `Arc`, it works whatever the states mean, and so suits a subclass of `Learning`.

    Attributes:
        go_frequency: h_GO, shape (states,).
        learning: the rules that it was trained by, whose `observe` gives the state.
    """

    needs_key = False
    heeds_presence = True

    go_frequency: ArrayLike
    learning: Learning = dataclasses.field(default_factory=Learning)

    def choose(self, pose: Pose, state: BathState, box_length: ArrayLike) -> Choice:
        """Choose as at a journey's start, with its first memory and no host. See `Policy.choose`.

        `Evaluation` and `Trajectories` carry both on from one decision to the next. They also know the velocities.
        """

        def unknown() -> Array:
            raise ValueError("choose is given no velocities: use travel, Evaluation or Trajectories for this policy")

        memory = initial_memory(self.learning)
        return choose_with_memory(self, memory, HitchhikerState(pose), state, box_length, unknown)[0]


def first_policy_memory(hitchhiker: Any) -> Any:
    """What a hitchhiker's policy remembers before its first decision. None if it never remembers anything."""
    policy = getattr(hitchhiker, "policy", None)
    return initial_memory(policy.learning) if isinstance(policy, TablePolicy) else None


def needs_more_than_choose(hitchhiker: Any) -> bool:
    """Whether a hitchhiker's policy has a memory or further senses, and so chooses by `choose_with_memory`."""
    policy = getattr(hitchhiker, "policy", None)
    if not isinstance(policy, TablePolicy):
        return False
    return initial_memory(policy.learning) is not None or bool(senses_asked_by(policy.learning))


def knows_its_host(hitchhiker: Any) -> bool:
    """Whether a hitchhiker's policy asks which particle it has just ridden."""
    policy = getattr(hitchhiker, "policy", None)
    return isinstance(policy, TablePolicy) and asks_for(policy.learning, "observe", "is_host")


def choose_with_memory(
    policy: TablePolicy,
    memory: Any,
    hitchhiker: HitchhikerState,
    state: BathState,
    box_length: ArrayLike,
    velocities: Callable[[], Array],
) -> tuple[Choice, Any]:
    """Choose as a `TablePolicy` that has this memory. Return the choice, and the memory for the next decision."""
    check_shape(
        "go_frequency, with an entry for each state of `learning`,", policy.go_frequency, policy.learning.states
    )
    nearest = nearest_candidate(hitchhiker.pose, state, box_length)
    senses = sense(policy.learning, nearest, hitchhiker, state, box_length, velocities)
    row, _, memory = checked_observation(policy.learning, nearest, memory, senses)
    return Choice(nearest.host, nearest.seen & (take(jnp.asarray(policy.go_frequency), row) > 0.5)), memory
