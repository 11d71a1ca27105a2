"""Active Brownian particles in a steady array of vortices."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.forms import fusion_barrier
from ihpjax.kernels.baths import stepping
from ihpjax.kernels.baths.brownian import BrownianBath, draw_noise, swim
from ihpjax.kernels.baths.flow import advection, vorticity
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.fields import field
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import TURN, paired, sine_of_any, wrap, wrap_angle


@parameters
class VortexBath(BrownianBath):
    """Active Brownian particles that a Taylor–Green flow carries, and turns with half its vorticity. With k = 2π n/L,

        w(r) = U (sin kx cos ky, −cos kx sin ky)
        dr/dt = v0 u(φ) + w(r) + √(2 D_t) η        dφ/dt = ω + U k sin kx sin ky + √(2 D_r) ξ

    A step swims, then flows, then turns. None of the three compresses, so a uniform bath stays uniform.
    """

    relative_cost: ClassVar[float] = 8
    independent_particles = True

    flow_speed: ArrayLike = field(
        1.0, unit="R_s/τ_Q", symbol="U", at_least=0, at_most=1e3, help="U, the flow's highest speed"
    )
    periods: int = field(2, symbol="n", at_least=1, at_most=1e4, help="n: the box holds 2n × 2n vortices")

    def flow_at(self, position: Array) -> Array:
        """The fluid's velocity w, in R_s/τ_Q, at positions (..., 2), in R_s. A subclass may give another flow."""
        x, y = fusion_barrier(jnp.unstack(position * (TURN * self.periods / self.box_length), axis=-1))
        # sin(x ± y) = sin x cos y ± cos x sin y, so two sines do the work of four.
        plus, minus = fusion_barrier([sine_of_any(x + y), sine_of_any(x - y)])
        return paired(minus + plus, minus - plus) * (self.flow_speed / 2)

    def fewest_steps_per_decision(self) -> int:
        """The smallest `steps_per_decision` that resolves the flow. The fields must not be traced."""
        wavenumber = TURN * np.asarray(self.periods) / np.min(np.asarray(self.box_length))
        return stepping.fewest_steps_for_wave(np.add(self.flow_speed, self.speed), wavenumber)

    def step(self, key: Array, state: BathState) -> tuple[BathState, Array]:
        """Advance by Δt. Return the next state, and the unwrapped displacements, shape (N, 2), in R_s."""
        dt = 1 / self.steps_per_decision
        turn, jitter = draw_noise(key, self, state)
        swum = swim(self, state, jitter)
        displacement = swum + advection(self.flow_at, state.position + swum, dt)
        position = wrap(state.position + displacement, self.box_length)
        angle = wrap_angle(state.angle + turn + dt / 2 * vorticity(self.flow_at, position))
        return state._replace(position=position, angle=angle), displacement
