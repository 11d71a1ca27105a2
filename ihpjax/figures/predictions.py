"""The theories' curves for a point of an evaluation, where they apply."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ihpjax import theory

_TIMES = 120
_PAPERS_KINDS = {"goal_kind": "direction", "hitchhiker_kind": "riding"}


def smooth_times(point: xr.Dataset) -> np.ndarray:
    """A fine logarithmic grid over the times at which the point was measured."""
    time = point["time"].values[np.isfinite(point["msd" if "msd" in point else "riding_share"].values)]
    return np.geomspace(time[0], time[-1], _TIMES)


def bath_msd(point: xr.Dataset, time: np.ndarray) -> np.ndarray | None:
    """The MSD of a bath particle, or None if the bath is not of active Brownian particles."""
    if point["kind"].item() != "abp":
        return None
    return _evaluate(time, theory.bath_msd, **_numbers(point, "D_r", "omega", "speed", "D_t"))


def rides_an_arc(point: xr.Dataset) -> bool:
    """Whether the paper's closed forms and the Markov chain describe this point's hitchhiker."""
    return (
        point["model"].item() in ("q_learning", "best_arc")
        and (point["kind"].item(), point["boarding"].item()) == ("abp", "jump")
        and (point["D_t"].item(), point["host_speed_factor"].item()) == (0, 1)
        and not any(point[name].item() for name in ("angle_noise", "opposing_speed") if name in point.variables)
        and all(point[name].item() == it for name, it in _PAPERS_KINDS.items() if name in point.variables)
    )


def first_boarding(point: xr.Dataset) -> float:
    """The probability p(0) of finding a host at the first decision."""
    return float(theory.boarding_probability(**_numbers(point, "density", "go_angle", "box_length")))


def paper_msds(point: xr.Dataset, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The paper's limits of the MSD at short and at long times, MSD₀ and MSD∞."""
    p0, speed = first_boarding(point), point["speed"].item()
    early = _evaluate(time, theory.short_time_msd, p0=p0, speed=speed)
    return early, _evaluate(time, theory.long_time_msd, p0=p0, D_r=point["D_r"].item(), speed=speed)


def markov_chain(formula: Callable, point: xr.Dataset, time: np.ndarray) -> np.ndarray:
    """One of the Markov chain's curves, such as `theory.msd`."""
    numbers = _numbers(point, "D_r", "omega", "density", "go_angle", "anticipation_angle", "speed", "box_length")
    return _evaluate(time, formula, **numbers, steps_per_decision=int(point["steps_per_decision"].item()))


def _evaluate(time: np.ndarray, formula: Callable, **parameters: Any) -> np.ndarray:
    """Evaluate a formula at these times, padded to one length so that it compiles once."""
    return np.asarray(formula(np.pad(time, (0, -len(time) % _TIMES), mode="edge"), **parameters))[: len(time)]


def _numbers(point: xr.Dataset, *names: str) -> dict[str, Any]:
    numbers = {name: float(point[name].item()) for name in names}
    if "go_angle" in numbers:  # An arc may be given as 6.2832, which is more than the theory takes.
        numbers["go_angle"] = min(numbers["go_angle"], 2 * np.pi)
    return numbers
