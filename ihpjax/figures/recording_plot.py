"""One frame of a recording, with a few of its tracks, beside its mean density and the fit of its motion."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ihpjax.figures.elements import broken_at_wraps
from ihpjax.figures.style import FAINT, GUIDE, SERIES, ink
from ihpjax.recordings.motion_fit import MotionFit
from ihpjax.recordings.recording import Recording

_TRACKS, _MOST_FRAMES = 6, 500
_PARTICLES_PER_CELL, _MOST_CELLS = 4, 60


def draw_recording(recording: Recording, title: str, figure: Figure) -> None:
    """Draw the middle frame with the paths of the longest-tracked particles, the density, and the fit."""
    bath, (width, height) = recording.bath, recording.extent
    shown, speed = len(bath.angle) // 2, np.fmin(recording.speed, recording.fit.speed)
    frames = slice(max(shown - min(_MOST_FRAMES, round(min(width, height) / speed)), 0), shown + 1)
    position, angle = np.asarray(bath.position[frames]), np.asarray(bath.angle[shown])
    present = np.ones(position.shape[:2], bool) if bath.present is None else np.asarray(bath.present[frames])
    ages, here = np.logical_and.accumulate(present[::-1]).sum(axis=0), present[-1]

    figure.set_size_inches(15, 1.2 + 4.4 * np.clip(height / width, 0.7, 1.3))
    axes, middle, right = figure.subplots(1, 3)
    for each in axes, middle:
        each.set(xlim=(0, width), ylim=(0, height), aspect="equal")
    _draw_density(recording, middle)
    _draw_fit(recording.fit, right)
    length = min(0.5 / np.sqrt(recording.density), max(width, height) / 30)
    arrows = length * np.array([-np.sin(angle[here]), np.cos(angle[here])])
    shape: Any = {"units": "xy", "scale": 1, "width": length / 12, "headwidth": 5, "headaxislength": 3.5}
    axes.quiver(*position[-1, here].T, *arrows, color=FAINT, pivot="middle", **shape)
    shuffled = np.random.default_rng(0).permutation(len(ages))
    for slot, colour in zip(shuffled[np.argsort(-ages[shuffled], kind="stable")[:_TRACKS]], SERIES, strict=False):
        path = position[len(position) - ages[slot] :, slot]
        axes.plot(*broken_at_wraps(path, bath.box_length), color=colour, linewidth=1.2)
        axes.plot(*path[-1:].T, "o", color=colour, markeredgecolor=ink(), markeredgewidth=0.5)
    axes.spines[["top", "right"]].set_visible(True)
    axes.set(xlabel="$x$ from the corner, in the file's unit", ylabel="$y$")
    axes.set_title(f"{title}\nheadings in frame {shown} of {len(bath.angle)}, and some tracks so far", parse_math=False)


def _draw_density(recording: Recording, axes: Axes) -> None:
    """The mean over the frames, in which walls, traps and lasting clusters show."""
    bath, frames = recording.bath, slice(None, None, -(-len(recording.bath.angle) // _MOST_FRAMES))
    position = np.asarray(bath.position[frames])
    seen = position.reshape(-1, 2) if bath.present is None else position[np.asarray(bath.present[frames])]
    cells = np.clip(recording.extent * np.sqrt(recording.density / _PARTICLES_PER_CELL), 4, _MOST_CELLS).astype(int)
    counts, (x, y) = np.histogramdd(seen, bins=cells, range=[(0, side) for side in recording.extent])
    density = counts.T / len(position) / (recording.extent / cells).prod()
    image = axes.pcolormesh(x, y, density, vmin=0, cmap="viridis", rasterized=True)
    axes.figure.colorbar(image, ax=axes, shrink=0.8, label="particles per length²")
    axes.set(xlabel="$x$", title="density, averaged over the frames")


def _draw_fit(fit: MotionFit, axes: Axes) -> None:
    """The autocorrelation of the steps, from the first lag without noise to well past those that were fitted."""
    measured, fitted_lags, *_ = fit._correlation
    lag = np.arange(2, min(len(measured), max(3 * fitted_lags, 20)))
    expected = fit.speed**2 * np.exp((1j * fit.omega - fit.D_r) * lag)
    for part, name, colour in (np.real, "along", SERIES[0]), (np.imag, "across", SERIES[1]):
        axes.plot(lag, part(measured[lag]), ".", color=colour, alpha=0.6, label=f"{name} the earlier step")
        axes.plot(lag, part(expected), color=colour)
    axes.axhline(0, **GUIDE)
    if fitted_lags:
        axes.axvspan(2, fitted_lags - 1, color=FAINT, alpha=0.15, linewidth=0, label="fitted lags")
    title = r"steps, and the fit $v^2 \exp((i\omega - D_r)\,t)$" if fitted_lags else "steps, which could not be fitted"
    axes.set(xlabel="lag $t$, in frames", ylabel="autocorrelation, in length²", title=title)
    axes.locator_params(axis="x", integer=True)
    axes.legend(title="Long lags lack the swimmers that left the view", title_fontsize="small", alignment="left")
