"""How fast the particles of any bath really move at one time, as forces, flows and inertia let them."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.protocol import BathState


def velocities_in(bath: Any, state: BathState) -> Array:
    """Each particle's velocity, shape (N, 2), in R_s/τ_Q. It tells nothing of the noise that is yet to come.

    It is that of a trial step, without the thermal motion of D_t. A bath whose future is on record gives its own.
    """
    if hasattr(bath, "_recorded_velocities"):
        return bath._recorded_velocities(state)
    if isinstance(bath, BrownianBath) and bath.D_t is not None:
        bath = replace(bath, D_t=0.0)
    # Any other noise gets a key that the real step does not have, and that changes with the state.
    key = jax.random.key(lax.bitcast_convert_type(state.angle[:1].sum().astype(jnp.float32), jnp.uint32))
    return bath.step(key, state)[1] * bath.steps_per_decision
