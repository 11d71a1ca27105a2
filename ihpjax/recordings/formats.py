"""Detect a recording's format from its content, and read all of its files as one set of tracks."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from itertools import chain, count, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ihpjax.errors import InputError
from ihpjax.recordings.frame_sequence import tracks_of_frames
from ihpjax.recordings.frames import Frame
from ihpjax.recordings.layouts import Rows
from ihpjax.recordings.read_options import Reading
from ihpjax.recordings.readers import hoomd, lammps, numpy_files, text_tables, xyz
from ihpjax.recordings.readers.text import open_text
from ihpjax.recordings.sources import first_skip
from ihpjax.recordings.table_tracks import tracks_of_tables
from ihpjax.recordings.tracks import Tracks


class Format(NamedTuple):
    name: str
    read: Callable[[Any, Reading], Any]
    unusable_options: tuple[str, ...] = ()
    is_text: bool = True
    is_table: bool = False
    """Whether `read` returns `Rows`. Else it yields `Frame`s."""


DUMP = Format("a LAMMPS dump", lammps.read_dump, ("decimal", "box"))
GSD = Format("a GSD file", hoomd.read_gsd, ("decimal", "box", "angle_unit", "angle_sense"), is_text=False)
XYZ = Format("an XYZ file", xyz.read_xyz, ("decimal",))
TABLE = Format("a table", text_tables.read_table, is_table=True)
ARRAYS = Format("a set of arrays", numpy_files.read_arrays, ("decimal",), is_text=False, is_table=True)

_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "a workbook. Save the sheet as CSV",
    rb"\x80[\x02-\x05]": "a pickle, which can run code and is never opened. If you trust it, load it in Python and "
    "give read_recording the DataFrame or the positions",
    rb"\x89HDF": "an HDF5 file. Export it as CSV: for DeepLabCut's, pandas.read_hdf(file).to_csv(…). Or give "
    "read_recording its positions, of the shape (frames, particles, 2)",
    rb"MATLAB \d": "a MATLAB file. Save the tracks with writetable, or give read_recording what scipy.io.loadmat finds",
    rb"PAR1|ARROW1": "a Parquet or Feather file. Load it with pandas, and give read_recording the DataFrame",
    rb"\x28\xb5\x2f\xfd|BZh\d1AY|\xfd7zXZ": "compressed, but not with gzip. Unpack it",
}
"""By a file's first bytes, what it is and how to go on."""


def read_tracks(reading: Reading) -> Tracks:
    data = reading.file.data
    files: list[Any] = [io.BytesIO(data)] if data else reading.file.files
    with _name_in_errors(files[0], len(files) > 1):
        kind = ARRAYS if data else _detect_format(files[0])
    reading.refuse_options(*kind.unusable_options, because=f"this is {kind.name}")
    reading.facts["format"] = f"{kind.name}, in {len(files)} files" if len(files) > 1 else kind.name
    if kind.is_table:
        return tracks_of_tables([_read_rows(kind, files, number, reading) for number in range(len(files))], reading)
    return tracks_of_frames(_read_frames(kind, files, reading), reading)


def _detect_format(path: Path) -> Format:
    with path.open("rb") as raw:
        start = raw.read(8)
    if start == hoomd.MAGIC:
        return GSD
    if start.startswith(numpy_files.MAGIC):
        return ARRAYS
    for pattern, what in _NOT_READ.items():
        if re.match(pattern, start):
            raise InputError(f"this is {what}")
    with open_text(path) as stream:
        first = next((line for line in stream if line.strip()), None)
        if first is None:
            raise InputError("the file is empty")
        if re.search(r"[\x00-\x08]", first):
            raise InputError("this is neither a GSD or NumPy file nor text, plain or gzipped. Save a table as CSV")
        if first.lstrip().startswith("ITEM:"):
            return DUMP
        return XYZ if xyz.is_xyz(list(islice(chain([first], stream), 3))) else TABLE


def _read_frames(kind: Format, files: list[Path], reading: Reading) -> Iterator[Frame]:
    """Yield the frames of all files. One that has no time gets its number in the whole sequence."""
    counter, several = count(), len(files) > 1
    for file in files:
        with _opened(kind, file, several) as opened:
            for frame, number in zip(kind.read(opened, reading), counter, strict=False):
                if np.isnan(frame.time):
                    frame = frame._replace(time=number)
                    if number == 0:
                        _note_skipped_file(files, reading)
                yield frame._replace(place=f"{file.name}, {frame.place}", file=str(file)) if several else frame


def _read_rows(kind: Format, files: list[Any], number: int, reading: Reading) -> Rows:
    """The rows of one file. It may be one particle, or one frame of several, and then needs no column for that."""
    file, several = files[number], len(files) > 1
    with _opened(kind, file, several) as opened:
        rows = kind.read(opened, reading)
        cells, has_clock = rows.cells, "frame" in rows.cells or "time" in rows.cells
        if not (several or has_clock or "particle" in cells) and len(cells.columns) == len(rows.columns.titles):
            cells["frame"], has_clock = np.arange(len(cells)), True  # No other column could tell the rows apart.
            reading.note("no column gives the frames, so the rows are counted")
        if "particle" not in cells and has_clock:
            cells["particle"] = number
            if not several:
                reading.note("no column names the particles, so all rows are taken to be of one")
        elif not has_clock:
            if not several or ("particle" not in cells and kind is TABLE):
                rows.columns.require(["frame", "particle"], {}, "")
            cells["frame"] = number
            if "particle" not in cells:  # An array keeps them in order.
                cells["particle"] = np.arange(len(cells))
            if number == 0:
                _note_skipped_file(files, reading)
    return rows._replace(place=lambda row: f"{file.name}, {rows.place(row)}") if several else rows


def _note_skipped_file(files: list[Path], reading: Reading) -> None:
    """If the files hold no times, only their names can show that one is missing."""
    if skip := first_skip(files):
        reading.note(f"the files are taken as evenly spaced frames, but their numbers skip after {skip.name}")


@contextmanager
def _opened(kind: Format, file: Any, is_one_of_several: bool) -> Iterator[Any]:
    with _name_in_errors(file, is_one_of_several):
        if is_one_of_several and _detect_format(file) is not kind:
            raise InputError(f"this is not {kind.name}, as the first file is. Narrow the pattern")
        with open_text(file) if kind.is_text else nullcontext(file) as opened:
            yield opened


@contextmanager
def _name_in_errors(file: Any, is_one_of_several: bool) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{file.name}: {error}" if is_one_of_several else str(error)) from None
