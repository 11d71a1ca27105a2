"""The columns of a table: which one has which role, such as "frame" or "x", and their values."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from ihpjax.errors import InputError

SPELLINGS = {
    "frame": "frame framenumber frameid frameno imagenumber slice slicen sliceno",
    "time": "time t positiont seconds timestamp",
    "particle": "particle particleid trackid track id trackn trackno trajectory trajectoryid tid identifier",
    **{axis: f"{axis} position{axis} pos{axis} {axis}position {axis}pos centroid{axis} {axis}body" for axis in "xyz"},
    "angle": "angle theta phi θ φ heading orientation",
    "type": "type types species",
}
"""The titles of each role, best first, in lower case and without punctuation or a unit."""
LABEL_ROLES = ("particle", "type")
"""The roles whose cells may hold words."""
MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "ø", r"\xf8"}
"""What programs write in a cell that has no value, in lower case."""

_UNIT = re.compile(
    r"\s*[(\[](?!\d+\])(.*)[)\]]$|\s*/\s*(\S+)$|[\s_]+(deg|degrees|rad|radians|px|pixels|[uμnmc]m|m?s|sec)$"
)
_MOST_SHOWN = 40


class Columns(NamedTuple):
    """A table's titles, and the roles that were found among them."""

    titles: Sequence[str]
    indices: dict[str, list[int]]
    """For each role that was found, the indices of the columns that have its title."""
    units: dict[str, str]
    """For each of those roles, the unit in a title such as "x (µm)", in lower case, or ""."""
    particles: tuple[str, ...] = ()
    """Their names, if each has columns of its own. `indices` then has one x for each, and so on."""

    def title(self, role: str) -> str:
        return self.titles[self.indices[role][0]].strip()

    def lacking(self, roles: Collection[str]) -> list[str]:
        """Those of the roles that no column has. A column of times can stand in for the frames."""
        return [it for it in roles if it not in self.indices and not (it == "frame" and "time" in self.indices)]

    def require(self, roles: Collection[str], user_titles: Mapping[str, str], place: str) -> None:
        """Raise an `InputError` if one of the roles has no column, or a column that the user has named is not there."""
        shown = [title.strip()[:40] for title in self.titles if title.strip()]
        found = ", ".join(shown[:_MOST_SHOWN]) + (" …" if len(shown) > _MOST_SHOWN else "")
        for role, name in user_titles.items():
            if name and role not in self.indices and not (self.particles and role in ("x", "particle")):
                raise InputError(f'{place}columns has {role} = "{name}", but there is only {found}')
        if lacking := self.lacking(roles):
            example = ", ".join(f'{role} = "…"' for role in lacking)
            raise InputError(
                f"{place}no column is known to be the {' or the '.join(lacking)}. There is {found}. "
                f"Name yours with columns = {{ {example} }}"
            )

    @property
    def may_split(self) -> bool:
        """Whether the table is from TrackMate, whose tracks can branch."""
        return {"id", "trackid", "positionx"} <= {name_and_unit(title)[0] for title in self.titles}


def find_columns(titles: Sequence[str], user_titles: Mapping[str, str]) -> Columns:
    """Find the column of each role. One that the user has named, in `user_titles`, gets no other role."""
    names, units = zip(*map(name_and_unit, titles), strict=True) if titles else ((), ())
    indices = {}
    for role, name in user_titles.items():
        exact = [index for index, title in enumerate(titles) if title.strip() == name.strip()]
        similar = [index for index, it in enumerate(names) if it == name_and_unit(name)[0]]
        indices[role] = (exact or similar) if name else []
    free = [(index, name) for index, name in enumerate(names) if not any(index in it for it in indices.values())]
    for role, spellings in SPELLINGS.items():
        matches = ([index for index, name in free if name == spelling] for spelling in spellings.split())
        found = next(filter(None, matches), [])
        bare = [index for index in found if titles[index].strip().lower() == names[index]]  # "x" wins over "x (µm)".
        indices.setdefault(role, bare or found)
    if user_titles.get("time") and not user_titles.get("frame"):
        del indices["frame"]
    elif indices["frame"] and not user_titles.get("time"):
        del indices["time"]
    indices = {role: indices[role] for role in SPELLINGS if indices.get(role)}
    return Columns(titles, indices, {role: units[found[0]] for role, found in indices.items()})


@lru_cache(maxsize=2**12)
def name_and_unit(title: str) -> tuple[str, str]:
    """Split a title such as "Position X (px)" into "positionx" and "px"."""
    name, unit = without_unit(title)
    return re.sub(r"\\x[0-9a-f]{2}|[^\w']|_", "", name), unit


def without_unit(title: str) -> tuple[str, str]:
    """Split a title such as "Position X (px)" into "position x" and "px"."""
    title = unicodedata.normalize("NFKC", title).strip().lower()
    unit = _UNIT.search(title)
    return (title[: unit.start()], "".join(unit.groups("")).strip()) if unit else (title, "")
