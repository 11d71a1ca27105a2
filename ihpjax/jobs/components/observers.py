"""The value of `evaluation.observables`, which is a list of our names and a user's classes."""

from pathlib import Path
from typing import Any

from ihpjax import kernels
from ihpjax.jobs.components.component import Component, Selector
from ihpjax.jobs.components.user_code import UserCode
from ihpjax.settings.keys import Key, Settings
from ihpjax.settings.values import Kind, choice

OBSERVABLES, NONE = "evaluation.observables", "none"


class ObservableKind(Component):
    """Any class with `measure`."""

    table = "evaluation"
    taken_names = (
        "model", "observables", "bath", "density", "opposing_speed", "runs", "duration", "runs_per_bath",
        "trajectories", "trajectory_duration", "export", "snapshot",
    )  # fmt: skip

    def declared_keys(self) -> dict[str, Key]:
        if not hasattr(self.cls, "measure"):
            raise ValueError(f"{self.cls.__name__} is no observable: it needs a method measure")
        return {name: key._replace(only_observes=True) for name, key in super().declared_keys().items()}


class ObservableList(Component):
    """Several observables as one value. Fields of the same name share a key, but each keeps its own default."""

    table, taken_names = ObservableKind.table, ObservableKind.taken_names

    def __init__(self, parts: list[tuple[str, Component]]) -> None:
        self._parts, self.code, self.keys = parts, None, {}
        for name, key in (item for _, part in parts for item in part.keys.items()):
            other = self.keys.get(name, key)
            default = key.default if other.default == key.default else None
            self.keys[name] = other._replace(default=default, required=other.required or key.required)

    @property
    def codes(self) -> list[UserCode]:
        return [code for _, part in self._parts for code in part.codes]

    @property
    def reference(self) -> Any:
        return [part.reference or name for name, part in self._parts] or None

    def build(self, settings: Settings, /, **others: Any) -> tuple:
        return tuple(part.build(settings) for _, part in self._parts)


class ObservablesSelector(Selector):
    """Its list is one value, and no axis of a sweep."""

    @property
    def key(self) -> Key:
        ours = choice(*(name for name in self.built_in if name != NONE))
        kind = Kind(ours.read, f'a list of {ours.description} or "file.py:Class"', is_list=True)
        return Key(NONE, kind, self.meaning, sweepable=False, only_observes=True)

    def select(self, value: Any, base: Path) -> tuple[str, Component]:
        if value in ([], NONE, [NONE]):
            return NONE, self.built_in[NONE]
        if any(isinstance(each, list | tuple) for each in value):
            raise ValueError("it is one list of classes, and cannot be swept")
        parts = [Selector.select(self, each, base) for each in value]
        return ", ".join(name for name, _ in parts), ObservableList(parts)


BUILT_IN_OBSERVABLES: dict[str, Component] = {
    NONE: ObservableList([]),
    "polar_order": ObservableKind(kernels.PolarOrder),
    "mean_swim_speed": ObservableKind(kernels.MeanSwimSpeed),
    "local_density": ObservableKind(kernels.LocalDensity),
    "density_around": ObservableKind(kernels.DensityAround),
}
