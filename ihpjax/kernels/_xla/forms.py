"""The choice between two forms of a computation: the one that is fast on a CPU, and the one that is fast on a GPU.

A kernel with two forms normally leaves the choice to the platform that it is compiled for. Naming a form
overrides that, so that a CPU can run and test what a GPU would run. The barriers, which change no value, keep XLA
from fusing where that is slow in one form.
"""

from collections.abc import Callable
from typing import Literal, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Form = Literal["cpu", "gpu"]
T = TypeVar("T")

# Unlike a plain context variable, these are part of the key under which jit caches a trace.
tuned_for = jax.make_user_context(None)
"""`with tuned_for("gpu"):` names the form."""
max_neighbours = jax.make_user_context(None)
"""`with max_neighbours(20):` promises that no more particles than that are ever within R_s of a hitchhiker."""


def by_form(*, cpu: Callable[[], T], gpu: Callable[[], T]) -> T:
    """Compute one thing in the way that suits the device."""
    if tuned_for.value is None:
        return lax.platform_dependent(cpu=cpu, default=gpu)
    return cpu() if tuned_for.value == "cpu" else gpu()


@jax.jit
def fusion_barrier(arrays: T) -> T:
    """Return arrays unchanged. A CPU then computes them once, where XLA would repeat that work in each use."""
    return by_form(cpu=lambda: _behind_a_barrier(arrays), gpu=lambda: arrays)


def only_if(is_needed: Array, compute: Callable[[Array], T], operand: Array, otherwise: T) -> T:
    """`compute(operand)` if that is needed. Unlike `lax.cond` under vmap, it computes nothing if no member needs it.

    If some do, the others compute on NaN, and discard that. `compute` should make that cheap.
    """

    def once(carried: tuple[Array, T]) -> tuple[Array, T]:
        # The operand must seem to change, or XLA moves the work out of the loop, and so always does it.
        return jnp.bool_(False), compute(jnp.where(carried[0], operand, jnp.nan))

    return lax.while_loop(lambda carried: carried[0], once, (is_needed, otherwise))[1]


def read_before_update(table: Array, read: T) -> tuple[Array, T]:
    """Compute what depends on a table before the table changes again.

    For a GPU, XLA would otherwise repeat the read wherever its result is used, and copy the table in order to do so.
    """
    return lax.optimization_barrier((table, read)) if tuned_for.value == "gpu" else (table, read)


def _behind_a_barrier(arrays: T) -> T:
    if jax.__version_info__ >= (0, 12):
        return lax.optimization_barrier(arrays)
    # Earlier releases drop a barrier before they fuse for a CPU, but respect a call that may not be inlined.
    from jax.experimental.xla_metadata import set_xla_metadata

    with set_xla_metadata(inlineable="false"):
        return _unchanged(arrays)


@jax.jit
def _unchanged(arrays: T) -> T:
    return arrays
