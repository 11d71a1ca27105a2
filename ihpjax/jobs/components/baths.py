"""The values of `bath.kind`."""

import dataclasses
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from ihpjax import kernels
from ihpjax.ensembles import Evaluation, Training
from ihpjax.errors import InputError
from ihpjax.jobs.components.component import Component
from ihpjax.kernels.baths.protocol import SCAN_DIAMETER, particles_at
from ihpjax.kernels.baths.walls import area_of
from ihpjax.kernels.traits import interaction_ranges, particles_in
from ihpjax.recordings import read_options
from ihpjax.settings.keys import Key, Settings, key_for, keys_for, table

MAX_PARTICLES = 10**7
REPLAY = "bath.replay"
_BYTES_KEPT = 2e9
"""How much of the latest recordings stays in memory. Planning, computing and gathering each ask for every one."""
_recordings: dict[tuple, "BathInfo"] = {}
_reading = threading.Lock()


class BathInfo(NamedTuple):
    """A bath, with what a job must know of it. The attributes are those of a `Recording`."""

    bath: Any
    extent: np.ndarray
    density: float
    speed: float
    area: np.ndarray | None = None
    decisions: int | None = None
    """The length of a recording in τ_Q. None for a simulated bath, which never repeats."""
    notes: tuple[str, ...] = ()
    nbytes: int = 0
    heading_frames: int = 1

    def require_within_reach(self, settings: Settings, *keys: str) -> None:
        """Refuse a range that is longer than half the periodic box."""
        half = self.extent.min() / 2
        for key in keys:
            if settings.get(key, 0) > half:
                raise InputError(f"{key} = {settings[key]:g} reaches round the box: it can be at most {half:g}")


class BathKind(Component):
    table = "bath"
    taken_names = ("kind",)

    def bath_info(self, settings: Settings) -> BathInfo:
        """The bath in which a point runs: at the evaluation's density, if it has one."""
        raise NotImplementedError

    def inferred(self, settings: Settings) -> Settings:
        """What was chosen for those keys whose "auto" depends on data. A point is known by these values."""
        return {}


class SimulatedKind(BathKind):
    """Any class with `init` and `step`. A field `particles` is given as a density."""

    def declared_keys(self) -> dict[str, Key]:
        if not (hasattr(self.cls, "init") and hasattr(self.cls, "step")):
            raise ValueError(f"{self.cls.__name__} is no bath: it needs the methods init and step")
        keys = super().declared_keys()
        load = keys_for(Evaluation, "hitchhiker", ["host_speed_factor"])["hitchhiker.host_speed_factor"]
        keys["hitchhiker.host_speed_factor"] = load._replace(default=1.0)
        keys.setdefault(REPLAY, keys_for(Training, "bath", ["replay"])[REPLAY])
        if self._takes_density:
            particles, box = keys.pop("bath.particles").default, getattr(self.cls, "box_length", None)
            density = particles / _extent(box).prod() if particles is not None and box is not None else 0.6
            keys["bath.density"] = key_for(density, unit="1/R_s²", symbol=r"\rho", at_least=0, help="ρ = N/L²")
        if "bath.D_t" in keys and keys["bath.D_t"].default is None:
            keys["bath.D_t"] = keys["bath.D_t"]._replace(default=0.0, required=False)
        if (steps := keys.get("bath.steps_per_decision")) and not steps.required:
            keys["bath.steps_per_decision"] = steps.or_auto("is the bath's own, or more if its forces need it")
        if (warmup := keys.get("bath.warmup")) and not warmup.required:
            kind = warmup.kind._replace(read=lambda value: _as_int_if_whole(warmup.kind.read(value)))
            keys["bath.warmup"] = warmup._replace(kind=kind).or_auto("is the bath's own")
        return keys

    def settings_of(self, given: Any, fields: dict[str, Any]) -> Settings:
        if not self._takes_density:
            return super().settings_of(given, fields)
        others = {name: value for name, value in fields.items() if name != "particles"}
        return super().settings_of(given, others) | {"bath.density": given.particles / _extent(given.box_length).prod()}

    @property
    def _takes_density(self) -> bool:
        return self.has_field("particles") and not self.has_field("density")

    def bath_info(self, settings: Settings) -> BathInfo:
        fields: dict[str, Any] = {}
        if settings.get("bath.D_t") == 0 and getattr(self.cls, "D_t", 0) is None:
            fields["D_t"] = None
        key = "evaluation.density" if "evaluation.density" in settings else "bath.density"
        if self._takes_density:
            box = settings.get("bath.box_length") or self.build(settings, particles=1).box_length
            particles = settings[key] * float(_extent(box).prod())
            if particles > MAX_PARTICLES:
                written = "bath.density" if settings[key] == settings["bath.density"] else key
                raise InputError(
                    f"{written} = {settings[key]:g} with bath.box_length = {box} makes {particles:.3g} particles, "
                    f"and the limit is {MAX_PARTICLES:.0e}"
                )
            fields["particles"] = particles_at(settings[key], box)
        elif self.has_field("density") and key in settings:
            fields["density"] = settings[key]
        bath = _with_enough_steps(self.build(settings, **fields), settings.get("bath.steps_per_decision"))
        extent = _extent(bath.box_length)
        if not extent.min() > SCAN_DIAMETER:
            raise InputError(f"bath.box_length = {bath.box_length}: the box must be wider than the scan circle")
        density = settings[key] if self._takes_density else particles_in(bath) / extent.prod()
        info = BathInfo(bath, extent, density, float(np.mean(getattr(bath, "speed", math.nan))), area_of(bath))
        info.require_within_reach(settings, *(f"bath.{name}" for name in interaction_ranges(bath)))
        return info


class RecordedKind(BathKind):
    """A bath that is read from a file. Its keys are the arguments of `read_recording`."""

    def declared_keys(self) -> dict[str, Key]:
        return {f"bath.{name}": key for name, key in read_options.KEYS.items()}

    def bath_info(self, settings: Settings) -> BathInfo:
        given = table({key: settings[key] for key in self.keys if key in settings}, "bath")
        return _read(self.keys["bath.file"].identity(given["file"]), given)

    def inferred(self, settings: Settings) -> Settings:
        return {"bath.heading_frames": self.bath_info(settings).heading_frames}


def _extent(box_length: Any) -> np.ndarray:
    return np.asarray(box_length, float) * np.ones(2)


def _as_int_if_whole(value: Any) -> Any:
    """Released points are named after 50, not 50.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _with_enough_steps(bath: Any, asked: int | str | None) -> Any:
    fewest = bath.fewest_steps_per_decision() if hasattr(bath, "fewest_steps_per_decision") else 1
    if fewest <= bath.steps_per_decision:
        return bath
    if asked == "auto":
        return dataclasses.replace(bath, steps_per_decision=fewest)
    raise InputError(
        f"bath.steps_per_decision = {bath.steps_per_decision} makes the time step too large for the forces: "
        f'it must be at least {fewest}, or "auto"'
    )


def _read(digest: str, given: dict[str, Any]) -> BathInfo:
    """Read a recording, unless it is among the latest that were read with these contents and options."""
    from ihpjax.recordings.recording import read_recording

    key = digest, frozenset(given.items())
    with _reading:
        if key not in _recordings:
            recording = read_recording(**given)
            _recordings[key] = BathInfo(*(getattr(recording, name) for name in BathInfo._fields))
            while len(_recordings) > 4 and sum(each.nbytes for each in _recordings.values()) > _BYTES_KEPT:
                del _recordings[next(iter(_recordings))]
        return _recordings[key]


BATHS: dict[str, BathKind] = {
    "abp": SimulatedKind(kernels.BrownianBath),
    "inertial": SimulatedKind(kernels.InertialBath),
    "repelling": SimulatedKind(kernels.RepellingBath),
    "aligning": SimulatedKind(kernels.AligningBath),
    "vortices": SimulatedKind(kernels.VortexBath),
    "gradient": SimulatedKind(kernels.GradientBath),
    "recorded": RecordedKind(kernels.RecordedBath),
}
