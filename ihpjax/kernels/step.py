"""One perception time τ_Q of one hitchhiker. Everything that ihpjax simulates is this, vmapped and repeated.

Training, evaluation and the environment differ in how they choose, and in what they keep of a `Move`.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ihpjax.kernels._xla.forms import fusion_barrier
from ihpjax.kernels.baths.advancing import Frame, NextFrame, Passage
from ihpjax.kernels.baths.flow import passive_steps
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.baths.walls import has_walls, moved_within
from ihpjax.kernels.conditions import lag_after, total_slip, with_lag
from ihpjax.kernels.dynamics import motion_of
from ihpjax.kernels.guards import warn_on_grad
from ihpjax.kernels.hitchhiker import Grip, Motion, Pose, carry
from ihpjax.kernels.space import wrap_angle
from ihpjax.kernels.system import HitchhikerState, System
from ihpjax.kernels.traits import has_flow

T = TypeVar("T")

Choose = Callable[[Pose, BathState], tuple[Grip, T]]
"""Senses the particles, chooses and takes hold. It also returns whatever it wants to keep, such as a new Q-table."""


class Move(NamedTuple):
    """What one hitchhiker did in one τ_Q, which has S steps of Δt. Lengths are in R_s."""

    after: HitchhikerState
    total: Array
    """Its unwrapped displacement, shape (2,)."""
    gain: Array
    """How much nearer that brought it to the goal."""
    host: Array
    """The host's index, or −1 at rest. Shape (), or (S,) if it can change within a τ_Q."""
    grip: Grip
    """Its jump, and who carried it."""
    slip: Array | None
    """What it moved in each step apart from that, shape (S, 2), as under a force or in a flow."""
    held: Array | None = None
    """Which particles it held, shape (N,), if it is of a kind that does."""

    def steps(self, passage: Passage) -> Array:
        """Its displacement in each step, shape (S, 2), given what the bath did meanwhile."""
        carried = _carried_steps(self.grip, passage)
        return carried if self.slip is None else carried + self.slip


def riding_step(
    choose: Choose[T], system: System, frame: NextFrame, before: HitchhikerState, key: Array | None = None
) -> tuple[Frame, Move, T]:
    """Choose a host, and ride it for one τ_Q or rest: the paper's equation (4).

    Args:
        choose: the policy.
        system: the bath, the goal, the kind of hitchhiker and the conditions.
        frame: the bath now, and the way to its next τ_Q.
        before: where the hitchhiker is, where it wants to go, and what it remembers.
        key: for a hitchhiker that moves at random.

    Returns:
        What the bath did, what the hitchhiker did, and what `choose` kept.
    """
    bath, conditions, pose = system.bath, system.conditions, before.pose

    # Sense the particles, choose, and take hold.
    particles = with_lag(frame.state, before.lag, bath.box_length)
    grip, kept = choose(pose, particles)
    motion, memory = motion_of(system.hitchhiker, grip, pose, particles, bath, before.memory, key)
    grip, held = motion.grip, None if motion.weights is None else motion.weights != 0

    # The bath moves on, and the hitchhiker with it.
    frame = frame.advanced(conditions.bath_under(bath, motion, pose.goal))
    slip = conditions.slip(motion, pose, bath, frame.passage)
    if has_walls(bath):
        slip = _slip_at_walls(bath, pose, grip, slip, frame.passage)
    total = fusion_barrier(grip.shift + carry(grip, frame.passage.total) + total_slip(slip))
    lag = lag_after(before.lag, motion, slip, frame.passage.total, bath.box_length)

    gain, after = _ask_the_goal(system, before, moved_within(bath, pose.position, total)[0], total)
    after = after._replace(host=None if before.host is None else _host(grip), lag=lag, memory=memory)
    return frame, Move(after, total, gain, _host(grip), grip, slip, held), kept


def pulled_step(system: System, frame: NextFrame, before: HitchhikerState) -> tuple[Frame, Move]:
    """One τ_Q of a hitchhiker that no host carries, and that shifts at every Δt: the paper's equation (8)."""
    bath = system.bath

    def pull(pose: Pose, particles: BathState) -> tuple[Pose, Grip, Bath]:
        grip = system.hitchhiker.grip(pose._replace(position=warn_on_grad(pose.position)), particles, bath)
        if has_flow(bath):
            grip = grip._replace(shift=grip.shift + passive_steps(bath, pose.position + grip.shift, jnp.zeros(2), 1)[0])
        position, shift = moved_within(bath, pose.position, grip.shift)
        grip = grip._replace(shift=shift)
        return pose._replace(position=position), grip, system.conditions.bath_under(bath, Motion(grip), pose.goal)

    frame, end, grips = frame.scanned(pull, before.pose, bath.steps_per_decision)
    total = total_slip(grips.shift)
    gain, after = _ask_the_goal(system, before, end.position, total)
    not_carried = Grip(jnp.int32(0), jnp.bool_(False), jnp.zeros_like(total))
    return frame, Move(after, total, gain, _host(grips), not_carried, grips.shift)


def add_sensor_noise(choose: Choose[T], errors: Array | None) -> Choose[T]:
    """The same policy, seeing the particles' angles off by `errors`: one for each or one for all, in radians."""
    if errors is None:
        return choose
    return lambda pose, particles: choose(pose, particles._replace(angle=wrap_angle(particles.angle + errors)))


def in_one_bath(one: Callable[..., tuple[Frame, T]], frame: NextFrame, *each: object) -> tuple[Frame, T]:
    """Vmap `one(frame, *each)` over hitchhikers that share a bath. A `PendingFrame` serves exactly one hitchhiker."""
    if isinstance(frame, Frame):
        return frame, jax.vmap(lambda *own: one(frame, *own)[1])(*each)
    frame, result = one(frame, *jax.tree.map(lambda values: values[0], each))
    return frame, jax.tree.map(lambda value: value[None], result)


def _ask_the_goal(system: System, before: HitchhikerState, end: Array, total: Array) -> tuple[Array, HitchhikerState]:
    """The gain of a displacement, and the hitchhiker at its end, facing the goal again."""
    gain, goal = system.course.steer(before.pose, before.progress, total)  # type: ignore[arg-type]
    progress = None if before.progress is None else before.progress + gain
    return gain, before._replace(pose=Pose(end, goal), progress=progress)


def _carried_steps(grip: Grip, passage: Passage) -> Array:
    return jax.vmap(carry, in_axes=(None, 0))(grip, passage.displacements).at[0].add(grip.shift)


def _slip_at_walls(bath: Bath, pose: Pose, grip: Grip, slip: Array | None, passage: Passage) -> Array:
    """Add to the slip whatever keeps the hitchhiker inside the box at each Δt."""
    carried = _carried_steps(grip, passage)
    wanted = carried if slip is None else carried + slip
    return lax.scan(partial(moved_within, bath), pose.position, wanted)[1] - carried


def _host(grip: Grip) -> Array:
    return jnp.where(grip.riding, grip.host, -1).astype(jnp.int32)
