"""Named columns of a text table, however a program or a spreadsheet has saved it."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Literal, NamedTuple, TextIO

import numpy as np

from ihpjax.experiments.errors import InputError

Decimal = Literal["auto", "point", "comma"]

_SEPARATORS = ",;\t| "
_LINES_ABOVE_HEADER = 200
_ROWS_PER_BLOCK = 2**13
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$|\s*/\s*(\S+)$|[\s_]+(deg|degrees|rad|radians|px|pixels|[uµμnm]m)$")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
_MARK = {"point": ".", "comma": ","}
# Such as 1,234: either a little over one, or over a thousand.
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class Header(NamedTuple):
    line: int
    separator: str
    cells: list[str]
    columns: dict[str, list[int]]
    """For each wanted name that is there, the columns that carry it."""
    units: dict[str, str]
    """As in "x (µm)", in lower case. Empty if none is given."""


class Block(NamedTuple):
    """Some consecutive rows."""

    lines: np.ndarray
    cells: dict[str, list[str]]


def read_table(
    stream: TextIO, names: Mapping[str, Sequence[str]], required: Sequence[str]
) -> tuple[Header, Iterator[Block]]:
    """Find the header, and the rows below it. `names` gives the other spellings of each wanted column."""
    top = list(islice(stream, _LINES_ABOVE_HEADER))
    candidates = (
        _as_header(number, line, separator, names) for number, line in enumerate(top, 1) for separator in _SEPARATORS
    )
    header = max(candidates, key=lambda header: len(header.columns.keys() & required))
    if missing := [name for name in required if name not in header.columns]:
        if len(missing) > len(required) / 2:
            raise InputError(
                f"this is no LAMMPS dump or GSD file, and none of lines 1 to {len(top)} is the header of a table "
                f"with the columns {', '.join(required)}"
            )
        raise InputError(f"line {header.line}: the header has no column {missing[0]!r}, only {header.cells}")
    return header, _blocks(chain(top[header.line :], stream), header)


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row, with the line on which it ends."""
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )
    return ((reader.line_num, row) for row in reader)


def _as_header(number: int, line: str, separator: str, names: Mapping[str, Sequence[str]]) -> Header:
    _, cells = next(_split([line.lstrip("# ")[: csv.field_size_limit()]], separator), (0, []))
    found, units = [], []
    for cell in cells:
        title = cell.strip().lower()
        unit = _UNIT.search(title)
        found.append(re.sub(r"[\s_-]+", "_", title[: unit.start()] if unit else title))
        units.append("".join(unit.groups("")).strip() if unit else "")
    columns = {}
    for name, others in names.items():
        spellings = [name] if name in found else others
        if matches := [column for column, title in enumerate(found) if title in spellings]:
            columns[name] = matches
    return Header(number, separator, cells, columns, {name: units[matches[0]] for name, matches in columns.items()})


def _blocks(lines: Iterable[str], header: Header) -> Iterator[Block]:
    rows = _data_rows(lines, header)
    while block := list(islice(rows, _ROWS_PER_BLOCK)):
        cells = {}
        for name, (first, *others) in header.columns.items():
            cells[name] = [row[first] for _, row in block]
            # trackpy saves its index as well, so that frame and particle can be there twice.
            for other in others:
                if line := next((line for line, row in block if row[other] != row[first]), None):
                    raise InputError(
                        f"line {line}: the columns {header.cells[first]!r} and {header.cells[other]!r} differ, "
                        f"and either could be {name}. Rename one"
                    )
        yield Block(np.array([line for line, _ in block]), cells)


def _data_rows(lines: Iterable[str], header: Header) -> Iterator[tuple[int, list[str]]]:
    """Leave out blank rows, comments and repeats of the header."""
    width = max(column for column, cell in enumerate(header.cells, 1) if cell.strip())
    offset = 0
    try:
        for offset, row in _split(lines, header.separator):
            if not "".join(row).strip() or row[0].startswith("#") or row == header.cells:
                continue
            if len(row) < width:
                raise InputError(
                    f"line {header.line + offset}: there are only {len(row)} of the header's {width} values. "
                    "The row is truncated"
                )
            if "".join(row[width:]).strip():
                raise InputError(
                    f"line {header.line + offset}: there are more values than the header's {width}. "
                    "Decimal commas need quotes or another separator"
                )
            yield header.line + offset, row
    except csv.Error as error:
        raise InputError(f"line {header.line + offset + 1}: a quotation mark is never closed ({error})") from None


def decimal_mark(block: Block, names: Sequence[str], header: Header, decimal: Decimal, notes: list[str]) -> str | None:
    """The decimal mark, as these columns show it. None if they hold only whole numbers."""
    if decimal != "auto":
        return _MARK[decimal]
    cells = [(line, cell.strip()) for name in names for line, cell in zip(block.lines, block.cells[name], strict=True)]
    marked = [(line, cell, max(".,", key=cell.rfind)) for line, cell in cells if re.search(r"\d[.,]|[.,]\d", cell)]
    if certain := [mark for _, cell, mark in marked if not _EITHER_WAY.fullmatch(cell)]:
        return max(".,", key=certain.count)
    if not marked:
        return None
    line, cell, mark = marked[0]
    if mark == "." and header.separator == ",":
        return mark
    doubt = f"the {mark!r} in {cell!r} could mark decimals or thousands"
    if any(other != mark for _, _, other in marked) or any(cell.lstrip("+-").isdigit() for _, cell in cells):
        raise InputError(f'line {line}: {doubt}. Set decimal = "point" or "comma"')
    notes.append(f"{doubt} (line {line}). It is read as a decimal mark, since every number has one")
    return mark


def numbers(block: Block, name: str, mark: str) -> np.ndarray:
    """A column as floats, with NaN for empty cells."""
    cells = block.cells[name]
    try:
        # With a decimal comma, a point must not pass for a decimal mark.
        values = np.array(cells if mark == "." else [c.replace(".", "?").replace(",", ".") for c in cells], float)
    except ValueError:
        values = np.array([_number(cell, mark) for cell in cells])
    if (bad := np.isinf(values)).any():
        raise InputError(
            f"line {block.lines[bad.argmax()]}: {name} is {cells[bad.argmax()]!r}, "
            f"which is not a finite number with the decimal mark {mark!r}"
        )
    return values


def _number(cell: str, mark: str) -> float:
    """Infinite if the cell is no number."""
    cell = cell.strip().replace("−", "-")
    if cell.lower() in _MISSING:
        return np.nan
    whole, _, fraction = cell.partition(mark)
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,'’\s]\d{3})+", whole):
        whole = re.sub(r"[.,'’\s]", "", whole)
    try:
        return float(f"{whole}.{fraction}" if mark in cell else whole.replace(".", "?"))
    except ValueError:
        return np.inf
