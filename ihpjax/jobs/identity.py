"""What tells one job from another in a result folder: its values, its precision, and what a user's classes compute."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

import jax
import numpy as np

from ihpjax.engine.simulation import parameters_of
from ihpjax.engine.tracing import CALLS_PYTHON, program_digest, users_parameters_digest
from ihpjax.jobs.components.models import Model
from ihpjax.jobs.components.observers import OBSERVABLES
from ihpjax.jobs.components.study_files import files_read
from ihpjax.jobs.components.user_code import reporting_user_errors
from ihpjax.jobs.config.job import Job
from ihpjax.jobs.points import Point
from ihpjax.jobs.stages import STAGES
from ihpjax.messages import counted
from ihpjax.settings.keys import CASE, RESOURCES, table_of
from ihpjax.storage.folder import PRECISION, Folder, Identity, program_key, with_evaluation_keys


def identity_of(job: Job) -> Identity:
    """The job's values, except for the resources and what else is recorded, and the digests of its user's source."""
    values = {"the command": ["run"]} | {
        key: list(map(job.keys[key].identity, values))
        for key, values in job.values.items()
        if table_of(key) not in RESOURCES and key not in (CASE, OBSERVABLES, *STAGES["trajectories"].keys)
    }
    if job.has("evaluation"):
        values = with_evaluation_keys(values)
        models = cast(dict[str, Model], job.components["evaluation.model"])
        if any(model.takes_arc for model in models.values()):
            given = "given" if "policy.go_angle" in values else "trained"
            values["the arc"] = ["earlier" if "policy.results" in values else given]
    if jax.config.values["jax_enable_x64"] or not job.has("slurm"):  # A cluster's nodes may switch to 64 bits.
        values[PRECISION] = [precision()]
    return {f"the code of {code.label}": [code.digest] for code in job.user_code} | values


def precision() -> str:
    return jax.dtypes.canonicalize_dtype(float).name


def programs_of(points: Iterable[Point]) -> dict[str, Identity]:
    """For each point that has a user's class, by its name, an entry that changes with whatever the class computes."""
    entries: dict[str, Identity] = {}
    by_shape: dict[Any, str] = {}
    for point in points:
        if codes := point.codes:
            with reporting_user_errors(codes), files_read() as files:
                simulation = point.stage.first_part(point.placeholder_ensemble()).simulations(0)[0]
                shape = jax.tree.structure(simulation), *((it.shape, it.dtype) for it in parameters_of(simulation))
                if shape not in by_shape:
                    by_shape[shape] = program_digest(simulation)
            for code in codes:
                code.data_files |= files
            key = program_key([code.label for code in codes], point.name, _tracer())
            entries[point.name] = {key: [by_shape[shape] + users_parameters_digest(simulation)]}
    return entries


def doubts_about_reuse(job: Job, programs: dict[str, Identity], folder: Folder) -> list[str]:
    """Warnings about what could not be checked of the points that a folder has begun, and that are about to be reused.

    A point without a program on record gets today's, so that is said only once.
    """
    recorded, labels = set(folder.identity() if programs else ()), ", ".join(code.label for code in job.user_code)
    begun = [it for name, it in programs.items() if folder.saved(name).exists() or folder.checkpoint(name).exists()]
    doubts = []
    if unknown := sum(not entry.keys() <= recorded for entry in begun):
        doubts.append(
            f"another release of JAX, NumPy or ihpjax saved {counted(unknown, 'point')} here. The source of {labels} "
            "is unchanged, but the tables and files that it reads could not be checked"
        )
    if any(digest.startswith(CALLS_PYTHON) for entry in begun for (digest,) in entry.values()):
        doubts.append(f"the saved points are reused, but what a callback of {labels} reads cannot be checked")
    return [f"{doubt}. If you have changed any of that since, use another folder" for doubt in doubts]


def _tracer() -> str:
    """All else on which a traced program depends. Digests can be compared only if this is the same."""
    return f"JAX {jax.__version__}, NumPy {np.__version__}, ihpjax {_our_source()}, {precision()}"


@functools.cache
def _our_source() -> str:
    """A digest of this package. Its version would not do, since a checkout changes between releases."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256("".join(file.read_text(encoding="utf-8") for file in files).encode()).hexdigest()[:8]
