"""The step for hitchhikers whose policy is fixed: `travel` takes one, and `rollout` many."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels._xla.forms import fusion_barrier
from ihpjax.kernels.baths.advancing import UNROLL, Frame, NextFrame, Passage, look_ahead, next_frame
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.baths.velocities import velocities_in
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.conditions import Conditions, with_lag
from ihpjax.kernels.course import Course
from ihpjax.kernels.dynamics import first_motion_memory, motion_keys, take_hold
from ihpjax.kernels.guards import check_shape
from ihpjax.kernels.hitchhiker import Grip, Hitchhiker, Pose, RidingHitchhiker, Sighting, look
from ihpjax.kernels.observables import Moment
from ihpjax.kernels.step import Move, add_sensor_noise, in_one_bath, pulled_step, riding_step
from ihpjax.kernels.system import HitchhikerState, System
from ihpjax.kernels.table import choose_with_memory, first_policy_memory, knows_its_host, needs_more_than_choose
from ihpjax.kernels.traits import holds_particles, needs_key

# The steps of a bath take the first few branches of the same key, and the sensor the last.
_POLICY_BRANCH = 2**31 - 2


class Leg(NamedTuple):
    """What H hitchhikers did in the S time steps of one τ_Q.

    Attributes:
        steps: the displacement in each step, jumps included. Shape (S, H, 2), in R_s.
        total: their sum, shape (H, 2), in R_s.
        host: the host's index during each step, or −1 at rest. Shape (S, H).
        jump: the part of the first step that was a jump onto the host. Shape (H, 2), in R_s.
        passage: what the bath did meanwhile.
    """

    steps: Array
    total: Array
    host: Array
    jump: Array
    passage: Passage


class RolloutState(NamedTuple):
    """What a `rollout` takes from one decision to the next. All but the bath have a leading axis H."""

    bath: BathState
    hitchhikers: HitchhikerState
    policy_memories: Any = None
    observer_memories: Any = None


class Record(NamedTuple):
    """What a `rollout` keeps of each decision."""

    leg: Leg
    sighting: Sighting | None
    """What riding hitchhikers would have seen with a perfect sensor."""
    progress: Array | None
    held: Array | None
    observed: Any


class Observer(NamedTuple):
    """What a `rollout` records of each decision, beyond the moves."""

    observe: Callable[[Moment, Any], tuple[Any, Any]]
    """From one hitchhiker's moment and its observers' memories, to some values and the next memories."""
    times: Array
    """Of the decisions, in τ_Q."""
    combine: Callable[[Any], Any] = lambda values: values
    """From the values of H hitchhikers to what is kept."""


class _Noise(NamedTuple):
    """What is random in a decision, apart from the bath."""

    angle_errors: Array | None
    policy_keys: Array | None
    motion_keys: Array | None


def travel(
    key: Array,
    bath: Bath,
    state: BathState,
    hitchhiker: Hitchhiker,
    poses: Pose,
    host_speed_factor: ArrayLike | None = None,
    *,
    angle_noise: ArrayLike | None = None,
    opposing_speed: ArrayLike | None = None,
) -> tuple[BathState, Pose, Leg]:
    """Advance a bath, and H hitchhikers of one kind that share it, by one τ_Q.

    Args:
        key: for the bath's noise, the sensor's, and a policy that asks for one.
        bath: its parameters.
        state: its particles.
        hitchhiker: the rule of motion, such as a `RidingHitchhiker` or a `PotentialHitchhiker`.
            One that holds particles needs H = 1.
        poses: positions of shape (H, 2), in R_s, and goals of shape (H,), in radians.
        host_speed_factor: q. If given, a host swims at this share of its speed. That needs H = 1.
        angle_noise: the standard deviation of the error in each angle that a policy sees, in radians.
        opposing_speed: f, in R_s/τ_Q. A force slides it away from the goal at f at rest, and at (1 − q) f with a host.

    Returns:
        The particles and the poses one τ_Q later, and a `Leg` that says what happened meanwhile.

    Example:
        A hitchhiker jumps onto a particle that is half an R_s ahead, and rides it for 1.5 R_s.

        >>> bath = kernels.BrownianBath(particles=1, D_r=0.0)
        >>> state = kernels.BathState(position=jnp.array([[5.0, 5.5]]), angle=jnp.zeros(1))
        >>> poses = kernels.Pose(position=jnp.array([[5.0, 5.0]]), goal=jnp.zeros(1))
        >>> rider = kernels.RidingHitchhiker(policy=kernels.Arc(go_angle=2.67))
        >>> state, poses, leg = kernels.travel(jax.random.key(0), bath, state, rider, poses)
        >>> print(f"{leg.total[0, 1]:.2f}")
        2.00
    """
    check_shape("poses.position", poses.position, "H", 2)
    check_shape("poses.goal", poses.goal, len(poses.position))
    memories = first_policy_memory(hitchhiker), first_motion_memory(hitchhiker)
    if knows_its_host(hitchhiker) or jax.tree.leaves(memories):
        raise ValueError("travel keeps no memory between decisions: use Evaluation or Trajectories for this hitchhiker")
    conditions = Conditions(
        host_speed_factor=host_speed_factor,
        angle_noise=angle_noise,
        opposing_speed=opposing_speed,
        holds=holds_particles(hitchhiker),
    )
    conditions.require_applicable(hitchhiker, bath)
    if conditions.acts_on_bath and len(poses.goal) != 1:
        raise ValueError("a hitchhiker that slows its host, or holds particles, needs a bath of its own")
    system = System(bath=bath, course=Course(), conditions=conditions, hitchhiker=hitchhiker, count=len(poses.goal))
    frame, before = next_frame(key, bath, state, conditions.acts_on_bath), RolloutState(state, HitchhikerState(poses))
    frame, (moves, *_) = _step_all(system, frame, before, _draw(key, system, state))
    return frame.after, moves.after.pose, _leg(moves, frame.passage)


def rollout(
    keys: Array, system: System, start: RolloutState, precomputed: bool, observer: Observer | None = None
) -> tuple[RolloutState, Record]:
    """`travel` once for each of T keys, through a bath that is `precomputed` or else stepped along.

    The records have a leading axis T.
    """
    noises = jax.vmap(lambda key: _draw(key, system, start.bath))(keys)
    bath, upcoming = look_ahead(keys, system.bath, start.bath, precomputed)

    def decision(before: RolloutState, now: tuple) -> tuple[RolloutState, Record]:
        upcoming, noise, time = now
        pending = next_frame(upcoming, system.bath, before.bath, system.conditions.acts_on_bath)
        frame, (moves, policy_memories, sightings) = _step_all(system, pending, before, noise)
        observed, observer_memories = None, None
        if observer is not None:  # In one vmap, so that what depends on the bath alone is measured once.
            observe = jax.vmap(lambda memory, *own: observer.observe(_moment(time, system, frame, *own), memory))
            values, observer_memories = observe(before.observer_memories, before.hitchhikers, moves)
            observed = observer.combine(values)
        # With the bath at hand, legs are made afterwards for all decisions at once, which spares a GPU launches.
        leg: Any = moves if precomputed else _leg(moves, frame.passage)
        after = RolloutState(frame.after, moves.after, policy_memories, observer_memories)
        return after, Record(leg, sightings, moves.after.progress, moves.held, observed)

    # A pulled hitchhiker has a search in each of its steps, so fewer of its decisions fill a pass.
    unroll = UNROLL if system.hitchhiker.carried else max(1, 3 * UNROLL // system.bath.steps_per_decision)
    inputs = upcoming, noises, observer.times if observer else None
    end, records = lax.scan(decision, start._replace(bath=bath), inputs, unroll=unroll if precomputed else 1)
    if isinstance(upcoming, Frame):
        records = records._replace(leg=jax.vmap(_leg)(records.leg, upcoming.passage))  # type: ignore[arg-type]
    return end, records


def _draw(key: Array, system: System, state: BathState) -> _Noise:
    hitchhiker, policy_keys = system.hitchhiker, None
    if isinstance(hitchhiker, RidingHitchhiker) and needs_key(hitchhiker.policy):
        policy_keys = jax.random.split(jax.random.fold_in(key, _POLICY_BRANCH), system.count)
    errors = system.conditions.angle_errors(key, len(state.angle))
    return _Noise(errors, policy_keys, motion_keys(hitchhiker, key, system.count))


def _step_all(
    system: System, frame: NextFrame, before: RolloutState, noise: _Noise
) -> tuple[Frame, tuple[Move, Any, Sighting | None]]:
    """One τ_Q of the hitchhikers in one bath: their moves, their policies' memories, and their true sightings."""

    def pulled(frame: NextFrame, own: HitchhikerState, *_: None) -> tuple[Frame, tuple]:
        frame, move = pulled_step(system, frame, own)
        return frame, (move, None, None)

    def riding(frame: NextFrame, own: HitchhikerState, memory: Any, key: Any, motion_key: Any) -> tuple[Frame, tuple]:
        policy = add_sensor_noise(lambda _, seen: _grip(system, frame, own, memory, key, seen), noise.angle_errors)

        def choose(pose: Pose, particles: BathState) -> tuple[Grip, tuple]:
            grip, memory = policy(pose, particles)
            return fusion_barrier(grip), (memory, look(pose, particles, periodic_lengths(system.bath)))

        frame, move, (memory, sighting) = riding_step(choose, system, frame, own, motion_key)
        return frame, (move, memory, sighting)

    each = before.hitchhikers, before.policy_memories, noise.policy_keys, noise.motion_keys
    return in_one_bath(riding if system.hitchhiker.carried else pulled, frame, *each)


def _grip(
    system: System, frame: NextFrame, own: HitchhikerState, memory: Any, key: Array | None, state: BathState
) -> tuple[Grip, Any]:
    hitchhiker: Any = system.hitchhiker
    if not needs_more_than_choose(hitchhiker):
        return hitchhiker.grip(own.pose, state, system.bath, **{} if key is None else {"key": key}), None
    velocities = partial(velocities_in, system.bath, frame.state)
    choice, memory = choose_with_memory(
        hitchhiker.policy, memory, own, state, periodic_lengths(system.bath), velocities
    )
    return take_hold(hitchhiker, choice, own.pose, state, system.bath), memory


def _moment(time: Array, system: System, frame: Frame, before: HitchhikerState, move: Move) -> Moment:
    box_length, host = periodic_lengths(system.bath), move.host.ravel()[0]
    particles = with_lag(frame.state, before.lag, box_length)
    if (present := particles.present) is not None:  # So that no observable counts an absent particle by mistake.
        position = jnp.where(present[:, None], particles.position, jnp.nan)
        particles = particles._replace(position=position, angle=jnp.where(present, particles.angle, jnp.nan))
    held = jnp.arange(len(particles.angle)) == host if move.held is None else move.held
    velocity = frame.passage.displacements[0] * system.bath.steps_per_decision
    area = jnp.inf if system.course.area is None else system.course.area
    extent = jnp.minimum(jnp.broadcast_to(jnp.asarray(system.bath.box_length), 2), area)
    next_move = host >= 0, host, move.total, held
    return Moment(time.astype(move.total.dtype), particles, box_length, before.pose, *next_move, velocity, extent)


def _leg(moves: Move, passage: Passage) -> Leg:
    steps = jax.vmap(Move.steps, in_axes=(0, None), out_axes=1)(moves, passage)
    jump = jnp.where(moves.grip.riding[:, None], moves.grip.shift, 0)  # A shift at rest leads onto no host.
    return Leg(steps, moves.total, jnp.broadcast_to(moves.host.T, steps.shape[:2]), jump, passage)
