"""A progress bar and messages on standard error."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from tqdm import tqdm

from ihpjax.ensembles.progress_bar import ProgressBar


class _Messages(logging.Handler):
    """It has the package's logger to itself for as long as any run, in any thread, is within `shown`."""

    def __init__(self) -> None:
        super().__init__()
        self._levels: list[int] = []
        self._changing = threading.Lock()

    @contextmanager
    def shown(self, level: int) -> Iterator[None]:
        log = logging.getLogger("ihpjax")
        with self._changing:
            if not self._levels:
                self._users_settings = log.level, log.propagate
                log.addHandler(self)
                log.propagate = False
            self._levels.append(level)
            log.setLevel(min(self._levels))
        try:
            yield
        finally:
            with self._changing:
                self._levels.remove(level)
                log.setLevel(min(self._levels, default=self._users_settings[0]))
                if not self._levels:
                    log.removeHandler(self)
                    log.propagate = self._users_settings[1]

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):
            tqdm.write(prefix + record.getMessage(), file=sys.stderr)


_MESSAGES = _Messages()


@contextmanager
def reporting(shown: bool = True, label: str = "") -> Iterator[Callable[[float], None]]:
    """Show the package's messages, and give a function that moves the bar to a share from 0 to 1."""
    bars: list[ProgressBar] = []  # Made on the first move, so that a job with nothing to do shows none.

    def move(share: float) -> None:
        if not bars:
            # A log file gets a line now and then, not ten a second.
            interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 15
            bars.append(ProgressBar(desc=label, mininterval=interval, disable=not shown))
        with suppress(OSError):  # Ctrl-C also ends a `tee`, and a broken pipe must not prevent the save.
            bars[0].move_to(share)
        if share >= 1 - 1e-9:
            bars[0].close()

    with _MESSAGES.shown(logging.INFO if shown else logging.WARNING):
        try:
            yield move
        finally:
            for bar in bars:
                bar.close()
