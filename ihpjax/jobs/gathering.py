"""Bring a folder's datasets, GSD files and figures up to date with its saved points."""

import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ihpjax.errors import RunError
from ihpjax.jobs.config.job import Job
from ihpjax.jobs.config.schema import keys_by_column
from ihpjax.jobs.grids import Grid
from ihpjax.jobs.planning import Plan
from ihpjax.jobs.points import Point
from ihpjax.jobs.tables import axis_names, case_columns, column_in, column_names, setting_columns
from ihpjax.kernels.traits import periodic_axes
from ihpjax.storage.derived import Derived, stamp
from ihpjax.storage.files import Damaged, atomically, read_archive
from ihpjax.storage.folder import Folder


def gathered_points(plan: Plan, folder: Folder) -> set[str]:
    """The names of the points that are in their stage's dataset just as they are saved."""
    derived = Derived(folder)
    gathered = dict(cell for stage in plan.grids for cell in derived.sources_of(f"{stage}.nc").get("cells", []))
    return {point.name for point in plan.points if gathered.get(point.name, "") == stamp(folder.saved(point.name))}


def gather(plan: Plan, folder: Folder) -> None:
    """Write each file whose config or points have changed, and leave the others alone."""
    derived = Derived(folder)
    try:
        for stage in plan.grids:
            _gather_stage(plan, folder, derived, stage)
        _export(plan, folder, derived)
    except Damaged as damage:
        derived.enter([f"{stage}.nc" for stage in plan.grids], {})  # So that the next run reads every point whole.
        raise RunError(f"{damage}. The same command computes that point again") from None


def update_figures(plan: Plan, folder: Folder) -> None:
    """Draw the figures unless they are up to date. This changes no setting of JAX, and so suits a user's process."""
    if Derived(folder).current_figures(plan.grids):
        return
    if plan.job.has("slurm"):  # The figures' theory would start JAX here, on every card of a login node.
        subprocess.run([sys.executable, "-m", "ihpjax", "plot", "--", folder.path], stdout=subprocess.DEVNULL)
    elif any((folder.path / f"{stage}.nc").exists() for stage in plan.grids):
        from ihpjax.figures.catalogue import draw_folder

        draw_folder(folder.path, plan.grids)


def _gather_stage(plan: Plan, folder: Folder, derived: Derived, stage: str) -> None:
    grid, path = plan.grids[stage], folder.path / f"{stage}.nc"
    cells = [[cell.point.name, stamp(folder.saved(cell.point.name))] for cell in grid.cells]
    now = {"config": plan.job.to_toml(), "cells": cells, "shape": [len(values) for values in grid.axes.values()]}
    before = derived.sources_of(path.name)
    if not any(saved for _, saved in cells) or all(before.get(name) == value for name, value in now.items()):
        return
    # A file with a second hard link may be someone's backup.
    may_grow = before and os.access(path, os.W_OK) and path.stat().st_nlink == 1
    kept = _cells_kept(before, now) if may_grow else set()
    layout = _write_stage(path, plan.job, grid, folder, kept, before["layout"] if kept else None)
    derived.enter([path.name], now | {"layout": layout})


def _write_stage(path: Path, job: Job, grid: Grid, folder: Folder, kept: set[int], layout: str | None) -> str:
    """Describe a stage by its columns, and pass it to `write_netcdf`."""
    from ihpjax.storage.mending import record_sweep
    from ihpjax.storage.netcdf import Sweep, SweepCell, write_netcdf

    names, cells = axis_names(job, grid), []
    for (place, point), case in zip(grid.cells, case_columns(job, grid), strict=True):
        swept = {names[key]: value for key, value in place.items()}
        cells.append(SweepCell(folder.saved(point.name), swept, case, setting_columns(job, point)))
    column_attributes = {}
    # A user's field may have the name of one of our keys, and a unit of its own.
    users = (each for named in job.components.values() for each in named.values() if each.codes)
    keys = job.keys | {name: key for each in users for name, key in each.keys.items() if key.unit or key.symbol}
    for name, key in keys_by_column(keys, lambda key: column_in(job, key)).items():
        texts = {"units": key.unit.replace("τ", "tau").replace("²", "^2"), "symbol": key.symbol}
        column_attributes[name] = {attribute: text for attribute, text in texts.items() if text}
    sweep = Sweep(
        axes={names[key]: values for key, values in grid.axes.items()},
        cells=cells,
        set_by_cases=list(column_names(job, grid, grid.set_by_cases).values()),
        attributes={"config": job.to_toml()} | ({"code": job.code_versions} if job.user_code else {}),
        column_attributes=column_attributes,
    )
    record_sweep(folder, path.stem, sweep)
    return write_netcdf(path, sweep, kept, layout)


def _cells_kept(before: dict[str, Any], now: dict[str, Any]) -> set[int]:
    """The present numbers of the earlier cells, if all keep their places: lists have grown only at their ends."""
    if len(before["shape"]) != len(now["shape"]):
        return set()
    numbers = np.arange(len(now["cells"])).reshape(now["shape"])[tuple(map(slice, before["shape"]))].ravel().tolist()
    return set(numbers) if [now["cells"][number] for number in numbers] == before["cells"] else set()


def _export(plan: Plan, folder: Folder, derived: Derived) -> None:
    runs_of: dict[Point, dict[str, int]] = defaultdict(dict)
    for name, (point, run) in plan.exports.items():
        runs_of[point][name] = run
    for point, runs in runs_of.items():
        from ihpjax.recordings.export import write_gsd

        sources = {point.name: stamp(folder.saved(point.name))}
        if sources[point.name] and any(derived.sources_of(name) != sources for name in runs):
            results, bath = read_archive(folder.saved(point.name))[1], point.bath_info.bath
            for name, run in runs.items():
                with atomically(folder.path / name) as partial:
                    write_gsd(partial, results, run=run, box_length=bath.box_length, periodic=periodic_axes(bath))
            derived.enter(runs, sources)
