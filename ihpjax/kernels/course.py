"""The goal: where a journey starts, which way it leads, and when it is over."""

from __future__ import annotations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels.baths.protocol import Bath
from ihpjax.kernels.baths.walls import area_of
from ihpjax.kernels.fields import field, is_concrete
from ihpjax.kernels.hitchhiker import Pose
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import TURN, heading, toward_goal, wrap_angle


@parameters
class Course:
    """The task of a journey: to get a distance along a direction before getting as far against it.

    A subclass may replace `place`, `steer` and `outcome`, which are pure functions of one hitchhiker.

    Attributes:
        direction: the goal's direction, in radians from +y. None or NaN draws it uniformly for each journey, which
            keeps hitchhikers that share a bath apart.
        area: for a bath that fills only the rectangle from 0 to `area`, shape (2,), in R_s. Journeys then
            start where the goal lies inside it. A side of ∞ is periodic. None starts them anywhere in the box.
    """

    keeps_direction = True

    distance: ArrayLike = field(12.5, unit="R_s", above=0, help="How far the goal is")
    direction: ArrayLike | None = None
    area: ArrayLike | None = None

    def start(self, key: Array, box_length: ArrayLike) -> Pose:
        """Draw the `Pose` in which a journey starts, in a box whose side is `box_length` R_s."""
        return self.place(jax.random.uniform(key, (3,)), box_length)

    def place(self, uniform: Array, box_length: ArrayLike) -> Pose:
        """Do what `start` does, given three random numbers from [0, 1), shape (3,), in place of a key."""
        goal = TURN * (uniform[2] - 0.5)
        if self.direction is not None:
            goal = jnp.where(jnp.isnan(self.direction), goal, jnp.full_like(goal, self.direction))
        if self.area is None:
            return Pose(uniform[:2] * box_length, goal)
        to_goal = self.distance * heading(goal)
        inside = jnp.maximum(-to_goal, 0) + uniform[:2] * (self.area - jnp.abs(to_goal))
        return Pose(jnp.where(jnp.isinf(jnp.asarray(self.area)), uniform[:2] * box_length, inside), goal)

    def steer(self, pose: Pose, progress: Array, displacement: Array) -> tuple[Array, Array]:
        """Say how far one τ_Q's move has led toward the goal, and which way that lies now.

        Args:
            pose: before the move.
            progress: the sum of the journey's earlier gains, in R_s.
            displacement: the move, unwrapped and in the box's axes. Shape (2,), in R_s.

        Returns:
            The gain, in R_s, and the next `pose.goal`, in radians from +y.
        """
        return toward_goal(displacement, pose.goal)[1], pose.goal

    def outcome(self, progress: Array) -> Array:
        """Say whether a journey is over: the paper's equation (7), divided by 100.

        Args:
            progress: the sum of the journey's gains, in R_s.

        Returns:
            +1 if it has reached the goal, −1 if it is as far the other way, and 0 while it goes on.
        """
        return outcome_along(progress, self.distance)


@parameters
class PointGoal(Course):
    """The task of reaching a place, which lies `distance` = D from the start, along the journey's direction.

    It is one place, and has no periodic images. `pose.goal` is the bearing to it, taken at each decision, and a gain
    is how much nearer it has come. A journey ends with +1 within `radius` of it, and with −1 at a distance of 2D.
    Passing through between two decisions does not count.

    Example:
        With the place 4 R_s ahead, a step of 3 R_s to the right leaves it 5 R_s away, and to the left.

        >>> pose = kernels.Pose(position=jnp.zeros(2), goal=0.0)
        >>> gain, bearing = kernels.PointGoal(distance=4.0).steer(pose, 0.0, jnp.array([3.0, 0.0]))
        >>> print(f"{gain:.2f} R_s, {bearing:.2f} rad")
        -1.00 R_s, 0.64 rad
    """

    radius: ArrayLike = field(1.0, unit="R_s", symbol=r"r_\mathrm{goal}", above=0, help="How near counts as arrived")

    def steer(self, pose: Pose, progress: Array, displacement: Array) -> tuple[Array, Array]:
        """See `Course.steer`. The bearing and the distance left, D − progress, are the place's polar coordinates."""
        distance_left = self.distance - progress
        aside, ahead = toward_goal(displacement, pose.goal)
        gain = distance_left - jnp.hypot(aside, distance_left - ahead)
        return gain, wrap_angle(pose.goal + jnp.arctan2(aside, distance_left - ahead))

    def outcome(self, progress: Array) -> Array:
        """+1 within `radius` of the place, −1 at twice the first distance from it, and otherwise 0."""
        has_arrived = self.distance - progress <= self.radius
        return jnp.where(has_arrived, 1.0, jnp.where(progress <= -jnp.asarray(self.distance), -1.0, 0.0))

    def _check_together(self) -> None:
        radius, distance = self.radius, self.distance
        if is_concrete(radius) and is_concrete(distance) and np.any(np.asarray(radius) >= np.asarray(distance)):
            raise ValueError(f"the goal's radius of {radius} R_s must be below its distance, {distance} R_s")


def outcome_along(progress: Array, distance: ArrayLike) -> Array:
    return jnp.where(jnp.abs(progress) >= distance, jnp.sign(progress), 0)


def half_box_course(bath: Bath, direction: ArrayLike | None) -> Course:
    """The paper's goal, which is half a box away, and not behind a wall."""
    box = bath.box_length
    return Course(
        distance=(float(np.min(np.asarray(box))) if is_concrete(box) else jnp.min(jnp.asarray(box))) / 2,
        direction=direction,
        area=area_of(bath),
    )


def has_one_goal(course: Course | None) -> bool:
    """Whether every journey heads the same way."""
    return course is not None and course.direction is not None and not np.isnan(course.direction)
