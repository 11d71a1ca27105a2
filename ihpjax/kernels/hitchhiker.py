"""A hitchhiker that picks a host once per τ_Q and rides it."""

from __future__ import annotations

from typing import Any, ClassVar, Literal, NamedTuple, Protocol, get_args

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.indexing import take
from ihpjax.kernels.baths.protocol import Bath, BathState, check_state
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.fields import field
from ihpjax.kernels.guards import check_shape, warn_on_grad
from ihpjax.kernels.neighbours import nearest
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import TURN, minimum_image, wrap_angle
from ihpjax.kernels.traits import call_choose

Boarding = Literal["jump", "keep_offset"]


def boarding_field() -> Any:
    return field("jump", choices=get_args(Boarding), help="Whether GO moves it onto the host, or leaves it beside")


class Pose(NamedTuple):
    """Where a hitchhiker is, and where it wants to go.

    Attributes:
        position: shape (2,), in R_s, inside the periodic box.
        goal: the goal's direction, a scalar in radians from +y, counter-clockwise.
    """

    position: Array
    goal: Array


class Sighting(NamedTuple):
    """The nearest particle, as the paper's hitchhiker sees it. Each field is a scalar.

    Attributes:
        host: the particle's index.
        angle: its heading, in radians from the goal's direction, within ±π.
        seen: whether it is within R_s. If not, the other fields mean nothing.
    """

    host: Array
    angle: Array
    seen: Array


class Choice(NamedTuple):
    """A decision: GO with a particle, or rest. Both fields are scalars.

    Attributes:
        host: the particle's index. It must be a valid one even at rest.
        go: True for GO, and False for NO GO.
    """

    host: Array
    go: Array


class Grip(NamedTuple):
    """What a hitchhiker does next: how it moves by itself, and whom it then holds on to.

    Attributes:
        host: the index of its host, which means nothing unless it is `riding`.
        riding: whether it is with that host.
        shift: its own displacement, such as the jump onto the host. Shape (2,), in R_s.
    """

    host: Array
    riding: Array
    shift: Array


class Motion(NamedTuple):
    """How a hitchhiker moves in the next τ_Q. With a `grip` alone, it follows its host or rests.

    With `weights` w, it and the particles that it holds move as one body. In each Δt they all move by Σ wᵢ dᵢ, where
    dᵢ is what particle i would have moved alone. It then rides as long as it holds any.

    Attributes:
        grip: its jump and its host.
        rest_velocity: its own velocity while it does not ride. Shape (2,), in R_s/τ_Q, in the box's axes.
        weights: shape (N,), and 0 for each particle that it does not hold. A class that gives these must declare
            `holds_particles = True`.
    """

    grip: Grip
    rest_velocity: Array | None = None
    weights: Array | None = None


class Policy(Protocol):
    """What makes the decisions of a `RidingHitchhiker`: any `parameters` class with a method `choose`.

    `ihpjax.testing.check_policy` checks one of your own.
    """

    def choose(self, pose: Pose, state: BathState, box_length: ArrayLike) -> Choice:
        """Pick a particle within R_s, or rest. To act at random, add a parameter named `key`.

        Args:
            pose: the position and the goal of one hitchhiker.
            state: the bath's particles. Those that are not `present` must be ignored.
            box_length: L, in R_s.

        Returns:
            The `Choice` for the next τ_Q.
        """


class Hitchhiker(Protocol):
    """A pytree with a rule of motion. One that is `carried` may also have a `motion`, as `RidingHitchhiker` does."""

    @property
    def carried(self) -> bool:
        """True if it calls `grip` once per τ_Q and moves with its host. False if it shifts itself at every Δt."""

    def grip(self, pose: Pose, state: BathState, bath: Bath) -> Grip:
        """Decide what to do next."""


def check_single(pose: Pose, state: BathState) -> None:
    """Refuse anything but one hitchhiker in one bath."""
    check_shape("pose.position (vmap over several)", pose.position, 2)
    check_shape("pose.goal", pose.goal)
    check_state(state)


def look(pose: Pose, state: BathState, box_length: ArrayLike) -> Sighting:
    """See the nearest particle: the argmin of the paper's equation (4).

    Args:
        pose: the position and the goal of one hitchhiker. For several, use vmap.
        state: the bath's particles.
        box_length: L, in R_s.

    Returns:
        A `Sighting`: the particle's index, its angle φ − φ_goal, and whether it is within R_s.

    Example:
        >>> state = kernels.BathState(position=jnp.array([[9.0, 9.0], [5.0, 5.5]]), angle=jnp.array([0.0, 0.75]))
        >>> host, angle, seen = kernels.look(kernels.Pose(jnp.array([5.0, 5.0]), goal=0.25), state, box_length=25.0)
        >>> print(host, angle, seen)
        1 0.5 True
    """
    check_single(pose, state)
    host, _, seen = nearest(pose.position, state.position, box_length, present=state.present)
    return Sighting(host, wrap_angle(of_host(state.angle, host) - pose.goal), seen)


def board(choice: Choice, pose: Pose, state: BathState, box_length: ArrayLike, boarding: Boarding = "jump") -> Grip:
    """Take hold of the chosen host, or rest.

    Args:
        choice: from a policy, or from `decide`.
        pose: the position and the goal of one hitchhiker.
        state: the bath's particles.
        box_length: L, in R_s.
        boarding: with "jump", GO moves the hitchhiker onto its host, as in the paper's equation (4). With
            "keep_offset" it stays beside the host, and copies its displacement.

    Returns:
        A `Grip`, whose `shift` is the jump, or zero.
    """
    if boarding not in ("jump", "keep_offset"):
        raise ValueError(f'boarding is "jump" or "keep_offset", not {boarding!r}')
    check_single(pose, state)
    check_shape("choice.host", choice.host, holding=int)
    check_shape("choice.go", choice.go)
    offset = warn_on_grad(minimum_image(of_host(state.position, choice.host) - pose.position, box_length))
    return Grip(choice.host, choice.go, jnp.where(choice.go & (boarding == "jump"), offset, 0))


def carry(grip: Grip, displacements: Array) -> Array:
    """How far its host takes a hitchhiker. The jump onto the host is not included.

    Args:
        grip: from `board`.
        displacements: those of all particles, shape (N, 2), in R_s.

    Returns:
        The host's displacement, or zero at rest. Shape (2,), in R_s.
    """
    check_shape("displacements", displacements, "N", 2)
    return jnp.where(grip.riding, of_host(displacements, grip.host), 0)


def of_host(values: Array, host: Array) -> Array:
    """The host's entry in a per-particle array, or zero in an empty bath."""
    return take(values, host) if len(values) else jnp.zeros(values.shape[1:], values.dtype)


@parameters
class Arc:
    """The paper's policy: GO if the nearest particle's angle lies in the arc of its equation (1).

        Φ_GO = [φ0 − Δφ/2, φ0 + Δφ/2]

    Attributes:
        go_angle: Δφ, the arc's width, from 0 to 2π radians.
        anticipation_angle: φ0, its centre, in radians from the goal's direction.

    Example:
        >>> arc = kernels.Arc(go_angle=2.0, anticipation_angle=-0.5)
        >>> print(arc.contains(jnp.array([-1.4, 0.0, 0.6])).tolist())
        [True, True, False]
    """

    needs_key = False
    heeds_presence = True

    go_angle: ArrayLike = field(unit="rad", symbol=r"\Delta\phi", at_least=0, at_most=6.2832, help="Δφ, up to 2π")
    anticipation_angle: ArrayLike = field(
        0.0, unit="rad", symbol=r"\phi_0", at_least=-100, at_most=100, help="φ0, from the goal's direction"
    )

    def contains(self, angle: ArrayLike) -> Array:
        """Whether each of some angles, in radians from the goal's direction, lies in the arc. The arc may span ±π."""
        from_centre = jnp.abs(wrap_angle(jnp.subtract(angle, self.anticipation_angle)))
        return (warn_on_grad(from_centre) < warn_on_grad(jnp.divide(self.go_angle, 2))) | jnp.greater_equal(
            self.go_angle, TURN
        )

    def choose(self, pose: Pose, state: BathState, box_length: ArrayLike) -> Choice:
        """GO with the nearest particle if it is within R_s and heads inside the arc. See `Policy.choose`."""
        sighting = look(pose, state, box_length)
        return Choice(sighting.host, sighting.seen & self.contains(sighting.angle))


@parameters
class RidingHitchhiker:
    """A hitchhiker that asks its policy once per τ_Q, and then follows the host or rests.

    With an `Arc`, it is the paper's trained Q-learning hitchhiker, of equation (4). `travel` moves it through a bath.
    See `board` for the two ways of `boarding`.

    A subclass may replace `motion`, and is then trained and evaluated under those dynamics.
    `ihpjax.testing.check_hitchhiker` checks one of your own.

    Attributes:
        policy: an `Arc`, or any other `Policy`. A hitchhiker that is yet to be trained needs none.
    """

    carried: ClassVar[bool] = True
    heeds_presence = True

    policy: Policy = None  # type: ignore[assignment]
    boarding: Boarding = boarding_field()

    def grip(self, pose: Pose, state: BathState, bath: Bath, key: Array | None = None) -> Grip:
        """Choose a host for the next τ_Q, and `board` it.

        Args:
            pose: the position and the goal of one hitchhiker.
            state: the bath's particles.
            bath: the bath's parameters.
            key: a JAX key, for a policy that asks for one.

        Returns:
            A `Grip`, whose `shift` is the jump onto the host.
        """
        if self.policy is None:
            raise ValueError(f"{type(self).__name__} has no policy: give it one, such as policy=Arc(go_angle=2.67)")
        choice = call_choose(self.policy, pose, state, periodic_lengths(bath), key)
        return board(choice, pose, state, periodic_lengths(bath), self.boarding)

    def first_memory(self) -> Any:
        """What `motion` remembers at the start of a journey: None, or a small pytree of numbers."""
        return None

    def motion(self, grip: Grip, pose: Pose, state: BathState, bath: Bath, memory: Any) -> tuple[Motion, Any]:
        """Turn a decision into a way of moving. To act at random, add a last parameter named `key`.

        Args:
            grip: what it has decided.
            pose: its position and goal, before any jump.
            state: the bath's particles, as they truly are. Those that are not `present` must be ignored.
            bath: the bath's parameters.
            memory: from the previous call, or from `first_memory`.

        Returns:
            The `Motion` for the next τ_Q, and the next memory.
        """
        return Motion(grip), memory
