"""One perception time τ_Q of a bath and the hitchhikers in it."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.hitchhiker import Grip, Pose, carry
from ihpjax.kernels.space import wrap


class Hitchhiker(Protocol):
    """A pytree with a rule of motion."""

    @property
    def carried(self) -> bool:
        """True: it grips once per τ_Q and moves with its host. False: it grips at every Δt, and only shifts."""

    def grip(self, pose: Pose, state: BathState, bath: Bath) -> Grip:
        """Decide what to do next."""


class Passage(NamedTuple):
    """The S steps of Δt that a bath took in one τ_Q."""

    states: BathState
    """Before each step; every array has a leading axis of length S."""
    displacements: Array
    """In each step, shape (S, N, 2), in R_s."""
    total: Array
    """Over all steps, shape (N, 2), in R_s."""


class Leg(NamedTuple):
    """What H hitchhikers did in the S steps of one τ_Q."""

    steps: Array
    """The displacement in each step, jumps included. Shape (S, H, 2), in R_s."""
    total: Array
    """Their sum, shape (H, 2)."""
    host: Array
    """The host's index during each step, or −1 at rest. Shape (S, H)."""
    jump: Array
    """The part of the first step that was a jump onto the host. Shape (H, 2), in R_s."""
    passage: Passage


def advance(key: Array, bath: Bath, state: BathState) -> tuple[BathState, Passage]:
    """Step a bath through one τ_Q. Under jit, the parts of the passage that go unused cost nothing."""

    def step(carried: tuple[BathState, Array], key: Array) -> tuple[tuple[BathState, Array], tuple]:
        before, total = carried
        after, displacement = bath.step(key, before)
        return (after, total + displacement), (before, displacement)

    keys = jax.random.split(key, bath.steps_per_decision)
    (state, total), (states, displacements) = lax.scan(step, (state, jnp.zeros_like(state.position)), keys)
    return state, Passage(states, displacements, total)


def burden(state: BathState, grip: Grip, host_speed_factor: ArrayLike | None) -> BathState:
    """Slow the host of the bath's one hitchhiker to a share of its swim speed. None changes nothing."""
    if host_speed_factor is None:
        return state
    loaded = grip.riding & (jnp.arange(len(state.angle)) == grip.host)
    return state._replace(speed_factor=jnp.where(loaded, host_speed_factor, 1).astype(state.position.dtype))


def travel(
    key: Array,
    bath: Bath,
    state: BathState,
    hitchhiker: Hitchhiker,
    poses: Pose,
    host_speed_factor: ArrayLike | None = None,
) -> tuple[BathState, Pose, Leg]:
    """Advance a bath, and H hitchhikers of one kind that share it, by τ_Q.

    Args:
        key: for the bath's noise.
        bath: its parameters.
        state: its particles.
        hitchhiker: the rule of motion.
        poses: positions of shape (H, 2), in R_s, and goals of shape (H,).
        host_speed_factor: if given, a host swims at this share of its speed. That needs H = 1.
    """
    if host_speed_factor is not None and len(poses.goal) != 1:
        raise ValueError("a hitchhiker that slows its host needs a bath of its own")

    def take_hold(poses: Pose, state: BathState) -> tuple[BathState, Grip]:
        grips = jax.vmap(lambda pose: hitchhiker.grip(pose, state, bath))(poses)
        return burden(state, jax.tree.map(lambda values: values[0], grips), host_speed_factor), grips

    def moved(poses: Pose, displacement: Array) -> Pose:
        return poses._replace(position=wrap(poses.position + displacement, bath.box_length))

    def pulled_step(carried: tuple[BathState, Pose], key: Array) -> tuple[tuple[BathState, Pose], tuple]:
        before, poses = carried
        loaded, grips = take_hold(poses, before)
        after, displacement = bath.step(key, loaded)
        after = after._replace(speed_factor=before.speed_factor)
        return (after, moved(poses, grips.shift)), (before, displacement, grips)

    if hitchhiker.carried:
        loaded, grips = take_hold(poses, state)
        after, passage = advance(key, bath, loaded)
        state = after._replace(speed_factor=state.speed_factor)
        follow = jax.vmap(carry, in_axes=(0, None))
        steps = jax.vmap(follow, in_axes=(None, 0))(grips, passage.displacements).at[0].add(grips.shift)
        total, jump = grips.shift + follow(grips, passage.total), grips.shift
        poses = moved(poses, total)
    else:
        keys = jax.random.split(key, bath.steps_per_decision)
        (state, poses), (states, displacements, grips) = lax.scan(pulled_step, (state, poses), keys)
        passage = Passage(states, displacements, displacements.sum(axis=0))
        steps, total, jump = grips.shift, grips.shift.sum(axis=0), jnp.zeros_like(poses.position)
    host = jnp.broadcast_to(jnp.where(grips.riding, grips.host, -1), steps.shape[:2])
    return state, poses, Leg(steps, total, host, jump, passage)
