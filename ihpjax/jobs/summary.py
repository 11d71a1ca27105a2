"""The few lines that tell the user how a run came out, as text or as HTML for a notebook."""

import html
import math
from collections.abc import Iterable, Mapping
from typing import Any

from ihpjax.jobs.stages import STAGES
from ihpjax.storage.variables import ANGLES, FLAGS, VARIABLES, Row

_MOST_ROWS = 20
_ROUNDING = 1e-14


def summary_text(stage: str, rows: list[Row], axes: list[str], most: int = _MOST_ROWS, whole: str = "") -> str:
    """A stage's main results for at most `most` points. `whole` says where all are, if not in the CSV file."""
    table = _headline_table(stage, rows, axes, most)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [f"{stage.capitalize()} (lengths in R_s, times in τ_Q, angles in radians)"]
    lines += ["  " + "   ".join(map(str.ljust, line, widths)).rstrip() for line in table]
    if len(rows) > most:
        lines.append(f"  … and {len(rows) - most} more in {whole or f'{stage}.csv'}")
    lines += [f"  {note}" for note in _notes(rows)]
    return "\n".join(lines)


def summary_html(stage: str, rows: list[Row], axes: list[str], most: int, whole: str) -> str:
    """A stage's main results for at most `most` points, in HTML. `whole` says where all the points are."""

    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    header, *lines = _headline_table(stage, rows, axes, most)
    parts = [
        f"<p><b>{stage.capitalize()}, in units of R<sub>s</sub>, τ<sub>Q</sub> and radians</b></p>",
        '<div style="overflow-x: auto"><table style="white-space: nowrap; width: max-content">',
        row("th", header),
        *(row("td", line) for line in lines),
        "</table></div>",
    ]
    if len(rows) > most:
        parts.append(f"<p>… and {len(rows) - most} more in {whole}</p>")
    parts += [f"<p>{html.escape(note)}</p>" for note in _notes(rows)]
    return "".join(parts)


def footer_html(notes: list[str], stages: Iterable[str]) -> str:
    """What a notebook shows below the tables: the cautions, and the names of the datasets."""
    names = ", ".join(f".{stage}" for stage in stages)
    return "".join(f"<p>{html.escape(note)}</p>" for note in notes) + f"<p>Datasets: <code>{names}</code></p>"


def cautions(tables: Mapping[Any, list[Row]]) -> list[str]:
    """What the user should know before trusting the results."""
    lines = []
    for flag, meaning in FLAGS.items():
        for stage, rows in tables.items():
            if count := sum(flag in row["flags"].split() for row in rows):
                lines.append(f"{flag} in {count} of {len(rows)} {stage} points: {meaning}")
                break
    for stage, rows in tables.items():
        if reuses := max(0, *(row.get("recording_reuses", 0) for row in rows)):
            lines.append(
                f"the {stage} outlasted its recorded or replayed bath, and reused it up to {reuses:,.0f} times"
            )
    return lines


def with_error(value: float, error: float) -> str:
    """A value to the two digits of its error, such as 2.671 ± 0.018."""
    if math.isnan(value):
        return "none"
    if not error > _ROUNDING:
        return f"{round(value, 12):z.4g}"
    if math.isinf(error):
        return f"{value:z.4g} ± ∞"
    digits = max(0, 1 - int(f"{error:e}".partition("e")[2]))
    return f"{value:z.{digits}f} ± {error:.{digits}f}"


def _notes(rows: list[Row]) -> list[str]:
    models = dict.fromkeys(row["model"] for row in rows if row.get("arc_source") == "carried_over")
    return [f"The arc of {' and '.join(models)} is carried over from another hitchhiker's training."] if models else []


def _headlines(stage: str, rows: list[Row]) -> list[str]:
    """The stage's usual results, and those that matter for what these points asked."""

    def some_have(name: str, without: str = "") -> bool:
        return any(not math.isnan(row.get(name, math.nan)) and math.isnan(row.get(without, math.nan)) for row in rows)

    results = list(STAGES[stage].headlines)
    if some_have("arrival_share", without="drift_speed"):  # Toward a place.
        results = [*(results if some_have("drift_speed") else []), "arrival_time", "arrival_share"]
    if some_have("jump_speed", without="go_angle"):
        results += ["jump_speed"]  # A model without an arc may owe much of its drift to jumping.
    if some_have("power") and any(row.get("opposing_speed", 0) > 0 for row in rows):
        results += ["power", "bits_per_decision"]
    if any(row.get("arc_source") == "search" for row in rows):
        results += ANGLES
    measured = dict.fromkeys(name for row in rows for name in row if f"{name}_error" in row)
    return results + [name for name in measured if name == "held_particles" or name not in VARIABLES]


def _headline_table(stage: str, rows: list[Row], axes: list[str], most: int) -> list[list[str]]:
    """A header and a line per point. Of a long table, the flagged points come first and the rest is cut."""
    labels = axes + (["model"] if "model" in rows[0] and "model" not in axes else [])
    results = [name for name in _headlines(stage, rows) if name not in labels]
    flags = ["flags"] if any(row["flags"] for row in rows) else []
    if len(rows) > most:
        rows = sorted(rows, key=lambda row: not row["flags"])[:most]
    return [labels + results + flags] + [
        [_setting(row.get(name, "")) for name in labels]
        + [with_error(row.get(name, math.nan), row.get(f"{name}_error", math.nan)) for name in results]
        + [row[name] for name in flags]
        for row in rows
    ]


def _setting(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if math.isnan(value) else f"{value:.4g}"
