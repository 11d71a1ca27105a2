"""A result folder: which job it holds, who may write to it, and which of its files are ours."""

import copy
import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ihpjax.errors import InputError
from ihpjax.settings.keys import in_evaluation
from ihpjax.storage.files import PARTIAL, Damaged, check_version, read_part, write_files, write_text
from ihpjax.storage.leases import is_leased, leased
from ihpjax.storage.variables import FORMAT_VERSION

STORE = ".ihpjax"
DIRECT = "direct"
"""The worker's name of a run that computes by itself. A cluster task is named by its Slurm job number."""
PRECISION = "the precision"
"""The entry of an identity that says whether a job is in "float32" or "float64"."""
_PROGRAM = "the program of "

Identity = dict[str, list]
"""The values of each key that tell one job from another."""
Files = Mapping[str, bytes]
"""The contents of files, by their paths within a folder."""

_JOB_RECORD = f"{STORE}/job.json"
_PORTABLE = (
    "*.csv", "*.gsd", "code/**/*", "recordings/*.npz",
    _JOB_RECORD, f"{STORE}/expected.json", f"{STORE}/*-sweep.json", f"{STORE}/points/[!.]*.npz",
)  # fmt: skip
_ADDED_AFTER_0_1: Identity = {
    "hitchhiker.angle_noise": [0.0],
    "hitchhiker.opposing_speed": [0.0],
    "policy.heading_weight": [2.0],
    "bath.angle_sense": ["counterclockwise"],
    "training.learner": ["q_learning"],
    "training.bins": [360],
    "training.decision_cost": [0.0],
}
"""The keys that release 0.1 lacked, with the values that its jobs ran with."""
_ADDED_AFTER_0_2: Identity = {
    "bath.replay": [0],
    "goal.kind": ["direction"],
    "hitchhiker.kind": ["riding"],
    "training.boarding_cost": [0.0],
}
_ADDED_TO_RECORDINGS_AFTER_0_2: Identity = {"bath.heading_frames": [1], "bath.longest_step": ["auto"]}


class Folder:
    """A result folder. The tables and figures at its top are derived from the points saved in `.ihpjax/` below it."""

    def __init__(self, path: Path) -> None:
        self.path, self.store = path, path / STORE
        self.logs, self.workers = self.store / "slurm", self.store / "workers"
        self._record = path / _JOB_RECORD

    def saved(self, name: str) -> Path:
        """Where the results of the point with this name are saved."""
        return self.store / "points" / f"{name}.npz"

    def checkpoint(self, name: str) -> Path:
        return self.store / "checkpoints" / f"{name}.npz"

    def saved_names(self) -> set[str]:
        return {path.stem for path in self.store.glob("points/[!.]*.npz")}

    def identity(self) -> Identity:
        """The values that this folder has seen. Its precision is that of its saved points, wherever they ran."""
        values = self._read_record()["values"]
        values.pop(PRECISION, None)
        for path in self.store.glob("points/[!.]*.npz"):
            with suppress(Damaged, FileNotFoundError):
                return values | {PRECISION: [read_part(path, lambda _: False)[0]["provenance"]["precision"]]}
        return values

    def conflict(self, identity: Identity, names: Iterable[str]) -> str | None:
        """Why this folder cannot take the job and files with these names, if it cannot."""
        if self.path.exists() and not self.path.is_dir():
            return f"{self.path} is a file, not a folder"
        if difference := _difference(self.identity(), identity):
            return f"{self.path} holds a different job: {difference}"
        ours = set(self._read_record()["files"])
        for name in names:
            if name not in ours and (self.path / name).exists():
                return f"{self.path / name} was not written by this job, and would be overwritten"
        return None

    @contextmanager
    def holding(self, identity: Identity, names: list[str]) -> Iterator[None]:
        """Become the folder's one writer, and enter the job and the files' names in its record."""
        self._refuse_conflict(identity, names)  # Before the lock too, so that a refused folder gains no file.
        try:
            for name in "points", "checkpoints", "workers":
                (self.store / name).mkdir(parents=True, exist_ok=True)
        except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
            raise InputError(f"cannot write to {self.path}: {error.strerror}") from None
        with leased(self.store / "writer.lease", f"{self.path} is being written by another process"):
            self._refuse_conflict(identity, names)
            record = self._read_record()
            for key, values in identity.items():
                known = record["values"].setdefault(key, [])
                known += [value for value in values if value not in known]
            record["files"] = sorted({*record["files"], *names})
            write_text(self._record, json.dumps(record, indent=1))
            yield

    def tidy(self) -> None:
        """Refuse if cluster tasks are at work. Otherwise, remove the partial files that a killed run left."""
        for lease in list(self.workers.glob("*.lease")):
            if lease.stem != DIRECT and is_leased(lease):  # A direct run would be the folder's writer.
                with leased(lease, f"{self.path} is being written by cluster tasks"):
                    pass
            lease.unlink(missing_ok=True)
        for partial in [*self.path.glob(f"{PARTIAL}*"), *self.store.rglob(f"{PARTIAL}*")]:
            partial.unlink(missing_ok=True)

    def portable_files(self) -> Files:
        """The tables, the code, and all that it takes to extend the job elsewhere. The datasets are left out."""
        ours = self._read_record()["files"]
        found = {file.relative_to(self.path).as_posix(): file for each in _PORTABLE for file in self.path.glob(each)}
        return {name: file.read_bytes() for name, file in found.items() if name in ours or name.startswith(STORE)}

    def fill(self, config: str, datasets: Mapping[str, Any], files: Files) -> None:
        """Write a config, each stage's xarray dataset, and another folder's `portable_files`.

        As a run would, it refuses if this folder holds another job, or a file that would be lost.
        """
        from ihpjax.storage.netcdf import write_dataset

        if _JOB_RECORD in files:
            identity = json.loads(files[_JOB_RECORD])["values"]
            identity[PRECISION] = [dataset.attrs["precision"] for dataset in datasets.values()]
        else:
            identity = {"the command": ["save"], "the config": [hashlib.sha256(config.encode()).hexdigest()[:16]]}
        visible = [name for name in files if not name.startswith(STORE)]
        with self.holding(identity, ["config.toml", *(f"{stage}.nc" for stage in datasets), *visible]):
            self.tidy()
            write_text(self.path / "config.toml", config)
            write_files(self.path, {name: data for name, data in files.items() if name != _JOB_RECORD})
            for stage, dataset in datasets.items():
                write_dataset(self.path / f"{stage}.nc", dataset)

    def _refuse_conflict(self, identity: Identity, names: list[str]) -> None:
        if reason := self.conflict(identity, names):
            raise InputError(f"{reason}\nChoose another folder with --out")

    def _read_record(self) -> dict[str, Any]:
        try:
            record = json.loads(self._record.read_bytes())
            check_version(record["format_version"], self._record)
            return {
                "format_version": FORMAT_VERSION,
                "values": _with_later_keys(dict(record["values"])),
                "files": list(record["files"]),
            }
        except (FileNotFoundError, NotADirectoryError):
            return {"format_version": FORMAT_VERSION, "values": {}, "files": []}
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._record} is damaged, so it is unclear which job and files are this folder's\n"
                "Move that file, config.toml and the tables away, and run again: the saved points are reused"
            ) from None


def program_key(labels: list[str], point: str, tracer: str) -> str:
    """The entry of an identity that holds the digest of what some classes compute at one point."""
    return f"{_PROGRAM}{' or '.join(labels)} | {point} | {tracer}"


def with_evaluation_keys(values: Identity) -> Identity:
    """Add the evaluation's own keys. Those that it does not set have the training's values."""
    return values | {in_evaluation(key): it for key, it in values.items() if in_evaluation(key) not in values}


def _with_later_keys(values: Identity) -> Identity:
    """Complete the record of a job that an earlier release ran."""
    if "hitchhiker.boarding" not in values:
        return values
    values = (
        copy.deepcopy(_ADDED_AFTER_0_2 | (_ADDED_TO_RECORDINGS_AFTER_0_2 if "bath.file" in values else {})) | values
    )
    if "hitchhiker.angle_noise" in values:
        return values
    values = values | copy.deepcopy(_ADDED_AFTER_0_1)
    return with_evaluation_keys(values) if "evaluation.model" in values else values


def _difference(known: Identity, asked: Identity) -> str | None:
    """In words, the first key for which two jobs have no value in common.

    A list may thus grow or shrink, and a key may come or go with its table.
    """
    for key, values in asked.items():
        if key in known and not any(value in known[key] for value in values):
            if key.startswith(_PROGRAM):
                labels = key.removeprefix(_PROGRAM).partition(" | ")[0]
                return (
                    f"what {labels} computes has changed, as by an edit to a constant, a table or a file that it reads"
                )
            return f"{key} is {_first_few(known[key])} there, and {_first_few(values)} here"
    return None


def _first_few(values: list) -> str:
    return ", ".join(map(str, values[:4])) + (" …" if len(values) > 4 else "")
