"""The fits that the paper's figures and claims share, and the errors of derived numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

UNIT_OF_D_R = 6 * np.pi**2
FROZEN, PERSISTENT, ERRATIC = UNIT_OF_D_R * 1e-13, UNIT_OF_D_R * 1e-3, UNIT_OF_D_R * 1e-2
"""The three D_r of the paper's later figures. It gives the first two."""

_DRAWS = 1000


class Estimate(NamedTuple):
    """A value and its standard error: numbers, or arrays of one shape."""

    value: np.ndarray
    error: np.ndarray


def estimate(dataset: xr.Dataset, name: str) -> Estimate:
    return Estimate(dataset[name].values, dataset[f"{name}_error"].values)


def exact(value: np.ndarray | float) -> Estimate:
    return Estimate(np.asarray(value, float), np.zeros(np.shape(value)))


def derived(function: Callable, *estimates: Estimate) -> Estimate:
    """A function of estimates, with the error from redrawing each as an independent Gaussian."""
    generator = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        draws = [function(*(generator.normal(*each) for each in estimates)) for _ in range(_DRAWS)]
        # Half the central 68%, since a ratio's own variance need not exist.
        low, high = np.percentile(draws, [15.87, 84.13], axis=0)
        return Estimate(np.asarray(function(*(each.value for each in estimates))), (high - low) / 2)


def at(dataset: xr.Dataset, **values: float) -> xr.Dataset:
    """The nearest point along some axes."""
    return dataset.sel(values, method="nearest")


def line(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The least-squares slope and intercept."""
    slope = np.sum((x - x.mean()) * y) / np.sum((x - x.mean()) ** 2)
    return np.array([slope, y.mean() - slope * x.mean()])


def slope_through_origin(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Pooled over any leading axes of y."""
    return np.sum(x * y) / np.sum(np.broadcast_to(x, y.shape) ** 2)


def crookedness(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The root-mean-square distance from the best line, as a share of that line's rise."""
    slope, intercept = line(x, y)
    return np.sqrt(np.mean((y - slope * x - intercept) ** 2)) / abs(slope * np.ptp(x))


def guide_to_the_eye(D_r: np.ndarray, go_angle: np.ndarray) -> np.ndarray:
    """(a, b, c) of the paper's fit a + b D_r + c/D_r."""
    terms = np.stack([np.ones_like(D_r), D_r, 1 / D_r], axis=-1)
    scale = np.abs(terms).max(axis=0)  # 1/D_r spans eleven decades.
    return np.linalg.lstsq(terms / scale, go_angle)[0] / scale


def fitted_chiral_points(training: xr.Dataset, D_r: float) -> xr.Dataset:
    """The points of one D_r that enter a fit of the GO-angle against ω. The paper leaves out the frozen ω = 0."""
    points = at(training, D_r=D_r)
    return points.isel(omega=slice(1, None)) if D_r == FROZEN else points
