"""Compute points on this machine's devices, saving each at once and checkpointing the unfinished."""

import logging
import platform
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import jax

from ihpjax.engine.grouping import Hardware, Task
from ihpjax.engine.scheduler import Report, schedule
from ihpjax.ensembles.ensemble import cause_of_failure
from ihpjax.errors import Stopped, Unstable
from ihpjax.jobs.components.user_code import reporting_user_errors
from ihpjax.jobs.config.job import Job
from ihpjax.jobs.identity import precision
from ihpjax.jobs.points import Point, in_phases
from ihpjax.jobs.stopping import Stop
from ihpjax.kernels.traits import is_landscape
from ihpjax.settings.keys import in_training
from ihpjax.storage.checkpoints import Snapshot, read_checkpoint, write_checkpoint
from ihpjax.storage.files import Damaged, read_archive, read_part, write_archive
from ihpjax.storage.folder import Folder
from ihpjax.storage.variables import VARIABLES, Arrays

_log = logging.getLogger("ihpjax")
WRITERS = 4
"""How many threads write points, and how many checkpoints. They spend most of their time in NumPy, zlib or the disk."""

Watcher = Callable[[dict[str, float]], object]
"""Called several times a second with the share done of each point that has moved on. A share of 1 means saved."""


def read_saved(folder: Folder, point: Point, is_wanted: Callable[[str], bool] | None = None) -> Arrays | None:
    """A point's results, whole or as `read_part` gives them, or None if it is missing. A damaged file is deleted."""
    if not (path := folder.saved(point.name)).exists():
        return None
    try:
        return (read_part(path, is_wanted) if is_wanted else read_archive(path))[1]
    except Damaged as damage:
        _log.warning("%s, so its point is computed again", damage)
        path.unlink()
        return None


def _may_hold_a_policy(name: str) -> bool:
    return name not in VARIABLES or "cycle" not in VARIABLES[name].dimensions


class _PointRun:
    """A point that is being computed: its simulations, and the latest known state of those that have started."""

    def __init__(self, point: Point, folder_of: Callable[[Point], Folder]) -> None:
        self.point, self.folder = point, folder_of(point)
        trained = read_saved(folder_of(point.source), point.source, _may_hold_a_policy) if point.source else None
        self.policy = point.stage.policy(point, trained)
        self._inherited = {"protocol": trained["protocol"]} if trained and "protocol" in trained else {}
        self.ensemble = point.stage.ensemble(point, self.policy)
        self.simulations = self.ensemble.simulations(point.seed)
        self.snapshots: dict[int, Snapshot] = {}
        self._changed, self._writing = False, threading.Lock()
        self._checkpoint_file = self.folder.checkpoint(point.name)
        if self._checkpoint_file.exists():
            try:
                self._resume(self._checkpoint_file)
                _log.info("Resuming from %s", self._checkpoint_file)
            except Damaged as damage:
                _log.warning("%s, so its point starts again", damage)
        self.finished = sum(snapshot.finished for snapshot in self.snapshots.values())

    def _resume(self, path: Path) -> None:
        try:
            self.snapshots = read_checkpoint(path, self.simulations)
        except Damaged:
            point = self.point
            if point.replay or (point.load is None and not is_landscape(self.ensemble.bath)):
                raise
            # Release 0.1 gave each loaded hitchhiker a bath of its own, and 0.2 each one in a landscape. A point that
            # began so is finished so.
            unshared = replace(point, settings={**point.settings, **point.stage.unshared})
            ensemble = point.stage.ensemble(unshared, self.policy)
            simulations = ensemble.simulations(point.seed)
            self.snapshots = read_checkpoint(path, simulations)
            self.ensemble, self.simulations = ensemble, simulations

    @property
    def is_complete(self) -> bool:
        return self.finished == len(self.simulations)

    @property
    def is_unsaved(self) -> bool:
        return self._changed or self._writing.locked()

    def tasks(self) -> list[Task]:
        snapshots = [self.snapshots.get(index, Snapshot(None, False)) for index in range(len(self.simulations))]
        return [
            Task((self, index), simulation, snapshot.state)
            for index, (simulation, snapshot) in enumerate(zip(self.simulations, snapshots, strict=True))
            if not snapshot.finished
        ]

    def record(self, index: int, snapshot: Snapshot) -> None:
        self.snapshots[index], self._changed = snapshot, True
        self.finished += snapshot.finished

    def checkpoint(self) -> None:
        """Write the latest states. Any thread may call this."""
        with self._writing:
            if self._changed:
                self._changed = False
                write_checkpoint(self._checkpoint_file, self.snapshots.copy())

    def save(self, provenance: dict[str, str]) -> None:
        results = self.ensemble.summarise([self.snapshots[index].state for index in range(len(self.simulations))])
        header = {"settings": self.point.settings, "provenance": provenance}
        results = self.point.stage.annotated(self.point, self.policy, results) | self._inherited
        with self._writing:
            write_archive(self.folder.saved(self.point.name), header, results, narrow=True)
            self._checkpoint_file.unlink(missing_ok=True)
            self.snapshots, self._changed = {}, False


class _PointWriter:
    """Summarises and writes finished points in background threads. A write that fails raises its error here."""

    def __init__(self, provenance: dict[str, str]) -> None:
        self._provenance, self._pool = provenance, ThreadPoolExecutor(WRITERS)
        self._queued: deque[tuple[_PointRun, Future]] = deque()
        self._states_queued = 0

    def __enter__(self) -> "_PointWriter":
        return self

    def __exit__(self, raised: type | None, *_: object) -> None:
        self._pool.shutdown(cancel_futures=raised is KeyboardInterrupt)  # That is a second Ctrl-C.

    def begin(self, run: _PointRun) -> None:
        def save(is_64_bit: bool) -> None:
            with jax.enable_x64(is_64_bit):  # The caller may have set it for its own thread alone.
                run.save(self._provenance)

        self._queued.append((run, self._pool.submit(save, self._provenance["precision"] == "float64")))
        self._states_queued += len(run.simulations)

    def make_room(self, states: int, stop: Stop) -> dict[str, float]:
        """Wait while more than so many states are queued, and more points than writers. Return those now saved."""
        saved: dict[str, float] = {}
        while self._queued:
            is_full = self._states_queued > states and len(self._queued) > WRITERS
            if not (self._queued[0][1].done() or (is_full and not stop.is_set())):
                break
            saved[self._wait_for_oldest()] = 1
        return saved

    def finish(self) -> dict[str, float]:
        """Wait until all queued points are saved, and return the share 1 for each."""
        return {self._wait_for_oldest(): 1 for _ in range(len(self._queued))}

    def _wait_for_oldest(self) -> str:
        run, saving = self._queued.popleft()
        self._states_queued -= len(run.simulations)
        saving.result()
        return run.point.name


class _CheckpointWriter:
    """Writes the checkpoints of a phase's points in background threads."""

    def __init__(self, phase: list[_PointRun], seconds_apart: float) -> None:
        self._phase, self._seconds_apart, self._last = phase, seconds_apart, time.monotonic()
        self._pool = ThreadPoolExecutor(WRITERS)
        self._writing: list[Future] = []

    def __enter__(self) -> "_CheckpointWriter":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()

    @property
    def are_due(self) -> bool:
        """Whether the last checkpoints are written and old enough. If one has failed, this raises its error."""
        while self._writing and self._writing[-1].done():
            self._writing.pop().result()
        return not self._writing and time.monotonic() - self._last >= self._seconds_apart

    def begin(self, report: Report) -> None:
        for (run, index), state in report.snapshot():
            run.record(index, Snapshot(state, finished=False))
        begun = (run for run in self._phase if run.snapshots and not run.is_complete)
        self._writing += [self._pool.submit(run.checkpoint) for run in begun]
        self._last = time.monotonic()

    def finish(self) -> None:
        while self._writing:
            self._writing.pop().result()


def compute(
    job: Job,
    points: list[Point],
    folder_of: Callable[[Point], Folder],
    hardware: Hardware,
    stop: Stop,
    watch: Watcher,
) -> None:
    """Compute and save points: first the trainings, then what uses their policies."""
    failed: list[_PointRun] = []
    for phase in in_phases(points):
        lost = {each.point.name for each in failed}
        phase = [point for point in phase if not (point.source and point.source.name in lost)]
        with reporting_user_errors(job.user_code):
            failed += _compute_phase(job, [_PointRun(point, folder_of) for point in phase], hardware, stop, watch)
    if failed:
        varied = {name for key in (*job.axes, *job.set_by_cases) for name in (key, in_training(key))}
        where = ", ".join(f"{key} = {value}" for key, value in failed[0].point.settings.items() if key in varied)
        cause = cause_of_failure(failed[0].ensemble)
        first = f" (first at {where})" if where else ""
        raise Unstable(f"in {len(failed)} of {len(points)} points{first}, {cause}")


def _compute_phase(job: Job, phase: list[_PointRun], hardware: Hardware, stop: Stop, watch: Watcher) -> list[_PointRun]:
    """Compute points that do not depend on each other, and return those that failed."""
    failed, is_running = dict[str, _PointRun](), False
    with (
        # While nothing runs, the next program compiles, and a stop need not wait for that.
        stop.deferred(as_long_as=lambda: is_running or any(run.is_unsaved for run in phase)),
        _PointWriter(_provenance(hardware)) as saves,
        _CheckpointWriter(phase, job["devices.checkpoint_seconds"]) as checkpoints,
    ):
        for run in phase:
            if run.is_complete:
                saves.begin(run)
        # Finished states are dropped from memory as they are saved, so the tasks must not be kept in a list here.
        tasks = (task for run in phase if not run.is_complete for task in run.tasks())
        for report in schedule(tasks, hardware):
            is_running = True
            failed |= {run.point.name: run for run, _ in report.failed}
            # The queue has room for half a batch, so that a device works on when many of its slots end together.
            watch(_apply_report(report, saves) | saves.make_room(len(report.running) // 2, stop))
            if stop.is_set():
                checkpoints.begin(report)
                checkpoints.finish()
                watch(saves.finish())
                raise Stopped
            if checkpoints.are_due:
                checkpoints.begin(report)
            is_running = bool(report.running)
        checkpoints.finish()
        watch(saves.finish())
    return list(failed.values())


def _apply_report(report: Report, saves: _PointWriter) -> dict[str, float]:
    """Begin to save the points that a report completes, and return the share done of each other point in it."""
    shares = {run: 0.0 for run, _ in [*report.finished, *report.running]}
    while report.finished:
        (run, index), state = report.finished.popitem()
        run.record(index, Snapshot(state, finished=True))
        if run.is_complete:
            del shares[run]
            saves.begin(run)
    for (run, _), share in report.running.items():
        shares[run] += share
    return {each.point.name: (each.finished + share) / len(each.simulations) for each, share in shares.items()}


def _provenance(hardware: Hardware) -> dict[str, str]:
    return {
        **{f"{package}_version": version(package) for package in ("ihpjax", "jax", "numpy")},
        "python_version": platform.python_version(),
        "device": hardware.devices[0].device_kind,
        "tuned_for": hardware.form,
        "precision": precision(),
    }
