"""Read .npz and .npy files. Arrays and DataFrames from Python arrive here too, as an .npz file in memory."""

import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from ihpjax.errors import InputError
from ihpjax.recordings.columns import LABEL_ROLES, find_columns, name_and_unit
from ihpjax.recordings.layouts import Rows, columns_by_particle, rows_of
from ihpjax.recordings.read_options import KEYS, Reading

MAGIC = b"PK\x03\x04", b"\x93NUMPY"

_POSITIONS = ("position", "positions", "pos", "xy", "r", "trajectories")
_SHAPES = "Arrays are position (frames, particles, 2) and angle (frames, particles), or a table's columns"


def read_arrays(file: Path | IO[bytes], reading: Reading) -> Rows:
    """The rows, from arrays of the shape (frames, particles) or from the columns of a table."""
    named = _load(file)
    for name, values in list(named.items()):
        plain, is_column = name_and_unit(name)[0], values.ndim == 1 and len(values) > 3
        if plain == "box" and reading.box is None and not is_column:
            reading.box = _box(named.pop(name))
        elif not values.ndim:
            del named[name]
        elif plain in _POSITIONS and values.ndim > 1 and "x" not in named:
            if values.shape[-1] not in (2, 3):
                raise InputError(f"{name} has the shape {values.shape}. {_SHAPES}")
            named |= dict(zip("xyz", np.moveaxis(named.pop(name), -1, 0), strict=False))
    columns, listed = find_columns(list(named), reading.columns), list(named.values())
    if all(values.ndim == 1 for values in listed):
        columns = columns_by_particle(columns, [], reading.columns)
    columns.require(["x", "y"], reading.columns, "")
    if not columns.particles:
        columns = columns._replace(indices={role: indices[:1] for role, indices in columns.indices.items()})
    shape = listed[columns.indices["x"][0]].shape
    cells = {index: _cells(role, listed[index], shape) for role, found in columns.indices.items() for index in found}
    if len(shape) == 1:
        return rows_of(columns, pd.DataFrame(cells), "row {}".format, reading)
    rows = rows_of(
        columns, pd.DataFrame(cells), lambda row: "frame {}, particle {}".format(*divmod(row, shape[1])), reading
    )
    counted = dict(zip(("frame", "particle"), np.indices(shape).reshape(2, -1), strict=True))
    return rows._replace(cells=rows.cells.assign(**{role: counted[role] for role in columns.lacking(counted)}))


def _load(file: Path | IO[bytes]) -> dict[str, np.ndarray]:
    try:
        loaded = np.load(file)
        if isinstance(loaded, np.ndarray):
            return {name: loaded[name] for name in loaded.dtype.names} if loaded.dtype.names else {"position": loaded}
        with loaded:
            named = {name: loaded[name] for name in loaded if f"{name}.npy" in loaded.zip.namelist()}
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        if "allow_pickle" in str(error):
            raise InputError(
                "this holds a pickled object, such as idtracker.ai's dictionary, which can run code and is never "
                "opened. If you trust it, give read_recording what numpy.load(file, allow_pickle=True).item() returns"
            ) from None
        raise InputError(f"this is no sound NumPy file of plain arrays ({error})") from None
    if not named:
        raise InputError("this is a workbook or a zip archive. Save the sheet as CSV, or unpack the archive")
    return named


def _box(sides: np.ndarray) -> tuple[float, float]:
    try:
        return KEYS["box"].kind.read((sides[:2] if sides.shape == (3,) else sides).tolist())
    except ValueError:
        raise InputError(f"its box must be the two sides [Lx, Ly], and not {sides.tolist()!s:.80}. Set box") from None


def _cells(role: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A value for each row. An array may give one for each frame or particle instead."""
    along = {"frame": shape[:1], "time": shape[:1], "particle": shape[1:], "type": shape[1:]}.get(role, shape)
    if values.shape not in (shape, along) or len(shape) not in (1, 2):
        raise InputError(f"{role} has the shape {values.shape}, and x has {shape}. {_SHAPES}")
    if values.dtype.kind in "mM":
        values = (values - values.flat[0]) / np.timedelta64(1, "s")
    if role in LABEL_ROLES:
        return np.broadcast_to(values, shape).ravel()
    if values.dtype.kind == "U":
        values = np.where(values == "<NA>", "nan", values)  # How pandas spells a missing value.
    try:
        return np.broadcast_to(values.astype(float).T, shape[::-1]).T.ravel()
    except ValueError as error:
        raise InputError(f"{role} must hold numbers ({error})") from None
