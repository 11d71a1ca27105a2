"""Tabular Q-learning. A table has shape (states, 2): a row per state, and the columns NO GO and GO."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.indexing import take
from ihpjax.kernels.fields import field
from ihpjax.kernels.guards import check_shape
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import TURN, wrap_angle
from ihpjax.kernels.surroundings import Candidate

BINS = 360
REWARD = 100.0


@parameters
class Learning:
    """The rules of Q-learning in one training cycle: the paper's equations (5) to (7), with its values as defaults.

    A subclass may replace any of `observe`, `reward`, `explore` and `update`. Each is a pure function of one
    hitchhiker at one decision. `Trainer` and `ensembles.Training` take it as their `learning`.

    Attributes:
        learning_rate: α of equation (6), the share of the new estimate that enters Q.
        discount: γ of equation (6), the weight of the next state's value.
    """

    # Traits have no annotation: even a ClassVar enters the digest that names the saved points of a user's subclass.
    observes_angle_bin = True
    needs_next_action = False
    limits_may_be_traced = True

    episodes: int = field(1000, static=True, at_least=1, at_most=1e7, help="E, the episodes in a cycle")
    learning_rate: ArrayLike = field(0.01, symbol=r"\alpha", at_least=0, at_most=1, help="α")
    discount: ArrayLike = field(0.9, symbol=r"\gamma", at_least=0, at_most=1, help="γ")
    max_decisions: int = field(
        60_000, static=True, at_least=1, at_most=2**29 - 1, help="An episode ends without reward after this many τ_Q"
    )
    bins: int = field(BINS, static=True, at_least=1, at_most=1e5, help="Equal bins of the angle over [−π, π)")
    decision_cost: ArrayLike = field(0.0, at_least=-1e6, at_most=1e6, help="The reward that every τ_Q costs")

    @property
    def states(self) -> int:
        """How many rows the Q-table has. It must not depend on a traced field."""
        return self.bins

    def first_memory(self) -> Any:
        """What `observe` remembers at the start of an episode: None, or a small pytree of numbers."""
        return None

    def observe(self, nearest: Candidate, memory: Any) -> tuple[Array, Any]:
        """Turn what the hitchhiker sees into a state. The paper's is the bin of the nearest particle's angle.

        To see more, add any of these parameters, by name:

        - `is_host`: whether it has just ridden that particle.
        - `velocity`: that particle's actual velocity, shape (2,), in R_s/τ_Q: to the right of the goal's direction,
          and along it.
        - `in_range`: how many particles are within R_s.

        Args:
            nearest: the nearest particle. The state is used only if it is `seen`.
            memory: from the previous call, or from `first_memory`.

        Returns:
            The state, a whole number from 0 to `states` − 1, and the next memory.
        """
        return angle_bin(nearest.angle, self.bins), memory

    def reward(self, gain: Array, outcome: Array, riding: Array) -> ArrayLike:
        """The reward R for one τ_Q: the paper's equation (7), less any `decision_cost`.

        Rewards add up, undiscounted, until the latest action is updated.

        Args:
            gain: the displacement along the goal in that τ_Q, in R_s.
            outcome: +1 if it ended at the goal, −1 if as far the other way, and otherwise 0.
            riding: whether it was spent with a host.
        """
        return REWARD * outcome - self.decision_cost

    def explore(self, values: Array, episode: Array, uniform: Array) -> Array:
        """Whether to GO, by `epsilon_greedy` with the ε of `exploration`.

        Args:
            values: Q(s, NO GO) and Q(s, GO), shape (2,).
            episode: the episode's number, from 0.
            uniform: two random numbers from [0, 1), shape (2,).
        """
        return epsilon_greedy(values, self.exploration(episode), uniform)

    def update(self, value: Array, reward: Array, next_values: Array, next_action: Array, episode: Array) -> Array:
        """The change in Q(s, a) by the paper's equation (6), which is α (R + γ max Q(s′, ·) − Q(s, a)).

        Args:
            value: Q(s, a).
            reward: R, summed since the action.
            next_values: Q(s′, ·), shape (2,), or zeros at the end of an episode.
            next_action: the action in s′, 0 or 1, for a rule such as SARSA.
            episode: the episode's number, from 0.
        """
        return jnp.multiply(self.learning_rate, reward + self.discount * jnp.maximum(*next_values) - value)

    def exploration(self, episode: ArrayLike) -> Array:
        """The probability of a random action, ε = 1 − e/(E − 1), in episode e = 0 … E − 1."""
        return 1 - jnp.divide(episode, jnp.maximum(self.episodes - 1, 1))


class Transition(NamedTuple):
    """An action taken in a state, and what came of it. Each field is a scalar.

    Attributes:
        state: s, a row of the Q-table.
        action: a, which is 0 for NO GO or 1 for GO.
        reward: R.
        next_state: s′. It is ignored if the transition is `terminal`.
        terminal: whether it ended the episode.
    """

    state: Array
    action: Array
    reward: ArrayLike
    next_state: Array
    terminal: ArrayLike


def angle_bin(angle: ArrayLike, bins: int = BINS) -> Array:
    """The paper's state: which of `bins` equal bins over [−π, π) holds an angle.

    Args:
        angle: of any shape, in radians from the goal's direction. It is wrapped first.
        bins: how many bins there are.

    Returns:
        Whole numbers from 0 to `bins` − 1, in the shape of `angle`.
    """
    index = jnp.floor(wrap_angle(angle) * (bins / TURN) + bins % 2 / 2).astype(jnp.int32) + bins // 2
    return jnp.where(index >= bins, 0, jnp.maximum(index, 0))


def epsilon_greedy(values: Array, epsilon: ArrayLike, uniform: Array) -> Array:
    """Choose at random with probability ε or if the values tie, and otherwise by the larger value, equation (5).

    Args:
        values: Q(s, NO GO) and Q(s, GO), shape (2,).
        epsilon: ε, from 0 to 1.
        uniform: two random numbers from [0, 1), shape (2,). The first decides whether to explore, and the
            second is the coin. Taking numbers rather than a key lets a caller draw them in bulk.

    Returns:
        True for GO, and False for NO GO.
    """
    check_shape("values", values, 2)
    check_shape("uniform", uniform, 2, holding=float)
    at_random = (uniform[0] < epsilon) | (values[0] == values[1])
    return jnp.where(at_random, uniform[1] < 0.5, values[1] > values[0])


def learn(
    table: Array,
    transition: Transition,
    learning: Learning,
    when: ArrayLike = True,
    *,
    next_action: ArrayLike = 0,
    episode: ArrayLike = 0,
) -> Array:
    """Update one entry of a Q-table by the paper's equation (6), or as a subclass's `Learning.update` says.

        Q(s, a) ← (1 − α) Q(s, a) + α (R + γ max Q(s′, ·))

    Args:
        table: Q, shape (states, 2), with the columns NO GO and GO.
        transition: s, a, R and s′. If it is terminal, Q(s′, ·) counts as 0.
        learning: the rules, with α and γ.
        when: if False, the table stays as it is. That is far cheaper than selecting between two tables.
        next_action: passed on to `learning.update`.
        episode: passed on to `learning.update`.

    Returns:
        The new table.

    Example:
        >>> arrival = kernels.Transition(state=1, action=1, reward=100.0, next_state=0, terminal=True)
        >>> print(kernels.learn(jnp.zeros((2, 2)), arrival, kernels.Learning(learning_rate=0.25)).tolist())
        [[0.0, 0.0], [0.0, 25.0]]
    """
    check_shape("table", table, "states", 2, holding=float)
    table, entry = jnp.asarray(table), (transition.state, jnp.asarray(transition.action, jnp.int32))
    next_values = jnp.where(transition.terminal, 0, take(table, transition.next_state))
    reward, next_action = jnp.asarray(transition.reward), jnp.asarray(next_action, jnp.int32)
    change = learning.update(take(table, *entry), reward, next_values, next_action, jnp.asarray(episode))
    check_shape(f"the change from {type(learning).__name__}.update", change)
    return table.at[entry].add(jnp.where(when, change, 0), mode="promise_in_bounds")
