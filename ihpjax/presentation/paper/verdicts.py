"""How a claim is judged: each becomes some numbers that must lie in an interval, fixed before any data."""

import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from ihpjax.presentation.paper.fits import Estimate
from ihpjax.presentation.summary import with_error

Data = Mapping[str, xr.Dataset]
"""The dataset of each config's last stage, by the config's name."""
Verdict = Literal["holds", "differs", "inconclusive"]

TOLERANCE = 0.1
"""What every vague word is taken to mean: "about", "barely", "nearly", "slightly" and "excellent" are all 10%."""
STANDARD_ERRORS = 2
METHOD = (
    "Each claim is turned into one or more numbers and an interval. It holds if every number lies inside the "
    f"interval by {STANDARD_ERRORS} standard errors, differs if any lies outside by as much, and is otherwise "
    f'inconclusive. Words such as "about", "barely" and "excellent" are all read as {TOLERANCE:.0%}.'
)


class Interval(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    def __str__(self) -> str:
        if math.isinf(self.low) or math.isinf(self.high):
            return f"above {self.low:g}" if math.isinf(self.high) else f"below {self.high:g}"
        return f"from {self.low:g} to {self.high:g}"


def about(value: float) -> Interval:
    return Interval(value - TOLERANCE * abs(value), value + TOLERANCE * abs(value))


class Claim(NamedTuple):
    name: str
    statement: str
    quantity: str
    interval: Interval
    measure: Callable[[Data], Estimate]
    guided: bool = False
    """Whether it guided our reading of the model, so that agreement is no independent confirmation."""

    def judge(self, data: Data) -> dict[str, str]:
        """A row of claims.csv."""
        value, error = (np.ravel(values) for values in self.measure(data))
        return {
            "claim": self.name,
            "paper": self.statement,
            "measured": _describe(value, error),
            "verdict": verdict(value, error, self.interval),
            "rule": f"{self.quantity}: {self.interval}",
            "guided_our_reading": "yes" if self.guided else "no",
        }


def verdict(value: np.ndarray, error: np.ndarray, interval: Interval) -> Verdict:
    """A number or an error that is NaN can neither confirm nor refute."""
    low, high = value - STANDARD_ERRORS * error, value + STANDARD_ERRORS * error
    if np.any((high < interval.low) | (low > interval.high)):
        return "differs"
    return "holds" if value.size and np.all((low > interval.low) & (high < interval.high)) else "inconclusive"


def _describe(value: np.ndarray, error: np.ndarray) -> str:
    if len(value) <= 2:
        return " and ".join(map(with_error, value, error)) or "nothing"
    least, most = np.argsort(np.nan_to_num(value))[[0, -1]]
    return f"{with_error(value[least], error[least])} to {with_error(value[most], error[most])} ({len(value)} values)"
