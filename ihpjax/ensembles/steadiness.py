"""Whether a bath was still changing after its warm-up, by its polar order and its mean swim speed."""

from typing import Any

import numpy as np
from jax import Array

from ihpjax.ensembles.measurements import Totals
from ihpjax.ensembles.statistics import standard_error
from ihpjax.kernels.bath_observables import MeanSwimSpeed, PolarOrder
from ihpjax.kernels.observables import Moment
from ihpjax.kernels.pytree import parameters

ORDER, SPEED = "_bath_order", "_bath_speed"
_EARLY = 1 / 8
"""The share of the duration that is compared with the second half."""
_LEAST_CHANGE = 0.03
"""Of the order, and of the speed as a share of itself. Less is no concern, however surely it is measured."""
_FALSE_ALARMS = 1 / 200


@parameters
class Steadiness:
    """The observable that every evaluation has in a bath with a warm-up. Its values are no results."""

    def measure(self, moment: Moment) -> dict[str, Array]:
        (order,), (speed,) = PolarOrder().measure(moment).values(), MeanSwimSpeed().measure(moment).values()
        return {ORDER: order, SPEED: speed}


def was_changing(by_bath: list[dict[str, Totals]], sampled: np.ndarray, duration: int) -> bool:
    """Whether either value differs between the start and the second half, by Student's test across the baths.

    `sampled` are the decisions at which the curves were taken.
    """
    if len(by_bath) < 2:
        return False
    from scipy.special import stdtrit  # Slow to import, and few jobs come here.

    students_t = stdtrit(len(by_bath) - 1, 1 - _FALSE_ALARMS / 2)
    early_rows = np.flatnonzero(sampled <= _EARLY * duration)
    for name in ORDER, SPEED:
        totals: list[Any] = [each[name] for each in by_bath]
        with np.errstate(invalid="ignore"):  # A run that an earlier release began has no early values.
            early = np.divide(*np.array([it.curve[early_rows].sum(axis=0) for it in totals], float).T)
            late = np.divide(*np.array([it.late.total for it in totals], float).T)
        change, least = late - early, _LEAST_CHANGE * (1 if name == ORDER else np.abs(late.mean()))
        if abs(change.mean()) > max(least, students_t * standard_error(change)):
            return True
    return False
