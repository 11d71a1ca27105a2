"""The hitchhiker's task as a pair of pure functions, `reset` and `step`, for any learning algorithm."""

from __future__ import annotations

import dataclasses
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels.baths.advancing import next_frame
from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.protocol import Bath, BathState, require_wide_box
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.conditions import Conditions, load_field
from ihpjax.kernels.course import Course, half_box_course
from ihpjax.kernels.fields import field
from ihpjax.kernels.hitchhiker import Boarding, Choice, Grip, Pose, board, boarding_field, look
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.qlearning import REWARD, Learning
from ihpjax.kernels.space import heading
from ihpjax.kernels.step import riding_step
from ihpjax.kernels.surroundings import nearest_first
from ihpjax.kernels.system import HitchhikerState, System
from ihpjax.kernels.traits import particles_in


class EnvironmentState(NamedTuple):
    """One hitchhiker in a bath of its own.

    Attributes:
        bath: the particles.
        pose: the hitchhiker's position and goal.
        progress: its displacement along the goal since `reset`, in R_s.
        time: the number of steps since `reset`, each of one τ_Q.
    """

    bath: BathState
    pose: Pose
    progress: Array
    time: Array


class Step(NamedTuple):
    """What came of an action. `Environment.step` describes the fields."""

    observation: Array
    state: EnvironmentState
    reward: Array
    terminated: Array
    truncated: Array
    info: dict[str, Array]


@parameters
class Environment:
    """The hitchhiker's task for a learning algorithm of your own, one decision a step. The defaults are the paper's.

    It is a pytree, so it can be an argument of jit and vmap. It never resets by itself.

    Attributes:
        bath: any `kernels.Bath`. Every episode draws a fresh one.
        view: "nearest" observes (seen, φ) of the nearest particle within R_s, shape (2,); action 1 is GO.
            "all" observes a row (seen, x, y, −sin φ, cos φ) for each particle within R_s, nearest first, shape
            (rows, 5); action k rides the k-th. Both are in the frame where the goal is +y, and 0 where nothing is
            seen. Action 0 rests, as does any other that names no particle.
        rows: limits "all" to this many nearest particles. None gives N rows, so that none is ever left out.
        reward: "goal" pays +100 at the goal and −100 as far the other way. "progress" pays each gain, in R_s.
        course: by default the goal is half a box away, along +y.

    Example:
        >>> environment = ensembles.Environment(reward="progress")
        >>> (seen, angle), state = environment.reset(jax.random.key(0))
        >>> step = jax.jit(environment.step)(jax.random.key(1), state, action=jnp.abs(angle) < 1.3)
        >>> print(step.observation.shape, step.state.time, step.terminated)
        (2,) 1 False
    """

    bath: Bath = dataclasses.field(default_factory=BrownianBath)
    view: Literal["nearest", "all"] = field("nearest", choices=("nearest", "all"))
    rows: int | None = field(None, static=True, at_least=1)
    reward: Literal["goal", "progress"] = field("goal", choices=("goal", "progress"))
    course: Course | None = None
    max_decisions: ArrayLike = field(Learning.max_decisions, help="The episode is truncated after this many steps")
    boarding: Boarding = boarding_field()
    host_speed_factor: ArrayLike | None = load_field()

    def _check_together(self) -> None:
        require_wide_box(self.bath)
        if self.rows is not None and self.view != "all":
            raise ValueError('rows needs view="all"')

    @property
    def actions(self) -> int:
        """How many actions there are. They are numbered from 0, which rests."""
        return 2 if self.view == "nearest" else 1 + (self.rows or max(particles_in(self.bath), 1))

    def reset(self, key: Array) -> tuple[Array, EnvironmentState]:
        """Begin an episode in a fresh bath, drawn from a JAX key. Return the first observation, and the state."""
        bath_key, pose_key = jax.random.split(key)
        pose = self._course().start(pose_key, self.bath.box_length)
        state = EnvironmentState(self.bath.init(bath_key), pose, jnp.zeros((), pose.position.dtype), jnp.int32(0))
        return self.observe(state), state

    def step(self, key: Array, state: EnvironmentState, action: ArrayLike) -> Step:
        """Act, and let one τ_Q pass: the paper's equation (4), by default with the reward of its equation (7).

        Args:
            key: a JAX key for the bath's noise.
            state: from `reset`, or from the previous step.
            action: a whole number below `actions`, or a boolean.

        Returns:
            A named tuple of the next `observation` and `state`, the `reward`, `terminated` and `truncated` as from
            `endings`, and `info`. That is a dict of the `gain` along the goal and the `jump` that was part of it,
            in R_s, and of whether the hitchhiker was `riding`.
        """
        action = jnp.asarray(action)
        if action.shape != () or jnp.issubdtype(action.dtype, jnp.inexact):
            raise ValueError(f"an action is one whole number, not {action.dtype} of shape {action.shape}")

        def choose(pose: Pose, particles: BathState) -> tuple[Grip, None]:
            options = self._observation_and_choices(state)[1]
            chosen = options.go & (jnp.arange(1, len(options.go) + 1) == action)
            choice = Choice(options.host[jnp.argmax(chosen)], chosen.any())
            return board(choice, pose, particles, periodic_lengths(self.bath), self.boarding), None

        course, conditions = self._course(), Conditions(host_speed_factor=self.host_speed_factor)
        pending = next_frame(key, self.bath, state.bath, conditions.acts_on_bath)
        system = System(bath=self.bath, course=course, conditions=conditions)
        frame, move, _ = riding_step(choose, system, pending, HitchhikerState(state.pose, state.progress))
        after = EnvironmentState(frame.after, move.after.pose, state.progress + move.gain, state.time + 1)
        reward = move.gain if self.reward == "progress" else REWARD * course.outcome(after.progress)
        jump = course.steer(state.pose, state.progress, move.grip.shift)[0]
        info = {"gain": move.gain, "jump": jump, "riding": move.grip.riding}
        return Step(self.observe(after), after, reward, *self.endings(after), info)

    def observe(self, state: EnvironmentState) -> Array:
        """The observation in a state: shape (2,) for the `view` "nearest", and (rows, 5) for "all"."""
        return self._observation_and_choices(state)[0]

    def endings(self, state: EnvironmentState) -> tuple[Array, Array]:
        """Say whether the episode is over in a state.

        Returns:
            Two booleans, which are never both True. It is terminated if the hitchhiker is at the goal, or as far the
            other way, and nothing more can be earned. It is truncated if time ran out first, and a value estimate
            should then still bootstrap from the observation.
        """
        terminated = self._course().outcome(state.progress) != 0
        return terminated, (state.time >= self.max_decisions) & ~terminated

    def _course(self) -> Course:
        return self.course or half_box_course(self.bath, direction=0.0)

    def _observation_and_choices(self, state: EnvironmentState) -> tuple[Array, Choice]:
        """The observation, and the choices that the actions from 1 up stand for."""
        if self.view == "nearest":
            host, angle, seen = look(state.pose, state.bath, periodic_lengths(self.bath))
            return jnp.where(seen, jnp.stack([seen, angle]), 0), Choice(host[None], seen[None])
        near = nearest_first(state.pose, state.bath, periodic_lengths(self.bath), self.actions - 1)
        rows = jnp.column_stack([near.seen, near.offset, heading(near.angle)])
        return jnp.where(near.seen[:, None], rows, 0), near.choice
