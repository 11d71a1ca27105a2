"""Open a text file, whatever its compression, encoding and line ends."""

import codecs
import gzip
from pathlib import Path
from typing import TextIO

from ihpjax.experiments.errors import InputError

# UTF-32's marks come first, because one of them begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"
_ARCHIVES_AND_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def open_text(path: Path) -> TextIO:
    """Bytes of a legacy code page come out as escapes such as `\\xb5`: no number depends on which page it was."""
    with path.open("rb") as raw:
        opener = gzip.open if raw.read(2) == _GZIP else open
    with opener(path, "rb") as binary:
        start = binary.read(512)
    if start.startswith(_ARCHIVES_AND_WORKBOOKS):
        raise InputError("this is a workbook or a zip archive. Save the sheet as CSV, or unpack the archive")
    encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in start:
        raise InputError(
            "this is neither a GSD file nor text, plain or gzipped. If it is a table, save it as CSV in UTF-8"
        )
    return opener(path, "rt", encoding=encoding, errors="backslashreplace")
