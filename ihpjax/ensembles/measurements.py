"""Averages of what observables measure: over the second half of the runs, and at each time of the grid."""

from collections.abc import Collection
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ihpjax.ensembles.statistics import jackknife
from ihpjax.ensembles.tally import CompensatedSum
from ihpjax.kernels._xla.sums import sum_of_padded
from ihpjax.kernels.observables import Moment
from ihpjax.kernels.pytree import parameters

CURVE = "_curve"
"""Ends the name of a number's average at each time."""
INDEX = "_index"
"""Follows an array's name in those of its dimensions."""
AT = "_at"
"""Ends the name of the values against which an array is drawn."""


@parameters
class HeldParticles:
    """The observable that every hitchhiker has if it holds particles."""

    heeds_presence = True

    def measure(self, moment: Moment) -> dict[str, Array]:
        return {"held_particles": moment.held.sum()}


class Totals(NamedTuple):
    """One value's sums over runs. The last axis has two entries: the sum of the values, and how many there were."""

    late: CompensatedSum
    """Over the decisions of the second half."""
    curve: Array | None
    """At each of the sampled decisions. An array has none."""

    @classmethod
    def empty(cls, shape: tuple[int, ...], rows: int) -> "Totals":
        return cls(CompensatedSum(*jnp.zeros((2, *shape, 2))), None if shape else jnp.zeros((rows, 2)))

    def add(self, sums: Array, is_late: Array, sampled: Array) -> "Totals":
        """Add what was `summed` at each of T decisions. `sampled` counts from the first of them."""
        late = self.late.add(jnp.where(jnp.expand_dims(is_late, range(1, sums.ndim)), sums, 0))[0]
        if self.curve is None:
            return Totals(late, None)
        is_due = (sampled >= 0) & (sampled < len(sums))
        return Totals(late, jnp.where(is_due[:, None], sums.at[sampled].get(mode="clip"), self.curve))


def summed(counted: Array, by_name: dict[str, Array]) -> dict[str, Array]:
    """The sums over those of H runs that are `counted`, of each value that was measured at one decision."""

    def sums_over_runs(values: Array) -> Array:
        values = jnp.moveaxis(values, 0, -1)
        is_finite, is_infinite = counted & jnp.isfinite(values), counted & jnp.isinf(values)
        total = sum_of_padded(jnp.where(is_finite, values, 0)) + jnp.where(is_infinite, values, 0).sum(axis=-1)
        return jnp.stack([total, (is_finite | is_infinite).sum(axis=-1).astype(total.dtype)], axis=-1)

    return {name: sums_over_runs(each) for name, each in by_name.items()}


def averages(by_bath: list[dict[str, Totals]], rows: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each value's mean and its error across the baths. `rows` names the sampled decision for each time."""
    estimates = dict[str, tuple[np.ndarray, np.ndarray]]()
    for name in by_bath[0]:
        totals = [each[name] for each in by_bath]
        parts = {name: [np.add(it.late.total, it.late.lost, dtype=float) for it in totals]}
        if totals[0].curve is not None:
            parts[name + CURVE] = [np.asarray(it.curve, float)[rows] for it in totals]
        estimates |= {key: jackknife(np.divide, *np.moveaxis(np.array(sums), -1, 0)) for key, sums in parts.items()}
    return estimates


def result_names(shapes: dict[str, tuple[int, ...]]) -> list[str]:
    """Every name that values of these shapes take in a result file."""
    names = []
    for name, shape in shapes.items():
        names += [name, f"{name}_error"]
        names += dimensions_of(name, len(shape)) if shape else [name + CURVE, f"{name}{CURVE}_error"]
    return names


def dimensions_of(name: str, count: int) -> tuple[str, ...]:
    return tuple(name + INDEX + (f"_{axis + 1}" if axis else "") for axis in range(count))


def require_free_names(shapes: dict[str, tuple[int, ...]], taken: Collection[str]) -> None:
    """Refuse a value whose results would overwrite another's, or one of the `taken` names."""
    taken = {name + part for name in taken for part in ("", "_error")}
    for name, shape in shapes.items():
        own = result_names({name: shape})
        if clash := taken.intersection(own):
            raise ValueError(f"an observable returns {name}, but the results already have {min(clash)}: rename it")
        taken.update(own)
