"""A class that a config can choose by name, and the key that chooses it."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from ihpjax.engine.simulation import declares_int
from ihpjax.errors import InputError
from ihpjax.jobs.components.user_code import UserCode, names_code, reporting_user_errors
from ihpjax.settings.keys import Key, Settings, default_of, keys_for
from ihpjax.settings.values import Kind, choice, from_python


class Component:
    """One value of a key such as `bath.kind`. Its class's fields are its keys."""

    table: ClassVar[str]
    taken_names: ClassVar[tuple[str, ...]] = ()
    """The names that are other keys of its table. A field with such a name gets a key that ends in an underscore."""

    def __init__(self, source: type | UserCode) -> None:
        self._source = source
        self.code = source if isinstance(source, UserCode) else None
        self.keys = self.declared_keys()

    @property
    def cls(self) -> Any:
        return self.code.cls if self.code else self._source

    @property
    def codes(self) -> list[UserCode]:
        """The user's classes in it."""
        return [self.code] if self.code else []

    @property
    def reference(self) -> Any:
        """How a resolved config names it, or None if by its built-in name."""
        return self.code and self.code.reference

    def declared_keys(self) -> dict[str, Key]:
        """Its keys, by dotted name. A key that belongs to components applies only to the points that have one."""
        return {self._key_of(key.partition(".")[2]): it for key, it in keys_for(self.cls, self.table).items()}

    def _key_of(self, field: str) -> str:
        return f"{self.table}.{field}_" if field in self.taken_names else f"{self.table}.{field}"

    def has_field(self, name: str) -> bool:
        return name in self.cls.__dataclass_fields__

    def build(self, settings: Settings, /, **others: Any) -> Any:
        """An object of the class. A field whose key is left at "auto" keeps its default."""
        fields = {}
        for each in dataclasses.fields(self.cls):
            key = self._key_of(each.name)
            if key in settings and not (settings[key] == "auto" and self._is_automatic(key)):
                value = _whole(key, settings[key], each) if declares_int(each.type) else settings[key]
                is_array = isinstance(value, tuple) and hasattr(default_of(each), "shape")
                fields[each.name] = np.asarray(value) if is_array else value
        return self.cls(**fields | others)

    def settings_of(self, given: Any, fields: dict[str, Any]) -> Settings:
        """The inverse of `build`: the keys that set these fields of the `given` object. A default stays the key's."""
        defaults, settings = {each.name: default_of(each) for each in dataclasses.fields(self.cls)}, {}
        for name, value in fields.items():
            key = self.keys.get(self._key_of(name))
            if value is defaults[name] or (key and np.array_equal(value, defaults[name])):
                settings[self._key_of(name)] = key and key.default
            elif key and value is not None and np.ndim(value) == key.is_list:
                settings[self._key_of(name)] = from_python(value)
            else:
                raise ValueError(f"no key of a job can hold this {name}, but ihpjax.ensembles takes any object")
        return {key: value for key, value in settings.items() if value is not None}

    def _is_automatic(self, key: str) -> bool:
        """Whether "auto" leaves the field at its default, and is not just one of the field's own choices."""
        return key not in self.keys or self.keys[key].default == "auto"


def _whole(key: str, value: Any, field: dataclasses.Field) -> Any:
    """The value for a field that is declared as an integer. The key of an `Optional[int]` holds a float."""
    if isinstance(value, tuple):
        return tuple(_whole(key, each, field) for each in value)
    if isinstance(value, float) and not value.is_integer():
        raise InputError(f"{key} = {value:g}: it must be a whole number")
    if not isinstance(value, int | float):
        return value
    largest = np.iinfo(jax.dtypes.canonicalize_dtype(int)).max
    if abs(value) > largest and not field.metadata.get("static"):
        raise InputError(f"{key} = {value:g}: JAX's integers end at {largest:,}")
    return int(value)


class Selector(NamedTuple):
    """A key whose values are components."""

    built_in: Mapping[str, Component]
    """Our components by name. The first is the default."""
    from_user_code: Callable[[UserCode], Component]
    meaning: str

    @property
    def key(self) -> Key:
        ours = choice(*self.built_in)
        return Key(next(iter(self.built_in)), Kind(ours.read, f'{ours.description} or "file.py:Class"'), self.meaning)

    def select(self, value: Any, base: Path) -> tuple[str, Component]:
        """The name that a value has in results, and its component. This runs a user's code."""
        if names_code(value):
            code = UserCode(value, base)
            with reporting_user_errors([code]):
                return code.label, self.from_user_code(code)
        if dataclasses.is_dataclass(value):
            raise ValueError(f"give the class {type(value).__name__} itself here, or the object as its whole table")
        name = self.key.kind.read(value)
        return name, self.built_in[name]
