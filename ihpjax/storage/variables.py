"""What result files hold: their variables, coordinates and flags."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ihpjax.ensembles import ensemble
from ihpjax.ensembles.measurements import CURVE, dimensions_of
from ihpjax.ensembles.neural_training import WEIGHT_DIMENSIONS

Arrays = dict[str, np.ndarray]
Row = dict[str, Any]
"""One row of a table, by column."""

FORMAT_VERSION = 1
"""The format version of result files, saved points, checkpoints and a folder's records."""


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    units: str
    meaning: str


def scalar(units: str, meaning: str) -> Variable:
    return Variable((), units, meaning)


COORDINATES = {
    "angle": Variable(("angle",), "rad", "the centre of each state's bin, from the goal's direction"),
    "time": Variable(("time",), "tau_Q", "a logarithmic grid from one time step to the duration"),
    "path_time": Variable(("path_time",), "tau_Q", "every time step of a path"),
    "recorded_episode": Variable(("recorded_episode",), "1", "the episodes whose paths were kept"),
    "update": Variable(("update",), "1", "the gradient step"),
}
LABELS = {"action": ["no_go", "go"], "xy": ["x", "y"]}

OF_ANY_STAGE = {
    "recording_reuses": scalar("1", "how many times one bath came round to the start of its recording"),
    "flags": scalar("", "warnings, separated by spaces"),
}

BY_STAGE = {
    "training": {
        "go_angle": scalar("rad", "the total width of the bins with go_frequency above one half"),
        "anticipation_angle": scalar("rad", "their circular mean"),
        "mean_go_frequency": scalar("1", "go_frequency averaged over the bins"),
        "decisions_per_cycle": scalar("1", "the mean length of a cycle, in decisions"),
        "timed_out_episodes": scalar("1", "episodes of all cycles that ran out of time"),
        "stray_share": scalar("1", "the share of GO bins outside the arc"),
        "go_frequency": Variable(("angle",), "1", "the share of cycles that prefer GO"),
        "q_table": Variable(("cycle", "angle", "action"), "1", "every cycle's final Q"),
        "state_go_frequency": Variable(("state",), "1", "go_frequency, if the states are not angle bins"),
        "state_q_table": Variable(("cycle", "state", "action"), "1", "q_table, if the states are not angle bins"),
        "episode_length": Variable(("cycle", "episode"), "tau_Q", "how long each episode took"),
        "episode_outcome": Variable(("cycle", "episode"), "1", "+1 at the goal, -1 opposite, 0 timed out"),
        "episode_path": Variable(("recorded_episode", "path_time", "xy"), "R_s", "displacement, with y along the goal"),
        "episode_host": Variable(("recorded_episode", "path_time"), "1", "the host in the step before; -1 at rest"),
    },
    "neural": {
        "training_drift": Variable(("update",), "R_s/tau_Q", "the neural hitchhiker's drift while it learns"),
        **{name: Variable(axes, "1", "weights of the neural policy") for name, axes in WEIGHT_DIMENSIONS.items()},
    },
    "evaluation": {
        "drift_speed": scalar("R_s/tau_Q", "the mean speed along the goal in the second half of the runs"),
        "theory_drift_speed": scalar("R_s/tau_Q", "the Markov chain's drift_speed, where it describes the hitchhiker"),
        "jump_speed": scalar("R_s/tau_Q", "the part of it that comes from jumping onto hosts"),
        "ride_speed": scalar("R_s/tau_Q", "the rest of it"),
        "final_msd": scalar("R_s^2", "msd at the end"),
        "power": scalar("gamma R_s^2/tau_Q^2", "opposing_speed times drift_speed: the work against the force"),
        "jump_power": scalar("gamma R_s^2/tau_Q^2", "the part of it that comes from jumping onto hosts"),
        "ride_power": scalar("gamma R_s^2/tau_Q^2", "the rest of it"),
        "bits_per_decision": scalar("bit", "the mutual information of the action and the nearest particle's angle"),
        "work_per_bit": scalar("gamma R_s^2/tau_Q/bit", "power times tau_Q, over bits_per_decision"),
        "arrival_time": scalar("tau_Q", "the mean first time at the goal, over the runs that arrive"),
        "arrival_share": scalar("1", "the share of runs that arrive within the duration"),
        "held_particles": scalar("1", "the mean number of particles held, in the second half of the runs"),
        "independent_baths": scalar("1", "the number of baths across which errors were taken"),
        "msd": Variable(("time",), "R_s^2", "the mean squared displacement from the start"),
        "msd_exponent": Variable(("time",), "1", "d ln msd / d ln time"),
        "mean_displacement": Variable(("time",), "R_s", "along the goal"),
        "riding_share": Variable(("time",), "1", "the share of hitchhikers riding in the step before"),
        "ride_survival": Variable(("time",), "1", "the share of rides with one host that last longer than this"),
        "rest_survival": Variable(("time",), "1", "the share of rests that last longer than this"),
        "first_passage": Variable(("time",), "1", "the share of runs that have arrived by this time"),
        "held_particles_curve": Variable(("time",), "1", "the mean number of particles held in the step before"),
    },
    "trajectories": {
        "path": Variable(("run", "path_time", "xy"), "R_s", "the unwrapped displacement, in the box's axes"),
        "host": Variable(("run", "path_time"), "1", "the host in the step before; -1 at rest"),
        "origin": Variable(("run", "xy"), "R_s", "the starting position in the box"),
        "goal": Variable(("run",), "rad", "the goal's direction, from +y"),
        "snapshot_position": Variable(("run", "snapshot_particle", "xy"), "R_s", "the bath at the end of the path"),
        "snapshot_angle": Variable(("run", "snapshot_particle"), "rad", "its headings, from +y"),
        "snapshot_box": Variable(("xy",), "R_s", "the sides of its box"),
    },
}
"""The variables in each stage's dataset."""

VARIABLES = {name: each for stage in BY_STAGE.values() for name, each in stage.items()} | OF_ANY_STAGE
OBSERVED_UNITS = {
    "mean_swim_speed": "R_s/tau_Q",
    "density_around": "1/R_s^2",
    "local_density": "R_s^2",
    "local_density_at": "1/R_s^2",
}
"""Of what our observables return. They are no `VARIABLES`, since a user's field may have such a name."""
PARTICLES = ("bath_position", "bath_angle", "bath_present", "bath_held")
"""What a saved trajectory may hold of its bath. It goes to GSD files, and not to a dataset."""
ANGLES = ("go_angle", "anticipation_angle")

FAILED = "unstable"
FLAGS = ensemble.FLAGS | {
    "may_leave_area": "runs last long enough to strand at a wall or a recording's edge: shorten evaluation.duration",
    "theory_untrusted": "the theory behind the best arc is not reliable in this bath",
    FAILED: "the bath or the table blew up, so there are no results",
}


def is_coordinate(name: str) -> bool:
    return name in COORDINATES


def as_arrays(values: dict[str, Any]) -> Arrays:
    return {name: np.asarray(value) for name, value in values.items()}


def describe(name: str) -> Variable | None:
    """The description of a result, its standard error or a coordinate. Any other name gives None."""
    if name.endswith("_error") and (value := VARIABLES.get(name.removesuffix("_error"))):
        return value._replace(meaning=f"the standard error of {name.removesuffix('_error')}")
    return VARIABLES.get(name) or COORDINATES.get(name)


def describe_observed(point: Mapping[str, Any]) -> dict[str, Variable]:
    """Describe what a user's observables add to a saved point: all else that comes with a standard error."""
    found = {}
    for name in (name for name in point if f"{name}_error" in point and not describe(name)):
        units = OBSERVED_UNITS.get(name.removesuffix(CURVE), "")
        if point[name].shape and f"{name.removesuffix(CURVE)}_error" in point and name.endswith(CURVE):
            found[name] = Variable(("time",), units, f"the mean of {name.removesuffix(CURVE)} in the step before")
        else:
            axes = dimensions_of(name, len(point[name].shape))
            found[name] = Variable(axes, units, "an observable's mean in the second half of the runs")
        found[f"{name}_error"] = found[name]._replace(meaning=f"the standard error of {name}")
    return found
