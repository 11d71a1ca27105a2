"""What a learner, a hitchhiker or an observable keeps from one decision to the next."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def initial_memory(component: Any) -> Any:
    """Its `first_memory()` as arrays, or None if it remembers nothing."""
    first = component.first_memory() if hasattr(component, "first_memory") else None
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), first)


def checked_memory(method: str, new: Any, old: Any) -> Any:
    """The memory that a user's method returned, in the types of the old one, as a loop needs."""
    if jax.tree.structure(new) != jax.tree.structure(old):  # type: ignore[operator]
        raise ValueError(f"{method} must return a memory that is built like that of first_memory")

    def as_before(new: Any, old: Array) -> Array:
        if jnp.shape(new) != old.shape or not np.can_cast(jnp.result_type(new), old.dtype, "same_kind"):
            raise ValueError(
                f"{method} remembers {jnp.result_type(new)} of shape {jnp.shape(new)}, "
                f"where first_memory has {old.dtype} of shape {old.shape}"
            )
        return jnp.asarray(new, old.dtype)

    return jax.tree.map(as_before, new, old)
