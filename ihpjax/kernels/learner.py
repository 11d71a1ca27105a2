"""The Q-learning hitchhiker in training: what it remembers, and what it does before and after each τ_Q."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.forms import fusion_barrier, read_before_update
from ihpjax.kernels._xla.indexing import take
from ihpjax.kernels.course import outcome_along
from ihpjax.kernels.guards import check_shape
from ihpjax.kernels.hitchhiker import Choice, Sighting
from ihpjax.kernels.memory import checked_memory, initial_memory
from ihpjax.kernels.pytree import select
from ihpjax.kernels.qlearning import Learning, Transition, learn
from ihpjax.kernels.surroundings import Candidate
from ihpjax.kernels.traits import needs_next_action


class Pending(NamedTuple):
    """The latest action, whose update waits until the next particle is seen.

    Attributes:
        state: the row of the table in which it was taken.
        action: 0 for NO GO, or 1 for GO.
        waiting: whether there is such an action. There is none until an episode's first sighting.
        reward: what has been earned since.
        memory: what `Learning.observe` keeps until the next decision.
    """

    state: Array
    action: Array
    waiting: Array
    reward: Array
    memory: Any = None


class Learner(NamedTuple):
    """The state of one training cycle: a hitchhiker's Q-table, and how far its training has come.

    `new_learner` makes one, and `decide` and `conclude` advance it. In a `Trainer`, each array has a leading axis of
    cycles.

    Attributes:
        table: Q, shape (states, 2), with the columns NO GO and GO.
        pending: the latest `state` and `action`, and the `reward` since. Their update is `waiting` for the next
            particle to be seen. It also holds the `memory` of `Learning.observe`.
        episode: how many episodes have ended.
        decisions: how many τ_Q the current episode has lasted.
        progress: the displacement along the goal in the current episode, in R_s.
    """

    table: Array
    pending: Pending
    episode: Array
    decisions: Array
    progress: Array


class Ending(NamedTuple):
    """Whether an episode has just ended and, if so, how.

    Attributes:
        ended: whether it has. If not, the other fields mean nothing.
        outcome: +1 at the goal, −1 as far the other way, and 0 if time ran out.
        length: how long it lasted, in τ_Q.
    """

    ended: Array
    outcome: Array
    length: Array


def new_learner(learning: Learning | None = None) -> Learner:
    """Make the `Learner` of a cycle before its first episode, with Q = 0.

    Args:
        learning: the rules, which set the number of states. By default they are the paper's, with 360.
    """
    learning, zero = learning or Learning(), jnp.int32(0)
    pending = Pending(zero, zero, jnp.bool_(False), jnp.zeros(()), initial_memory(learning))
    return Learner(jnp.zeros((learning.states, 2)), pending, zero, zero, jnp.zeros(()))


def decide(
    learner: Learner,
    sighting: Sighting | Candidate,
    uniform: Array,
    learning: Learning,
    senses: Mapping[str, Array] | None = None,
) -> tuple[Learner, Choice]:
    """Begin a τ_Q of training: update the previous action by equation (6), and then choose ε-greedily.

    Both happen only if a particle is seen. Otherwise the hitchhiker rests and the update goes on waiting. It is
    discounted once, however long it waited. A cycle that has finished its episodes sees nothing.

    Args:
        learner: one cycle.
        sighting: the nearest particle, as from `look`. It goes to `learning.observe` as it is.
        uniform: the two random numbers of `epsilon_greedy`, shape (2,).
        learning: the rules.
        senses: `is_host`, `in_range` or `velocity`, if `learning.observe` has such parameters. A `Trainer` finds them.

    Returns:
        The updated `Learner`, and the `Choice` to give to `board`.
    """
    check_shape("learner.table, from new_learner(learning),", learner.table, learning.states, 2)
    seen, pending, episode = sighting.seen & (learner.episode < learning.episodes), learner.pending, learner.episode
    state, is_valid, memory = checked_observation(learning, sighting, pending.memory, senses or {})
    transition = Transition(pending.state, pending.action, pending.reward, next_state=state, terminal=False)
    updated = partial(learn, transition=transition, learning=learning, when=seen & pending.waiting, episode=episode)

    def choose(table: Array) -> tuple[Array, Array]:
        go = learning.explore(take(table, state), episode, uniform)
        check_shape(f"the choice of {type(learning).__name__}.explore", go, holding=bool)
        return read_before_update(table, fusion_barrier(seen & go))

    if needs_next_action(learning):
        table, go = choose(learner.table)
        table = updated(table, next_action=go)
    else:
        table, go = choose(updated(learner.table))
    # A state outside the table turns Q to NaN, which stops a training.
    acted = Pending(state, go.astype(jnp.int32), seen, jnp.where(is_valid, 0, jnp.nan))
    pending = select(seen, acted, pending._replace(memory=None))._replace(memory=memory)
    return learner._replace(table=table, pending=pending), Choice(sighting.host, go)


def conclude(
    learner: Learner, gain: Array, goal_distance: ArrayLike, learning: Learning, riding: ArrayLike = False
) -> tuple[Learner, Ending]:
    """Finish a τ_Q of training: collect its reward, and end the episode if it is over.

    Reaching ±`goal_distance` gives the pending action its last update, with the reward ±100 of equation (7).
    Running out of time gives it none.

    Args:
        learner: one cycle, from `decide`.
        gain: its displacement along the goal in this τ_Q, in R_s.
        goal_distance: how far the goal is from the episode's start, in R_s. The paper's is L/2.
        learning: the rules.
        riding: whether it was with a host. This is only passed on to `learning.reward`.

    Returns:
        The updated `Learner`, and an `Ending`. If the episode has ended, move the hitchhiker to a new start.
    """
    return learn_from_move(learner, gain, outcome_along(learner.progress + gain, goal_distance), learning, riding)


def learn_from_move(
    learner: Learner, gain: Array, outcome: Array, learning: Learning, riding: ArrayLike, fee: ArrayLike | None = None
) -> tuple[Learner, Ending]:
    """Do what `conclude` does, given the move's outcome: +1, −1, or 0 if the journey goes on. A `fee` is paid."""
    training, arrived = learner.episode < learning.episodes, outcome != 0
    progress, decisions, pending = learner.progress + gain, learner.decisions + training, learner.pending
    reward = learning.reward(gain, outcome, jnp.asarray(riding))
    check_shape(f"the reward from {type(learning).__name__}.reward", reward)
    pending = pending._replace(reward=pending.reward + (reward if fee is None else jnp.subtract(reward, fee)))
    transition = Transition(pending.state, pending.action, pending.reward, pending.state, terminal=True)
    table = learn(learner.table, transition, learning, training & arrived & pending.waiting, episode=learner.episode)

    ended = training & (arrived | (decisions >= learning.max_decisions))
    memory = select(ended, initial_memory(learning), pending.memory)
    learner = Learner(
        table=table,
        pending=pending._replace(waiting=pending.waiting & ~ended, memory=memory),
        episode=learner.episode + ended,
        decisions=jnp.where(ended, 0, decisions),
        progress=jnp.where(ended, 0, progress),
    )
    return learner, Ending(ended, outcome.astype(jnp.int32), decisions)


def checked_observation(learning: Any, sighting: Any, memory: Any, senses: Mapping) -> tuple[Array, Array, Any]:
    """Call `learning.observe` and check it. Return the state clipped to the table, whether it fit, and the memory."""
    name, observation = f"{type(learning).__name__}.observe", learning.observe(sighting, memory, **senses)
    if not (isinstance(observation, tuple) and len(observation) == 2):
        raise ValueError(f"{name} must return the state and the memory")
    state, kept = observation
    check_shape(f"the state from {name}", state, holding=int)
    row = jnp.clip(state, 0, learning.states - 1).astype(jnp.int32)
    return row, row == state, checked_memory(name, kept, memory)
