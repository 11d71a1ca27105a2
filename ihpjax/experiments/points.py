"""The points of a job: what there is to compute, and the identity under which each is saved and seeded."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ihpjax.experiments.config.job import Job, rounded
from ihpjax.experiments.config.schema import ARC_MODELS, KEYS, Settings, table_of
from ihpjax.experiments.earlier_policy import EarlierTraining, earlier_training
from ihpjax.experiments.errors import InputError

Stage = Literal["training", "neural", "evaluation", "trajectories"]
STAGES: tuple[Stage, ...] = ("training", "neural", "evaluation", "trajectories")

TRAJECTORY_KEYS = ("evaluation.trajectories", "evaluation.trajectory_duration", "evaluation.export")
_STATISTICS_KEYS = ("evaluation.runs", "evaluation.duration", "evaluation.runs_per_bath")
_ONLY_OBSERVING = ("training.record_episodes", "evaluation.trajectories", "evaluation.export")


@dataclass(frozen=True, eq=False)
class Point:
    """One stage at one set of values. `settings` holds just the keys that can change its results."""

    stage: Stage
    settings: Settings
    source: "Point | None" = None
    """The training whose policy it uses."""
    earlier: EarlierTraining | None = None
    """The same, if that is in another folder."""

    @cached_property
    def name(self) -> str:
        return f"{self.stage}-{self._digest(without=())}"

    @property
    def seed(self) -> int:
        """Depends on the point's own values alone, and not on what is merely recorded."""
        return int(self._digest(without=_ONLY_OBSERVING), 16)

    def _digest(self, without: tuple[str, ...]) -> str:
        # Defaults are left out, so that a key added by a later release renames no saved point.
        values = {
            key: identity
            for key, value in self.settings.items()
            if key not in without and (identity := identity_of(key, value)) != _DEFAULTS[key]
        }
        return hashlib.sha256(json.dumps([self.stage, values], sort_keys=True).encode()).hexdigest()[:24]


_DEFAULTS = {key: rounded(spec.default) for key, spec in KEYS.items()}


class Cell(NamedTuple):
    """A place in a stage's table, which is a value on each axis, and the point there."""

    place: dict[str, Any]
    point: Point


class Grid(NamedTuple):
    """A stage's points over the axes that matter to it, the last axis changing fastest."""

    axes: dict[str, tuple]
    cells: list[Cell]


def grids_of(job: Job) -> dict[Stage, Grid]:
    """Every stage that the job has. Cells that differ only in keys that do not affect them share a point."""
    kinds, models = job.values["bath.kind"], job.values.get("evaluation.model", ("q_learning",))
    keys = tuple(job.values)
    wanted = {_source_of(model, keys) for model in models}
    wanted |= {"evaluation"} if job.has("evaluation") else set()
    wanted |= {"trajectories"} if job["evaluation.trajectories"] else set()

    grids = {}
    for stage in (stage for stage in STAGES if stage in wanted):
        relevant = {key for kind in kinds for model in models for key in _relevant_keys(stage, kind, model, keys)}
        axes = {axis: job.values[axis] for axis in job.axes if axis in relevant}
        cells = [Cell({axis: each[axis] for axis in axes}, _point(stage, each)) for each in job.combinations(axes)]
        grids[stage] = Grid(axes, cells)
    return grids


def points_in(grids: dict[Stage, Grid]) -> list[Point]:
    """Each point once, trainings first."""
    return list({cell.point.name: cell.point for grid in grids.values() for cell in grid.cells}.values())


def identity_of(key: str, value: Any) -> Any:
    """A value as it counts when points or jobs are compared. A recording counts by its contents, not its path."""
    if key != "bath.file":
        return rounded(value)
    try:
        status = Path(value).stat()
        return _file_digest(value, status.st_size, status.st_mtime_ns)
    except OSError as error:
        raise InputError(f"bath.file: cannot read {value}: {error.strerror}") from None


def _point(stage: Stage, settings: Settings) -> Point:
    keys, model = tuple(settings), settings.get("evaluation.model", "")
    own = {key: settings[key] for key in _relevant_keys(stage, settings["bath.kind"], model, keys)}
    if stage in ("training", "neural"):
        return Point(stage, own)
    if "bath.density" in own:
        own.setdefault("evaluation.density", own["bath.density"])
    if folder := own.pop("policy.results", None):
        earlier = earlier_training(folder, settings)
        arc = {"policy.go_angle": earlier.go_angle, "policy.anticipation_angle": earlier.anticipation_angle}
        return Point(stage, own | arc, earlier=earlier)
    source = _source_of(model, keys)
    return Point(stage, own, source and _point(source, settings))


def _source_of(model: str, keys: tuple[str, ...]) -> Stage | None:
    """The stage that trains a model's policy, if any does."""
    if model in ARC_MODELS and "policy.go_angle" not in keys and "policy.results" not in keys:
        return "training"
    return "neural" if model == "neural" else None


@lru_cache(maxsize=1024)
def _relevant_keys(stage: Stage, kind: str, model: str, keys: tuple[str, ...]) -> list[str]:
    tables = {"", "bath", "hitchhiker", "goal"}
    ignored: tuple[str, ...]
    if stage in ("training", "neural"):
        tables, ignored, model = tables | {stage}, (), "neural" if stage == "neural" else ""
    else:
        tables |= {"evaluation", _source_of(model, keys) or "policy"}
        ignored = "training.record_episodes", *(TRAJECTORY_KEYS if stage == "evaluation" else _STATISTICS_KEYS)
    return [
        key
        for key in keys
        if table_of(key) in tables
        and key not in ignored
        and kind in (KEYS[key].baths or (kind,))
        and model in (KEYS[key].models or (model,))
    ]


@lru_cache(maxsize=1024)
def _file_digest(path: str, _size: int, _modified: int) -> str:
    with Path(path).open("rb") as file:
        return f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()[:24]}"
