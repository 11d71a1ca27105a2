"""Active Brownian particles that repel each other as soft discs."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.pairs import NeighbourList, pair_sums
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.baths.stepping import fewest_steps, resolves, steps_to_resolve, warm_up, warmup_field
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.fields import field, static
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import paired, wrap


@parameters
class RepellingBath(BrownianBath):
    """Active Brownian discs with a harmonic repulsion. A step of `BrownianBath` gains a term:

        r_i ← r_i + … + k Δt Σ_j (σ − r_ij) (r_i − r_j)/r_ij,    over all j with r_ij < σ

    If Δt is too large for the forces, the positions turn to NaN: at once if `steps_per_decision` is below
    `fewest_steps_per_decision()`, and otherwise within two steps of a disc touching more than 4/(k Δt) others.
    Two discs head-on overlap by v0/k.
    """

    relative_cost: ClassVar[float] = 14
    ranges: ClassVar[tuple[str, ...]] = ("diameter",)

    steps_per_decision: int = static(default=30)
    diameter: ArrayLike = field(1.0, unit="R_s", at_least=0, at_most=1e3, help="σ, the range of the repulsion")
    stiffness: ArrayLike = field(10.0, unit="1/τ_Q", at_least=0, at_most=1e6, help="k, repelling speed per overlap")
    warmup: ArrayLike = warmup_field(50.0)

    def init(self, key: Array) -> BathState:
        """Draw a `BathState`: scatter the discs uniformly, and run them for `warmup`."""
        place_key, warmup_key = jax.random.split(key)
        return warm_up(warmup_key, self, super().init(place_key), self.warmup)

    def step(self, key: Array, state: BathState, neighbours: NeighbourList | None = None) -> tuple[BathState, Array]:
        """Advance by Δt. Return the next state, and the unwrapped displacements, shape (N, 2), in R_s.

        `advance` passes `neighbours`, which only add speed. See `pair_sums`.
        """
        dt = 1 / self.steps_per_decision
        push_x, push_y, touching = pair_sums(
            self._overlap, state.position, periodic_lengths(self), self.diameter, neighbours=neighbours
        )
        # Among z contacts a disc sits in a well of stiffness zk/2, which an Euler step overshoots if zkΔt > 4.
        stable = resolves(self.steps_per_decision, self._steps_needed()) & (touching * self.stiffness * dt <= 4.00004)
        push = jnp.where(stable, self.stiffness * dt, jnp.nan)[:, None] * paired(push_x, push_y)
        swum, displacement = super().step(key, state)
        return swum._replace(position=wrap(swum.position + push, self.box_length)), displacement + push

    def fewest_steps_per_decision(self) -> int:
        """The smallest `steps_per_decision` that these parameters allow. They must not be traced."""
        if not np.greater(self.diameter, 0):
            raise ValueError(f"diameter must be positive, not {self.diameter}")
        return fewest_steps(self._steps_needed())

    def _overlap(self, dx: Array, dy: Array) -> tuple[ArrayLike, ...]:
        share = self.diameter * lax.rsqrt(jnp.maximum(dx**2 + dy**2, 1e-30)) - 1
        return share * dx, share * dy, 1

    def _steps_needed(self) -> list[Any]:
        box: Any = self.box_length
        area = box[0] * box[1] if np.ndim(box) else box**2
        contacts = math.pi * self.diameter**2 * self.particles / area
        return [
            # The fastest vibration of a hexagonal packing decays at 6k, and an Euler step follows rates up to 2/Δt.
            3 * self.stiffness,
            # The worst pile-up among scattered discs: seven standard deviations above the mean.
            (contacts + 7 * contacts**0.5) * self.stiffness / 4,
            *steps_to_resolve(self, self.diameter / 4),
        ]
