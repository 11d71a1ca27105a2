"""A trained table as a policy."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax.typing import ArrayLike

from ihpjax.kernels._xla.indexing import take
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.guards import check_shape
from ihpjax.kernels.hitchhiker import Choice, Pose
from ihpjax.kernels.learner import checked_observation
from ihpjax.kernels.memory import initial_memory
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.qlearning import Learning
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

        `Evaluation` and `Trajectories` carry both on from one decision to the next.
        """
        return choose_with_memory(self, initial_memory(self.learning), HitchhikerState(pose), state, box_length)[0]


def first_policy_memory(hitchhiker: Any) -> Any:
    """What a hitchhiker's policy remembers before its first decision. None if it never remembers anything."""
    policy = getattr(hitchhiker, "policy", None)
    return initial_memory(policy.learning) if isinstance(policy, TablePolicy) else None


def knows_its_host(hitchhiker: Any) -> bool:
    """Whether a hitchhiker's policy asks which particle it has just ridden."""
    policy = getattr(hitchhiker, "policy", None)
    return isinstance(policy, TablePolicy) and asks_for(policy.learning, "observe", "is_host")


def choose_with_memory(
    policy: TablePolicy, memory: Any, hitchhiker: HitchhikerState, state: BathState, box_length: ArrayLike
) -> tuple[Choice, Any]:
    """Choose as a `TablePolicy` that has this memory. Return the choice, and the memory for the next decision."""
    check_shape(
        "go_frequency, with an entry for each state of `learning`,", policy.go_frequency, policy.learning.states
    )
    nearest = nearest_candidate(hitchhiker.pose, state, box_length)
    row, _, memory = checked_observation(policy.learning, nearest, memory, hitchhiker.is_with(nearest.host))
    return Choice(nearest.host, nearest.seen & (take(jnp.asarray(policy.go_frequency), row) > 0.5)), memory
