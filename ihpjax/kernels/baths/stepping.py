"""What the baths with forces or memory share: a warm-up, and checks on their time step."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.kernels.baths.pairs import first_list, step_with_list
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.fields import field


def warm_up(key: Array, bath: Bath, state: BathState, duration: ArrayLike) -> BathState:
    """Run a bath for a time in τ_Q, which may be traced."""
    steps = jnp.rint(jnp.multiply(duration, bath.steps_per_decision)).astype(jnp.int32)

    def one_step(step: Array, carried: Any) -> Any:
        return step_with_list(bath, jax.random.fold_in(key, step), carried)[0]

    return lax.fori_loop(0, steps, one_step, (state, first_list(bath, state)))[0]


def warmup_field(default: float) -> Any:
    return field(default, unit="τ_Q", at_least=0, at_most=1e6, help="How long the bath runs before it is used")


def steps_to_resolve(bath: Any, length: ArrayLike) -> list[Any]:
    """The steps per decision at which one step of swimming, and one of diffusion, each cover `length`."""
    return [abs(bath.speed) / length, 0 if bath.D_t is None else 2 * bath.D_t / length**2]


def resolves(steps_per_decision: int, needed: list[Any]) -> Array:
    """Whether there are as many steps as each of `needed`, give or take rounding."""
    return (jnp.array(needed) <= steps_per_decision * (1 + 1e-5)).all()


def fewest_steps(needed: list[Any]) -> int:
    """The fewest steps that `resolves` is sure to accept. Plain Python, so that it starts no JAX backend."""
    return max(math.ceil(float(max(needed)) * (1 - 1e-6)), 1)


def fewest_steps_for_wave(speed: Any, wavenumber: Any) -> int:
    """The fewest steps for which one covers at most a quarter radian of a sinusoidal landscape."""
    return fewest_steps([4 * speed * wavenumber])
