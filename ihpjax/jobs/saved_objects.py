"""A policy or a bath of a finished job, as a kernel object."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from ihpjax.ensembles import NeuralTraining
from ihpjax.errors import InputError
from ihpjax.jobs.components.models import model_of
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.grids import Grid, grids_of
from ihpjax.kernels import Arc, RidingHitchhiker, TablePolicy
from ihpjax.storage.selecting import Where, leading_columns, narrowed, swept
from ihpjax.storage.variables import ANGLES, FAILED, Arrays

_NUMBER = "number of the point"  # With spaces, since no field of a user's can have those.


def policy_at(
    datasets: Mapping[str, xr.Dataset], config: Mapping[str, Any], where: Where
) -> tuple[Any, Callable[[], Any]]:
    """The one policy of the points that have these values, and a function that gives their bath.

    With a `model` among the values, it is the policy that was evaluated.
    """
    models = set(datasets["evaluation"]["model"].values.flat) if "evaluation" in datasets else set()
    trained = [stage for stage in ("training", "neural") if stage in datasets]
    stage = trained[0] if trained and "model" not in where and models != {"table"} else "evaluation"
    if stage not in datasets:
        raise InputError("these results have no evaluation, and so no model to select by")
    dataset = datasets[stage]
    # A policy is selected by the bath that it was trained in, not by the one that it was evaluated in.
    where = {f"training_{name}" if f"training_{name}" in dataset.dims else name: where[name] for name in where}
    policy = _the_one("policies", dataset, where, partial(_Objects(datasets, config).policies, stage))
    return policy, partial(bath_at, datasets, config, stage, where)


def bath_at(datasets: Mapping[str, xr.Dataset], config: Mapping[str, Any], stage: str, where: Where) -> Any:
    """The one bath of a stage's points that have these values."""
    return _the_one("baths", datasets[stage], where, partial(_Objects(datasets, config).baths, stage))


def _the_one(what: str, dataset: xr.Dataset, where: Where, objects_of: Callable[[list[int]], Iterator[Any]]) -> Any:
    """The object that all the chosen points have. `objects_of` takes their places among the stage's cells."""
    numbers = np.arange(dataset["flags"].size).reshape(dataset["flags"].shape)
    chosen = narrowed(dataset.assign({_NUMBER: (swept(dataset), numbers)}), where)
    objects = objects_of(chosen[_NUMBER].values.ravel().tolist())
    first = next(objects)
    if any(not _are_equal(first, other) for other in objects):
        varying = [name for name in leading_columns(chosen) if len(set(chosen[name].values.flat)) > 1]
        raise InputError(f"these points have several {what}. Choose one by {', '.join(varying)}")
    return first


class _Objects:
    """An arc or a network is rebuilt from saved numbers alone. Anything else runs the code in the config."""

    def __init__(self, datasets: Mapping[str, xr.Dataset], config: Mapping[str, Any]) -> None:
        self._datasets, self._config = datasets, config

    def baths(self, stage: str, numbers: list[int]) -> Iterator[Any]:
        return (self._grids[stage].cells[number].point.bath_info.bath for number in numbers)

    def policies(self, stage: str, numbers: list[int]) -> Iterator[Any]:
        for number in numbers:
            saved = self._saved(stage, number)
            if stage == "neural":
                yield NeuralTraining.policy(saved)
            elif "state_go_frequency" in saved:
                learning = self._grids[stage].cells[number].point.learning
                yield TablePolicy(go_frequency=saved["state_go_frequency"], learning=learning)
            elif stage == "training" or _is_a_plain_arc(saved):
                yield Arc(**{name: float(saved[name]) for name in ANGLES})
            else:
                yield self._evaluated(number, saved)

    def _evaluated(self, number: int, saved: Arrays) -> Any:
        point, trained = self._grids["evaluation"].cells[number].point, None
        if source := point.source:
            trained = self._saved(source.stage.name, self._numbers[source.name])
        policy = {name: saved[name] for name in ANGLES} if model_of(point).takes_arc else None
        hitchhiker = model_of(point).hitchhiker(point, policy or point.stage.policy(point, trained))
        return hitchhiker.policy if type(hitchhiker) is RidingHitchhiker else hitchhiker

    def _saved(self, stage: str, number: int) -> Arrays:
        """A point's smaller results, without the padding that other points' sizes gave them."""
        dataset = self._datasets[stage].drop_dims(["cycle", "path_time", "time"], errors="ignore")
        point = dataset.isel(dict(zip(swept(dataset), np.unravel_index(number, dataset["flags"].shape), strict=True)))
        if point["flags"] == FAILED:
            raise InputError(f"that {stage} failed, so it has no policy")
        saved = {}
        for name in point.variables:
            values = point[name]
            for dimension in values.dims:
                values = values.dropna(dimension, how="all")
            if values.size:
                saved[str(name)] = values.values
        return saved | {name.removesuffix("_used"): it for name, it in saved.items() if name.endswith("_used")}

    @cached_property
    def _numbers(self) -> dict[str, int]:
        """Each point's place among its stage's cells, by its name."""
        return {cell.point.name: number for grid in self._grids.values() for number, cell in enumerate(grid.cells)}

    @cached_property
    def _grids(self) -> dict[str, Grid]:
        attributes = next(iter(self._datasets.values())).attrs
        if any(dataset.attrs["config"] != attributes["config"] for dataset in self._datasets.values()):
            raise InputError("these results are from several configs. Running their job again brings them together")
        job = resolve(self._config)
        if job.code_versions != attributes.get("code", ""):
            raise InputError("a class of this job has been edited since it ran. Its folder has the old one, in code/")
        return grids_of(job)


def _is_a_plain_arc(saved: Arrays) -> bool:
    return saved["model"] in ("q_learning", "best_arc") and saved.get("hitchhiker_kind", "riding") == "riding"


def _are_equal(one: Any, other: Any) -> bool:
    (leaves, structure), (others, other_structure) = jax.tree.flatten(one), jax.tree.flatten(other)
    return structure == other_structure and all(map(np.array_equal, leaves, others))  # type: ignore[operator]
