"""What a neural hitchhiker learned."""

import numpy as np
import xarray as xr
from matplotlib.colors import CenteredNorm, LinearSegmentedColormap
from matplotlib.figure import Figure

from ihpjax.ensembles import NeuralTraining
from ihpjax.ensembles.neural_training import WEIGHT_DIMENSIONS
from ihpjax.presentation.figures.selection import bath_label, each_point
from ihpjax.presentation.figures.style import DRIFT, GO, INK, NO_GO

_COLOURS = LinearSegmentedColormap.from_list("rest_or_go", [NO_GO, "white", GO])
_RUNNING_MEAN = 20


def neural_policy(figure: Figure, neural: xr.Dataset) -> None:
    """A row for each of up to four points: the learning curve, and the score of a particle by heading and place."""
    points = each_point(neural, most=4)
    figure.set_size_inches(11.5, 3.2 * len(points))
    angle, across = np.linspace(-np.pi, np.pi, 121), np.linspace(-1, 1, 81)
    for (curve, ahead, aside), (label, point) in zip(
        figure.subplots(len(points), 3, squeeze=False), points, strict=True
    ):
        drift = point["training_drift"].dropna("update")
        curve.plot(drift["update"], drift, color=INK, alpha=0.2, linewidth=0.6)
        curve.plot(drift["update"], drift.rolling(update=min(_RUNNING_MEAN, len(drift)), center=True).mean(), color=INK)
        curve.set(xlabel="update", ylabel=DRIFT, title=label or bath_label(point))

        # Sweeping the number of hidden units leaves gaps, which as zeros add nothing to a score.
        policy = NeuralTraining.policy({name: point[name].fillna(0) for name in WEIGHT_DIMENSIONS})
        for axes, direction, name in (ahead, [0, 1], "ahead, $y$"), (aside, [1, 0], "to the right, $x$"):
            score = np.asarray(policy.score(across[:, None, None] * np.array(direction), angle))
            image = axes.pcolormesh(angle, across, score, cmap=_COLOURS, norm=CenteredNorm(), rasterized=True)
            if score.min() < 0 < score.max():
                axes.contour(angle, across, score, [0], colors=INK, linewidths=1)
            axes.set_xticks([-np.pi, 0, np.pi], ["−π", "0", "π"])
            axes.set(xlabel=r"particle's angle $\phi$ (rad)", ylabel=rf"particle's offset {name} ($R_\mathrm{{s}}$)")
            figure.colorbar(image, ax=axes, label="score if alone in range: GO above 0")
