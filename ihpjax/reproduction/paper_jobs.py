"""The jobs of a reproduction, each in a result folder of its own."""

import hashlib
import logging
import shutil
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ihpjax.errors import InputError
from ihpjax.jobs.config.config_files import BUILT_IN, proper_key
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.config.schema import KEYS
from ihpjax.jobs.grids import Grid
from ihpjax.jobs.planning import Plan, plan
from ihpjax.jobs.points import Point
from ihpjax.jobs.progress import reporting
from ihpjax.jobs.runner import compute_together, execute
from ihpjax.jobs.status import record_points
from ihpjax.jobs.stopping import Stop
from ihpjax.jobs.summary import cautions
from ihpjax.reproduction.studies import ALTERNATIVES
from ihpjax.settings.keys import CASES, RESOURCES, Settings, table_of
from ihpjax.storage.files import atomically, read_archive
from ihpjax.storage.folder import Folder
from ihpjax.storage.loading import load_datasets
from ihpjax.storage.variables import Arrays

_log = logging.getLogger("ihpjax")

Overrides = list[tuple[str, Any]]

CONFIGS = "paper", "figure3", "figure4", "figure5", "figure6", "figure7", "figure7_chiral", "diagram_density"

_QUICK_TRAINING = {"training.cycles": 32, "training.episodes": 300, "training.max_decisions": 300, "training.baths": 1}
_QUICK_EVALUATION = {
    "evaluation.density": [0.1, 0.6],
    "evaluation.runs": 60,
    "evaluation.duration": 100,
    "evaluation.runs_per_bath": 10,
}
_QUICK: dict[str, Settings] = {
    "figure3": {"training.record_episodes": [0, 150, 299]},
    "figure6": _QUICK_EVALUATION,
    "figure7": _QUICK_EVALUATION,
    "figure7_chiral": _QUICK_EVALUATION,
    "diagram_density": {"bath.density": [0.2, 0.6]},
}


def plans_of_the_paper(quick: bool, overrides: Overrides, thorough: bool = False) -> dict[str, Plan]:
    """A plan for each of the paper's configs and, if `thorough`, one for each config's alternatives."""
    for key, value in overrides:
        sweeps_the_seed = proper_key(key) == "seed" and isinstance(value, list | dict)
        if table_of(proper_key(key)) not in ("", *RESOURCES) or sweeps_the_seed:
            raise InputError(f"reproduce can set one seed, devices.* and slurm.*, but not {key}. Copy a config instead")

    def planned(name: str, wider: Settings) -> Plan:
        smaller = _QUICK_TRAINING | _QUICK.get(name, {}) if quick else {}
        return plan(resolve(BUILT_IN / f"{name}.toml", [*smaller.items(), *wider.items(), *overrides]))

    alternatives = {alternatives_to(name): planned(name, wider) for name, wider in ALTERNATIVES.items() if thorough}
    return {name: planned(name, {}) for name in CONFIGS} | alternatives


def plan_of_cases(points: list[Settings], overrides: Overrides) -> Plan:
    cases = [
        {key: value for key, value in settings.items() if KEYS[key].sweepable and value != KEYS[key].default}
        for settings in points
    ]
    return plan(resolve({}, [*overrides, (CASES, cases)]))


def alternatives_to(config: str) -> str:
    return f"{config}_alternatives"


class PaperJobs:
    """The jobs in the folders below `runs/`. A point that several jobs have is computed once, and copied."""

    def __init__(self, folder: Folder, plans: Mapping[str, Plan], overrides: Overrides, stop: Stop) -> None:
        self._folder, self._plans, self._overrides, self._stop = folder, dict(plans), overrides, stop

    def finish(self, names: Collection[str], label: str = "") -> None:
        """Compute these jobs, side by side unless they are for a cluster, and gather each one's folder."""
        self.record_points(are_gathered=False)
        plans = {name: self._plans[name] for name in names}
        is_on_cluster = any(each.job.has("slurm") for each in plans.values())
        if plans and not is_on_cluster:
            with reporting(label=label) as progress:
                by_folder = {self._path(name): each for name, each in plans.items()}
                for name in plans:
                    self._copy_known_points(name)
                compute_together(by_folder, self._folder, self._stop, progress)
        for number, name in enumerate(plans, 1):
            self._copy_known_points(name)
            with reporting(shown=is_on_cluster) as progress:
                _log.info("%s%s (%d of %d)", label, name, number, len(plans))
                for caution in cautions(execute(plans[name], self._path(name), self._stop, progress)):
                    if not caution.startswith("few_arrive"):  # No claim rests on an arrival time.
                        _log.warning("%s: %s", name, caution)

    def run_points(self, wanted: Mapping[str, list[Settings]]) -> dict[str, list[Arrays]]:
        """Run the points with these settings, as the cases of one job for each study."""
        plans = {study: plan_of_cases(points, self._overrides) for study, points in wanted.items()}
        # Which points are wanted depends on the data, so no name is sure to mean the same job on another machine.
        named = {f"{study}_{_digest(each)}": each for study, each in plans.items()}
        self._plans |= named
        self.finish(named)
        return {study: [self.read(cell.point) for cell in _last_grid(each).cells] for study, each in plans.items()}

    def record_points(self, are_gathered: bool) -> None:
        efforts = {name: it.effort for each in self._plans.values() for name, it in each.demands.items()}
        record_points(self._folder, efforts, are_gathered)

    def grid(self, name: str) -> Grid:
        return _last_grid(self._plans[name])

    def dataset(self, name: str) -> xr.Dataset:
        """The dataset of a job's last stage."""
        stage = list(self._plans[name].grids)[-1]
        return load_datasets(self._path(name), [stage])[stage]

    def read(self, point: Point) -> Arrays:
        return read_archive(self._copies_of(point)[0])[1]

    def _path(self, name: str) -> Path:
        return self._folder.path / "runs" / name

    def _copies_of(self, point: Point) -> list[Path]:
        paths = [Folder(self._path(name)).saved(point.name) for name in self._plans]
        return [path for path in paths if path.exists()]

    def _copy_known_points(self, name: str) -> None:
        for point in self._plans[name].points:
            target = Folder(self._path(name)).saved(point.name)
            if not target.exists() and (known := self._copies_of(point)):
                target.parent.mkdir(parents=True, exist_ok=True)
                with atomically(target) as partial:
                    shutil.copyfile(known[0], partial)


def _last_grid(planned: Plan) -> Grid:
    return list(planned.grids.values())[-1]


def _digest(planned: Plan) -> str:
    return hashlib.sha256(" ".join(point.name for point in planned.points).encode()).hexdigest()[:6]
