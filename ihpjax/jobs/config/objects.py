"""Turn a kernel object that stands in place of a table, as in `{"bath": BrownianBath(omega=0.2)}`, into keys."""

import dataclasses
from typing import Any

from ihpjax.errors import InputError
from ihpjax.jobs.components import SELECTORS
from ihpjax.jobs.components.component import Component
from ihpjax.jobs.components.models import Model
from ihpjax.kernels import Arc, RecordedBath, RidingHitchhiker
from ihpjax.kernels.traits import is_built_in
from ihpjax.settings.keys import in_evaluation

_SELECTOR_OF_TABLE = {
    "bath": "bath.kind",
    "evaluation.bath": "bath.kind",
    "goal": "goal.kind",
    "training": "training.learner",
    "hitchhiker": "hitchhiker.kind",
    "policy": "evaluation.model",
}


def is_object_for(table: str, value: Any) -> bool:
    return table in _SELECTOR_OF_TABLE and dataclasses.is_dataclass(value) and not isinstance(value, type)


def keys_of_object(table: str, given: Any) -> dict[str, Any]:
    """A value for every key of the object's class, so that nothing is left of one that it overrides."""
    if type(given) is Arc and table == "policy":  # Any model may follow an arc, so this chooses none.
        return {"policy.go_angle": given.go_angle, "policy.anticipation_angle": given.anticipation_angle}
    if isinstance(given, RecordedBath):
        raise InputError(f'{table}: give the Recording itself, and not its attribute "bath"')
    # One that holds its arc or has its own rules is a model to evaluate, in either table.
    is_model = table == "hitchhiker" and hasattr(given, "grip") and not isinstance(given, RidingHitchhiker)
    selector = "evaluation.model" if is_model else _SELECTOR_OF_TABLE[table]
    try:
        name, component = _component_of(selector, type(given))
        fields = {each.name: getattr(given, each.name) for each in dataclasses.fields(given) if each.init}
        policies = [fields.pop(it) for it in ("arc", "policy") if it in fields and table in ("hitchhiker", "policy")]
        keys = {selector: name} | component.settings_of(given, fields)
    except ValueError as error:
        raise InputError(f"{table} = {type(given).__name__}(…): {error}") from None
    for policy in (policy for policy in policies if policy is not None):
        keys = keys_of_object("policy", policy) | keys
    if table == "evaluation.bath":
        return {in_evaluation(key): value for key, value in keys.items() if in_evaluation(key) != key}
    return keys


def _component_of(selector: str, cls: type) -> tuple[Any, Component]:
    """The value of the selector that chooses this class, and its component."""
    for name, component in SELECTORS[selector].built_in.items():
        if component.cls is cls:
            return name, component
    if is_built_in(cls.__new__(cls)):  # type: ignore[call-overload]
        raise ValueError(f"it is none of the classes that {selector} chooses from")
    make: Any = Model if selector == "evaluation.model" else SELECTORS[selector].from_user_code
    return cls, make(cls)
