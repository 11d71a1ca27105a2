"""Active Brownian particles that do not interact: the paper's bath."""

import math
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.random_numbers import gaussian
from ihpjax.kernels.baths.protocol import BathState, particles_at, require_resolution, scatter, swim_speed
from ihpjax.kernels.fields import Declaration, field, is_concrete
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.space import heading, wrap, wrap_angle


@parameters
class BrownianBath:
    """The paper's bath of active Brownian particles, which are chiral if ω ≠ 0. The defaults are the paper's.

    One Euler–Maruyama step of its equations (2) and (3) moves the position first, with the old angle:

        r ← r + v0 Δt u(φ) + √(2 D_t Δt) η
        φ ← φ + ω Δt + √(2 D_r Δt) ξ

    u(φ) is the `heading`, and η and ξ are standard normal numbers. The paper has no translational diffusion, and with
    D_t = None, η is not even drawn. The bath holds only parameters. Its particles are a `BathState`.

    Example:
        In one step, each particle swims v0 Δt = 1.5/6 R_s.

        >>> bath = kernels.BrownianBath(omega=0.5)
        >>> state = bath.init(jax.random.key(0))
        >>> state, displacement = bath.step(jax.random.key(1), state)
        >>> print(state.position.shape, f"{jnp.linalg.norm(displacement, axis=1).mean():.2f}")
        (375, 2) 0.25
    """

    swims_freely = True
    ideal_gas = True

    particles: int = field(375, static=True, at_least=0, help="N = round(ρL²)")
    steps_per_decision: int = field(6, static=True, at_least=1, at_most=1e5, help="τ_Q/Δt")
    box_length: ArrayLike = field(25.0, unit="R_s", symbol="L", above=0, at_most=1e4, help="L, the box's side")
    speed: ArrayLike = field(1.5, unit="R_s/τ_Q", symbol="v_0", at_least=0, at_most=1e3, help="v0, the swim speed")
    D_r: ArrayLike = field(
        6e-3 * math.pi**2, unit="1/τ_Q", symbol=r"D_\mathrm{r}", at_least=0, at_most=1e6, help="Rotational diffusivity"
    )
    omega: ArrayLike = field(
        0.0, unit="rad/τ_Q", symbol=r"\omega", at_least=-1e4, at_most=1e4, help="ω, positive counter-clockwise"
    )
    D_t: ArrayLike | None = field(
        None, unit="R_s²/τ_Q", symbol=r"D_\mathrm{t}", at_least=0, at_most=1e4, help="Translational diffusivity"
    )

    @classmethod
    def from_density(cls, density: float, **fields: Any) -> Self:
        """Make the bath with N = round(ρL²) particles.

        Args:
            density: ρ, in 1/R_s². The paper's is 0.6.
            fields: any other fields of the class, by name. Without `steps_per_decision`, a bath whose forces need
                more steps than its default gets them, unless a field is traced.
        """
        if complaint := Declaration(at_least=0).complaint(density):
            raise ValueError(f"density = {density}: {complaint}")
        bath: Any = cls(particles=particles_at(density, cls(**fields).box_length), **fields)
        may_choose = "steps_per_decision" not in fields and all(map(is_concrete, jax.tree.leaves(bath)))
        if may_choose and hasattr(bath, "fewest_steps_per_decision"):
            return replace(bath, steps_per_decision=max(bath.fewest_steps_per_decision(), bath.steps_per_decision))
        return bath

    def _check_together(self) -> None:
        require_resolution(self)

    def init(self, key: Array) -> BathState:
        """Draw a `BathState` from the steady state, which is uniform in position and angle."""
        return scatter(key, self.particles, self.box_length)

    def step(self, key: Array, state: BathState) -> tuple[BathState, Array]:
        """Advance by Δt. Return the next state, and the unwrapped displacements, shape (N, 2), in R_s."""
        turn, jitter = draw_noise(key, self, state)
        displacement = swim(self, state, jitter)
        position = wrap(state.position + displacement, self.box_length)
        return state._replace(position=position, angle=wrap_angle(state.angle + turn)), displacement


def draw_noise(key: Array, bath: BrownianBath, state: BathState) -> tuple[Array, Array | None]:
    """Draw one step's turns ω Δt + √(2 D_r Δt) ξ, and its thermal displacements √(2 D_t Δt) η or None."""
    dt, jitter = 1 / bath.steps_per_decision, None
    if bath.D_t is not None:
        key, jitter_key = jax.random.split(key)
        jitter = jnp.sqrt(2 * bath.D_t * dt) * gaussian(jitter_key, state.position.shape, state.position.dtype)
    noise = gaussian(key, state.angle.shape, state.angle.dtype)
    return jnp.sqrt(2 * bath.D_r * dt) * noise + bath.omega * dt, jitter


def swim(bath: BrownianBath, state: BathState, jitter: Array | None) -> Array:
    """One step's displacements: v0 Δt u(φ), plus the thermal ones if there are any."""
    displacement = heading(state.angle) * (swim_speed(bath.speed, state) * (1 / bath.steps_per_decision))
    return displacement if jitter is None else displacement + jitter
