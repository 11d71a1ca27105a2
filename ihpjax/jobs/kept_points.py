"""Keep the points that this process has computed, so that a later `ihpjax.run` computes only what is new."""

import hashlib
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import jax

from ihpjax.engine.grouping import Hardware
from ihpjax.engine.tracing import CALLS_PYTHON
from ihpjax.jobs.identity import precision
from ihpjax.jobs.planning import Plan
from ihpjax.jobs.points import Point
from ihpjax.messages import counted
from ihpjax.storage.files import write_files
from ihpjax.storage.folder import Folder

BYTES_KEPT = 500e6

_files: dict[str, bytes] = {}
"""Each point's file, by `_key`. The one that was last used comes last."""
_lock = threading.Lock()


@contextmanager
def reusing_points(plan: Plan, folder: Folder, hardware: Hardware) -> Iterator[None]:
    """Give a folder the kept points that it lacks. Afterwards keep those that it has gained, even if the run failed."""
    missing, reused = [point for point in plan.points if not folder.saved(point.name).exists()], 0
    for point in missing:  # Trainings come first, since an evaluation's key needs its training's file.
        if content := _files.get(_key(point, plan, folder, hardware)):
            write_files(folder.saved(point.name).parent, {folder.saved(point.name).name: content})
            folder.checkpoint(point.name).unlink(missing_ok=True)
            reused += 1
    if reused:
        logging.getLogger("ihpjax").info("Reusing %s from an earlier run in this process", counted(reused, "point"))
    try:
        yield
    finally:
        room = BYTES_KEPT
        for point in (point for point in missing if folder.saved(point.name).exists()):
            if (room := room - folder.saved(point.name).stat().st_size) < 0:
                break
            if key := _key(point, plan, folder, hardware):
                _keep(key, folder.saved(point.name).read_bytes())


def _key(point: Point, plan: Plan, folder: Folder, hardware: Hardware) -> str:
    """A hash of all that a point's file depends on. It is empty if that cannot be known."""
    program = plan.programs.get(point.name, {})
    source = folder.saved(point.source.name) if point.source else None
    if any(digest.startswith(CALLS_PYTHON) for (digest,) in program.values()) or (source and not source.exists()):
        return ""
    settings = point.name, program, point.earlier, point.settings, hardware, precision(), jax.config.values
    return hashlib.sha256(repr(settings).encode() + (source.read_bytes() if source else b"")).hexdigest()


def _keep(key: str, content: bytes) -> None:
    with _lock:
        _files.pop(key, None)
        _files[key] = content
        size = sum(map(len, _files.values()))
        while size > BYTES_KEPT:
            size -= len(_files.pop(next(iter(_files))))
