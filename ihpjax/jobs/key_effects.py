"""A key that is given must change what is computed. If it cannot, the job is refused or the user is told."""

import logging
from typing import Any

from ihpjax.errors import InputError
from ihpjax.jobs.components.baths import REPLAY
from ihpjax.jobs.config.job import Job
from ihpjax.jobs.config.schema import KEYS
from ihpjax.jobs.grids import Grid, points_in
from ihpjax.jobs.points import Point
from ihpjax.settings.keys import CASE, RESOURCES, in_evaluation, in_training, table_of

_log = logging.getLogger("ihpjax")
_CHANGE_THE_LEARNING = ("training.learner", "training.bins", "training.decision_cost", "training.boarding_cost")
_LOAD = "hitchhiker.host_speed_factor"


def check_learning_keys(job: Job, grids: dict[str, Grid]) -> None:
    """Refuse a change to Q-learning if no model learns so, and name the models that it does not affect."""
    points = [cell.point for cell in grids["evaluation"].cells] if "evaluation" in grids else []
    if any(point.earlier for point in points):  # The keys then choose among the earlier trainings.
        return
    evaluated = [point.settings for point in points]
    for key in (key for key in _CHANGE_THE_LEARNING if job.values.get(key, ()) not in ((), (KEYS[key].default,))):
        others = ", ".join(dict.fromkeys(each["evaluation.model"] for each in evaluated if key not in each))
        if "training" not in grids:
            raise InputError(f"{key} applies only to Q-learning, and this job trains no table for {others}")
        if others:
            _log.warning("%s applies only to Q-learning, so it changes nothing for %s", key, others)


def check_effects(job: Job, grids: dict[str, Grid]) -> None:
    """Warn of each key that differs from its default, but reaches no point or is overruled in some."""
    _check_load(job, grids)
    points = points_in(grids)
    for key in job.values:
        if key in job.axes and all(key not in grid.axes for grid in grids.values()):
            _log.warning("%s is a list, but it affects no point of this job, and only its first value counts", key)
        elif key != CASE and table_of(key) not in RESOURCES and _is_changed(job, key):
            if not any(_reaches(job, key, point) for point in points):
                _log.warning("%s changes nothing in this job", key)
            elif overruled := next((point for point in points if _is_overruled(job, key, point)), None):
                asked, used = overruled.settings[key], overruled.as_run[key]
                _log.warning("%s = %s cannot be kept with this job's other values, and %s is used", key, asked, used)


def _check_load(job: Job, grids: dict[str, Grid]) -> None:
    """A recording cannot be slowed. Refuse a load that a whole stage would drop, and warn if some points would."""
    for stage, grid in grids.items():
        dropped = [cell for cell in grid.cells if _asks_for_load(job, cell.place) and _LOAD not in cell.point.settings]
        if dropped and len(dropped) == len(grid.cells):
            raise InputError(f"{_LOAD} cannot slow a host in a recording, which is the bath of the {stage}")
        if dropped:
            _log.warning("%s cannot slow a host in a recording, so those points of the %s have no load", _LOAD, stage)


def _asks_for_load(job: Job, place: dict[str, Any]) -> bool:
    """Whether the config gives a load at this place of the sweep, by its case or for all points."""
    factors = [job.cases[place[CASE]].get(_LOAD)] if _LOAD in job.set_by_cases else job.values.get(_LOAD, ())
    return any(factor not in (None, 1) for factor in factors)


def _is_changed(job: Job, key: str) -> bool:
    """Whether the config gives a key another value than any of the defaults that it has."""
    owners = (each for named in job.components.values() for each in named.values() if key in each.keys)
    defaults = [job.keys[key].default, *(each.keys[key].default for each in owners)]
    return any(value not in defaults for value in job.values[key])


def _reaches(job: Job, key: str, point: Point) -> bool:
    """Whether a key's value chooses this point's policy, or enters its simulation."""
    if point.earlier and (key == "policy.results" or key in point.earlier.chosen_by):
        return True
    is_measurement = "evaluation.model" in point.settings
    if in_training(key) != key:  # A key such as evaluation.bath.D_r.
        return is_measurement and in_training(key) in point.settings and in_training(key) != REPLAY
    if is_measurement and in_evaluation(key) != key and in_evaluation(key) in job.values:
        return in_evaluation(key) in job.set_by_cases  # The evaluation has a value of its own, at least in some cases.
    is_ignored = key in point.as_run and point.as_run[key] is None
    return key in point.settings and not is_ignored


def _is_overruled(job: Job, key: str, point: Point) -> bool:
    asked, used = point.settings.get(key), point.as_run.get(key)
    return key in point.settings and used is not None and asked not in (used, job.keys[key].default)
