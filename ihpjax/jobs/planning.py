"""Check a job without running anything, and list its points and files."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import psutil

from ihpjax.ensembles.measurements import require_free_names
from ihpjax.errors import InputError, require_extra
from ihpjax.jobs.cluster.packing import packed
from ihpjax.jobs.cluster.slurm_options import gpus_of_a_task
from ihpjax.jobs.components.user_code import reporting_user_errors
from ihpjax.jobs.config.job import Job
from ihpjax.jobs.devices import card_memory, cores, nvidia_cards
from ihpjax.jobs.estimates import GB, Demand, demands_of, peak_memory
from ihpjax.jobs.grids import Grid, grids_of, points_in
from ihpjax.jobs.identity import identity_of, programs_of
from ihpjax.jobs.key_effects import check_effects, check_learning_keys
from ihpjax.jobs.points import Point
from ihpjax.jobs.stages import STAGES
from ihpjax.jobs.tables import axis_names, taken_names
from ihpjax.kernels.traits import particles_in
from ihpjax.kernels.validation import trace_bath, trace_course, trace_hitchhiker, trace_learning, trace_observables
from ihpjax.recordings.sources import Source
from ihpjax.settings.keys import in_evaluation
from ihpjax.storage.folder import Identity

_log = logging.getLogger("ihpjax")
_NOT_IN_FILE_NAMES = re.compile(r'[<>:"|?*]')  # On Windows.
_CUDA = 2 * GB
"""An allowance for the driver and its libraries, not a measurement."""
_LARGEST_CARD = 192 * GB
"""Assumed where the card is not known, as on a cluster."""


@dataclass(frozen=True)
class Plan:
    """A job that has passed every check."""

    job: Job
    grids: dict[str, Grid]
    points: list[Point]
    demands: dict[str, Demand]
    tasks: list[list[Point]]
    """The points of each process, if none is saved yet."""
    memory: float
    """A bound on the peak memory of the largest process, in bytes."""
    programs: dict[str, Identity]
    """What a user's classes compute, by the names of the points that have one."""

    @cached_property
    def identity(self) -> Identity:
        """What a folder must agree with, if its points are to be reused."""
        identity = identity_of(self.job)
        inferred = {item for point in self.points for item in point.inferred.items()}
        for key in {key for key, _ in inferred}:
            identity[key] = sorted(value for name, value in inferred if name == key)
            identity.pop(in_evaluation(key), None)
        return identity | {key: it for entry in self.programs.values() for key, it in entry.items()}

    def efforts(self, points: Iterable[Point]) -> dict[str, float]:
        return {point.name: self.demands[point.name].effort for point in points}

    @property
    def exports(self) -> dict[str, tuple[Point, int]]:
        """The point and run of each GSD file, by its name."""
        if not self.job["evaluation.export"] or "trajectories" not in self.grids:
            return {}
        grid = self.grids["trajectories"]
        names = axis_names(self.job, grid)
        exports: dict[str, tuple[Point, int]] = {}
        for place, point in grid.cells:
            where = "".join(f"-{names[key]}={Path(str(value)).name}" for key, value in place.items())
            where = _NOT_IN_FILE_NAMES.sub("_", where)
            if f"trajectory{where}-0.gsd" in exports:  # Two paths with the same last part.
                where += f"-{point.name[-6:]}"
            exports |= {
                f"trajectory{where}-{run}.gsd": (point, run) for run in range(self.job["evaluation.trajectories"])
            }
        return exports

    @cached_property
    def copies(self) -> dict[str, bytes]:
        """The user's code, and recordings from Python, by the names of their copies in the result folder."""
        values = (value for listed in self.job.values.values() for value in listed)
        copies = {str(value): value.data for value in values if isinstance(value, Source) and value.data}
        return copies | {name: content for code in self.job.user_code for name, content in code.copies().items()}

    @property
    def file_names(self) -> list[str]:
        tables = [f"{stage}.csv" for stage in self.grids if STAGES[stage].headlines]
        return ["config.toml", *tables, *(f"{stage}.nc" for stage in self.grids), *self.exports, *self.copies]


def plan(job: Job) -> Plan:
    """Check a job without running anything."""
    grids = grids_of(job)
    points = points_in(grids)
    check_learning_keys(job, grids)
    traced = set[Any]()
    with reporting_user_errors(job.user_code):
        demands = demands_of((point, _checked_ensemble(job, point, traced)) for point in points)
    tasks = packed(job, points, demands) if job.has("slurm") else [points]
    memory = _check_memory(job, tasks, demands)
    check_effects(job, grids)
    if job["evaluation.export"]:
        _check_export(job)
    if job["evaluation.snapshot"] and not job["evaluation.trajectories"]:
        raise InputError("evaluation.snapshot needs evaluation.trajectories of 1 or more")
    for code in (code for code in job.user_code if not any(code.sources.values())):
        _log.warning("Python has not kept the source of %s, so the results get no copy of it", code.label)
    if job.has("slurm"):
        require_extra("submitit", "slurm", "[slurm]")
    for note in dict.fromkeys(note for point in points for note in point.bath_info.notes):
        _log.info("Recording: %s", note)
    return Plan(job, grids, points, demands, tasks, memory, programs_of(points))


def _checked_ensemble(job: Job, point: Point, traced: set) -> Any:
    """Build a point's ensemble, whose classes check their own fields.

    A user's classes are also traced, to see that they can run. `traced` collects the shapes that have passed.
    """
    try:
        with reporting_user_errors(point.codes):
            ensemble: Any = point.placeholder_ensemble()
            bath, course, hitchhiker = ensemble.bath, ensemble.course, ensemble.hitchhiker
            learning, observables = getattr(ensemble, "learning", None), getattr(ensemble, "observables", ())
            parts = bath, course, hitchhiker, learning, observables, point.load
            if point.codes and (shape := jax.tree.structure(parts)) not in traced:
                traced.add(shape)
                trace_bath(bath, loaded=point.load is not None)
                trace_course(course)
                trace_hitchhiker(hitchhiker, bath)
                if learning is not None:
                    trace_learning(learning)
                if observables:
                    require_free_names(trace_observables(observables, bath), taken_names(job, point))
    except (ValueError, TypeError) as error:
        raise InputError(f"in the evaluation, {error}" if point.is_trained_elsewhere else str(error)) from None
    return ensemble


def _check_memory(job: Job, tasks: list[list[Point]], demands: dict[str, Demand]) -> float:
    """Refuse a job that cannot fit, warn of one that may not, and return the bytes that its largest task needs."""
    if job.has("slurm"):
        gpus, cpus, card = gpus_of_a_task(job), job["slurm.cpus"], _LARGEST_CARD
        available = float("inf") if job["slurm.memory_gb"] == "auto" else job["slurm.memory_gb"] * GB
    else:
        gpus = 0 if job["devices.platform"] == "cpu" else nvidia_cards()
        cpus, card, available = cores(), (gpus and card_memory()) or _LARGEST_CARD, _memory_here()
    devices = (gpus or cpus) if job["devices.count"] == "auto" else job["devices.count"]
    needed = max(peak_memory(job, points, demands, devices, card if gpus else None) for points in tasks)
    if needed > 2 * available:  # It is an upper bound, and a job that is a little over may well fit.
        largest = max((point for points in tasks for point in points), key=lambda point: demands[point.name].alone)
        keys = list(largest.stage.sizes)
        if gpus or job["devices.batch"] != "auto":
            keys.append("devices.batch")
        sizes = ", ".join(f"{key} = {largest.settings.get(key, job[key])}" for key in keys)
        whose = "slurm.memory_gb is" if job.has("slurm") else "this machine has"
        raise InputError(
            f"the {largest.stage.name} needs about {needed / GB:,.1f} GB of memory, and {whose} "
            f"{available / GB:,.1f} GB\n"
            f"Reduce the {particles_in(largest.bath_info.bath):,} particles (bath.density, bath.box_length), or {sizes}"
        )
    if needed > available:
        _log.warning("the job may need up to %.1f GB of memory, and has only %.1f", needed / GB, available / GB)
    elif gpus and needed + _CUDA > available:
        _log.warning("the job needs about %.1f GB of memory, which leaves little for CUDA's libraries", needed / GB)
    return needed + _CUDA if gpus else needed


def _memory_here() -> float:
    """This machine's memory, or a container's share of it."""
    limit = Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else ""
    return min(psutil.virtual_memory().total, int(text) if text.isdigit() else float("inf"))


def _check_export(job: Job) -> None:
    if not job["evaluation.trajectories"]:
        raise InputError("evaluation.export needs evaluation.trajectories of 1 or more")
    require_extra("gsd", "gsd", "evaluation.export")
