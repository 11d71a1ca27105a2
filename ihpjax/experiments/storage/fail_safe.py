"""A file for HDF5 to write to. That library crashes the process if a write fails, as on a full disk."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO


class FailSafeFile:
    """After a failed write it goes on in memory, so that HDF5 can close in good order. The error is raised later."""

    def __init__(self, path: Path) -> None:
        self._file: BinaryIO = path.open("w+b", buffering=0)
        self._failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def __enter__(self) -> "FailSafeFile":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        self.raise_if_failed()

    def write(self, data: Any) -> int:
        rest = memoryview(bytes(data))
        size = len(rest)
        while rest:
            rest = rest[self._surviving(lambda file, rest=rest: file.write(rest)) :]
        return size

    def truncate(self, size: int) -> int:
        return self._surviving(lambda file: file.truncate(size))

    def raise_if_failed(self) -> None:
        if self._failure:
            raise self._failure

    def _surviving(self, operation: Callable[..., int]) -> int:
        try:
            return operation(self._file)
        except OSError as error:
            with self._file as disk:
                position = disk.tell()
                disk.seek(0)
                self._file, self._failure = io.BytesIO(disk.read()), error
            self._file.seek(position)
            return operation(self._file)
