"""The options for reading a recording, which are both the keys of [bath] and the arguments of `read_recording`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from ihpjax.errors import InputError
from ihpjax.recordings.columns import SPELLINGS
from ihpjax.recordings.sources import Source, as_source
from ihpjax.settings.keys import Key, key_for
from ihpjax.settings.values import PATH, TEXT, Kind, NameTable, as_number, choice, several

AngleUnit = Literal["auto", "radians", "degrees"]
AngleZero = Literal["+x", "+y"]
AngleSense = Literal["counterclockwise", "clockwise"]
Decimal = Literal["auto", "point", "comma"]
Auto = Literal["auto"]

_LENGTH = key_for(1.0, above=0, at_most=1e30, help="R_s, in the file's unit of length")
_STEP = key_for(1.0, above=0, at_most=1e30, help="A longer step in one frame is a leap, in the file's unit of length")
_FRAMES = key_for(1, at_least=1, at_most=1e5, help="Over how many past frames a missing heading is taken")


def _types(value: Any) -> tuple[int | str, ...]:
    one = Kind(lambda it: TEXT.read(it) if isinstance(it, str) else round(as_number(it)), "")
    if not (types := several(one).read(value)):
        raise ValueError("it must name at least one type")
    return types


def _box(value: Any) -> tuple[float, ...]:
    if len(sides := several(_LENGTH.kind).read(value)) not in (1, 2):
        raise ValueError("it must be [Lx, Ly]")
    return sides[0], sides[-1]


def _columns(value: Any) -> NameTable:
    if not isinstance(value, Mapping):
        raise ValueError('it must be a table, such as { particle = "fish", x = "px" }')
    return NameTable({choice(*SPELLINGS).read(role): TEXT.read(name) for role, name in value.items()})


def _source(value: Any) -> Source:
    return as_source(TEXT.read(value) if isinstance(value, str) else value)


KEYS = {
    "file": Key(
        None,
        PATH._replace(read=_source),
        "The recording, or a pattern such as dump*.txt.",
        required=True,
        identity=lambda file: as_source(file).digest,
    ),
    "frames_per_decision": key_for(1, at_least=1, at_most=1e5, help="How many of its frames make one τ_Q")._replace(
        default=None, required=True
    ),
    "scan_radius": _LENGTH,
    "angle_unit": key_for("auto", choices=get_args(AngleUnit), help="Of a column of angles"),
    "angle_zero": key_for(
        "+x", choices=get_args(AngleZero), help="Where angle 0 points, or the body's axis that swims"
    ),
    "decimal": key_for("auto", choices=get_args(Decimal), help="A table's decimal mark"),
    "angle_sense": key_for("counterclockwise", choices=get_args(AngleSense), help="Counterclockwise is from +x to +y"),
    "types": Key(
        None,
        Kind(_types, "a list: numbers or names", is_list=True),
        "The swimmers, if not all that move.",
        sweepable=False,
    ),
    "columns": Key(
        None,
        Kind(_columns, f"a table: {', '.join(SPELLINGS)}", is_list=True),
        'The file\'s own names. "" means none.',
        sweepable=False,
    ),
    "box": Key(
        None,
        Kind(_box, "a list: Lx, Ly", is_list=True),
        "A periodic box that the file lacks, in its unit of length.",
        sweepable=False,
    ),
    "heading_frames": _FRAMES.or_auto("is 1, or as many as the noise calls for")._replace(before=1),
    "longest_step": _STEP.or_auto("judges each by the steps around it"),
}


@dataclass(kw_only=True)
class Reading:
    """One reading of a file: its checked options, and the notes and facts that each step adds for the user."""

    file: Source
    frames_per_decision: int
    scan_radius: float
    angle_unit: AngleUnit
    angle_zero: AngleZero
    angle_sense: AngleSense
    decimal: Decimal
    heading_frames: int | Auto
    longest_step: float | Auto
    types: tuple[int | str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    box: tuple[float, float] | None = None
    notes: list[str] = field(default_factory=list)
    """What was inferred, left out, or looks wrong."""
    facts: dict[str, str] = field(default_factory=dict)
    """What was understood, such as the format and the columns, for `ihpjax inspect`."""

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def refuse_options(self, *names: str, because: str) -> None:
        """Raise an `InputError` if the user has set any of these options, which cannot apply to this file."""
        for name in names:
            if getattr(self, name) and getattr(self, name) != KEYS[name].default:
                raise InputError(f"{name} does not apply, since {because}")
