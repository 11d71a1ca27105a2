"""Rewrite the tables of keys at the end of docs/config.md from the schema. A test checks that they are current."""

import json
from itertools import groupby
from pathlib import Path

from ihpjax.jobs.components import SELECTORS
from ihpjax.jobs.config.schema import KEYS
from ihpjax.settings.keys import in_training, table_of

PAGE = Path(__file__).parents[1] / "docs" / "config.md"
MARKER = "<!-- Written by tools/write_config_reference.py from here on. -->\n"


def row(key: str) -> str:
    default, kind, meaning, *_ = KEYS[key]
    shown = "" if default is None else f"`{json.dumps(round(default, 7) if isinstance(default, float) else default)}`"
    owners = [
        name
        for each in SELECTORS.values()
        for name, component in each.built_in.items()
        if in_training(key) in component.keys
    ]
    if owners and table_of(key) != "training" and key != "hitchhiker.boarding":  # A user's subclass has those too.
        only = "simulated baths" if "abp" in owners else ", ".join(f"`{name}`" for name in owners)
        meaning += f" Only for {only}."
    return f"| `{key.rpartition('.')[2]}` | {shown} | {kind.description} | {meaning} |"


def updated_page() -> str:
    lines = [PAGE.read_text(encoding="utf-8").partition(MARKER)[0] + MARKER.rstrip()]
    for table, keys in groupby(KEYS, table_of):
        heading = f"`[{table}]`" if table else "Top level"
        lines += [
            "",
            f"### {heading}",
            "",
            "| key | default | values | meaning |",
            "|---|---|---|---|",
            *map(row, keys),
        ]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(updated_page(), encoding="utf-8")
