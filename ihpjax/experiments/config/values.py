"""The kinds of value that a config key can take, read as people write them."""

import difflib
import math
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ihpjax.experiments.config.arithmetic import calculate


class Kind(NamedTuple):
    """`read` gives the clean value, or raises a ValueError that says what is wrong."""

    read: Callable[[Any], Any]
    description: str


def closest(word: str, options: Iterable[str]) -> str:
    """The option most like a word, whatever its letter case."""
    by_lower = {option.lower(): option for option in options}
    return by_lower[difflib.get_close_matches(word.lower()[:100], by_lower, n=1, cutoff=0)[0]]


def as_number(value: Any) -> float:
    """A finite number, from a TOML number or from arithmetic in quotes."""
    if isinstance(value, str):
        value = int(value) if re.fullmatch(r"\s*[0-9]{1,30}\s*", value) else calculate(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("it must be a number")
    if not abs(value) < 1e308:
        raise ValueError("it must be a finite number")
    return value


def number(least: float, most: float, *, strict: bool = False) -> Kind:
    """A real number from `least` to `most`. With `strict`, `least` itself is refused."""

    def read(value: Any) -> float:
        value = float(as_number(value)) + 0.0  # −0.0 is the same point as 0.
        if value < least or (strict and value == least):
            raise ValueError(f"it must be {'above' if strict else 'at least'} {least:g}")
        if value > most:
            raise ValueError(f"the limit is {most:g}")
        return value

    return Kind(read, f"{'above ' if strict else ''}{least:g}{', up' if strict else ''} to {most:g}")


def count(least: int, most: float) -> Kind:
    """A whole number, which may be written 1000.0 or 1e3."""

    def read(value: Any) -> int:
        value = as_number(value)
        number(least, most).read(value)
        if not math.isclose(value, round(value), rel_tol=1e-14):
            raise ValueError(f"it must be a whole number, such as {round(value)}")
        return round(value)

    return Kind(read, f"whole, {least} to {most:g}")


def choice(*options: str) -> Kind:
    """One of a few words, in any letter case."""

    def read(value: Any) -> str:
        word = str(value).strip().lower()
        for spelling in word, re.sub("[- ]", "_", word):
            if spelling in options:
                return spelling
        raise ValueError(f'did you mean "{closest(word, options)}"? The choices are {", ".join(options)}')

    return Kind(read, ", ".join(f'"{option}"' for option in options))


def words_or(kind: Kind, *words: str) -> Kind:
    """A value of another kind, or a word such as "auto"."""
    listed = ", ".join(f'"{word}"' for word in words)

    def read(value: Any) -> Any:
        if isinstance(value, str) and value.strip().lower() in words:
            return value.strip().lower()
        try:
            return kind.read(value)
        except ValueError as error:
            raise ValueError(f"{error} (or write {listed})") from None

    return Kind(read, f"{listed} or {kind.description}")


def several(kind: Kind) -> Kind:
    """A list that is one value, and not an axis."""

    def read(value: Any) -> tuple:
        return tuple(map(kind.read, value if isinstance(value, list) else [value]))

    return Kind(read, f"a list: {kind.description}")


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("it must be text in quotes")
    if "\N{REPLACEMENT CHARACTER}" in value:
        raise ValueError("it has letters in an unknown encoding: save the file as UTF-8")
    return value


TEXT = Kind(_text, "text")
PATH = Kind(_text, "a path, relative to the config file")
SWITCH = Kind(lambda value: choice("true", "false").read(value) == "true", "true, false")
