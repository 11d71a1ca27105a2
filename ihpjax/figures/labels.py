"""The words, symbols and units on a figure."""

import functools
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.mathtext import MathTextParser

from ihpjax import ensembles, kernels
from ihpjax.kernels.fields import Declaration, declarations_of
from ihpjax.storage.variables import OBSERVED_UNITS, VARIABLES

_MODELS = {"q_learning": "Q-learning", "best_arc": "best arc", "greedy": "fixed rule"}
"""The titles of the models. Any other is shown by its name."""
_PATHS = ("file", "training_file", "policy_results")
_RESULTS = {
    "drift_speed": r"drift speed $v_\mathrm{d}$",
    "go_angle": r"GO-angle $\Delta\phi$",
    "anticipation_angle": r"anticipation angle $\phi_0$",
    "go_frequency": r"GO frequency $h_\mathrm{GO}$",
    "msd": "MSD",
    "final_msd": "final MSD",
    "power": "power $P$",
    "local_density": "probability density",
    "local_density_at": "local density",
}
_UNITS_IN_TEX = {
    "tau_Q": r"\tau_Q", "τ_Q": r"\tau_Q", "R_s": r"R_\mathrm{s}", "²": "^2", "rad": r"\mathrm{rad}",
    "gamma": r"\gamma", "bit": r"\mathrm{bit}",
}  # fmt: skip
_CLASSES = (
    kernels.BrownianBath, kernels.InertialBath, kernels.RepellingBath, kernels.AligningBath, kernels.VortexBath,
    kernels.GradientBath, kernels.Arc, kernels.GreedyPolicy, kernels.PotentialHitchhiker, kernels.Learning,
    ensembles.Evaluation,
)  # fmt: skip
_SETTINGS = {name: each for cls in _CLASSES for name, each in declarations_of(cls).items()} | {
    "density": Declaration(unit="1/R_s²", symbol=r"\rho"),
    "goal_distance": declarations_of(kernels.Course)["distance"],
    "goal_direction": Declaration(unit="rad"),
    "trajectory_duration": declarations_of(ensembles.Trajectories)["duration"],
}
"""The built-in settings, by column. The datasets of release 0.1 do not hold their units and symbols."""


def result_label(name: str) -> str:
    """A result's name with its unit, such as "drift speed v_d (R_s/τ_Q)"."""
    words = _RESULTS.get(name, name.replace("_", " "))
    unit = VARIABLES[name].units if name in VARIABLES else OBSERVED_UNITS.get(name, "1")
    return words if unit == "1" else f"{words} ({_unit_in_tex(unit)})"


def axis_label(name: str, attributes: Mapping | None = None) -> str:
    """A setting's symbol with its unit, such as "ρ (1/R_s²)". `attributes` are those of its coordinate."""
    symbol, unit = symbol_and_unit(name, attributes)
    return f"{symbol} ({_unit_in_tex(unit)})" if unit else symbol


def value_label(name: str, value: Any, attributes: Mapping | None = None, digits: int = 3) -> str:
    """A setting with its value, such as "ρ = 0.6/R_s²". A word that explains itself stands alone."""
    text = value_text(name, value, digits)
    if isinstance(value, str) and name in ("model", "kind", "learner", "file", "goal_kind", "hitchhiker_kind"):
        return text
    symbol, unit = symbol_and_unit(name, attributes)
    if unit and not isinstance(value, str) and value != 0:
        text += _unit_in_tex(unit[1:]) if unit.startswith("1/") else f" {_unit_in_tex(unit)}"
    return f"{symbol} = {text}"


def value_text(name: str, value: Any, digits: int = 3) -> str:
    """A setting's value without symbol or unit. Of a path, only the file's name is shown."""
    if isinstance(value, str):
        if name == "model" and value in _MODELS:
            return _MODELS[value]
        return _literal(Path(value).name if name in _PATHS else value)
    if not isinstance(value, float) or (value.is_integer() and abs(value) < 1e5):
        return f"{value:.0f}".replace("-", "−")
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if not exponent:
        return mantissa.replace("-", "−")
    power = f"10^{{{int(exponent)}}}"
    return f"${power}$" if mantissa == "1" else rf"${mantissa}{{\times}}{power}$"


def bath_label(point: xr.Dataset) -> str:
    """The kind of a point's bath, unless it is the paper's, and its D_r, ω and density."""
    names = [name for name in ("D_r", "omega", "density") if math.isfinite(point[name].item())]
    kind = [] if point["kind"].item() == "abp" else [f"{value_text('kind', point['kind'].item())} bath"]
    return ", ".join(kind + [value_label(name, point[name].item()) for name in names])


def symbol_and_unit(name: str, attributes: Mapping | None = None) -> tuple[str, str]:
    """Look a setting up in its coordinate's attributes, and then in `_SETTINGS`. Its name stands in for a symbol."""
    declared = _SETTINGS.get(name.removeprefix("training_"), Declaration())
    symbol = declared.symbol
    if symbol and name.startswith("training_"):
        symbol += r"^\mathrm{train}"
    attributes = attributes or {}
    symbol, unit = attributes.get("symbol", symbol), attributes.get("units", declared.unit)
    return f"${symbol}$" if symbol and _is_tex(symbol) else name.replace("_", " "), unit


def wrapped(text: str, characters: float) -> str:
    """Break lines after punctuation, so that no value is parted from its symbol."""
    lines = []
    for paragraph in text.splitlines():
        first, *phrases = re.split(r"(?<=[,.:;]) |(?<=\w) (?=\()", paragraph)
        lines.append(first)
        for phrase in phrases:
            if printed_length(f"{lines[-1]} {phrase}") <= characters:
                lines[-1] += f" {phrase}"
            else:
                lines.append(phrase)
    return "\n".join(lines)


def without_tex(text: str) -> str:
    return re.sub(r"\\mathrm|[\\${}]", "", text)


def printed_length(text: str) -> int:
    """The number of characters that a line shows once its TeX is typeset."""
    return len(re.sub(r"\\[A-Za-z]+", "x", re.sub(r"\\mathrm|[${}^]|_(?=[\\{A-Z0-9])", "", text)))


@functools.cache
def _is_tex(text: str) -> bool:
    """Whether Matplotlib can typeset it. A slip in a user's TeX should not cost them their figures."""
    try:
        MathTextParser("path").parse(f"${text}$")
    except ValueError:
        return False
    return True


def _unit_in_tex(unit: str) -> str:
    known = "|".join(_UNITS_IN_TEX)
    if re.fullmatch(rf"({known}|[\d/ ]|\^\d)+", unit):
        tex = re.sub(known, lambda found: _UNITS_IN_TEX[found[0]], unit)
        if _is_tex(tex):
            return f"${tex}$"
    return _literal(unit)


def _literal(text: str) -> str:
    """Text that Matplotlib prints as it is. It would take what lies between two dollar signs for TeX."""
    return text.replace("$", r"\$")


TIME = r"time $t$ ($\tau_Q$)"
MSD, DRIFT, GO_ANGLE, ANTICIPATION = map(result_label, ("msd", "drift_speed", "go_angle", "anticipation_angle"))
