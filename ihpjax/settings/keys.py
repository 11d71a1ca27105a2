"""What a config key is, and how a class's fields become keys."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from ihpjax.errors import InputError
from ihpjax.kernels.baths.protocol import SCAN_DIAMETER
from ihpjax.kernels.fields import Declaration, declarations_of
from ihpjax.settings.values import SWITCH, TEXT, Kind, choice, numeric, rounded, several, words_or

Settings = dict[str, Any]
"""One value for each key, by dotted name: a single point of a sweep."""

CASES, CASE = "cases", "case"
"""The list of cases in a config, and the axis that they form."""

RESOURCES = ("devices", "slurm")
"""Tables that say how to run, and so have no part in a job's identity."""

_SHORT_IN_EVALUATION = {"bath.density": "evaluation.density", "hitchhiker.opposing_speed": "evaluation.opposing_speed"}
_LONG_IN_TRAINING = {short: key for key, short in _SHORT_IN_EVALUATION.items()}

_NEVER_ZERO = ("speed", "learning_rate", "host_speed_factor", "diameter", "alignment_range", "pull_range")
_MUST_EXCEED = dict.fromkeys(_NEVER_ZERO, 0) | {"box_length": SCAN_DIAMETER}
"""Stricter lower limits than the kernels'. A job at or below them would never end, or would mean nothing."""


class Key(NamedTuple):
    """The declaration of a config key."""

    default: Any
    """None means that the key has no value unless it is given."""
    kind: Kind
    meaning: str
    unit: str = ""
    symbol: str = ""
    sweepable: bool = True
    required: bool = False
    only_observes: bool = False
    """Whether it only says what to record, and so leaves the random numbers alone."""
    identity: Callable[[Any], Any] = rounded
    """A value as it counts when points or jobs are compared."""
    before: Any = None
    """The value that releases without this key ran with, if that is not the default."""

    @property
    def is_list(self) -> bool:
        return self.kind.is_list

    @property
    def is_path(self) -> bool:
        return self.kind.is_path

    def or_auto(self, meaning: str) -> "Key":
        """A copy of this key whose default is "auto". `meaning` says what the program then chooses."""
        kind, meaning = words_or(self.kind, "auto"), f'{self.meaning} "auto" {meaning}.'.strip()
        return self._replace(default="auto", kind=kind, meaning=meaning)


def key_for(default: Any, **declared: Any) -> Key:
    """Declare a key that is not a field of any class, with the arguments of `kernels.field`."""
    declaration = Declaration(whole=type(default) is int)._replace(**declared)
    return _key(default, declaration, None)


def keys_for(cls: Any, table: str, names: Iterable[str] | None = None) -> dict[str, Key]:
    """A key for each of these fields, or for every field that can be written in a config."""
    fields, declarations = {each.name: each for each in dataclasses.fields(cls) if each.init}, declarations_of(cls)
    keys = {}
    for name in fields if names is None else names:
        each, declaration = fields[name], declarations[name]
        default = default_of(each)
        if (
            name in _MUST_EXCEED
            and max(declaration.at_least, declaration.above) == 0
            and not np.array_equal(default, 0)
        ):
            declaration = declaration._replace(at_least=-np.inf, above=_MUST_EXCEED[name])
        if np.asarray(default if default is not None else 0).dtype.kind in "biufU" and np.ndim(default) <= 1:
            required = each.default is dataclasses.MISSING is each.default_factory
            default = tuple(np.asarray(default).tolist()) if np.ndim(default) else default
            keys[f"{table}.{name}"] = _key(default, declaration, each.type)._replace(required=required)
    return keys


def default_of(each: dataclasses.Field) -> Any:
    """The default of a dataclass field, or None if it has none."""
    if callable(each.default_factory):
        return each.default_factory()
    return None if each.default is dataclasses.MISSING else each.default


def table_of(key: str) -> str:
    """The table that holds a key: "bath" for "bath.D_r", and the empty string for "seed"."""
    return key.rpartition(".")[0]


def in_evaluation(key: str) -> str:
    """The key that gives the evaluation a value of its own, in place of the training's. Most keys have none."""
    return _SHORT_IN_EVALUATION.get(key, f"evaluation.{key}" if table_of(key) == "bath" else key)


def in_training(key: str) -> str:
    """The inverse of `in_evaluation`."""
    return _LONG_IN_TRAINING.get(key, key.replace("evaluation.bath.", "bath.", 1))


def table(settings: Settings, name: str) -> dict[str, Any]:
    """One table's values, by their names within it."""
    return {key.partition(".")[2]: value for key, value in settings.items() if table_of(key) == name}


def _key(default: Any, declaration: Declaration, annotation: Any) -> Key:
    is_list = isinstance(default, tuple) or get_origin(annotation) is tuple or annotation is tuple
    example = default[0] if is_list and default else default
    choices = declaration.choices or (get_args(annotation) if get_origin(annotation) is Literal else ())
    if choices:
        kind = choice(*choices)
    elif isinstance(example, bool) or annotation is bool:
        kind = SWITCH
    elif isinstance(example, str) or annotation in (str, str | None):
        kind = TEXT
    else:
        lists_integers = is_list and int in get_args(annotation)[:1]
        kind = numeric(declaration._replace(whole=True) if lists_integers else declaration)
    if not is_list and default is not None:
        default = kind.read(np.asarray(default).item())
    kind = several(kind) if is_list else kind
    return Key(default, kind, declaration.meaning, declaration.unit, declaration.symbol, sweepable=not is_list)


def attempt(key: str, spec: Key, raw: Any, read: Callable[[Any], Any]) -> Any:
    """Return `read(raw)`, and turn its ValueError into an `InputError` that names the key and the value."""
    try:
        return read(raw)
    except InputError:
        raise
    except ValueError as error:
        shown = f'"{raw}"' if isinstance(raw, str) else str(raw)
        shown = shown if len(shown) <= 60 else f"{shown[:60]}…"
        meaning = f"\n{key}: {spec.meaning}" if spec.meaning else ""
        raise InputError(f"{key} = {shown}: {error}{meaning}") from None
