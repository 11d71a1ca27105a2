"""Atomic writes, and archives of arrays that know their format version and notice damage."""

import io
import json
import os
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ihpjax.experiments.errors import InputError
from ihpjax.experiments.variables import FORMAT_VERSION

PARTIAL = ".ihpjax-partial-"
_HEADER = "header"


class Damaged(Exception):
    """A file of ours cannot be read back whole."""


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to. It replaces `path` only once it is complete and on the disk."""
    partial = path.with_name(f"{PARTIAL}{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, os.strerror(error.errno) if error.errno else str(error), str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomically(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def write_archive(path: Path, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Write a NumPy .npz file, with the header as JSON text among its arrays."""
    header = {"format_version": FORMAT_VERSION, "arrays": list(arrays)} | header
    contents: dict[str, Any] = {_HEADER: json.dumps(header), **arrays}
    with atomically(path) as partial, partial.open("wb") as file:
        np.savez(file, **contents)


def read_archive(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays. The zip format's checksums reveal any damage."""
    contents = io.BytesIO(path.read_bytes())  # Read apart, so that a passing fault of the disk is not taken for damage.
    try:
        with zipfile.ZipFile(contents) as archive:

            def array(name: str) -> np.ndarray:
                with archive.open(f"{name}.npy") as member:
                    values = np.lib.format.read_array(member, allow_pickle=False)
                    if member.read(1):  # Also reaches the end, where the checksum is tested.
                        raise ValueError("stray bytes")
                    return values

            header = json.loads(str(array(_HEADER)))
            check_version(header["format_version"], path)
            return header, {name: array(name) for name in header["arrays"]}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A flipped bit can surface as almost any exception of zipfile or NumPy.
        raise Damaged(f"{path} is damaged ({type(error).__name__})") from error


def check_version(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {FORMAT_VERSION} of this ihpjax. Upgrade ihpjax"
        )
