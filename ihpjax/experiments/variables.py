"""The names, dimensions and units of everything in the result files."""

from typing import NamedTuple

from ihpjax.experiments.config.schema import table_of

FORMAT_VERSION = 1
"""Of result files, saved points, checkpoints and a folder's record of its job."""


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    units: str
    meaning: str


def _scalar(units: str, meaning: str) -> Variable:
    return Variable((), units, meaning)


COORDINATES = {
    "angle": Variable(("angle",), "rad", "the centre of each state's bin, from the goal's direction"),
    "time": Variable(("time",), "tau_Q", "a logarithmic grid from one time step to the duration"),
    "path_time": Variable(("path_time",), "tau_Q", "every time step of a path"),
    "recorded_episode": Variable(("recorded_episode",), "1", "the episodes whose paths were kept"),
    "update": Variable(("update",), "1", "the gradient step"),
}
LABELS = {"action": ["no_go", "go"], "xy": ["x", "y"]}

VARIABLES = {
    # Training.
    "go_angle": _scalar("rad", "the total width of the bins with go_frequency above one half"),
    "anticipation_angle": _scalar("rad", "their circular mean"),
    "mean_go_frequency": _scalar("1", "go_frequency averaged over the bins"),
    "decisions_per_cycle": _scalar("1", "the mean length of a cycle, in decisions"),
    "timed_out_episodes": _scalar("1", "episodes of all cycles that ran out of time"),
    "stray_share": _scalar("1", "the share of GO bins outside the arc"),
    "go_frequency": Variable(("angle",), "1", "the share of cycles that prefer GO"),
    "q_table": Variable(("cycle", "angle", "action"), "1", "every cycle's final Q"),
    "episode_length": Variable(("cycle", "episode"), "tau_Q", "how long each episode took"),
    "episode_outcome": Variable(("cycle", "episode"), "1", "+1 at the goal, -1 opposite, 0 timed out"),
    "episode_path": Variable(("recorded_episode", "path_time", "xy"), "R_s", "displacement, with y along the goal"),
    "episode_host": Variable(("recorded_episode", "path_time"), "1", "the host in the step before; -1 at rest"),
    "training_drift": Variable(("update",), "R_s/tau_Q", "the neural hitchhiker's drift while it learns"),
    # Evaluation.
    "drift_speed": _scalar("R_s/tau_Q", "the mean speed along the goal in the second half of the runs"),
    "jump_speed": _scalar("R_s/tau_Q", "the part of it that comes from jumping onto hosts"),
    "ride_speed": _scalar("R_s/tau_Q", "the rest of it"),
    "final_msd": _scalar("R_s^2", "msd at the end"),
    "independent_baths": _scalar("1", "the number of baths across which errors were taken"),
    "msd": Variable(("time",), "R_s^2", "the mean squared displacement from the start"),
    "msd_exponent": Variable(("time",), "1", "d ln msd / d ln time"),
    "mean_displacement": Variable(("time",), "R_s", "along the goal"),
    "riding_share": Variable(("time",), "1", "the share of hitchhikers riding in the step before"),
    "ride_survival": Variable(("time",), "1", "the share of rides with one host that last longer than this"),
    "rest_survival": Variable(("time",), "1", "the share of rests that last longer than this"),
    # Trajectories.
    "path": Variable(("run", "path_time", "xy"), "R_s", "the unwrapped displacement, in the box's axes"),
    "host": Variable(("run", "path_time"), "1", "the host in the step before; -1 at rest"),
    "origin": Variable(("run", "xy"), "R_s", "the starting position in the box"),
    "goal": Variable(("run",), "rad", "the goal's direction, from +y"),
    # Any stage.
    "recording_reuses": _scalar("1", "how many times one bath came round to the start of its recording"),
    "flags": _scalar("", "warnings, separated by spaces"),
}

FLAGS = {
    "timed_out": "some training episodes ran out of time",
    "not_one_arc": "over a tenth of the GO bins lie outside the arc, which is then a poor summary of the diagram",
    "may_leave_area": "runs last long enough to strand at the recording's edge: shorten evaluation.duration",
    "theory_untrusted": "the theory behind the best arc is not reliable in this bath",
    "unstable": "the bath blew up, so there are no results",
}

SETTING_UNITS = {
    "D_r": "1/tau_Q", "omega": "rad/tau_Q", "density": "1/R_s^2", "training_density": "1/R_s^2", "box_length": "R_s",
    "speed": "R_s/tau_Q", "D_t": "R_s^2/tau_Q", "go_angle": "rad", "anticipation_angle": "rad", "duration": "tau_Q",
    "relaxation_time": "tau_Q", "angular_relaxation_time": "tau_Q", "diameter": "R_s", "stiffness": "1/tau_Q",
    "alignment": "1/tau_Q", "alignment_range": "R_s", "warmup": "tau_Q", "pull_range": "R_s", "goal_distance": "R_s",
    "goal_direction": "rad",
}  # fmt: skip


def describe(name: str) -> Variable | None:
    """A result's entry, standard errors included. None for anything else."""
    if name.endswith("_error") and (value := VARIABLES.get(name.removesuffix("_error"))):
        return value._replace(meaning=f"the standard error of {name.removesuffix('_error')}")
    return VARIABLES.get(name) or COORDINATES.get(name)


def column_of(key: str) -> str:
    """A config key's name in result files: its last part, with its table's name where that alone is unclear."""
    return (
        key.replace(".", "_")
        if table_of(key) in ("goal", "neural") or key == "policy.results"
        else key.rpartition(".")[2]
    )
