"""A job: the values of every key, of which those given as lists are the axes of a sweep."""

import itertools
import logging
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import tomli_w

from ihpjax.errors import InputError
from ihpjax.jobs.components.observers import OBSERVABLES
from ihpjax.jobs.components.study_files import new_job
from ihpjax.jobs.components.user_code import UserCode, names_code
from ihpjax.jobs.config.axes import MAX_POINTS, is_swept, values_of
from ihpjax.jobs.config.cases import case_values, in_case, split_off_cases, written_in_cases
from ihpjax.jobs.config.choices import (
    EVALUATED_KIND,
    Components,
    check_policy_table,
    classes_in,
    declared_keys,
    load_components,
    merge_components,
    refuse_mistaken_imports,
    refuse_unused,
    requested_components,
    require_needed,
)
from ihpjax.jobs.config.config_files import Layer, by_proper_key, flatten, locate, read_file
from ihpjax.jobs.config.schema import COMMON, OPTIONAL_TABLES, keys_with
from ihpjax.settings.keys import CASE, CASES, RESOURCES, Key, Settings, in_training, table_of

Config = str | os.PathLike | Mapping[str, Any]


@dataclass(frozen=True)
class Job:
    """A resolved config. It holds only the keys that have a value and apply to some point."""

    values: dict[str, tuple]
    """The values of each key. There are several if it is an axis, or if the cases set it."""
    axes: tuple[str, ...]
    cases: tuple[Settings, ...]
    """The values that each case sets. All cases have the same keys, with None where one gives no value."""
    keys: dict[str, Key] = field(compare=False)
    components: Components = field(compare=False)

    @property
    def user_code(self) -> list[UserCode]:
        return [code for chosen in self.components.values() for each in chosen.values() for code in each.codes]

    @property
    def set_by_cases(self) -> list[str]:
        return [key for case in self.cases[:1] for key in case if key in self.values]

    @cached_property
    def of_the_training_alone(self) -> list[str]:
        """The keys for which the evaluation has a value of its own, or which its kinds of bath lack."""
        kinds = self.components.get(EVALUATED_KIND, {}).values()
        lacking = [key for key in self.keys if table_of(key) == "bath" and not any(key in it.keys for it in kinds)]
        return [in_training(key) for key in self.values if in_training(key) != key] + (lacking if kinds else [])

    @property
    def code_versions(self) -> str:
        """The names and digests of the user's classes, by which a later edit is noticed."""
        return "; ".join(sorted({f"{code.label} {code.digest}" for code in self.user_code}))

    def __getitem__(self, key: str) -> Any:
        """The value of a key that is not swept, or None."""
        return self.values.get(key, (None,))[0]

    def has(self, table: str) -> bool:
        return any(table_of(key) == table for key in self.values)

    def combinations(self, axes: Iterable[str]) -> Iterator[Settings]:
        """Settings for the product of some axes, the last changing fastest. Other axes keep their first value."""
        first, axes = {key: values[0] for key, values in self.values.items()}, list(axes)
        for combination in itertools.product(*(self.values[axis] for axis in axes)):
            settings = first | dict(zip(axes, combination, strict=True))
            settings |= self.cases[settings[CASE]] if self.cases else {}
            yield {key: value for key, value in settings.items() if value is not None}

    def to_toml(self) -> str:
        """A config that resolves to this same job."""
        shared = {key: values for key, values in self.values.items() if key not in (CASE, *self.set_by_cases)}
        cases = [{key: (value,) for key, value in case.items() if value is not None} for case in self.cases]
        blocks = [tomli_w.dumps(self._nested(shared))]
        for case in map(self._nested, cases):  # Left to itself, the writer would put short cases on one line each.
            blocks += [f"[[{CASES}]]\n" + tomli_w.dumps({CASES: case}).removeprefix(f"[{CASES}]\n")]
        return "\n".join(blocks)

    def _nested(self, values: dict[str, tuple]) -> dict[str, Any]:
        nested: dict[str, Any] = {}
        for key, listed in values.items():
            if key in self.components:
                listed = tuple(self.components[key][name].reference or name for name in listed)
            *tables, name = key.split(".")
            inner = nested
            for table in tables:
                inner = inner.setdefault(table, {})
            inner[name] = listed if key in self.axes else listed[0]
        return nested


def resolve(
    config: Config, overrides: Iterable[tuple[str, Any]] = (), before_code: Callable[[Job], None] | None = None
) -> Job:
    """Read a config (a path, a built-in name or nested tables), apply overrides, and check every value.

    This runs any code that the config names. That may start JAX, so `before_code` first gets [devices] and [slurm].
    """
    path = None if isinstance(config, Mapping) else locate(config)
    layers = [(read_file(path), path.parent) if path else (flatten(config), Path.cwd())]  # type: ignore[arg-type]
    layers += [(flatten({key: value}), Path.cwd()) for key, value in overrides]
    layers, case_layers, later = split_off_cases(layers)
    choices = _components_by_case(layers, case_layers, before_code)
    keys = keys_with(each for chosen in merge_components(choices).values() for each in chosen.values())
    given = {key: value for layer in layers for key, value in by_proper_key(layer, keys).items()}
    written = written_in_cases(case_layers, keys, given, later)
    if any(table in each for each in (given, *written) for table in ("policy", "evaluation", "evaluation.bath")):
        given.setdefault("evaluation")
    else:
        for components in choices:
            del components["evaluation.model"], components[OBSERVABLES]

    components, declared = merge_components(choices), declared_keys(*choices)
    if not written:
        require_needed(given, components)
        check_policy_table(given, components, declared)
    cases = case_values(written, choices, keys, given)
    refuse_unused(given, components, declared)
    values: dict[str, tuple] = {CASE: tuple(range(len(cases)))}
    axes = [CASE] if cases else []
    for key, common in keys.items():
        specs = declared.get(key, [common])
        if cases and key in cases[0]:
            values[key] = tuple(dict.fromkeys(case[key] for case in cases if case[key] is not None))
        elif key in components:
            values[key] = tuple(components[key])
        elif table_of(key) in given or table_of(key) not in OPTIONAL_TABLES or key in given:
            values[key] = values_of(key, given, specs)
        if is_swept(specs[0], given.get(key)):
            axes.append(key)

    points = math.prod(len(values[axis]) for axis in axes)
    if points > MAX_POINTS:
        sizes = " × ".join(f"{len(values[axis])} {axis}" for axis in axes)
        raise InputError(f"the sweep has {points:,} points ({sizes}), and the limit is {MAX_POINTS:,}")
    changed = [key for key, it in values.items() if key in given and it != (keys[key].default,)]
    values = {key: it for key, it in values.items() if it and (key in COMMON or key in declared or key == CASE)}
    if "policy.go_angle" not in values:
        values.pop("policy.anticipation_angle", None)
    for key in (key for key in dict.fromkeys(axes + changed) if key not in values):
        how = "a list" if key in axes else "given"
        logging.getLogger("ihpjax").warning("%s is %s, but no model of this job uses it", key, how)
    return Job(values, tuple(axis for axis in axes if axis in values), tuple(cases), keys, components)


def _components_by_case(
    layers: list[Layer], cases: list[Layer], before_code: Callable[[Job], None] | None
) -> list[Components]:
    """The components of each case, or of the whole job. They come first, since they decide which keys there are."""
    asked = [requested_components([*layers, case]) for case in cases] or [requested_components(layers)]
    requested = (value for each in asked for values, _ in each.values() for value in values)
    if before_code and any(names_code(it) for value in requested for it in classes_in(value)):
        entries = [(name, {} if name in RESOURCES else value) for entries, _ in layers for name, value in entries]
        before_code(resolve({}, [it for it in entries if it[0].partition(".")[0].strip().lower() in RESOURCES]))
    choices, known = [], dict[Any, Any]()
    with new_job():
        for number, each in enumerate(asked):
            with in_case(number if cases else None):
                choices.append(load_components(each, known))
    refuse_mistaken_imports([code for _, each in known.values() for code in each.codes])
    return choices
