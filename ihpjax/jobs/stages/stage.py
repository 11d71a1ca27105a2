"""The base class of the stages, each of which turns a point's `Setup` into an ensemble to run."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from ihpjax.ensembles.ensemble import Ensemble
from ihpjax.errors import InputError
from ihpjax.jobs.components.baths import BathInfo
from ihpjax.jobs.components.point_setup import Setup
from ihpjax.kernels import Course
from ihpjax.kernels.traits import is_isotropic
from ihpjax.settings.keys import Key, Settings
from ihpjax.storage.variables import Arrays, as_arrays


class Stage(ABC):
    """One kind of computation: its keys, its ensemble, its variables, its cost and its flags."""

    name: ClassVar[str]
    phase: ClassVar[int]
    """Stages of one phase run side by side, and may use the results of earlier phases."""
    keys: ClassVar[Mapping[str, Key]] = {}
    sizes: ClassVar[tuple[str, ...]]
    """The keys to lower if memory runs short."""
    headlines: ClassVar[tuple[str, ...]] = ()
    """The results to print. A stage that has any gets a CSV table."""
    unshared: ClassVar[Mapping[str, Any]] = {}
    """The settings that give each hitchhiker a bath of its own."""

    @abstractmethod
    def is_wanted(self, settings: Settings, source: str | None) -> bool:
        """Whether a job has this stage. `source` names the stage that trains its model's policy."""

    @abstractmethod
    def uses(self, key: str, source: str | None) -> bool:
        """Whether a key can change its results."""

    @abstractmethod
    def ensemble(self, setup: Setup, policy: Arrays) -> Ensemble:
        """Build the ensemble that computes a point."""

    @abstractmethod
    def effort(self, setup: Setup) -> float:
        """How many decisions it takes, weighted by their cost in one and the same bath. A training's count 1."""

    @abstractmethod
    def first_part(self, ensemble: Any) -> Ensemble:
        """Cut an ensemble down to one of its simulations, which are all of the same size."""

    @abstractmethod
    def duration(self, results: Arrays) -> int:
        """For how many τ_Q a bath ran."""

    def bytes_per_hitchhiker(self, ensemble: Any, particles: int) -> int:
        """The temporary arrays of one hitchhiker's decision. Searching the bath takes a byte for each particle."""
        return particles

    def policy(self, setup: Setup, trained: Arrays | None) -> Arrays:
        """The arrays of the policy to run, taken from `trained`, the results of the point's source."""
        return {}

    def placeholder_policy(self, setup: Setup) -> Arrays:
        """A `policy` of the right shape, before anything has run."""
        return {}

    def as_run(self, setup: Setup, ensemble: Any) -> Settings:
        """The values that really apply, for the keys that others can overrule. None means that one has no effect."""
        return {}

    def columns(self, setup: Setup, policy: Arrays) -> dict[str, Any]:
        """The settings that its table has whether or not they were swept."""
        settings, bath_info = setup.settings, setup.bath_info
        return {
            **{name: _number(settings.get(f"bath.{name}")) for name in ("D_r", "omega")},
            "density": bath_info.density,
            "box_length": math.sqrt(bath_info.extent.prod()),
            "seed": settings["seed"],
            "kind": settings["bath.kind"],
            "speed": bath_info.speed,
            "D_t": _number(settings.get("bath.D_t")),
            "steps_per_decision": bath_info.bath.steps_per_decision,
            "boarding": setup.boarding,
            "host_speed_factor": setup.load or 1.0,
        }

    def further_columns(self, setup: Setup) -> dict[str, Any]:
        """The columns that its table has even if a saved point lacks them."""
        return {}

    def flags(self, setup: Setup) -> list[str]:
        """The flags that this stage adds to those of the ensemble and the policy."""
        return []

    def annotated(self, setup: Setup, policy: Arrays, results: Arrays) -> Arrays:
        """Add the columns and flags to a point's results, ready to be saved."""
        flags = [*str(policy.get("flags", "")).split(), *str(results.pop("flags", "")).split(), *self.flags(setup)]
        if length := setup.bath_info.decisions:
            results = results | as_arrays({"recording_reuses": self.duration(results) // length})
        return as_arrays(self.columns(setup, policy) | results | {"flags": " ".join(flags)})


def course_of(setup: Setup, bath_info: BathInfo, along_y: bool = False) -> Course:
    """The course that [goal] describes.

    Its direction is random by default, but +y with `along_y` or in a simulated bath that is not isotropic. A
    user's class may have other defaults.
    """
    kind = setup.components["goal.kind"]
    distance, direction, width = (
        setup.settings["goal.distance"],
        setup.settings["goal.direction"],
        bath_info.extent.min(),
    )
    if distance == "auto":
        distance = float(width) / 2 if kind.cls.distance is Course.distance else kind.cls.distance
    if direction == "auto" and kind.cls.direction is not None:
        direction = kind.cls.direction
    if bath_info.area is not None and distance >= (room := bath_info.area.min()):
        between = "the walls" if bath_info.decisions is None else "the edges of the recorded area"
        raise InputError(f"goal.distance must be below {room:g} R_s, the width between {between}")
    if direction == "auto" and (along_y or not is_isotropic(bath_info.bath)) and bath_info.decisions is None:
        direction = 0.0
    direction = None if isinstance(direction, str) else direction
    return kind.build(setup.settings, distance=distance, direction=direction, area=bath_info.area)


def _number(value: Any) -> float:
    return value if isinstance(value, int | float) else math.nan
