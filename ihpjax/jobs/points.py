"""A point: one stage at one set of values, with the identity under which it is saved and seeded."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ihpjax.ensembles.ensemble import Ensemble
from ihpjax.jobs.components.point_setup import Setup
from ihpjax.jobs.stages.stage import Stage
from ihpjax.settings.keys import Key, Settings
from ihpjax.settings.values import rounded


@dataclass(frozen=True, eq=False, kw_only=True)
class Point(Setup):
    """A `Setup`, and the stage that is computed for it. `keys` declares each of its settings."""

    stage: Stage
    keys: Mapping[str, Key]
    source: "Point | None" = None

    @cached_property
    def name(self) -> str:
        """The name under which its results are saved. It changes with any value, and with a user's code."""
        return f"{self.stage.name}-{self._digest(self.settings, by_code=True)}"

    @property
    def seed(self) -> int:
        """Its random seed, which depends neither on what is merely recorded nor on edits to a user's class."""
        return int(self._digest(self._physical_settings, by_code=False), 16)

    def placeholder_ensemble(self) -> Ensemble:
        """Its ensemble, with a policy of the right shape in place of one that may not be trained yet."""
        return self.stage.ensemble(self, self.stage.placeholder_policy(self))

    @cached_property
    def as_run(self) -> Settings:
        """The values that really apply where its settings, or its training's, can be overruled by others."""
        own = self.stage.as_run(self, self.placeholder_ensemble()) | self.inferred
        trained = self.source.as_run if self.source else {}
        return trained | {key: value for key, value in own.items() if value is not None or not self.source}

    @property
    def is_trained_elsewhere(self) -> bool:
        """Whether its source has another bath or force. Its `settings` then hold those that it is measured in."""
        trained = self.source._physical_settings if self.source else {}
        return any(
            self._identity(key, self.settings.get(key)) != self._identity(key, it) for key, it in trained.items()
        )

    @property
    def _physical_settings(self) -> Settings:
        return {key: value for key, value in self.settings.items() if not self.keys[key].only_observes}

    def _identity(self, key: str, value: Any) -> Any:
        return None if value is None else self.keys[key].identity(value)

    def _digest(self, settings: Settings, by_code: bool) -> str:
        """Hash the settings. A user's class enters by its code if `by_code`, and otherwise by its name."""
        codes = {key: each.codes for key, each in self.components.items() if each.codes and key in settings}
        classes = {key: [it.digest if by_code else it.cls.__name__ for it in each] for key, each in codes.items()}
        settings = settings | self.inferred | {key: " ".join(names) for key, names in classes.items()}
        # What a release without a key ran with is left out, so that adding the key renames no saved point.
        users_keys = {key for selector in codes for key in self.components[selector].keys}
        identities = {key: self._identity(key, value) for key, value in settings.items()}
        values = {
            key: identity
            for key, identity in identities.items()
            if identity != rounded(self.keys[key].before or self.keys[key].default) or key in users_keys
        }
        if self.source and self.is_trained_elsewhere:
            values["trained in"] = self.source._digest(self.source._physical_settings, by_code)
        return hashlib.sha256(json.dumps([self.stage.name, values], sort_keys=True).encode()).hexdigest()[:24]


def in_phases(points: list[Point]) -> list[list[Point]]:
    """Group points in the order in which they must run: trainings, and then what uses their policies."""
    phases = sorted({point.stage.phase for point in points})
    return [[point for point in points if point.stage.phase == phase] for phase in phases]
