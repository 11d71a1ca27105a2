"""Active Brownian particles whose swim speed depends on where they are."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels.baths import stepping
from ihpjax.kernels.baths.brownian import BrownianBath, draw_noise, swim
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.fields import field
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import TURN, heading, wrap, wrap_angle


@parameters
class GradientBath(BrownianBath):
    """Active Brownian particles whose swim speed varies smoothly along y, so that they gather where they are slow.

        v(y) = v0 (1 + a cos 2πy/L)        dr/dt = v(y) u(φ) + √(2 D_t) η        dφ/dt = ω + √(2 D_r) ξ

    A step takes the speed at its midpoint. Without D_t, the steady density is proportional to 1/v.
    """

    relative_cost: ClassVar[float] = 3
    isotropic: ClassVar[bool] = False
    independent_particles = True

    contrast: ArrayLike = field(0.5, symbol="a", at_least=0, at_most=0.99, help="a, by how much the speed varies")
    warmup: ArrayLike = stepping.warmup_field(200.0)

    def speed_at(self, position: Array) -> Array:
        """The swim speed v, in R_s/τ_Q, at positions in R_s. Shape (..., 2) → (...)."""
        return self._profile(position) * self.speed

    def fewest_steps_per_decision(self) -> int:
        """The smallest `steps_per_decision` that resolves the speed's variation. The fields must not be traced."""
        wavenumber = TURN / np.broadcast_to(self.box_length, 2)[1]
        return stepping.fewest_steps_for_wave(np.add(1, self.contrast) * self.speed, wavenumber)

    def init(self, key: Array) -> BathState:
        """Draw a `BathState` of density ∝ 1/v, by inverting its integral. With a D_t, then run it for `warmup`."""
        place_key, warmup_key = jax.random.split(key)
        state, height = super().init(place_key), self._height
        half_phase = state.position[:, 1] * (jnp.pi / height)
        stretched = jnp.sqrt(1 + self.contrast) * jnp.sin(half_phase), jnp.sqrt(1 - self.contrast) * jnp.cos(half_phase)
        position = state.position.at[:, 1].set(jnp.arctan2(*stretched) * (height * (1 / jnp.pi)))
        state = state._replace(position=wrap(position, self.box_length))
        return state if self.D_t is None else stepping.warm_up(warmup_key, self, state, self.warmup)

    def step(self, key: Array, state: BathState) -> tuple[BathState, Array]:
        """Advance by Δt. Return the next state, and the unwrapped displacements, shape (N, 2), in R_s."""
        turn, jitter = draw_noise(key, self, state)
        at_mean_speed = swim(self, state, None)
        midpoint = state.position + at_mean_speed * self._profile(state.position)[:, None] / 2
        displacement = at_mean_speed * self._profile(midpoint)[:, None] + (0 if jitter is None else jitter)
        position = wrap(state.position + displacement, self.box_length)
        return state._replace(position=position, angle=wrap_angle(state.angle + turn)), displacement

    @property
    def _height(self) -> Array:
        return jnp.broadcast_to(jnp.asarray(self.box_length), 2)[1]

    def _profile(self, position: Array) -> Array:
        return 1 + heading(position[..., 1] * (TURN / self._height))[..., 1] * self.contrast
