"""The paper's claims about the Q-learning hitchhiker's motion, and about its theory of it."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from ihpjax.kernels import theory
from ihpjax.presentation.figures import predictions
from ihpjax.presentation.paper.fits import ERRATIC, FROZEN, PERSISTENT, Estimate, at, derived, estimate, exact
from ihpjax.presentation.paper.verdicts import TOLERANCE, Claim, Data, Interval, about

_EARLY = 4.0  # In τ_Q: well after the first decision, and well before the persistence time 1/(6π²·10⁻³) ≈ 17.


def predicted(evaluation: xr.Dataset, prediction: Callable[[xr.Dataset], float]) -> Estimate:
    """A theory's number for each point."""
    axes, shape = evaluation["flags"].dims, evaluation["flags"].shape
    values = [prediction(evaluation.isel(dict(zip(axes, place, strict=True)))) for place in np.ndindex(shape)]
    return exact(np.reshape(values, shape))


def pooled_ratio(numerator: Estimate, denominator: Estimate) -> Estimate:
    """Of the sums over all points. At a single dilute point, too few runs ride at first for a test."""
    return derived(lambda above, below: above.sum() / below.sum(), numerator, denominator)


def late_exponent(evaluation: xr.Dataset) -> Estimate:
    return estimate(evaluation.isel(time=-2), "msd_exponent")


def _persistent(data: Data) -> xr.Dataset:
    return data["figure6"].isel(D_r=slice(2))


def _over_the_bath(data: Data) -> Estimate:
    duration = data["figure6"]["time"].values[-1:]
    diffusing = data["figure6"].isel(D_r=(data["figure6"]["D_r"] * duration[0] > 10).values)
    bath = predicted(diffusing, lambda point: np.asarray(predictions.bath_msd(point, duration)).item())
    return derived(np.divide, estimate(diffusing, "final_msd"), bath)


def _first_speed(evaluation: xr.Dataset) -> Estimate:
    return predicted(evaluation, lambda point: predictions.first_boarding(point) * point["speed"].item())


def _first_regime_speed(data: Data) -> Estimate:
    msd = estimate(at(data["figure6"], time=1), "msd")
    return derived(lambda msd, speed: np.sqrt(np.maximum(msd, 0)) / speed, msd, _first_speed(data["figure6"]))


def _drift_ratio(data: Data, above: tuple[float, int], below: tuple[float, int]) -> Estimate:
    """Each point is a D_r, and 0 for the lowest density or −1 for the highest."""
    points = (at(data["figure6"], D_r=D_r).isel(density=density) for D_r, density in (above, below))
    return derived(np.divide, *(estimate(point, "drift_speed") for point in points))


def _first_riding(data: Data) -> Estimate:
    riding = estimate(data["figure6"].isel(time=0), "riding_share")
    return pooled_ratio(riding, predicted(data["figure6"], predictions.first_boarding))


def _dense_limit(data: Data) -> Estimate:
    dense = data["figure6"].isel(density=-1, time=0)
    return pooled_ratio(estimate(dense, "riding_share"), exact(dense["go_angle"].values / (2 * np.pi)))


def _riding_over_bound(data: Data) -> Estimate:
    # Just before t = 20 the decision in force is n = 19.
    bound = predicted(
        data["figure6"], lambda p: float(theory.started_probability(19, p0=predictions.first_boarding(p)))
    )
    return derived(np.divide, estimate(at(data["figure6"], time=20), "riding_share"), bound)


def _short_time_theory(data: Data) -> Estimate:
    early = predicted(_persistent(data), lambda point: predictions.paper_msds(point, np.array([_EARLY]))[0].item())
    return derived(
        lambda msd0, msd: np.sqrt(msd0 / np.abs(msd)), early, estimate(at(_persistent(data), time=_EARLY), "msd")
    )


def _long_time_theory(data: Data) -> Estimate:
    speed = predicted(data["figure6"], lambda point: np.sqrt(predictions.paper_msds(point, np.ones(1))[1].item()))
    return derived(np.divide, speed, estimate(data["figure6"], "drift_speed"))


CLAIMS = [
    Claim(
        "first_regime_ballistic",
        "Up to τ_Q the MSD is ballistic.",
        "MSD exponent at t = τ_Q/2",
        about(2),
        lambda data: estimate(at(data["figure6"], time=0.5), "msd_exponent"),
    ),
    Claim(
        "first_regime_speed",
        "Its speed in that regime is p(0) v0.",
        "√MSD(τ_Q) over p(0) v0 τ_Q",
        about(1),
        _first_regime_speed,
    ),
    Claim(
        "second_regime_superballistic",
        "Between τ_Q and the persistence time τ it is faster than ballistic.",
        "MSD exponent at 4 τ_Q, averaged over the baths with τ > 10 τ_Q",
        Interval(low=2),
        lambda data: derived(np.mean, estimate(at(_persistent(data), time=_EARLY), "msd_exponent")),
    ),
    Claim(
        "third_regime_subballistic",
        "Around τ it can be slower than ballistic, depending on the density.",
        "MSD exponent at t = τ in the densest bath with D_r = 6π²·10⁻³",
        Interval(high=2),
        lambda data: estimate(
            at(data["figure6"], D_r=PERSISTENT, time=1 / PERSISTENT).isel(density=-1), "msd_exponent"
        ),
    ),
    Claim(
        "fourth_regime_ballistic",
        "In the long run it is ballistic again.",
        "MSD exponent near the end of the runs",
        about(2),
        lambda data: late_exponent(data["figure6"]),
    ),
    Claim(
        "final_speed_exceeds_first",
        "The final speed is higher than the first regime's.",
        "drift speed over p(0) v0",
        Interval(low=1),
        lambda data: derived(np.divide, estimate(data["figure6"], "drift_speed"), _first_speed(data["figure6"])),
    ),
    Claim(
        "overtakes_bath_particle",
        "The hitchhiker eventually outruns a bath particle, at every density and D_r.",
        "final MSD over a bath particle's, in the baths where the runs last over 10 τ",
        Interval(low=1),
        _over_the_bath,
    ),
    Claim(
        "denser_is_farther",
        "The MSD is always larger in a denser bath.",
        "final MSD over that at the next lower density",
        Interval(low=1),
        lambda data: derived(lambda msd: msd[:, 1:] / msd[:, :-1], estimate(data["figure6"], "final_msd")),
    ),
    Claim(
        "short_times_ignore_D_r",
        "At short times the MSD hardly depends on D_r.",
        "MSD(τ_Q) at each D_r over their mean, in the densest bath",
        about(1),
        lambda data: derived(
            lambda msd: msd / msd.mean(), estimate(at(data["figure6"], time=1).isel(density=-1), "msd")
        ),
    ),
    Claim(
        "dilute_erratic_bath_is_poor",
        "A bath that is both dilute and weakly persistent cuts the long-time speed severely.",
        "drift in the most dilute bath, at 6π²·10⁻² over that at 6π²·10⁻¹³",
        Interval(high=0.5),
        lambda data: _drift_ratio(data, (ERRATIC, 0), (FROZEN, 0)),
    ),
    Claim(
        "dilute_persistent_bath_is_fine",
        "A dilute but persistent bath is only slightly worse in the long run.",
        "drift at 6π²·10⁻¹³, in the most dilute bath over the densest",
        Interval(low=1 - TOLERANCE),
        lambda data: _drift_ratio(data, (FROZEN, 0), (FROZEN, -1)),
    ),
    Claim(
        "dense_bath_ignores_persistence",
        "In a dense bath, persistence does not matter.",
        "drift in the densest bath, at 6π²·10⁻² over that at 6π²·10⁻¹³",
        about(1),
        lambda data: _drift_ratio(data, (ERRATIC, -1), (FROZEN, -1)),
    ),
    Claim(
        "first_boarding_formula",
        "The binomial formula gives the chance p(0) of a ride at the first decision.",
        "share riding at first over p(0), pooling all baths",
        about(1),
        _first_riding,
    ),
    Claim(
        "first_boarding_dense_limit",
        "In a dense bath p(0) tends to Δφ/2π.",
        "share riding at first over Δφ/2π, pooling the densest baths",
        about(1),
        _dense_limit,
    ),
    Claim(
        "started_probability_is_a_bound",
        "p(t), the chance of having found a first host, bounds the chance of riding from above.",
        "share riding at 20 τ_Q over p(t)",
        Interval(high=1 + TOLERANCE),
        _riding_over_bound,
    ),
    Claim(
        "short_time_theory",
        "MSD₀ describes the early MSD excellently.",
        "√(MSD₀/MSD) at 4 τ_Q, in the baths with τ > 10 τ_Q",
        about(1),
        _short_time_theory,
    ),
    Claim(
        "long_time_theory",
        "MSD∞ describes the late MSD excellently.",
        "its speed over the drift speed",
        about(1),
        _long_time_theory,
    ),
]
