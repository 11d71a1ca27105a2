"""The resolved values of one point, which are all that a model or a stage is told about a job."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ihpjax.jobs.components.baths import REPLAY, BathInfo, BathKind
from ihpjax.jobs.components.component import Component
from ihpjax.jobs.components.user_code import UserCode
from ihpjax.settings.keys import Settings


class EarlierTraining(NamedTuple):
    """A row of the training table in another result folder, and the keys that it was `chosen_by`."""

    go_angle: float
    anticipation_angle: float
    density: float
    flags: str
    row: dict[str, str]
    chosen_by: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    """What is simulated at one point of a sweep.

    Attributes:
        settings: the values of just those keys that can change the results.
        components: the bath, the goal and so on, each under the key that chose it.
        source: the training in this job whose policy is used, if any.
        earlier: the training in another folder whose arc is used, if any.
    """

    settings: Settings
    components: Mapping[str, Component]
    source: "Setup | None" = None
    earlier: EarlierTraining | None = None

    @property
    def bath_info(self) -> BathInfo:
        return self._bath_kind.bath_info(self.settings)

    @property
    def inferred(self) -> Settings:
        return self._bath_kind.inferred(self.settings)

    @property
    def _bath_kind(self) -> BathKind:
        kind = self.components["bath.kind"]
        assert isinstance(kind, BathKind)
        return kind

    @property
    def learning(self) -> Any:
        return self.components["training.learner"].build(self.settings)

    def rider(self, policy: Any = None) -> Any:
        """The hitchhiker of `hitchhiker.kind`, with a policy or yet to be trained."""
        return self.components["hitchhiker.kind"].build(self.settings, policy=policy)

    @property
    def codes(self) -> list[UserCode]:
        return [code for each in self.components.values() for code in each.codes]

    @property
    def boarding(self) -> Any:
        return self.settings["hitchhiker.boarding"]

    @property
    def load(self) -> float | None:
        """The `host_speed_factor`, or None if the hitchhiker does not slow its host."""
        factor = self.settings.get("hitchhiker.host_speed_factor", 1)
        return None if factor == 1 else factor

    @property
    def replay(self) -> int:
        """For how many τ_Q a training's bath is simulated, or 0 for all. A user's field means what they like."""
        return 0 if self.components["bath.kind"].has_field("replay") else self.settings.get(REPLAY, 0)

    @property
    def follows_the_papers_rules(self) -> bool:
        """Whether bath, goal and hitchhiker are of the paper's kinds, with nothing added, as the theory needs."""
        kinds = [self.settings[key] for key in ("bath.kind", "goal.kind", "hitchhiker.kind", "hitchhiker.boarding")]
        is_plain = not self.settings.get("bath.D_t") and not any(self.conditions.values())
        return is_plain and kinds == ["abp", "direction", "riding", "jump"]

    @property
    def conditions(self) -> dict[str, Any]:
        """The load, the noise and the force as arguments of an ensemble, with None for each that is off."""
        noise, force = self.settings["hitchhiker.angle_noise"], self.settings["hitchhiker.opposing_speed"]
        return {"host_speed_factor": self.load, "angle_noise": noise or None, "opposing_speed": force or None}
