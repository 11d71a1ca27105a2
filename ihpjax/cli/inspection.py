"""What `ihpjax inspect` says of a recording. Lengths are in the file's own unit, and times in frames."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import tomli_w

from ihpjax.jobs.config.config_files import proper_key
from ihpjax.jobs.summary import with_error
from ihpjax.recordings.read_options import KEYS
from ihpjax.recordings.recording import Recording
from ihpjax.settings.keys import attempt

_PAPERS_DENSITY, _PAPERS_SPEED = 0.6, 1.5
_USUAL_DENSITIES = 0.02, 3
_UNFITTED = "not fitted: the tracks are too short or noisy, forget their headings within a frame, or are a mixture"


def recording_options(overrides: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Check the values of `--set` as options of `read_recording`. Their keys may begin with "bath."."""
    options, keys = {}, [f"bath.{name}" for name in KEYS]
    for key, value in overrides:
        name = proper_key(f"bath.{key.lower().removeprefix('bath.')}", keys).removeprefix("bath.")
        options[name] = attempt(name, KEYS[name], value, KEYS[name].kind.read)
    return options


def describe_recording(recording: Recording, given: Mapping[str, Any]) -> str:
    """Describe a recording read with `scan_radius` and `frames_per_decision` of 1. `given` has the user's options."""
    bath, facts = recording.bath, recording._facts
    counts = np.array([bath.particles]) if bath.present is None else np.sum(bath.present, axis=1)
    particles = f"{counts.mean():.6g} in a frame"
    if np.ptp(counts):
        particles = f"{counts.mean():.1f} in a frame on average, from {counts.min()} to {counts.max()}"
    periodic, fit = facts["periodic"], recording.fit
    fitted = {
        "speed": f"{with_error(fit.speed, fit.speed_error)} per frame",
        "D_r": f"{with_error(fit.D_r, fit.D_r_error)} rad² per frame",
        "omega": f"{with_error(fit.omega, fit.omega_error)} rad per frame, from +x toward +y",
        "noise": f"{with_error(fit.position_noise, fit.position_noise_error)} in each coordinate of a position",
    }
    lines = {
        "format": facts["format"],
        "columns": facts.get("columns"),
        "frames": f"{len(bath.angle):,}",
        "particles": particles,
        "types": facts.get("types"),
        "box": "{:.5g} × {:.5g}, ".format(*recording.extent) + (f"periodic in {periodic}" if periodic else "open"),
        "density": f"{recording.density:.3g} per length²",
        "mean step": f"{recording.speed:.3g} per frame",
    } | ({"speed": _UNFITTED} if math.isnan(fit.speed) else fitted)
    paragraphs = [
        [f"{given['file']}, in its own unit of length"] + [f"  {name:<11}{it}" for name, it in lines.items() if it],
        [textwrap.fill(note, 116, initial_indent="Note: ", subsequent_indent="  ") for note in recording.notes],
        _suggested_table(recording, given),
    ]
    return "\n\n".join("\n".join(paragraph) for paragraph in paragraphs if paragraph)


def _suggested_table(recording: Recording, given: Mapping[str, Any]) -> list[str]:
    """A [bath] table that comes near the paper's density and speed. A simulation's own unit of length is kept."""
    fit, is_fitted = recording.fit, not math.isnan(recording.fit.speed)
    speed = fit.speed if is_fitted else recording.speed
    is_usual = _USUAL_DENSITIES[0] <= recording.density <= _USUAL_DENSITIES[1]
    radius = given.get("scan_radius", 1 if is_usual else float(f"{math.sqrt(_PAPERS_DENSITY / recording.density):.2g}"))
    longest = max(recording.decisions // 10, 1)  # This leaves ten decisions.
    frames = given.get("frames_per_decision", min(max(round(_PAPERS_SPEED * radius / speed), 1), longest))
    table: dict[str, Any] = {"kind": "recorded"} | dict(given) | {"scan_radius": radius, "frames_per_decision": frames}
    table |= {f"columns.{role}": name for role, name in table.pop("columns", {}).items()}
    values = f"density = {recording.density * radius**2:.2g}, speed = {speed * frames / radius:.2g}"
    values += f", D_r = {fit.D_r * frames:.2g} and omega = {fit.omega * frames:z.2g}" if is_fitted else ""
    return [
        "[bath]",
        *(f"{key} = {_in_toml(value)}" for key, value in table.items()),
        f"# In R_s and τ_Q that is {values}, for {recording.decisions // frames:,} decisions.",
    ]


def _in_toml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_in_toml, value))}]"
    return tomli_w.dumps({"_": value}).removeprefix("_ = ").strip()
