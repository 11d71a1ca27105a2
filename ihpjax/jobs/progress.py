"""A progress bar and messages on standard error."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from tqdm import tqdm

from ihpjax.ensembles.progress_bar import ProgressBar


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):
            tqdm.write(prefix + record.getMessage(), file=sys.stderr)


@contextmanager
def reporting(shown: bool = True, label: str = "") -> Iterator[Callable[[float], None]]:
    """Show the package's messages, and give a function that moves the bar to a share from 0 to 1."""
    log, handler = logging.getLogger("ihpjax"), _Messages()
    bars: list[ProgressBar] = []  # Made on the first move, so that a job with nothing to do shows none.
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO if shown else logging.WARNING)
    log.propagate = False

    def move(share: float) -> None:
        if not bars:
            # A log file gets a line now and then, not ten a second.
            interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 15
            bars.append(ProgressBar(desc=label, mininterval=interval, disable=not shown))
        with suppress(OSError):  # Ctrl-C also ends a `tee`, and a broken pipe must not prevent the save.
            bars[0].move_to(share)
        if share >= 1 - 1e-9:
            bars[0].close()

    try:
        yield move
    finally:
        for bar in bars:
            bar.close()
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate
