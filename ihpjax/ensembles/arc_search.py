"""The best arc for a hitchhiker that no theory describes, by short simulations."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np

from ihpjax.ensembles.ensemble import measure
from ihpjax.ensembles.evaluation import Evaluation
from ihpjax.kernels.hitchhiker import Arc
from ihpjax.kernels.traits import keeps_direction

_RUNS = 400
_DURATIONS = (128, 512, 2048, 8192)
"""In τ_Q. Toward a place, the first in which half of the runs arrive is used."""
_CENTRES = (0.0, -0.7, 0.7, -1.5, 1.5, -2.3, 2.3, np.pi)
_SPACINGS = (0.6, 0.3)
"""Of the 3 × 3 grids to which a paraboloid is fitted, in radians."""
_NARROWEST = 0.05


def search_arc(evaluation_with: Callable[[Arc], Evaluation], seed: int) -> Arc:
    """Find the arc that drifts fastest or, toward a place, arrives soonest.

    It scans the centre, then the width, and then twice moves to the top of a paraboloid fitted round the best so far.
    All arcs meet the same baths, so that much of the noise cancels between them.

    Raises:
        ArithmeticError: if too few runs reach the place to tell arcs apart.
    """
    has_drift = keeps_direction(evaluation_with(Arc(go_angle=2.5)).course)

    @cache
    def results_of(width: float, centre: float, duration: int) -> dict[str, np.ndarray]:
        arc = Arc(go_angle=float(np.clip(width, _NARROWEST, 2 * np.pi)), anticipation_angle=centre)
        return measure(replace(evaluation_with(arc), runs=_RUNS, duration=duration), seed)

    for duration in _DURATIONS:
        if has_drift or any(results_of(2.5, centre, duration)["arrival_share"] >= 0.5 for centre in _CENTRES):
            break
    else:
        raise ArithmeticError(f"under half of the runs reach the goal in {duration} τ_Q: give policy.go_angle a number")

    def score(width: float, centre: float) -> float:
        results = results_of(width, centre, duration)
        if has_drift:
            return float(results["drift_speed"])
        share = results["arrival_share"]  # A run that does not arrive counts as arriving at the end.
        return -float(share * np.nan_to_num(results["arrival_time"]) + (1 - share) * duration)

    centre = max(_CENTRES, key=lambda centre: score(2.5, centre))
    width = max((2.5, 0.9, 1.7, 3.3, 4.1, 5.0), key=lambda width: score(width, centre))
    grid = np.array(list(product((0, -1, 1), repeat=2)))
    for spacing in _SPACINGS:
        scores = [score(width + spacing * x, centre + spacing * y) for x, y in grid.tolist()]
        width, centre = np.add((width, centre), spacing * _top_of_paraboloid(grid, scores)).tolist()
    centre = float(np.angle(np.exp(1j * centre)))
    return Arc(go_angle=round(float(np.clip(width, _NARROWEST, 6.28)), 2), anticipation_angle=round(centre, 2) + 0.0)


def _top_of_paraboloid(points: np.ndarray, scores: list[float]) -> np.ndarray:
    """Where a quadratic fit to the scores at some points (K, 2) is highest, within the square from −1 to 1."""

    def terms(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.stack([x**0, x, y, x * x, x * y, y * y], axis=-1)

    candidates = np.array(list(product(np.linspace(-1, 1, 41), repeat=2)))
    return candidates[np.argmax(terms(*candidates.T) @ np.linalg.lstsq(terms(*points.T), scores)[0])]
