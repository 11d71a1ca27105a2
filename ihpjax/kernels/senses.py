"""What a learner may see besides the nearest particle. Its `observe` asks for each by the name of a parameter."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels._xla.in_range import squared_distances
from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.hitchhiker import of_host
from ihpjax.kernels.space import toward_goal
from ihpjax.kernels.surroundings import Candidate
from ihpjax.kernels.system import HitchhikerState
from ihpjax.kernels.traits import asks_for


def senses_asked_by(learning: Any) -> list[str]:
    return [name for name in ("is_host", "velocity", "in_range") if asks_for(learning, "observe", name)]


def sense(
    learning: Any,
    nearest: Candidate,
    hitchhiker: HitchhikerState,
    state: BathState,
    box_length: ArrayLike,
    velocities: Callable[[], Array],
) -> dict[str, Array]:
    """What `learning.observe` asks for, by name. Nothing else is computed. `velocities` gives those of the bath."""
    pose = hitchhiker.pose
    senses = {
        "is_host": lambda: nearest.seen & hitchhiker.is_with(nearest.host),
        "velocity": lambda: toward_goal(of_host(velocities(), nearest.host), pose.goal),
        "in_range": lambda: jnp.sum(squared_distances(pose.position, state, box_length) <= 1, dtype=jnp.int32),
    }
    return {name: senses[name]() for name in senses_asked_by(learning)}
