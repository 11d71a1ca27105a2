"""Whether a bath was still changing after its warm-up, by its polar order and its mean swim speed."""

from typing import Any

import numpy as np
from jax import Array

from ihpjax.ensembles.measurements import Totals
from ihpjax.ensembles.statistics import standard_error
from ihpjax.kernels.bath_observables import PolarOrder, SwimSpeed
from ihpjax.kernels.observables import Moment
from ihpjax.kernels.pytree import parameters

ORDER, SPEED = "_bath_order", "_bath_speed"
_EARLY = 1 / 8
"""The share of the duration that is compared with the second half."""
_LEAST_CHANGE = 0.03
"""Of the order, and of the speed as a share of itself. Less is no concern, however surely it is measured."""
_LEAST_SCORE = 2.8
"""In standard deviations of a Gaussian. Chance exceeds it once in 200 times."""


@parameters
class Steadiness:
    """The observable that every evaluation has in a bath with a warm-up. Its values are no results."""

    def measure(self, moment: Moment) -> dict[str, Array]:
        (order,), (speed,) = PolarOrder().measure(moment).values(), SwimSpeed().measure(moment).values()
        return {ORDER: order, SPEED: speed}


def was_changing(by_bath: list[dict[str, Totals]], sampled: np.ndarray, duration: int) -> bool:
    """Whether either value differs between the start and the second half, by Student's test across the baths.

    `sampled` are the decisions at which the curves were taken.
    """
    if len(by_bath) < 2:
        return False
    early_rows = np.flatnonzero(sampled <= _EARLY * duration)
    for name in ORDER, SPEED:
        totals: list[Any] = [each[name] for each in by_bath]
        with np.errstate(invalid="ignore"):  # A run that an earlier release began has no early values.
            early = np.divide(*np.array([it.curve[early_rows].sum(axis=0) for it in totals], float).T)
            late = np.divide(*np.array([it.late.total for it in totals], float).T)
        change, least = late - early, _LEAST_CHANGE * (1 if name == ORDER else np.abs(late.mean()))
        if abs(change.mean()) > max(least, _students_t(_LEAST_SCORE, len(change) - 1) * standard_error(change)):
            return True
    return False


def _students_t(score: float, freedom: int) -> float:
    """The t that is as unlikely as a Gaussian's score, by the approximation of D. L. Wallace (1959)."""
    return np.sqrt(freedom * np.expm1((score * (8 * freedom + 3) / (8 * freedom + 1)) ** 2 / freedom))
