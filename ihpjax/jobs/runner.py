"""Run a job in a folder: compute the points that are missing, and gather the tables."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from itertools import count
from pathlib import Path

from ihpjax.engine.grouping import Hardware
from ihpjax.errors import InputError, Unstable
from ihpjax.jobs.computing import Watcher, compute, read_saved
from ihpjax.jobs.devices import cores, describe, hardware_for
from ihpjax.jobs.gathering import gather, gathered_points
from ihpjax.jobs.identity import doubts_about_reuse
from ihpjax.jobs.kept_points import reusing_points
from ihpjax.jobs.planning import Plan
from ihpjax.jobs.points import Point, in_phases
from ihpjax.jobs.stages import STAGES
from ihpjax.jobs.status import record_points
from ihpjax.jobs.stopping import Stop
from ihpjax.jobs.tables import row_of, table_rows
from ihpjax.jobs.workers import Progress, cluster_tasks, working
from ihpjax.storage.files import as_cell, read_part, write_csv, write_files, write_text
from ihpjax.storage.folder import DIRECT, Folder
from ihpjax.storage.variables import Row, is_coordinate

_log = logging.getLogger("ihpjax")

Bar = Callable[[float], None]
"""A progress bar. It is called with the share of a run that is done."""


def free_folder(plan: Plan, name: Path) -> Path:
    """The first of `name`, `name-2` … that is free or holds the same job."""
    paths = (name if number == 1 else name.with_name(f"{name.name}-{number}") for number in count(1))
    return next(path for path in paths if not Folder(path).conflict(plan.identity, plan.file_names))


def execute(
    plan: Plan, path: Path, stop: Stop, bar: Bar, wait: bool = True, reuse: bool = False
) -> dict[str, list[Row]]:
    """Bring a folder up to date with a job, and return its tables.

    Without `wait`, it raises `LeftRunning` as soon as every missing point is with a cluster task. With `reuse`,
    points come from and go to this process's memory, unless they are a cluster's.
    """
    job, folder = plan.job, Folder(path)
    if job.has("slurm"):
        from ihpjax.jobs.cluster.submitting import require_executor
        from ihpjax.jobs.cluster.waiting import compute_on_cluster

        if not all(folder.saved(point.name).exists() for point in plan.points):
            require_executor(job)
    hardware = None if job.has("slurm") else hardware_for(job)
    doubts = doubts_about_reuse(job, plan.programs, folder)
    reusing = reusing_points(plan, folder, hardware) if reuse and hardware else nullcontext()
    with folder.holding(plan.identity, plan.file_names), reusing:
        for doubt in doubts:
            _log.warning("%s", doubt)
        write_text(path / "config.toml", job.to_toml())
        write_files(path, plan.copies)
        record_points(folder, plan.efforts(plan.points))
        tables = _Tables(plan, folder)
        try:
            if hardware is None:
                watch = tables.watcher(Progress(plan.efforts(tables.missing)), bar if wait else lambda _: None)
                compute_on_cluster(plan, tables.missing, folder, stop, watch, wait)
            else:
                folder.tidy()
                if tables.missing:
                    _compute_here(plan, folder, tables, hardware, stop, bar)
        except Unstable:
            gather(plan, folder)
            raise
        finally:
            tables.write()
        if not tables.missing:
            _log.info("Nothing to compute: every point is saved already")
        if (others := len(folder.saved_names()) - len(plan.points)) > 0:
            _log.info("%d saved points are not in this config. They are kept for when it asks for them again", others)
        gather(plan, folder)
        record_points(folder, plan.efforts(plan.points), are_gathered=True)
    return {stage: table_rows(job, grid, tables.rows) for stage, grid in plan.grids.items()}


def compute_together(plans: dict[Path, Plan], parent: Folder, stop: Stop, bar: Bar) -> None:
    """Compute the points of several jobs side by side, on the devices that the first asks for.

    A point that several of them have is computed once, in whichever of their folders has got furthest with it.
    The progress is reported in `parent`.
    """
    job, folders, points = next(iter(plans.values())).job, defaultdict(list), {}
    hardware = hardware_for(job)
    with ExitStack() as held:
        for path, each in plans.items():
            held.enter_context(Folder(path).holding(each.identity, each.file_names))
            Folder(path).tidy()
            for point in each.points:
                points[point.name] = point
                folders[point.name].append(Folder(path))

        def furthest_folder(point: Point) -> Folder:
            name = point.name
            return max(folders[name], key=lambda it: (it.saved(name).exists(), it.checkpoint(name).exists()))

        missing = [point for point in points.values() if read_saved(furthest_folder(point), point) is None]
        if missing:
            _log.info("Running on %s. Points to compute: %d of %d", describe(hardware), len(missing), len(points))
            demands = {name: demand for each in plans.values() for name, demand in each.demands.items()}
            with working(parent, DIRECT, {point.name: demands[point.name].effort for point in missing}) as progress:
                compute(job, missing, furthest_folder, hardware, stop, lambda shares: bar(progress.update(shares)))


class _Tables:
    """A job's CSV tables: the `rows` of the saved points, and the points that are `missing` at the start."""

    def __init__(self, plan: Plan, folder: Folder) -> None:
        self.plan, self.folder = plan, folder
        self.rows: dict[str, Row] = {}
        # A point is read whole, to find any damage, unless its arrays are in a dataset and nothing else needs them.
        in_datasets = gathered_points(plan, folder) - {point.name for point, _ in plan.exports.values()}
        for point in reversed(plan.points):  # Evaluations first, since one that is missing needs its training.
            if saved := read_saved(folder, point, is_coordinate if point.name in in_datasets else None):
                self.rows[point.name] = row_of(saved)
            elif point.source:
                in_datasets.discard(point.source.name)
        self.missing = [point for point in plan.points if point.name not in self.rows]
        _check_recordings(plan, folder, self.rows)
        self._by_name, self._next_write = {point.name: point for point in self.missing}, 0.0

    def watcher(self, progress: Progress, bar: Bar) -> Watcher:
        """A watcher that adds each point to the tables once it is saved, and moves the bar."""

        def watch(shares: dict[str, float]) -> None:
            for name, share in shares.items():
                if share == 1 and (saved := read_saved(self.folder, self._by_name[name], is_coordinate)):
                    self.rows[name] = row_of(saved)
            if 1 in shares.values() and (began := time.monotonic()) >= self._next_write:
                with suppress(PermissionError):  # Windows locks a table that is being looked at.
                    self.write()
                self._next_write = began + 50 * (time.monotonic() - began)  # So that a long table costs little.
            bar(progress.update(shares))

        return watch

    def write(self) -> None:
        for stage, grid in self.plan.grids.items():
            if STAGES[stage].headlines and (rows := table_rows(self.plan.job, grid, self.rows)):
                cells = [{name: as_cell(value) for name, value in row.items()} for row in rows]
                write_csv(self.folder.path / f"{stage}.csv", cells)


def _compute_here(plan: Plan, folder: Folder, tables: _Tables, hardware: Hardware, stop: Stop, bar: Bar) -> None:
    if any(task.state in ("queued", "running") for task in cluster_tasks(folder)):
        raise InputError(f"{folder.path} is being written by cluster tasks. Wait for them, or cancel them")
    missing = tables.missing
    _log.info("Running on %s. Points to compute: %d of %d", describe(hardware), len(missing), len(plan.points))
    _mention_idle_cores(plan, missing, hardware)
    bar(0)
    with working(folder, DIRECT, plan.efforts(missing)) as progress:
        compute(plan.job, missing, lambda _: folder, hardware, stop, tables.watcher(progress, bar))


def _check_recordings(plan: Plan, folder: Folder, rows: dict[str, Row]) -> None:
    """Warn of saved points that an earlier release may have read otherwise, and add none to those that it did."""
    for point in (point for point in plan.points if "bath.file" in point.settings and point.name in rows):
        file, then, now = point.settings["bath.file"], rows[point.name]["speed"], point.bath_info.speed
        if abs(then / now - 1) > 1e-4:
            message = f"The points saved here read {file} with the speed {then:.3g}, and now it is {now:.3g}"
            if len(rows) < len(plan.points):
                raise InputError(f"{message}\nChoose another folder with --out")
            _log.warning("%s. Use another folder", message)
            return
        provenance = read_part(folder.saved(point.name), is_coordinate)[0]["provenance"]
        if len(rows) < len(plan.points) and "tuned_for" not in provenance:
            message = "Release 0.1 saved some points here, and may have read other headings from %s: see the changelog"
            _log.warning(message, file)
            return


def _mention_idle_cores(plan: Plan, missing: list[Point], hardware: Hardware) -> None:
    devices, first = len(hardware.devices), in_phases(missing)[0][: len(hardware.devices)]
    if hardware.devices[0].platform == "cpu" and plan.job["devices.count"] == "auto" and devices < cores():
        setting = f'jax.config.update("jax_num_cpu_devices", {cores()})'
        _log.info("To use all %d cores, call %s before anything else uses JAX", cores(), setting)
    baths = sum(plan.demands[point.name].simulations for point in first)
    if baths < devices and "training.baths" in first[0].settings and not first[0].source:
        _log.info("The training has %d baths, and so uses as many devices. training.baths sets that", baths)
