"""A stage's points as a tidy CSV table."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ihpjax.experiments.config.job import Job
from ihpjax.experiments.points import Grid
from ihpjax.experiments.storage.files import write_text
from ihpjax.experiments.variables import (
    column_of,
)

Row = dict[str, Any]


def row_of(arrays: Mapping[str, np.ndarray]) -> Row:
    """A point's single numbers and words."""
    return {
        name: values.item() for name, values in arrays.items() if values.ndim == 0 and not name.startswith("weights_")
    }


def axis_names(job: Job, grid: Grid) -> dict[str, str]:
    """The column of each swept key. The bath's density is the training's only if the evaluation has its own."""
    names = {key: column_of(key) for key in grid.axes}
    if (
        "bath.density" in names
        and "evaluation.density" in job.values
        and "evaluation.model" in grid.cells[0].point.settings
    ):
        names["bath.density"] = "training_density"
    return names


def table_rows(job: Job, grid: Grid, rows: Mapping[str, Row]) -> list[Row]:
    """A row for each cell whose point is finished, with the swept keys first."""
    names = axis_names(job, grid)
    table = []
    for place, point in grid.cells:
        if point.name in rows:
            swept = {names[key]: value for key, value in place.items()}
            # A point knows best what it used: "auto" is resolved there, and a model may have its own arc.
            table.append(swept | rows[point.name])
    return table


def write_csv(path: Path, rows: list[Row]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())
