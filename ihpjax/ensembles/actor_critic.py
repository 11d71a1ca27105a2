"""Hitchhikers explore with one network, the actor, while a second, the critic, learns what choices are worth."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from ihpjax.ensembles.bath_simulation import BathSimulation, share_of
from ihpjax.kernels._xla.forms import max_neighbours, tuned_for
from ihpjax.kernels._xla.sums import sum_of_padded, sums_so_far
from ihpjax.kernels._xla.threefry import key_of
from ihpjax.kernels.baths.advancing import Frame, NextFrame, look_ahead, next_frame
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.dynamics import first_motion_memory, motion_keys, take_hold
from ihpjax.kernels.fields import static
from ihpjax.kernels.hitchhiker import Choice, Grip, Pose
from ihpjax.kernels.neural import FEATURES, NeuralPolicy, Weights, explore, network, random_weights
from ihpjax.kernels.pytree import parameters, select
from ihpjax.kernels.step import add_sensor_noise, in_one_bath, riding_step
from ihpjax.kernels.system import HitchhikerState
from ihpjax.kernels.traits import keeps_direction, skips_absent_particles

DECISIONS_PER_UPDATE = 8


def _adam() -> optax.GradientTransformation:
    """With a short memory, because the first gradients are far larger than the later ones."""
    return optax.scale_by_adam(b2=0.99)


class Networks(NamedTuple):
    actor: Weights
    critic: Weights


class Explorer(NamedTuple):
    """A hitchhiker in training."""

    pose: Pose
    progress: Array
    """Along the goal since its journey began, in R_s."""
    features: Array
    """Of its latest choice."""
    gain: Array
    """What that choice brought along the goal, in R_s."""
    under_way: Array
    """Whether it has made a choice on this journey."""
    memory: Any = None
    """What its `motion` remembers."""


class Draws(NamedTuple):
    """Two independent choices in the same situation, of which the first is acted on."""

    go: Array
    """Shape (..., 2)."""
    features: Array
    """Shape (..., 2, F)."""


class ActorCriticState(NamedTuple):
    clock: Array
    baths: BathState
    """Every array has a leading axis of baths."""
    explorers: Explorer
    """Every array has leading axes of baths, and of the hitchhikers in each."""
    networks: Networks
    moments: Any
    gradient: Networks
    """Unused. Checkpoints of format 1 hold it."""
    drift: Array
    """The mean gain per τ_Q that went into each update, in R_s."""


def loss(networks: Networks, before: Explorer, draws: Draws, drift: ArrayLike, discount: ArrayLike) -> Array:
    """Descending this moves the critic by SARSA, and the actor along the policy gradient.

    For π ∝ exp(s/T), with Δ the difference between two independent draws,

        ∇ (Σ π Q + T · entropy) = ⟨(ΔQ − Δs) ∇Δs⟩ / 2T

    Subtracting the `drift` from every gain changes no difference in Q, and keeps Q small.
    """
    q_value = lax.stop_gradient(network(networks.critic, draws.features))
    trained = _summed_exactly if tuned_for.value == "gpu" else network
    scores = jnp.where(draws.go, trained(networks.actor, draws.features), 0)
    mismatch = jnp.diff(q_value - scores)[..., 0]
    td_error = before.gain - drift + discount * q_value[..., 0] - trained(networks.critic, before.features)
    return jnp.mean(before.under_way * td_error**2 + mismatch**2)


@jax.custom_vjp
def _summed_exactly(weights: Weights, features: Array) -> Array:
    """`network`, with a gradient that no other slot of the batch can make round differently."""
    return network(weights, features)


def _exact_gradient(arguments: tuple[Weights, Array], slopes: Array) -> tuple[Weights, None]:
    weights, features = arguments

    def of_one(features: Array, slope: Array) -> Array:
        return slope * ravel_pytree(jax.grad(network)(weights, features))[0]

    gradients = jax.vmap(of_one, out_axes=1)(features.reshape(-1, FEATURES), slopes.ravel())
    return ravel_pytree(weights)[1](sum_of_padded(gradients)), None


_summed_exactly.defvjp(lambda *arguments: (network(*arguments), arguments), _exact_gradient)


@parameters
class ActorCritic(BathSimulation):
    """`count` hitchhikers in each of `baths` baths, with one policy.

    Its chunk is a whole number of updates.
    """

    padded_fields: ClassVar[tuple[str, ...]] = ()  # Padding the hitchhikers would change how the gradient rounds.

    learning_rate: ArrayLike
    discount: ArrayLike
    bath_count: int = static()
    hidden: int = static()
    updates: int = static()

    @property
    def baths(self) -> int:
        return self.bath_count

    @property
    def may_pad_bath(self) -> bool:
        return skips_absent_particles(self.hitchhiker)

    def start(self) -> ActorCriticState:
        actor_key, critic_key, bath_key, pose_key = jax.random.split(jax.random.fold_in(key_of(self.seed), 0), 4)
        networks = Networks(random_weights(actor_key, self.hidden), random_weights(critic_key, self.hidden))
        return ActorCriticState(
            clock=jnp.int32(0),
            baths=jax.vmap(self.fresh_bath)(jax.random.split(bath_key, self.baths)),
            explorers=jax.vmap(jax.vmap(self._set_out))(jax.random.split(pose_key, (self.baths, self.count))),
            networks=networks,
            moments=_adam().init(networks),
            gradient=jax.tree.map(jnp.zeros_like, networks),
            drift=jnp.zeros(self.updates),
        )

    def for_gpu(self) -> Self:
        wide = super().for_gpu()
        return replace(wide, chunk=max(wide.chunk, DECISIONS_PER_UPDATE))

    def run(self, state: ActorCriticState) -> ActorCriticState:
        # A checkpoint of release 0.1 or 0.2 may lie within an update, which then begins again.
        state = state._replace(clock=state.clock - state.clock % DECISIONS_PER_UPDATE)
        keys = jax.vmap(self._keys)(state.clock + jnp.arange(self.chunk, dtype=jnp.int32))
        baths, upcoming = look_ahead(keys[..., 0], self.bath, state.baths, self.is_precomputed)
        state = state._replace(baths=baths)
        by_update = self.chunk // DECISIONS_PER_UPDATE, DECISIONS_PER_UPDATE
        inputs = jax.tree.map(lambda values: values.reshape(*by_update, *values.shape[1:]), (keys, upcoming))
        with max_neighbours(self.max_neighbours):
            return lax.scan(lambda state, now: (self._update(state, *now), None), state, inputs)[0]

    def completed(self, state: ActorCriticState) -> Array:
        decisions = self.updates * DECISIONS_PER_UPDATE
        return share_of(state.clock, decisions, state.baths.position, state.networks, state.moments)

    def _keys(self, clock: Array) -> Array:
        """For each bath: a key for its noise, one for the choices and one for new starts."""
        keys = jax.random.split(jax.random.fold_in(key_of(self.seed), clock + 1), self.baths)
        return jax.vmap(lambda key: jax.random.split(key, 3))(keys)

    def _update(self, state: ActorCriticState, keys: Array, upcoming: Array | Frame) -> ActorCriticState:
        """Make the decisions of one update with one policy, and then learn from all of them at once."""
        policy = NeuralPolicy(weights=state.networks.actor)

        def decide(carried: tuple[BathState, Explorer], now: tuple) -> tuple[tuple[BathState, Explorer], tuple]:
            each_bath = jax.vmap(self._explore, in_axes=(0, 0, 0, 0, None))
            baths, (explorers, draws, gains) = each_bath(now[0], now[1], *carried, policy)
            return (baths, explorers), (carried[1], draws, gains)

        (baths, explorers), (before, draws, gains) = lax.scan(decide, (state.baths, state.explorers), (keys, upcoming))

        update, clocks = state.clock // DECISIONS_PER_UPDATE, state.clock + jnp.arange(DECISIONS_PER_UPDATE)
        gained = sums_so_far(sum_of_padded(lax.collapse(gains, 1)) / (self.baths * self.count))
        earlier = sum_of_padded(jnp.where(jnp.arange(self.updates) < update, state.drift, 0)) * DECISIONS_PER_UPDATE
        # A mean over all earlier decisions is steady, which one over the latest few would not be.
        drift = (earlier + gained[:-1]) / jnp.maximum(clocks, 1)
        gradient = jax.grad(loss)(state.networks, before, draws, drift[:, None, None], self.discount)
        stepped = self._stepped(state, gradient, share_left=1 - update / self.updates)
        networks, moments = select(update < self.updates, stepped, (state.networks, state.moments))
        return state._replace(
            clock=state.clock + DECISIONS_PER_UPDATE,
            baths=baths,
            explorers=explorers,
            networks=networks,
            moments=moments,
            drift=state.drift.at[update].set(gained[-1] / DECISIONS_PER_UPDATE, mode="drop"),
        )

    def _stepped(self, state: ActorCriticState, mean_gradient: Networks, share_left: Array) -> tuple[Networks, Any]:
        """The networks and Adam's moments after one step down the gradient, summed over the update's decisions."""
        # As one vector, because XLA rounds a scalar weight differently when it is alone in its batch.
        (weights, unravel), moments = ravel_pytree(state.networks), state.moments
        gradient, mu, nu = (ravel_pytree(each)[0] for each in (mean_gradient, moments.mu, moments.nu))
        direction, moments = _adam().update(DECISIONS_PER_UPDATE * gradient, moments._replace(mu=mu, nu=nu))
        networks = unravel(weights - self.learning_rate * share_left * direction)
        return networks, moments._replace(mu=unravel(moments.mu), nu=unravel(moments.nu))

    def _set_out(self, key: Array) -> Explorer:
        pose = self.course.start(key, self.bath.box_length)
        memory = first_motion_memory(self.hitchhiker)
        return Explorer(pose, jnp.zeros(()), jnp.zeros(FEATURES), jnp.zeros(()), jnp.bool_(False), memory)

    def _explore(
        self, keys: Array, upcoming: Array | Frame, state: BathState, explorers: Explorer, policy: NeuralPolicy
    ) -> tuple[BathState, tuple[Explorer, Draws, Array]]:
        """One τ_Q of one bath and its hitchhikers. Also return what they drew, and what they gained."""
        bath_key, choice_keys, start_keys = keys[0], *(jax.random.split(key, self.count) for key in keys[1:])
        box_length, errors = periodic_lengths(self.bath), self.conditions.angle_errors(bath_key, len(state.angle))

        def one(frame: NextFrame, explorer: Explorer, keys: tuple) -> tuple[Frame, tuple]:
            choice_key, start_key, motion_key = keys

            def choose(pose: Pose, particles: BathState) -> tuple[Grip, Draws]:
                (hosts, go), features = explore(choice_key, policy, pose, particles, box_length)
                grip = take_hold(self.hitchhiker, Choice(hosts[0], go[0]), pose, particles, self.bath)
                return grip, Draws(go, features)

            before = HitchhikerState(explorer.pose, explorer.progress, memory=explorer.memory)
            frame, move, draws = riding_step(add_sensor_noise(choose, errors), self, frame, before, motion_key)
            progress, memory = explorer.progress + move.gain, move.after.memory
            after = Explorer(move.after.pose, progress, draws.features[0], move.gain, jnp.bool_(True), memory)
            return frame, (self._renew(start_key, after), draws, move.gain)

        pending = next_frame(upcoming, self.bath, state, self.conditions.acts_on_bath)
        own_keys = choice_keys, start_keys, motion_keys(self.hitchhiker, bath_key, self.count)
        frame, outputs = in_one_bath(one, pending, explorers, own_keys)
        return frame.after, outputs

    def _renew(self, key: Array, explorer: Explorer) -> Explorer:
        """Start again at the end of the course, if going on would pass a place, leave the area or merge runs."""
        always_ends = self.course.area is not None or not keeps_direction(self.course)
        if not always_ends and self.course.direction is None:
            return explorer
        is_bounded = always_ends or ~jnp.isnan(self.course.direction)  # type: ignore[arg-type]
        return select(is_bounded & (self.course.outcome(explorer.progress) != 0), self._set_out(key), explorer)
