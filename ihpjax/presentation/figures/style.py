"""One look for every figure, in the colour-blind-safe palette of Okabe and Ito."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ihpjax.experiments.storage.files import atomically
from ihpjax.experiments.variables import SETTING_UNITS

GO, NO_GO, BATH, INK, FAINT = "#009E73", "#D55E00", "#56B4E9", "#222222", "#999999"
SERIES = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000", "#999999"]
MODELS = {
    "q_learning": "Q-learning",
    "potential": "potential",
    "best_arc": "best arc",
    "greedy": "fixed rule",
    "neural": "neural",
}

SYMBOLS = {
    "D_r": r"D_\mathrm{r}", "D_t": r"D_\mathrm{t}", "omega": r"\omega", "density": r"\rho", "box_length": "L",
    "speed": "v_0", "training_density": r"\rho_\mathrm{train}", "go_angle": r"\Delta\phi",
    "anticipation_angle": r"\phi_0", "discount": r"\gamma", "learning_rate": r"\alpha",
}  # fmt: skip
TIME = r"time $t$ ($\tau_Q$)"
MSD = r"MSD ($R_\mathrm{s}^2$)"
DRIFT = r"drift speed ($R_\mathrm{s}/\tau_Q$)"
GO_ANGLE = r"GO-angle $\Delta\phi$ (rad)"
ANTICIPATION = r"anticipation angle $\phi_0$ (rad)"

SIGNATURE = "Drawn by ihpjax"
Drawing = Callable[[Figure], None]

_RC: dict[Any, Any] = {
    "font.size": 10, "axes.titlesize": 10, "legend.fontsize": 8.5, "legend.frameon": False,
    "axes.spines.top": False, "axes.spines.right": False, "axes.prop_cycle": cycler(color=SERIES),
    "lines.linewidth": 1.5, "lines.markersize": 4.5, "errorbar.capsize": 2, "savefig.dpi": 150, "pdf.fonttype": 42,
    "figure.constrained_layout.use": True,
}  # fmt: skip


def styled() -> Any:
    """A context in which figures take our look. The user's own settings are left alone."""
    return mpl.rc_context(_RC)


def save(drawing: Drawing, *paths: Path, dpi: int = 150) -> None:
    """Draw once, and write PNG or PDF files that carry our signature."""
    with styled():
        figure = Figure()
        drawing(figure)
        for path in paths:
            metadata = (
                {"Creator": SIGNATURE, "CreationDate": None} if path.suffix == ".pdf" else {"Software": SIGNATURE}
            )
            with atomically(path) as partial:
                figure.savefig(partial, dpi=dpi, metadata=metadata)


def symbol(name: str) -> str:
    return f"${SYMBOLS[name]}$" if name in SYMBOLS else name.replace("_", " ")


def axis_label(name: str) -> str:
    """A setting's symbol, with its unit."""
    unit = SETTING_UNITS.get(name, "").replace("tau_Q", r"\tau_Q").replace("R_s", r"R_\mathrm{s}")
    return symbol(name) + (" ($" + unit.replace("rad", r"\mathrm{rad}") + "$)" if unit else "")


def value_label(name: str, value: Any) -> str:
    if isinstance(value, float):
        return f"{symbol(name)} = {value:.3g}".replace("-", "−")
    if name == "model":
        return MODELS[value]
    return Path(value).name.replace("$", r"\$") if isinstance(value, str) else f"{symbol(name)} = {value}"


def band(axes: Any, x: Any, y: Any, error: Any, **style: Any) -> Any:
    """A line with one standard error shaded on either side. Gaps from other points' grids are left out."""
    x, y, error = (np.asarray(values, float) for values in (x, y, error))
    kept = np.isfinite(y) & ((y > 0) | (axes.get_yscale() != "log"))
    (line,) = axes.plot(x[kept], y[kept], **style)
    lower = np.maximum(y - error, y / 3) if axes.get_yscale() == "log" else y - error
    axes.fill_between(x[kept], lower[kept], (y + error)[kept], color=line.get_color(), alpha=0.2, linewidth=0)
    return line
