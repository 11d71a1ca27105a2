"""Take the arc from an earlier result folder."""

import csv
import math
from functools import lru_cache
from pathlib import Path
from typing import Any

from ihpjax.experiments.config.schema import Settings
from ihpjax.experiments.errors import InputError
from ihpjax.experiments.variables import column_of


def earlier_arc(folder: str, settings: Settings) -> tuple[float, float]:
    """The GO-angle and anticipation angle of the folder's one training, or of the one at these settings."""
    path = Path(folder, "training.csv")
    try:
        rows, varying = _read(path, path.stat().st_mtime_ns)
        wanted = {column_of(key): value for key, value in settings.items() if column_of(key) in varying}
        matches = [row for row in rows if all(_same(row[column], value) for column, value in wanted.items())]
        arcs = [(float(row["go_angle"]), float(row["anticipation_angle"])) for row in matches]
    except OSError as error:
        raise InputError(f"policy.results: cannot read {path}: {error.strerror}") from None
    except (KeyError, ValueError, TypeError, csv.Error):
        raise InputError(f"policy.results: {path} is not a training table as ihpjax writes it") from None
    if len(arcs) != 1:
        where = ", ".join(f"{column} = {value}" for column, value in wanted.items())
        raise InputError(f"policy.results: {path} has {len(arcs)} trainings{where and ' with '}{where}; one is needed")
    return arcs[0]


@lru_cache(maxsize=8)
def _read(path: Path, _modified: int) -> tuple[list[dict[str, str]], set[str]]:
    """The rows, and the columns that tell them apart."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    return rows, {column for row in rows for column in row if row[column] != rows[0][column]}


def _same(text: str, value: Any) -> bool:
    if isinstance(value, float):
        return math.isclose(float(text), value, rel_tol=1e-5)
    return text == str(value)
