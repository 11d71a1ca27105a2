"""Train a `NeuralPolicy` from random weights by a policy gradient."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from ihpjax.engine.seeds import seed_of
from ihpjax.engine.simulation import Simulation
from ihpjax.ensembles.actor_critic import DECISIONS_PER_UPDATE, ActorCritic, ActorCriticState
from ihpjax.ensembles.costs import cost_of, decisions_per_chunk, even_chunk
from ihpjax.ensembles.ensemble import Division, Ensemble
from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.protocol import Bath
from ihpjax.kernels.baths.walls import has_walls
from ihpjax.kernels.conditions import Conditions, force_field, load_field, moves_particles, noise_field
from ihpjax.kernels.course import Course, half_box_course
from ihpjax.kernels.dynamics import trainee
from ihpjax.kernels.fields import checked, field
from ihpjax.kernels.hitchhiker import Boarding, RidingHitchhiker, boarding_field
from ihpjax.kernels.neural import NeuralPolicy
from ihpjax.kernels.trainer import require_trainable
from ihpjax.kernels.traits import is_isotropic, particles_in

WEIGHT_DIMENSIONS: dict[str, tuple[str, ...]] = {
    "weights_hidden": ("feature", "unit"),
    "weights_hidden_bias": ("unit",),
    "weights_output": ("unit",),
    "weights_output_bias": (),
}


@checked
class NeuralTraining(Ensemble):
    """Train a `NeuralPolicy` from random weights to gain as much as it can along the goal.

    It is an actor-critic method. Hitchhikers choose with probability π ∝ exp(s/T), T = 0.1 R_s. A second network
    learns Q = ⟨g − ḡ + γ Q′⟩ from the gains g, and the scores s climb the gradient of Σ π Q + T · entropy.

    A hitchhiker that slows or holds particles needs a bath of its own, which is far slower.

    `run` returns the `training_drift` at each `update`, shape (updates,), in R_s/τ_Q. It also returns `weights_hidden`,
    `weights_hidden_bias`, `weights_output` and `weights_output_bias`, from which `policy` makes the `NeuralPolicy`.

    Attributes:
        bath: any `kernels.Bath`.
        course: by default each hitchhiker travels for ever, in a random direction. With a `direction`, an
            `area` or a `PointGoal`, it starts again whenever its journey is over. In a bath that is not isotropic,
            the default direction is +y.
        hitchhiker: a subclass of `kernels.RidingHitchhiker`, to learn under its dynamics. Its policy is not used.
    """

    _overflow = "the network's weights overflowed: lower neural.learning_rate"

    bath: Bath = dataclasses.field(default_factory=BrownianBath)
    boarding: Boarding = boarding_field()
    course: Course | None = None
    host_speed_factor: float | None = load_field()
    updates: int = field(3000, at_least=1, at_most=1e6, help="How many steps Adam takes, each after 8 τ_Q")
    hitchhikers: int = field(256, at_least=1, at_most=1e6, help="How many explore at once")
    hidden: int = field(32, at_least=1, at_most=1e4, help="Units in the hidden layer of each network")
    learning_rate: float = field(0.03, above=0, help="Adam's first step size. It falls linearly to 0")
    discount: float = field(0.95, at_least=0, at_most=0.9999, help="γ, per τ_Q")
    angle_noise: float | None = noise_field()
    opposing_speed: float | None = force_field()
    hitchhiker: RidingHitchhiker | None = None

    def _check_together(self) -> None:
        super()._check_together()
        require_trainable(self)

    @property
    def division(self) -> Division:
        return Division(1, self.hitchhikers, self.hitchhikers if moves_particles(self) else 1)

    @staticmethod
    def policy(results: Mapping[str, Any]) -> NeuralPolicy:
        """Make the trained `kernels.NeuralPolicy` from the results of `run`, or from a dataset that holds them."""
        weights: dict[str, Any] = {
            name.removeprefix("weights_"): np.asarray(results[name]) for name in WEIGHT_DIMENSIONS
        }
        return NeuralPolicy(weights=weights)

    def simulations(self, key: Array | int) -> list[Simulation]:
        baths = self.division.baths
        # In steps of one free particle: searching the bath, and then running the network.
        choice_cost = particles_in(self.bath) / 50 + 5 * self.hidden
        cost = baths * cost_of(self.bath) + self.hitchhikers * choice_cost
        updates_per_chunk = even_chunk(self.updates, max(decisions_per_chunk(cost) // DECISIONS_PER_UPDATE, 1))
        direction = None if is_isotropic(self.bath) else 0.0
        default_course = half_box_course(self.bath, direction) if has_walls(self.bath) else Course(direction=direction)
        simulation = ActorCritic(
            seed=seed_of(key),
            bath=self.bath,
            course=self.course or default_course,
            conditions=Conditions.of(self),
            learning_rate=self.learning_rate,
            discount=self.discount,
            hitchhiker=trainee(self.hitchhiker, self.boarding),
            bath_count=baths,
            count=self.hitchhikers // baths,
            hidden=self.hidden,
            updates=self.updates,
            chunk=DECISIONS_PER_UPDATE * updates_per_chunk,
        )
        return [simulation]

    def summarise(self, states: list[ActorCriticState]) -> dict[str, np.ndarray]:
        (state,) = states
        results = {f"weights_{name}": np.asarray(values) for name, values in state.networks.actor.items()}
        return results | {"update": np.arange(1, self.updates + 1), "training_drift": np.asarray(state.drift)}
