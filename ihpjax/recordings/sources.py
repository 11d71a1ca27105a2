"""Where a recording is: in a file, in all the files that match a pattern, or in arrays from Python."""

import glob
import hashlib
import io
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ihpjax.errors import InputError

COPY_NAME = re.compile(r"recordings/[0-9a-f]{24}\.npz")
_WHOLE, _DECIMAL = "[0-9]+", r"[0-9]+(?:\.[0-9]+)?"


class Source(str):
    """A path or a pattern. For arrays from Python, it is the path of their copy within a result folder."""

    data: bytes | None = None
    """Those arrays, as an .npz file."""

    @classmethod
    def holding(cls, data: bytes) -> "Source":
        source = cls(f"recordings/{hashlib.sha256(data).hexdigest()[:24]}.npz")
        source.data = data
        return source

    @cached_property
    def files(self) -> list[Path]:
        """The files that match, in the order of the numbers in their names, so that dump9 comes before dump10."""
        if (path := Path(self)).exists() or not re.search(r"[*?[]", self):
            return [path]
        names = glob.glob(self) or glob.glob(self.replace("[", "[[]"))  # noqa: PTH207 (Path takes no absolute pattern)
        if not (files := [Path(name) for name in names if not Path(name).is_dir()]):
            raise FileNotFoundError(2, "no file matches this pattern")
        # The 0.5 in a name may be two whole numbers or one decimal. It is a decimal if only that spaces them evenly.
        whole = sorted(files, key=lambda file: (_numbers(file, _WHOLE), file))
        decimal = sorted(files, key=lambda file: (_numbers(file, _DECIMAL), file))
        return decimal if first_skip(whole) and not first_skip(decimal) else whole

    @cached_property
    def digest(self) -> str:
        """A hash of the contents, which identifies a recording wherever it is kept."""
        if self.data is not None:
            return f"sha256:{Path(self).stem}"
        try:
            digests = [_digest(file, file.stat().st_size, file.stat().st_mtime_ns) for file in self.files]
        except OSError as error:
            raise InputError(f"bath.file: cannot read {self}: {error.strerror}") from None
        digest = digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
        return f"sha256:{digest[:24]}"


def first_skip(files: list[Path]) -> Path | None:
    """The file after which the numbers in the names skip, if they do, both as whole numbers and as decimals."""
    for form in _DECIMAL, _WHOLE:
        rises = np.diff([sum(_numbers(file, form)) for file in files])
        uneven = ~np.isclose(rises, np.median(rises) if len(rises) else 0)
        if not uneven.any():
            return None
    return files[uneven.argmax()]


def _numbers(file: Path, form: str) -> list[float]:
    return [float(digits) for digits in re.findall(form, str(file))]


def holds_data(value: Any) -> bool:
    """Whether this is a DataFrame, named arrays, or an array of positions."""
    return isinstance(value, Mapping) or getattr(value, "ndim", 0) > 1


def as_source(value: Any) -> Source:
    """Take a path as it is, and save data from Python as an .npz file in memory, to be read like any other."""
    if isinstance(value, Source):
        return value
    if isinstance(value, str | os.PathLike):
        return Source(os.fspath(value))
    if hasattr(value, "_bath_table"):
        raise ValueError('a Recording is the whole table: write "bath": recording')
    if not holds_data(value):
        raise ValueError("it must be a path. From Python it may also be a DataFrame, or a dictionary of arrays")
    if getattr(getattr(value, "columns", None), "nlevels", 1) > 1:
        raise ValueError("its titles have several levels. If it is DeepLabCut's, save it with to_csv and give the path")
    named: Mapping[Any, Any]
    if hasattr(value, "columns"):  # trackpy may keep the frame and the particle in the index too, or only there.
        named = {name: value.index.get_level_values(name) for name in value.index.names if name} | dict(value.items())
    else:
        named = value if isinstance(value, Mapping) else {"position": value}
    arrays: dict[str, Any] = {}
    for name, values in named.items():
        with suppress(ValueError):  # A column of lists of different lengths is of no use to us.
            arrays[str(name)] = _plain(values)
    arrays.pop("file", None)  # The name of savez's first argument.
    np.savez(stream := io.BytesIO(), **arrays)
    return Source.holding(stream.getvalue())


def _plain(values: Any) -> np.ndarray:
    """Convert to an array that NumPy can save without pickling it."""
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    return array.astype(str) if array.dtype.kind in "OT" else array


@lru_cache(maxsize=2**16)
def _digest(path: Path, _size: int, _modified: int) -> str:
    """Hash a file. Its size and time of change are arguments only to renew the cache."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
