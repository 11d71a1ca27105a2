"""The figures of a job, each as a function of its `Results`. They follow your Matplotlib style, and return their axes.

One axis of a sweep gives the colours, any further ones give panels, and seeds are averaged. A panel may have several
parts, such as an MSD above its exponent. Every function takes these arguments:

- `ax`: where to draw. Without it, the function makes a new pyplot figure. One axes gets the first part. A list of axes
  gets the parts in order, panel by panel, and None in the list skips a part. If one axes is given for several panels,
  a grid of axes takes its place.
- Further keywords select points of the sweep, such as `D_r=0.1` or `model=["q_learning", "potential"]`.

It returns the one axes that it drew in, or else an array of shape (panels, parts), without its axes of length 1.
Points that are flagged, failed or left out are named above a new figure. In your own axes, a warning names them.

Example:
    >>> sweep = {"policy.go_angle": [2, 3], "bath.box_length": 8, "evaluation.runs": 12, "evaluation.duration": 20}
    >>> results = ihpjax.run({}, sweep, progress=False)
    >>> from matplotlib.figure import Figure
    >>> from ihpjax import figures
    >>> left, right = Figure(layout="constrained").subplots(1, 2)
    >>> figures.lines(results, "drift_speed", ax=left) is left
    True
    >>> figures.msd(results, go_angle=3, ax=right).get_yscale()
    'log'
"""

from ihpjax.figures.demon_plots import demon
from ihpjax.figures.learning_plots import decision_diagram, learning_curve, neural_policy, states
from ihpjax.figures.motion_plots import msd, riding
from ihpjax.figures.observed_plots import arrival, observable
from ihpjax.figures.path_plots import episodes, landscape, snapshot, trajectories
from ihpjax.figures.sweep_plots import heat_map, lines, models

__all__ = [
    "arrival",
    "decision_diagram",
    "demon",
    "episodes",
    "heat_map",
    "landscape",
    "learning_curve",
    "lines",
    "models",
    "msd",
    "neural_policy",
    "observable",
    "riding",
    "snapshot",
    "states",
    "trajectories",
]
