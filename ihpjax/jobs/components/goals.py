"""The values of `goal.kind`."""

from typing import Any

from ihpjax.jobs.components.component import Component
from ihpjax.kernels import Course, PointGoal
from ihpjax.settings.keys import Key, Settings


class GoalKind(Component):
    """`Course`, or a subclass of it. The fields of `Course` itself are set by keys that every job has."""

    table = "goal"
    taken_names = ("kind",)

    def declared_keys(self) -> dict[str, Key]:
        if not issubclass(self.cls, Course):
            raise ValueError(f"{self.cls.__name__} is no goal: it must be a subclass of kernels.Course")
        common = {f"goal.{name}" for name in Course.__dataclass_fields__}
        return {name: key for name, key in super().declared_keys().items() if name not in common}

    def settings_of(self, given: Any, fields: dict[str, Any]) -> Settings:
        others = {name: value for name, value in fields.items() if name not in ("distance", "direction")}
        direction = "random" if given.direction is None else given.direction
        return super().settings_of(given, others) | {"goal.distance": given.distance, "goal.direction": direction}


GOALS = {"direction": GoalKind(Course), "point": GoalKind(PointGoal)}
