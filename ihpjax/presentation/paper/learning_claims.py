"""The paper's claims about what is learned."""

from collections.abc import Callable

import numpy as np

from ihpjax.ensembles.statistics import standard_error
from ihpjax.presentation.paper.fits import (
    FROZEN,
    PERSISTENT,
    UNIT_OF_D_R,
    Estimate,
    at,
    crookedness,
    derived,
    estimate,
    fitted_chiral_points,
    line,
    slope_through_origin,
)
from ihpjax.presentation.paper.verdicts import TOLERANCE, Claim, Data, Interval, about

_LINEAR_FROM = 0.99e-3 * UNIT_OF_D_R


def _final_success(data: Data) -> Estimate:
    outcome = data["figure3"]["episode_outcome"].values
    by_cycle = (outcome[..., -max(1, outcome.shape[-1] // 10) :] == 1).mean(axis=-1).T
    return Estimate(by_cycle.mean(axis=0), standard_error(by_cycle))


def _over_D_r(data: Data, function: Callable) -> Estimate:
    training = data["figure4"]
    D_r = training["D_r"].values
    kept = D_r >= _LINEAR_FROM
    return derived(lambda angle: function(D_r[kept], angle[kept]), estimate(training, "go_angle"))


def _slope(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return line(x, y)[0]


def _frozen_shortfall(data: Data) -> Estimate:
    intercept = _over_D_r(data, lambda D_r, angle: line(D_r, angle)[1])
    return derived(np.divide, estimate(at(data["figure4"], D_r=FROZEN), "go_angle"), intercept)


def _over_omega(data: Data, function: Callable) -> Estimate:
    """At each of the two D_r."""
    frozen, persistent = (fitted_chiral_points(data["figure5"], D_r) for D_r in (FROZEN, PERSISTENT))
    omegas = frozen["omega"].values, persistent["omega"].values
    return derived(
        lambda *angles: np.array(list(map(function, omegas, angles))),
        estimate(frozen, "go_angle"),
        estimate(persistent, "go_angle"),
    )


def _anticipation(data: Data, function: Callable) -> Estimate:
    """A function of ω > 0 and of φ0, which has a row for each D_r."""
    chiral = data["figure5"].isel(omega=slice(1, None))
    omega = chiral["omega"].values
    return derived(lambda angle: function(omega, angle), estimate(chiral, "anticipation_angle"))


def _slope_ratio(omega: np.ndarray, angle: np.ndarray) -> np.ndarray:
    return slope_through_origin(omega, angle[0]) / slope_through_origin(omega, angle[1])


def _across_densities(data: Data, name: str, function: Callable) -> Estimate:
    return derived(function, estimate(data["diagram_density"], name))


CLAIMS = [
    Claim(
        "training_succeeds",
        "By the end of training the hitchhiker reaches the goal, in straight and in chiral baths.",
        "share of the last tenth of episodes that reach the goal",
        Interval(low=1 - TOLERANCE),
        _final_success,
    ),
    Claim(
        "go_angle_grows_with_D_r",
        "The GO-angle grows with D_r.",
        "slope of Δφ against D_r from 6π²·10⁻³ up",
        Interval(low=0),
        lambda data: _over_D_r(data, _slope),
    ),
    Claim(
        "go_angle_linear_in_D_r",
        "That growth is about linear over a wide range.",
        "scatter about that line, as a share of its rise",
        Interval(high=TOLERANCE),
        lambda data: _over_D_r(data, crookedness),
    ),
    Claim(
        "frozen_bath_leaves_the_line",
        "An extremely persistent bath departs from the line.",
        "Δφ at 6π²·10⁻¹³ over the line's intercept",
        Interval(high=1 - TOLERANCE),
        _frozen_shortfall,
    ),
    Claim(
        "no_anticipation_without_chirality",
        "The anticipation angle is zero if ω = 0.",
        "φ0 at each D_r, in radians",
        Interval(-TOLERANCE, TOLERANCE),
        lambda data: estimate(data["figure4"], "anticipation_angle"),
    ),
    Claim(
        "go_angle_grows_with_omega",
        "The GO-angle grows with ω.",
        "slope of Δφ against ω at both D_r",
        Interval(low=0),
        lambda data: _over_omega(data, _slope),
    ),
    Claim(
        "go_angle_linear_in_omega",
        "That growth is about linear.",
        "scatter about those lines, as a share of their rise",
        Interval(high=TOLERANCE),
        lambda data: _over_omega(data, crookedness),
    ),
    Claim(
        "omega_slope_ignores_D_r",
        "Its slope is nearly the same at both D_r.",
        "ratio of the two slopes",
        about(1),
        lambda data: derived(lambda slopes: slopes[0] / slopes[1], _over_omega(data, _slope)),
    ),
    Claim(
        "anticipation_opposes_omega",
        "The anticipation angle has the opposite sign to ω.",
        "φ0/ω at each ω > 0",
        Interval(high=0),
        lambda data: _anticipation(data, lambda omega, angle: angle / omega),
    ),
    Claim(
        "anticipation_slope",
        "φ0 ≈ −0.64 ω.",
        "slope through the origin, pooling both D_r",
        about(-0.64),
        lambda data: _anticipation(data, slope_through_origin),
        guided=True,
    ),
    Claim(
        "anticipation_ignores_D_r",
        "D_r barely affects the anticipation angle.",
        "that slope at 6π²·10⁻¹³ over that at 6π²·10⁻³",
        about(1),
        lambda data: _anticipation(data, _slope_ratio),
    ),
    Claim(
        "diagram_ignores_density",
        "The decision diagram does not depend on the density.",
        "Δφ at each density over their mean",
        about(1),
        lambda data: _across_densities(data, "go_angle", lambda angle: angle / angle.mean()),
        guided=True,
    ),
    Claim(
        "dense_baths_train_sooner",
        "Training takes fewer steps in a denser bath.",
        "decisions per cycle over those at the next lower density",
        Interval(high=1),
        lambda data: _across_densities(data, "decisions_per_cycle", lambda count: count[1:] / count[:-1]),
    ),
]
