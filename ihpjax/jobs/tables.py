"""The columns that a job's keys get in its result files, and the rows of its CSV tables."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from ihpjax.jobs.components.observers import NONE, OBSERVABLES
from ihpjax.jobs.config.job import Job
from ihpjax.jobs.config.schema import KEYS, TABLES, YIELDING, column_of
from ihpjax.jobs.grids import Grid
from ihpjax.jobs.points import Point
from ihpjax.settings.keys import CASE, RESOURCES, in_training, table_of
from ihpjax.storage.variables import PARTICLES, VARIABLES, Row

_COMPONENT_TABLES = ("bath", "policy", "training", "hitchhiker", "evaluation", "goal")
_ALWAYS_SHOWN = ("hitchhiker.angle_noise", "hitchhiker.opposing_speed", "training.boarding_cost")


def column_in(job: Job, key: str) -> str:
    """A key's column. If several of a user's fields have one name, all but the first are prefixed by their table.

    So is one that is named like the `training_X` or `X_used` of another key.
    """
    key = in_training(key)
    table, _, name = key.rpartition(".")
    first = next((each for each in _COMPONENT_TABLES if f"{each}.{name}" in job.keys), table)
    plain = name.removeprefix("training_").removesuffix("_used")
    is_derived = plain != name and any(f"{each}.{plain}" in job.keys for each in TABLES)
    may_yield = key not in KEYS or key in YIELDING
    return f"{table}_{name}" if may_yield and (first != table or is_derived) else column_of(key)


def column_names(job: Job, grid: Grid, keys: Iterable[str]) -> dict[str, str]:
    """The column that each of these keys has in one stage's table."""
    prefixed = job.of_the_training_alone if "evaluation.model" in grid.cells[0].point.settings else ()
    columns = {key: CASE if key == CASE else column_in(job, key) for key in keys}
    return {key: f"training_{name}" if key in prefixed else name for key, name in columns.items()}


def axis_names(job: Job, grid: Grid) -> dict[str, str]:
    """The column of each swept key."""
    return column_names(job, grid, grid.axes)


def case_columns(job: Job, grid: Grid) -> list[Row]:
    """For each cell of the grid, the values that its case sets."""
    names = column_names(job, grid, grid.set_by_cases)
    by_case = [{name: _flat(case[key]) for key, name in names.items() if case[key] is not None} for case in job.cases]
    return [by_case[place[CASE]] if CASE in place else {} for place, _ in grid.cells]


def setting_columns(job: Job, point: Point) -> Row:
    """A column for each field of a point's components, and a `training_` column where its training may differ."""
    shown = {key for each in point.components.values() for key in each.keys if table_of(key) in _COMPONENT_TABLES}
    shown |= {*_ALWAYS_SHOWN, *point.components}
    if point.settings.get(OBSERVABLES) == NONE:
        shown.remove(OBSERVABLES)
    of_the_training = job.of_the_training_alone
    columns = {
        column_in(job, key): value
        for key, value in point.settings.items()
        if key in shown and value != "auto" and (not job.keys[key].is_path or key in of_the_training)
    }
    for key, value in point.as_run.items():
        if value is not None and (key == "training.protocol" or key in job.axes or key in job.set_by_cases):
            columns[column_in(job, key)] = value
    if point.source or point.earlier:
        for key in of_the_training:
            if (value := _value_in_training(job, point, key)) is not None:
                columns[f"training_{column_in(job, key)}"] = value
    inherited = point.source.stage.further_columns(point.source) if point.source else {}
    return {name: _flat(value) for name, value in columns.items()} | inherited | point.stage.further_columns(point)


def taken_names(job: Job, point: Point) -> set[str]:
    """The names that an observable's values may not have, since columns, variables or figures have them."""
    columns = {column_in(job, key) for key in job.values if table_of(key) not in RESOURCES}
    columns |= {*point.stage.columns(point, {}), *setting_columns(job, point), "arc_source", "seeds"}
    variants = {it for name in columns for it in (name, f"{name}_used", f"training_{name}")}
    dimensions = {name for variable in VARIABLES.values() for name in variable.dimensions}
    return {*variants, *VARIABLES, *dimensions, *PARTICLES, "drift", "arrival", "angles"}


def row_of(arrays: Mapping[str, Any]) -> Row:
    """The single numbers and words among a saved point's arrays."""
    return {name: it.item() for name, it in arrays.items() if not it.shape and not name.startswith("weights_")}


def table_rows(job: Job, grid: Grid, saved: Mapping[str, Row]) -> list[Row]:
    """A row for each cell whose point is among the `saved`, with the swept keys and those of its case first."""
    names, table = axis_names(job, grid), []
    for (place, point), case in zip(grid.cells, case_columns(job, grid), strict=True):
        if point.name in saved:
            swept, results = {names[key]: value for key, value in place.items()}, saved[point.name]
            further = {name: value for name, value in setting_columns(job, point).items() if name not in results}
            # What a point saved counts most: "auto" is resolved there, and a model may have its own arc.
            table.append(swept | case | results | further)
    return table


def _flat(value: Any) -> Any:
    """A list or a table becomes text, so that it fits into one cell."""
    if isinstance(value, tuple):
        return str(list(value))
    return str(value) if isinstance(value, dict) else value


def _value_in_training(job: Job, point: Point, key: str) -> Any:
    if point.source:
        return point.source.settings.get(key)
    text = point.earlier.row.get(column_in(job, key)) if point.earlier else None
    with suppress(ValueError):
        return float(text) if text else None
    return text
