"""Active Brownian particles that turn toward the heading of their neighbours."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.pairs import sums_with_self
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.baths.stepping import fewest_steps, resolves, steps_to_resolve, warm_up, warmup_field
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.fields import field
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import heading, wrap_angle


@parameters
class AligningBath(BrownianBath):
    """Active Brownian particles that align: a Vicsek model in continuous time. A step of `BrownianBath` gains a term:

        φ_i ← φ_i + … + (K Δt/n_i) Σ_j sin(φ_j − φ_i),    over the n_i particles with r_ij < R, i included

    Dividing by n_i bounds the torque however dense a flock gets. If `steps_per_decision` is below
    `fewest_steps_per_decision()`, a step turns the positions to NaN. A negative K turns neighbours against each other.
    """

    relative_cost: ClassVar[float] = 14
    ranges: ClassVar[tuple[str, ...]] = ("alignment_range",)

    alignment: ArrayLike = field(0.5, unit="1/τ_Q", at_least=-1e6, at_most=1e6, help="K, the rate of aligning")
    alignment_range: ArrayLike = field(1.0, unit="R_s", at_least=0, at_most=1e3, help="R, the range of aligning")
    warmup: ArrayLike = warmup_field(200.0)

    def init(self, key: Array) -> BathState:
        """Draw a `BathState`: scatter the particles uniformly, and run them for `warmup`."""
        place_key, warmup_key = jax.random.split(key)
        return warm_up(warmup_key, self, super().init(place_key), self.warmup)

    def step(self, key: Array, state: BathState) -> tuple[BathState, Array]:
        """Advance by Δt. Return the next state, and the unwrapped displacements, shape (N, 2), in R_s."""
        own = heading(state.angle).T
        sum_x, sum_y, count = sums_with_self(
            lambda dx, dy, x, y: (x, y, 1), state.position, periodic_lengths(self), self.alignment_range, *own
        )
        turn = self.alignment * (own[0] * sum_y - own[1] * sum_x) / (count * self.steps_per_decision)
        swum, displacement = super().step(key, state)
        position = jnp.where(resolves(self.steps_per_decision, self._steps_needed()), swum.position, jnp.nan)
        return swum._replace(position=position, angle=wrap_angle(swum.angle + turn)), displacement

    def fewest_steps_per_decision(self) -> int:
        """The smallest `steps_per_decision` that these parameters allow. They must not be traced."""
        if not np.greater(self.alignment_range, 0):
            raise ValueError(f"alignment_range must be positive, not {self.alignment_range}")
        return fewest_steps(self._steps_needed())

    def _steps_needed(self) -> list[Any]:
        alignment: Any = self.alignment
        # Differences of angle decay at rates below 2K, so with 2KΔt ≤ 1 no step overshoots.
        return [2 * abs(alignment), *steps_to_resolve(self, self.alignment_range / 2)]
