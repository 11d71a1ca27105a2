"""Our look for figures, in the colour-blind-safe palette of Okabe and Ito. It yields to the user's own style."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ihpjax.storage.files import atomically

GO, NO_GO, BATH, INK, FAINT = "#009E73", "#D55E00", "#56B4E9", "#222222", "#999999"
SERIES = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000", "#999999"]
GUIDE: dict[str, Any] = {"color": FAINT, "linewidth": 0.8, "linestyle": ":"}

SIGNATURE = "Drawn by ihpjax"

_RC: dict[Any, Any] = {
    "axes.titlesize": "medium", "legend.fontsize": "small", "legend.frameon": False,
    "axes.spines.top": False, "axes.spines.right": False, "axes.prop_cycle": cycler(color=SERIES),
    "lines.markersize": 4.5, "errorbar.capsize": 2, "pdf.fonttype": 42, "svg.fonttype": "none",
    "svg.hashsalt": "ihpjax", "figure.constrained_layout.use": True,
}  # fmt: skip
_IN_PRINT: dict[Any, Any] = {
    "font.size": 8, "legend.fontsize": 7, "lines.linewidth": 1.1, "lines.markersize": 3.5, "axes.linewidth": 0.6,
    "errorbar.capsize": 1.5,
}  # fmt: skip
_METADATA: dict[str, dict[str, Any]] = {
    ".png": {"Software": SIGNATURE},
    ".pdf": {"Creator": SIGNATURE, "CreationDate": None},
    ".svg": {"Creator": SIGNATURE, "Date": None},
}
_one_thread_draws = threading.RLock()
"""All threads share Matplotlib's settings, and its parser of TeX."""


@contextmanager
def styled(for_print: bool = False) -> Iterator[None]:
    """A context that applies our settings wherever the user has left Matplotlib's default."""
    ours = _RC | _IN_PRINT if for_print else _RC
    with _one_thread_draws:
        unset = {name: it for name, it in ours.items() if mpl.rcParams[name] == mpl.rcParamsDefault[name]}
        with mpl.rc_context(unset):
            yield


def ink() -> Any:
    """The colour of text, which on a dark background is light."""
    return mpl.rcParams["text.color"]


def may_draw(path: Path) -> bool:
    """Whether a figure may be written there. A file that we did not draw is left alone, with a warning."""
    if not path.exists() or (path.is_file() and SIGNATURE.encode() in path.read_bytes()):
        return True
    logging.getLogger("ihpjax").warning("%s was not drawn by ihpjax, so that figure is skipped", path)
    return False


def save(drawing: Callable[[Figure], Any], *paths: Path, dpi: int = 150, for_print: bool = False) -> None:
    """Draw once, and write PNG, PDF or SVG files that carry our signature."""
    with styled(for_print):
        figure = Figure()
        drawing(figure)
        for path in paths:
            with atomically(path) as partial:
                figure.savefig(partial, dpi=600 if for_print else dpi, metadata=_METADATA[path.suffix])
            figure.set_layout_engine("none")  # The layout is half of the work, and serves the next file too.
