"""Parameter objects: their numbers are traced, and only what sets a shape is static."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

T = TypeVar("T")


def static(**options: Any) -> Any:
    """Mark a field of a `parameters` class as static: each new value compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(static,))
def parameters(cls: type[T]) -> type[T]:
    """Make a class a frozen, keyword-only dataclass that passes through jit, vmap and scan."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, kw_only=True)(cls))


def select(condition: ArrayLike, if_true: T, if_false: T) -> T:
    """`jnp.where` on every leaf of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)
