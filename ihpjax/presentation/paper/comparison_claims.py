"""The paper's claims about the potential hitchhiker, and about when each model wins."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ihpjax.kernels import theory
from ihpjax.presentation.paper.fits import Estimate, at, derived, estimate
from ihpjax.presentation.paper.motion_claims import late_exponent, pooled_ratio, predicted
from ihpjax.presentation.paper.verdicts import Claim, Data, Interval, about


def _model(data: Data, model: str, config: str = "figure7") -> xr.Dataset:
    return data[config].sel(model=model, pull_cap="nearest")


def _both(data: Data, name: str, config: str = "figure7", **place: float) -> list[Estimate]:
    """A result of the potential and of the Q-learning hitchhiker, in that order."""
    return [estimate(at(_model(data, model, config), **place), name) for model in ("potential", "q_learning")]


def _advantage(data: Data, function: Callable) -> Estimate:
    """A function of the potential hitchhiker's drift over the Q-learning one's, with axes (D_r, density)."""
    return derived(lambda potential, q_learning: function(potential / q_learning), *_both(data, "drift_speed"))


def _share_won_by_q_learning(data: Data) -> Estimate:
    def share(*drifts: np.ndarray) -> np.floating:
        return np.mean(np.append(drifts[1] > drifts[0], drifts[3] > drifts[2]))

    return derived(share, *_both(data, "drift_speed"), *_both(data, "drift_speed", "figure7_chiral"))


def _chiral_lead(data: Data) -> Estimate:
    times = [1, 10, 100, data["figure7_chiral"]["time"].values[-1]]
    msds = (
        _model(data, model, "figure7_chiral").sel(time=np.unique(times), method="nearest")
        for model in ("potential", "q_learning")
    )
    return derived(np.divide, *(estimate(msd, "msd") for msd in msds))


def _first_pull(data: Data) -> Estimate:
    def formula(point: xr.Dataset) -> float:
        return float(
            theory.potential_boarding_probability(density=point["density"].item(), go_angle=point["go_angle"].item())
        )

    potential = _model(data, "potential")
    return pooled_ratio(estimate(potential.isel(time=0), "riding_share"), predicted(potential, formula))


CLAIMS = [
    Claim(
        "potential_starts_faster",
        "At short times the potential hitchhiker is the more mobile.",
        "its MSD(τ_Q) over the Q-learning one's, pooling all straight baths",
        Interval(low=1),
        lambda data: pooled_ratio(*_both(data, "msd", time=1)),
    ),
    Claim(
        "potential_starts_diffusively",
        "Its first regime is diffusive rather than ballistic.",
        "its MSD exponent at t = τ_Q/2",
        Interval(high=1.5),
        lambda data: estimate(at(_model(data, "potential"), time=0.5), "msd_exponent"),
    ),
    Claim(
        "potential_ends_ballistic",
        "It too ends up ballistic.",
        "its MSD exponent near the end of the runs",
        about(2),
        lambda data: late_exponent(_model(data, "potential")),
    ),
    Claim(
        "q_learning_wins_mostly",
        "In the long run the Q-learning hitchhiker wins for most parameters.",
        "share of all baths in which it drifts faster",
        Interval(low=0.5),
        _share_won_by_q_learning,
    ),
    Claim(
        "q_learning_wins_persistent_dilute",
        "It wins in a persistent, dilute bath.",
        "its drift over the potential one's, in the most dilute bath at 6π²·10⁻¹³",
        Interval(low=1),
        lambda data: _advantage(data, lambda ratio: 1 / ratio[0, 0]),
    ),
    Claim(
        "low_persistence_helps_potential",
        "Low persistence favours the potential hitchhiker.",
        "its drift over the Q-learning one's, at 6π²·10⁻² over that at 6π²·10⁻¹³, at each density",
        Interval(low=1),
        lambda data: _advantage(data, lambda ratio: ratio[-1] / ratio[0]),
    ),
    Claim(
        "high_density_helps_potential",
        "High density favours the potential hitchhiker.",
        "its drift over the Q-learning one's, in the densest bath over the most dilute, at each D_r",
        Interval(low=1),
        lambda data: _advantage(data, lambda ratio: ratio[:, -1] / ratio[:, 0]),
    ),
    Claim(
        "potential_wins_chiral",
        "In the chiral bath the potential hitchhiker's MSD is the larger at all times.",
        "the ratio of the MSDs at 1, 10 and 100 τ_Q and at the end, at each density",
        Interval(low=1),
        _chiral_lead,
        guided=True,
    ),
    Claim(
        "potential_first_pull_formula",
        "The Poisson formula gives the potential hitchhiker's chance p̃(0) of a ride at the start.",
        "share riding at first over p̃(0), pooling all straight baths",
        about(1),
        _first_pull,
    ),
    Claim(
        "potential_boards_more_readily",
        "p̃(0) is larger than p(0).",
        "ratio of the shares riding at first, pooling all straight baths",
        Interval(low=1),
        lambda data: pooled_ratio(*_both(data, "riding_share", time=0)),
    ),
]
