"""Fit the swimming and the noise of tracks, from the autocorrelation of their steps.

With steps s as complex numbers, C(k) = ⟨s(t + k) s*(t)⟩ = v² exp((iω − D_r) k) for an active Brownian particle.
An error σ in each coordinate of a position adds 4σ² to C(0) and −2σ² to C(1), and translational diffusion adds 4 D_t
to C(0). Neither reaches a lag of two frames.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len
from scipy.optimize import least_squares

from ihpjax.recordings.tracks import Tracks, following, latest, previous

_GROUPS = 32  # Of tracks. The errors come from the scatter between them.
_FEWEST_PIECES, _SHORTEST_PIECE = 10, 16  # A few long tracks are cut, so that there is a scatter.
_LONGEST_GAP = 32  # In frames. A longer one begins a new piece, which bounds the memory.
_MISFIT = 0.1  # A residual with this share of the model's power, unless that is noise.
_FEWEST_PAIRS, _FEWEST_LAGS, _MOST_LAGS = 10, 6, 2**14


class _Values(NamedTuple):
    """What is fitted, per frame. Squared lengths are in units of C(0)."""

    speed_squared: float
    D_r: float
    omega: float
    noise_squared: float = 0
    diffusion: float = 0


class Correlation(NamedTuple):
    """C(k) from lag 0 on, in the file's unit of length, and what `MotionFit` does not say of its fit."""

    measured: np.ndarray
    fitted_lags: int = 0
    diffusion: float = math.nan
    """4 D_t, per frame."""
    is_misfit: bool = False
    """Whether there is swimming, but of a kind that the model does not describe."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class MotionFit:
    """The active Brownian particle that moves most like the recorded ones. Noise in the positions does not bias it.

    It is the fit of v² exp((iω − D_r) t) to the autocorrelation of the velocities, from a lag of two frames on.
    Each value has a standard error, such as `speed_error`, from the scatter between tracks. All are NaN if the tracks
    are too short, show no swimming, or swim quite otherwise, as a mixture that turns left and right does.

    Attributes:
        speed: v, in R_s/τ_Q. For particles of different speeds, their root mean square.
        D_r: the rate at which a heading is forgotten, in 1/τ_Q. Tumbles and a small spread of ω count too.
        omega: ω, the mean rate of turning from +x toward +y, in 1/τ_Q.
        position_noise: σ, the standard deviation of each coordinate of a measured position, in R_s.
    """

    speed: float = math.nan
    speed_error: float = math.nan
    D_r: float = math.nan
    D_r_error: float = math.nan
    omega: float = math.nan
    omega_error: float = math.nan
    position_noise: float = math.nan
    position_noise_error: float = math.nan
    _correlation: Correlation = dataclasses.field(repr=False, compare=False)


def in_our_units(fit: MotionFit, scan_radius: float, frames_per_decision: int) -> MotionFit:
    """Convert from the file's unit of length and from frames to R_s and τ_Q."""
    length, rate = 1 / scan_radius, frames_per_decision
    factors = {"speed": length * rate, "D_r": rate, "omega": rate, "position_noise": length}
    values = {name + end: getattr(fit, name + end) * factors[name] for name in factors for end in ("", "_error")}
    return MotionFit(**values, _correlation=fit._correlation)


def fit_motion(tracks: Tracks) -> MotionFit:
    """The fit in the file's unit of length, with a frame as the unit of time."""
    sums, pairs = _sums_by_group(tracks)
    counts = pairs.sum(axis=0)
    measured = sums.sum(axis=0) / np.maximum(counts, 1)
    measured = measured[: np.flatnonzero(counts >= _FEWEST_PAIRS).max(initial=-1) + 1]
    if len(measured) < 4 or len(sums) < 3:
        return MotionFit(_correlation=Correlation(measured))
    power = measured[0].real  # In this unit every value of the fit is of the order of 1, or less.
    sums, correlation = sums / power, measured / power

    def residuals(values: np.ndarray, lags: int) -> np.ndarray:
        """Real and imaginary parts in turn, weighted by the number of pairs."""
        return (np.sqrt(counts[:lags]) * (_model(_Values(*values), lags) - correlation[:lags])).view(float)

    values = _first_guess(correlation, counts[: len(measured)])
    for _ in range(2):  # The first fit says how many lags the second needs.
        lags = min(_lags_to_fit(values, counts), len(measured))
        best = least_squares(residuals, values, bounds=([0, 0, *[-np.inf] * 3], np.inf), x_scale="jac", args=(lags,))
        values = _Values(*best.x)
    # By how much each group moves the fit. The variance is the sum of the squares, as in a jackknife.
    model, weights = _model(values, lags), np.sqrt(np.maximum(counts[:lags], 1))
    misfits = (sums[:, :lags] - pairs[:, :lags] * model) / weights
    shifts = np.linalg.pinv(best.jac) @ misfits.view(float).T
    errors = _Values(*np.sqrt(len(sums) * shifts.var(axis=1, ddof=1)))
    # Beyond D_r = 1, next to nothing is left at a lag of two frames.
    if not values.speed_squared > 4 * errors.speed_squared or values.D_r > 1:
        return MotionFit(_correlation=Correlation(measured))
    noise_power = len(sums) * misfits.var(axis=0, ddof=1).sum()
    if np.sum(best.fun**2) > 4 * noise_power + _MISFIT * np.sum(np.abs(weights * model)[2:] ** 2):
        return MotionFit(_correlation=Correlation(measured, is_misfit=True))

    speed, speed_error = _root(power * values.speed_squared, power * errors.speed_squared)
    noise, noise_error = _root(power * values.noise_squared, power * errors.noise_squared)
    diffusion = max(values.diffusion + 4 * min(values.noise_squared, 0), 0)  # C(0) stays, if σ² is raised to 0.
    return MotionFit(
        speed=speed,
        speed_error=speed_error,
        D_r=float(values.D_r),
        D_r_error=float(errors.D_r),
        omega=float(values.omega),
        omega_error=float(errors.omega),
        position_noise=noise,
        position_noise_error=noise_error,
        _correlation=Correlation(measured, lags, diffusion * power),
    )


def _root(square: float, error: float) -> tuple[float, float]:
    """The root of a squared length, and its error. Near 0 that is lopsided, and the wider side counts."""
    low, middle, high = np.sqrt(np.maximum(max(square, 0) + error * np.array([-1, 0, 1]), 0))
    return float(middle), float(max(middle - low, high - middle))


def _model(values: _Values, lags: int) -> np.ndarray:
    correlation = values.speed_squared * np.exp((1j * values.omega - values.D_r) * np.arange(lags))
    correlation[:2] += 4 * values.noise_squared + values.diffusion, -2 * values.noise_squared
    return correlation


def _first_guess(correlation: np.ndarray, counts: np.ndarray) -> _Values:
    """The best fit on a grid of D_r and ω, so that neither noise nor fast turning leads the search astray."""
    lag = np.arange(len(counts))
    rates = 0.5 ** np.arange(1, math.log2(len(lag)) + 3)
    decay, weights = np.exp(-rates[:, None] * lag), counts * (lag >= 2)
    omega = math.tau * fftfreq(8 * len(lag))
    overlap = fft(weights * decay * correlation, len(omega)).real
    overlap[:, np.abs(omega) > math.pi / 2] = 0  # That is where the noise of the positions has its power.
    norm = (weights * decay**2).sum(axis=1)
    row, column = np.unravel_index(np.argmax(overlap / np.sqrt(norm)[:, None]), overlap.shape)
    return _Values(max(overlap[row, column] / norm[row], 1e-6), rates[row], omega[column])


def _lags_to_fit(values: _Values, counts: np.ndarray) -> int:
    """Short lags are the best known, so go only as far as the decay needs to show, and to outweigh the noise.

    Without noise, stop sooner if half of the pairs are lost, since straight swimmers leave the view first.
    The factors are empirical. They change the size of the errors, and do not bias the values.
    """
    signal, D_r = max(values.speed_squared, 1e-6), max(values.D_r, 1e-9)
    for_decay = min(0.3 / D_r, int(np.count_nonzero(counts >= counts[2] / 2)))
    for_noise = min(3 * math.sqrt(max(1 / signal - 1, 0) / D_r), 2 / D_r)
    return math.ceil(max(for_decay, for_noise, _FEWEST_LAGS))


def _sums_by_group(tracks: Tracks) -> tuple[np.ndarray, np.ndarray]:
    """Σ s(t + k) s*(t), and the number of its terms. Both have shape (groups, lags). Pairs reach across gaps."""
    step, frame, track = (values[tracks.is_linked] for values in (tracks.step, tracks.frame, tracks.track))
    begins = (track != previous(track, -1)) | (frame - previous(frame, 0) > _LONGEST_GAP)
    longest = max(-(-len(step) // _FEWEST_PIECES), _SHORTEST_PIECE)
    begins = (np.arange(len(step)) - latest(begins)) % longest == 0
    piece = np.cumsum(begins) - 1
    time = frame - frame[begins][piece]

    lengths = time[following(begins, True)] + 1
    groups, lags = min(len(lengths), _GROUPS), min(lengths.max(), _MOST_LAGS)
    sums, pairs = np.zeros((groups, lags), complex), np.zeros((groups, lags))
    octave = np.ceil(np.log2(lengths))
    for is_member in octave == np.unique(octave)[:, None]:  # Pieces of about one length are the rows of one array.
        rows, length = is_member[piece], lengths[is_member].max()
        cells = (np.cumsum(is_member) - 1)[piece[rows]] * length + time[rows]
        steps, is_seen = (np.zeros((is_member.sum(), length), dtype) for dtype in (complex, bool))
        steps.ravel()[cells], is_seen.ravel()[cells] = step[rows], True
        group_of = np.flatnonzero(is_member) % groups
        for group in np.unique(group_of):
            sums[group, :length] += _lagged_products(steps[group_of == group], lags)
            pairs[group, :length] += _lagged_products(is_seen[group_of == group], lags).real.round()
    return sums, pairs


def _lagged_products(series: np.ndarray, most_lags: int) -> np.ndarray:
    """Σ s(t + k) s*(t) over all rows, for each lag k that fits in a row."""
    lags = min(series.shape[1], most_lags)
    spectra = fft(series, next_fast_len(series.shape[1] + lags))  # Padded, so that no lag wraps round.
    return ifft((spectra.real**2 + spectra.imag**2).sum(axis=0))[:lags]
