"""Errors and warnings for misused kernels. They are raised while JAX traces, and cost nothing at run time."""

import warnings
from typing import Any

import chex
import jax
import jax.numpy as jnp
from jax import Array

_NO_GRADIENT = (
    "this gradient passes through a hitchhiker's decisions, and misses how they change. It is not the gradient of "
    "the mean drift: differentiate ihpjax.theory.drift_speed instead"
)


def check_shape(name: str, array: Any, *shape: Any, holding: type | None = None) -> None:
    """Raise a ValueError unless an array has this shape and, if `holding` is given, that kind of element.

    In the shape, a string such as "N" stands for any size, and `...` for any number of axes.
    """
    array = array if hasattr(array, "shape") else jnp.asarray(array)
    wanted = str(shape).replace("'", "").replace("Ellipsis", "...")
    message = f"{name} must have shape {wanted}{f' and hold {holding.__name__}s' if holding else ''}"
    try:
        chex.assert_shape(array, [None if isinstance(size, str) else size for size in shape])
        if holding:
            chex.assert_type(array, holding)
    except AssertionError:
        raise ValueError(f"{message}, but it is {array.dtype} of shape {array.shape}") from None


@jax.custom_jvp
def warn_on_grad(values: Array) -> Array:
    """Return values that decide whom a hitchhiker rides, unchanged. Differentiating through them gives a warning."""
    return values


@warn_on_grad.defjvp
def _warn(primals: tuple, tangents: tuple) -> tuple:
    warnings.warn(_NO_GRADIENT, stacklevel=2)
    return primals[0], tangents[0]


def require_instance(component: object) -> None:
    """Refuse a class, which is what a config takes, where an object is needed."""
    if isinstance(component, type):
        raise ValueError(f"give an object, such as {component.__name__}(), and not the class")
