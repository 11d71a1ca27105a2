"""Open a text file, whatever its compression, encoding and line ends."""

import gzip
import io
import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

from ihpjax.errors import InputError

_GZIP = b"\x1f\x8b"


class Lines:
    """A text stream that counts the lines it has given out."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self.number, self.last = stream, 0, ""

    def next_nonblank(self) -> str | None:
        """The next line that is not blank, or None at the end."""
        for line in self._stream:
            self.number += 1
            if line.strip():
                return " ".join(line.split())
        return None

    def take(self, count: int, what: str) -> list[str]:
        """The next `count` lines. `what` names them in the message if the file ends first."""
        lines = list(islice(self._stream, count))
        self.number += len(lines)
        if len(lines) < count:
            raise InputError(
                f"line {self.number}: the file is truncated, after {len(lines)} of the {count} lines of {what}"
            )
        self.last = lines[-1] if lines else "\n"
        return lines


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """Open for reading. Bytes of a legacy code page become escapes such as `\\xb5`, since no number depends on them."""
    try:
        with path.open("rb") as raw:
            binary: Any = gzip.open(raw) if raw.peek(2).startswith(_GZIP) else raw  # noqa: SIM115 (it holds no file)
            # JSON's rule tells UTF-8, 16 and 32 apart in any text that begins with a mark or an ASCII character.
            yield io.TextIOWrapper(binary, json.detect_encoding(binary.peek(4)[:4]), "backslashreplace")
    except (EOFError, zlib.error) as error:
        raise InputError(f"the gzip file is truncated or damaged ({error})") from None
