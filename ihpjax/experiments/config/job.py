"""A job: the values of every key, of which those given as lists are the axes of a sweep."""

import itertools
import logging
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ihpjax.experiments.config.reading import flatten, locate, read_file
from ihpjax.experiments.config.schema import KEYS, OPTIONAL_TABLES, Settings, sweepable, table_of
from ihpjax.experiments.config.values import as_number, choice, count
from ihpjax.experiments.errors import InputError

MAX_POINTS = 100_000
Config = str | os.PathLike | Mapping[str, Any]


@dataclass(frozen=True)
class Job:
    """A resolved config. It holds only the keys that have a value and apply to some point."""

    values: dict[str, tuple]
    axes: tuple[str, ...]

    def __getitem__(self, key: str) -> Any:
        """The value of a key that is not swept, or None."""
        return self.values.get(key, (None,))[0]

    def has(self, table: str) -> bool:
        return any(table_of(key) == table for key in self.values)

    def combinations(self, axes: Iterable[str]) -> Iterator[Settings]:
        """Settings for the product of some axes, the last changing fastest. Other axes keep their first value."""
        first, axes = {key: values[0] for key, values in self.values.items()}, list(axes)
        for combination in itertools.product(*(self.values[axis] for axis in axes)):
            yield first | dict(zip(axes, combination, strict=True))

    def to_toml(self) -> str:
        """A config that resolves to this same job."""
        nested: dict[str, Any] = {}
        for key, values in self.values.items():
            table, _, name = key.rpartition(".")
            (nested.setdefault(table, {}) if table else nested)[name] = values if key in self.axes else values[0]
        return tomli_w.dumps(nested)


def resolve(config: Config, overrides: Iterable[tuple[str, Any]] = ()) -> Job:
    """Read a config (a path, a built-in name or nested tables), apply overrides, and check every value."""
    given = flatten(config, Path.cwd()) if isinstance(config, Mapping) else read_file(locate(config))
    for key, value in overrides:
        given |= flatten({key: value}, Path.cwd())
    if "policy" in given:
        given.setdefault("evaluation")

    values, axes = {}, []
    for key, (default, *_) in KEYS.items():
        if key in given:
            raw = _from_python(given[key])
            swept = sweepable(key) and isinstance(raw, list | Mapping)
            values[key] = _axis(key, raw) if swept else (_read(key, raw),)
            axes += [key] * swept
        elif default is not None and (table_of(key) in given or table_of(key) not in OPTIONAL_TABLES):
            values[key] = (default,)

    points = math.prod(len(values[axis]) for axis in axes)
    if points > MAX_POINTS:
        sizes = " × ".join(f"{len(values[axis])} {axis}" for axis in axes)
        raise InputError(f"the sweep has {points:,} points ({sizes}), and the limit is {MAX_POINTS:,}")
    values = _applicable(values, given)
    for axis in (axis for axis in axes if axis not in values):
        logging.getLogger("ihpjax").warning("%s is a list, but no model of this job uses it", axis)
    return Job(values, tuple(axis for axis in axes if axis in values))


def rounded(value: Any) -> Any:
    """A value as it counts for identity: two spellings of a number that agree to 12 digits are the same."""
    if isinstance(value, float):
        return float(f"{value:.12g}")
    return list(value) if isinstance(value, tuple) else value


def _from_python(value: Any) -> Any:
    """Let NumPy and JAX numbers, arrays, tuples and ranges stand for their TOML counterparts."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return [item.tolist() if hasattr(item, "tolist") else item for item in value[: 10 * MAX_POINTS]]
    return value


def _read(key: str, raw: Any) -> Any:
    if isinstance(raw, list) and not sweepable(key) and not isinstance(KEYS[key].default, tuple):
        raise InputError(f"{key} takes one value, and cannot be swept")
    try:
        return KEYS[key].kind.read(raw)
    except ValueError as error:
        shown = f'"{raw}"' if isinstance(raw, str) else str(raw)
        raise InputError(
            f"{key} = {shown[:60]}{'…' * (len(shown) > 60)}: {error}\n{key}: {KEYS[key].meaning}"
        ) from None


def _axis(key: str, raw: list | Mapping) -> tuple:
    values = tuple(_read(key, item) for item in (_range(key, raw) if isinstance(raw, Mapping) else raw))
    if not values:
        raise InputError(f"{key} is an empty list: give it at least one value")
    seen = set()
    for value in map(rounded, values):
        if value in seen:
            raise InputError(f"{key} lists {value} twice")
        seen.add(value)
    return values


def _range(key: str, raw: Mapping) -> list[float]:
    fields = {str(name).lower(): value for name, value in raw.items()}
    if len(fields) < len(raw) or set(fields) - {"spacing"} != {"start", "stop", "count"}:
        raise InputError(f'{key}: a range is {{ start = 1, stop = 9, count = 3 }}, with spacing = "log" if wanted')
    try:
        start, stop = as_number(fields["start"]), as_number(fields["stop"])
        size = count(1, 1e300).read(fields["count"])
        logarithmic = choice("linear", "log").read(fields.get("spacing", "linear")) == "log"
    except ValueError as error:
        raise InputError(f"{key}: a value of the range is wrong: {error}") from None
    if size > MAX_POINTS:
        raise InputError(f"{key}: the range has {size:,} points, and the limit is {MAX_POINTS:,}")
    if logarithmic and min(start, stop) <= 0:
        raise InputError(f'{key}: a range with spacing = "log" needs start and stop above 0')
    values = (np.geomspace if logarithmic else np.linspace)(float(start), float(stop), size)
    if not logarithmic:
        values[np.abs(values) < 1e-14 * np.abs(values).max()] = 0  # Rounding must not miss the point 0.
    return [rounded(value) for value in values.tolist()]


def _applicable(values: dict[str, tuple], given: dict[str, Any]) -> dict[str, tuple]:
    """Drop the keys that no point uses. One that was given for another kind of bath is refused."""
    kinds, models = set(values["bath.kind"]), set(values.get("evaluation.model", ()))
    if "policy" in given:
        _check_policy(given)
    for key in "bath.file", "bath.frames_per_decision":
        if "recorded" in kinds and key not in given:
            raise InputError(f'bath.kind = "recorded" needs {key}. {KEYS[key].meaning}')

    kept = {}
    for key, value in values.items():
        _, _, _, for_baths, for_models, _ = KEYS[key]
        if for_baths and kinds.isdisjoint(for_baths):
            if key in given:
                raise InputError(f"{key} applies only if bath.kind is {' or '.join(for_baths)}")
        elif for_models and models.isdisjoint(for_models):
            if key in given and table_of(key) == "neural":
                raise InputError(f'{key} applies only if evaluation.model is "neural"')
        elif not (key == "policy.anticipation_angle" and "policy.results" in given):
            kept[key] = value
    return kept


def _check_policy(given: dict[str, Any]) -> None:
    if "policy.results" in given and ("policy.go_angle" in given or "policy.anticipation_angle" in given):
        raise InputError("[policy] takes either results or the angles, not both")
    if "policy.results" not in given and "policy.go_angle" not in given:
        raise InputError("[policy] needs policy.go_angle, or policy.results to name an earlier result folder")
