"""Read a table of text with pandas, whatever its separator and decimal mark, and whatever stands around its header."""

import csv
import io
import re
import unicodedata
import warnings
from typing import Any, NamedTuple, TextIO

import numpy as np
import pandas as pd

from ihpjax.errors import InputError
from ihpjax.recordings.columns import LABEL_ROLES, MISSING, Columns, find_columns, without_unit
from ihpjax.recordings.layouts import Rows, columns_by_particle, rows_of
from ihpjax.recordings.read_options import Reading

_SEPARATORS = ",;\t| "
_LINES_ABOVE_HEADER, _MOST_SUBTITLES, _ROWS_FOR_THE_MARK = 200, 3, 2000
_COMMENT = r"""[ ]*"?(?:```|#(?!N/A\b|[A-Z/0]+[!?]))"""  # But not a spreadsheet's error, such as #DIV/0!
_AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # Such as 1,234: a little over one, or over a thousand.
_NOT_FINITE = MISSING | {"∞", "-∞", "1.#inf", "-1.#inf"}
_NOT_READ = {
    r"(?m)^%+\s*(Trajectory \d|Kernel radius)": 'MOSAIC\'s report. Save its "All Trajectories to Table" instead',
    r"^\s*<(\?xml|TrackMate|Tracks)": "XML. Export a table of the spots as CSV instead",
    r"""^\s*[{\[]\s*["{\[]""": "JSON. Load it in Python, and give read_recording the DataFrame or the positions",
}


class Header(NamedTuple):
    line: int
    separator: str
    columns: Columns


def read_table(stream: TextIO, reading: Reading) -> Rows:
    *top, rest = (stream.read() + "\n").split("\n", _LINES_ABOVE_HEADER)
    header = _find_header(top, reading)
    columns, body = header.columns, _body(top, rest, header, reading)
    labels = [index for role in LABEL_ROLES for index in columns.indices.get(role, ())]
    numbers = {index: role for role, found in columns.indices.items() for index in found if index not in labels}
    measured = [index for index, role in numbers.items() if role != "frame"]

    mark = _decimal_mark(_parse(body, header, measured, dtype=str, nrows=_ROWS_FOR_THE_MARK), header, reading)
    beyond = len(columns.titles)
    last = max(index for index, title in enumerate(columns.titles) if title.strip())
    options = {
        "dtype": dict.fromkeys(labels, object),
        "na_values": {index: [*MISSING, "NaN", "NA"] for index in {*numbers, last}}
        | {index: [""] for index in [*labels, beyond]},
    }
    wanted = [*labels, *numbers, last, beyond]
    table = _parse(body, header, wanted, decimal=mark or ".", **options)
    if not mark and any(table[index].dtype.kind != "i" for index in measured):  # The first mark comes late, if at all.
        mark = _decimal_mark(_parse(body, header, measured, dtype=str), header, reading)
        table = _parse(body, header, wanted, decimal=mark or ".", **options)
    table = _complete_rows(table, body, header, last)
    for index, role in numbers.items():
        table[index] = _as_numbers(table[index], role, mark or ".")
    return rows_of(columns, table, "line {}".format, reading)


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line.strip(" ")[: 2**16]], delimiter=separator, skipinitialspace=True), [])


def _find_header(top: list[str], reading: Reading) -> Header:
    """Take the first line and separator that give the most known titles, and if possible the width of the rows."""
    worded = [number for number, line in enumerate(top) if re.search(r"[^\W\de]", re.sub("nan|inf", "", line.lower()))]
    if not worded:
        raise InputError("this table has no header. Begin it with a line of names, such as frame,particle,x,y")
    candidates = []
    for separator in _SEPARATORS:
        rows = [_split(line.lstrip("# "), separator) for line in top]
        filled = [len(row) for row in rows if row]
        width = np.median(filled[len(filled) // 2 :])
        for number in worded:
            columns = find_columns(rows[number], reading.columns)
            columns = columns_by_particle(columns, rows[max(number - 3, 0) : number], reading.columns)
            lacking = [] if len(columns.particles) > 1 else columns.lacking(["frame", "particle", "x", "y"])
            is_as_wide = sum(bool(title.strip()) for title in rows[number]) >= width - 1 and width > 2
            if is_as_wide and not lacking and not columns.particles:
                columns.require([], reading.columns, f"line {number + 1}: ")
                return Header(number + 1, separator, columns)
            candidates.append(((len(lacking), not is_as_wide), Header(number + 1, separator, columns)))
    header = min(candidates, key=lambda candidate: candidate[0])[1]
    for pattern, what in _NOT_READ.items():
        if re.search(pattern, "\n".join(top)):
            raise InputError(f"this is {what}")
    # A file may be one particle or one frame. But if even x or y is unknown, the other titles probably are too.
    needed = ["x", "y", "frame", "particle"] if header.columns.lacking(["x", "y"]) else []
    header.columns.require(needed, reading.columns, f"line {header.line}: ")
    return header


def _body(top: list[str], rest: str, header: Header, reading: Reading) -> bytes:
    """The text from the header on, as pandas gets it. Each line stays, so that its number does.

    The titles become 0, 1, … and one more, for values beyond the last. Comments and further titles become blank.
    """
    columns, titles, lines = header.columns, [top[header.line - 1]], top[header.line :]
    for line in [line for line in lines if line.strip(f" {header.separator}")][:_MOST_SUBTITLES]:
        row = _split(line, header.separator) + [""] * len(columns.titles)
        cells = {role: row[indices[0]] for role, indices in columns.indices.items()}
        words = [re.sub(r"\\x..", "", cell).strip().lower() for cell in cells.values()]
        if re.search(r"\d", "".join(words)) or MISSING.issuperset(words):
            break
        titles.append(line)  # Such as the names and units that TrackMate writes below its header.
        columns.units.update({role: without_unit(cell)[1] for role, cell in cells.items() if not columns.units[role]})
    text = "\n".join([header.separator.join(map(str, range(len(columns.titles) + 1))), *lines, rest])
    repeated = "|".join(re.escape(line.strip(" ")) for line in titles)

    def blank(match: re.Match) -> str:
        if match["comment"] and len(_split(match["comment"], header.separator)) == len(columns.titles):
            reading.note("rows that begin with # are left out, as comments")
        return "\n"

    skipped = rf"\n(?:[ \ufeff]*(?:{repeated}) *(?=\n)|(?P<comment>{_COMMENT}.*))"
    if any(part.strip(" ") in text for part in ("#", "`", *titles)):  # That is much quicker than the pattern.
        text = re.sub(skipped, blank, text)
    return text.rstrip("\n").encode()


def _parse(body: bytes, header: Header, indices: list[int], **options: Any) -> pd.DataFrame:
    """Those columns, under their indices, with the lines' numbers as the index."""
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            table = pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if header.separator == " " else header.separator,
                usecols=sorted({*indices}),
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                **options,
            )
    except pd.errors.ParserError as error:
        row = re.search(r"starting at row (\d+)", str(error))
        cause = f"line {header.line + int(row[1])}: a quotation mark is never closed" if row else str(error)
        raise InputError(cause) from None
    return table.rename(columns=int).set_axis(table.index + header.line + 1)


def _complete_rows(table: pd.DataFrame, body: bytes, header: Header, last: int) -> pd.DataFrame:
    """Refuse rows with too many values or too few, and leave out the blank ones."""
    beyond = table[len(header.columns.titles)].dropna()
    if (too_long := beyond.astype(str).str.strip() != "").any():
        raise InputError(
            f"line {too_long.idxmax()}: there are more values than the header's {last + 1}. "
            "Decimal commas need quotes or another separator"
        )
    if not (ends_empty := table[last].isna()).any():
        return table
    is_blank, is_wide = table.isna().all(axis=1), bool(header.columns.particles)
    if not (ends_empty & (~is_blank | is_wide)).any():
        return table[~is_blank]
    # pandas fills a short row with empty cells, so the cells have to be counted.
    lines = map(str.strip, body.decode().split("\n")) if header.separator == " " else io.StringIO(body.decode())
    rows = csv.reader(lines, delimiter=header.separator, skipinitialspace=True)
    widths = np.fromiter(map(len, rows), int)[1 : len(table) + 1]
    if (too_short := ~is_blank & (widths <= last)).any():
        raise InputError(
            f"line {too_short.idxmax()}: there are only {widths[too_short][0]} of the header's {last + 1} values. "
            "The row is truncated"
        )
    return table[~is_blank | ((widths > last) & is_wide)]  # In a wide table, empty cells are a frame without anyone.


def _decimal_mark(texts: pd.DataFrame, header: Header, reading: Reading) -> str | None:
    """The decimal mark, as the measured columns show it. None if they hold only whole numbers."""
    if reading.decimal != "auto":
        return "." if reading.decimal == "point" else ","
    cells = pd.concat([texts[index].drop_duplicates() for index in texts]).drop_duplicates().str.strip()
    marked = cells[cells.str.contains(r"\d[.,]|[.,]\d", na=False)]
    if marked.empty:
        return None
    marks = marked.str.extract(r"([.,])[^.,]*$", expand=False)
    if not (certain := marks[~marked.str.fullmatch(_AMBIGUOUS)]).empty:
        return certain.mode().iloc[-1]
    line, cell, mark = marked.index[0], marked.iloc[0], marks.iloc[0]
    if mark == "." and header.separator == ",":
        return mark
    doubt = f"the {mark!r} in {cell!r} could mark decimals or thousands"
    if marks.nunique() > 1 or cells.str.fullmatch(r"[-+]?\d+", na=False).any():
        raise InputError(f'line {line}: {doubt}. Set decimal = "point" or "comma"')
    reading.note(f"{doubt} (line {line}). It is read as a decimal mark, since every number has one")
    return mark


def _as_numbers(cells: pd.Series, role: str, mark: str) -> pd.Series:
    """A column as floats. pandas has left it as text if any cell is unusual."""
    if cells.dtype.kind in "iuf":
        return cells.astype(float)
    numbers = [cell if type(cell) in (int, float) else _parse_number(str(cell), mark) for cell in cells.tolist()]
    if None in numbers:
        line = cells.index[numbers.index(None)]
        raise InputError(f"line {line}: {role} is {cells[line]!r}, which is no number with the decimal mark {mark!r}")
    return pd.Series(numbers, cells.index, float)


def _parse_number(cell: str, mark: str) -> float | None:
    """Parse a cell that may have grouped thousands, a typeset minus or a word for no value. None if it is no number."""
    cell = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    if cell.lower() in _NOT_FINITE:
        return np.nan
    whole, _, fraction = cell.partition(mark)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,'’\s]\d{3})+", whole):
        whole = re.sub(r"[.,'’\s]", "", whole)
    try:
        return float(f"{whole}.{fraction}" if mark in cell else whole.replace(".", "?"))
    except ValueError:
        return None
