"""Find a config, decode it however it was saved, and flatten it to dotted names."""

import dataclasses
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ihpjax.errors import InputError
from ihpjax.jobs.config.objects import is_object_for, keys_of_object
from ihpjax.jobs.config.schema import KEYS, TABLES
from ihpjax.messages import closest, did_you_mean
from ihpjax.recordings.sources import Source, as_source, holds_data
from ihpjax.settings.decoding import decode_text
from ihpjax.settings.keys import CASES, Key, in_evaluation, table_of

MAX_BYTES = 10**6
Layer = tuple[list[tuple[str, Any]], Path]
"""A flattened config, override or case, and the folder that its paths start from."""

_PACKAGE = Path(__file__).parents[2]
# A wheel carries the built-in configs inside the package; a checkout has them beside it.
BUILT_IN = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"

_PAPER_SYMBOLS = {
    "v0": "bath.speed", "rho": "bath.density", "l": "bath.box_length", "dt": "bath.steps_per_decision",
    "gamma": "training.discount", "alpha": "training.learning_rate",
}  # fmt: skip
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "“": '"', "”": '"', "„": '"', "\N{NO-BREAK SPACE}": " "})
_TYPOGRAPHY |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # Full-width forms of ASCII.
_QUOTED_OR_NOT = re.compile(r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*')|([^"']+)""")


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def locate(config: str | os.PathLike) -> Path:
    """The file that a path, or the name of a built-in config, stands for."""
    path = Path(config).expanduser()
    if path.exists() and not path.is_dir():
        return path
    if names := [name for name in built_in_names() if name.lower() == str(config).lower()]:
        return BUILT_IN / f"{names[0]}.toml"
    if path.is_dir():
        raise InputError(f"{config} is a folder, not a config. A result folder's config is {path / 'config.toml'}")
    raise InputError(
        f'there is no file or built-in config "{config}".{did_you_mean(path.stem, built_in_names())}\n'
        f"Built in: {', '.join(built_in_names())}"
    )


def read_file(path: Path) -> list[tuple[str, Any]]:
    """The flattened contents of a config file."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} has {path.stat().st_size:,} bytes, and the limit for a config is {MAX_BYTES:,}")
    return flatten(_parse(_tidy(decode_text(data)), path))


def read_override(text: str, option: str = "--set") -> tuple[str, Any]:
    """Split `--set KEY=VALUE`. The value is TOML, a bare word, or a list of bare words."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f'{option} takes KEY=VALUE, such as bath.omega=0.5, not "{text}"')
    try:
        return key, tomllib.loads(f"value = {_undo_typography(value)}")["value"]
    except (ValueError, RecursionError):
        if value.startswith("[") and value.endswith("]"):
            return key, [word.strip().strip("\"'") for word in value[1:-1].split(",")]
        return key, value


def flatten(nested: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Raw values with their dotted names, as they were written. A table comes with the value None."""
    flat: list[tuple[str, Any]] = []
    for name, content in nested.items():
        lower = name.strip().lower()
        if lower in TABLES:
            content = getattr(content, "_bath_table", content)  # A `Recording` may be given in place of [bath].
            if is_object_for(lower, content):
                flat += [(lower, None), *keys_of_object(lower, content).items()]
                continue
            if not isinstance(content, Mapping):
                advice = f"write [{name}] once, on a line of its own, with keys below"
                if any(map(dataclasses.is_dataclass, content if isinstance(content, list | tuple) else [content])):
                    advice = 'give its keys, or one object of its kind. For several, write "cases": [{"bath": one}, …]'
                raise InputError(f"{name} is a table: {advice}")
            flat.append((lower, None))
            flat += flatten({f"{name}.{inner}": value for inner, value in content.items()})
        elif lower == CASES:
            flat.append((CASES, content))
        elif _is_table(content) and lower not in KEYS and "." not in name:
            advice = did_you_mean(name, [CASES], "[[{}]]") or did_you_mean(name, TABLES, "[{}]")
            raise InputError(f"unknown table [{name[:100]}].{advice or ' The tables are ' + ', '.join(TABLES)}")
        else:
            flat.append((name, content))
    return flat


def _is_table(content: Any) -> bool:
    return isinstance(content[0] if isinstance(content, list) and content else content, Mapping)


def by_proper_key(layer: Layer, keys: dict[str, Key]) -> dict[str, Any]:
    """A layer's values by their proper keys. Each table that it touches maps to None."""
    values: dict[str, Any] = {}
    for name, value in layer[0]:
        key = name if name in TABLES else proper_key(name, keys)
        if key in values and key not in TABLES:
            raise InputError(f"{key} is given twice, the second time as {name}")
        values[key] = _absolute_paths(value, layer[1]) if key in keys and keys[key].is_path else value
        values.setdefault(table_of(key), None)
    return values


def known_key(name: str, keys: Collection[str]) -> str | None:
    """The proper spelling of a key, or None. Letter case counts only where it tells two keys apart."""
    table, dot, last = (part.strip() for part in name.rpartition("."))
    exact = table.lower() + dot + last
    if exact.lower() == "evaluation.bath.density":
        exact = "evaluation.density"
    return exact if exact in keys else next((key for key in keys if key.lower() == exact.lower()), None)


def proper_key(name: str, keys: Collection[str] = KEYS) -> str:
    """The proper spelling of a key. An unknown one is refused, with a guess at what was meant."""
    if key := known_key(name, keys):
        return key
    table, _, last = (part.strip() for part in name.lower().rpartition("."))
    # Only last parts are compared, since a shared table would make any two keys look alike.
    own = {key.rpartition(".")[2]: key for key in keys if table_of(key) == table}
    if table == "evaluation.bath":
        own["density"] = f"{table}.density"
    by_last = {key.rpartition(".")[2]: key for key in reversed(list(keys))} | own
    if guess := _PAPER_SYMBOLS.get(last) or by_last.get(closest(last, by_last) or ""):
        guess = in_evaluation(guess) if table.startswith("evaluation") else guess
        raise InputError(f"unknown key {name[:100]}. Did you mean {guess}?")
    listed = f"[{table}] has {', '.join(own)}" if table in TABLES else f"The tables are {', '.join(TABLES)}"
    raise InputError(f"unknown key {name[:100]}. {listed}")


def _absolute_paths(value: Any, base: Path) -> Any:
    """Make the paths in a value absolute. Data from Python get the path of their copy."""
    if holds_data(value) or (isinstance(value, Source) and value.data):
        return as_source(value)
    if isinstance(value, list | tuple):
        return [_absolute_paths(item, base) for item in value]
    if isinstance(value, str | Path) and "\0" not in str(value):
        return str((base / os.path.expanduser(value)).resolve())  # noqa: PTH111 (Path raises for an unknown ~user)
    return value


def _tidy(text: str) -> str:
    """Remove what editors and copying leave: byte-order marks, DOS's end of file, other line ends, a code fence."""
    text = text.lstrip("\N{ZERO WIDTH NO-BREAK SPACE}").rstrip("\x1a")
    text = re.sub("\r\n?", "\n", text)
    return re.sub("(?m)^```.*", "", text)


def _undo_typography(text: str) -> str:
    """Undo a word processor's minus signs, quotes and spaces, except inside quotes."""
    return _QUOTED_OR_NOT.sub(lambda part: part[1] or part[2].translate(_TYPOGRAPHY), text)


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_undo_typography(text))
    except RecursionError:
        raise InputError(f"{path} is nested hundreds of levels deep; a config needs at most three") from None
    except ValueError as error:
        lines = text.rstrip().split("\n")
        found = re.search(r"at line (\d+)", str(error))
        number = min(int(found[1]), len(lines)) if found else len(lines)
        line = lines[number - 1].strip()
        raise InputError(f"{path}, line {number}: {line[:100]}\n{_diagnose(line, str(error))}") from None


def _diagnose(line: str, complaint: str) -> str:
    if re.search("overwrite|twice|[Dd]uplicate", complaint):
        return "This key or table is given twice."
    if re.search(r"=\s*[-−]?\d+,\d", line):
        return "A comma is ambiguous: write decimals with a point, and lists in [brackets]."
    hint = " Arithmetic and words go in quotes." if re.search(r"""=\s*[^"'\s]""", line) else ""
    return f"This is not valid TOML: {complaint.partition(' (at')[0]}.{hint}"
