"""Choose the particles that make up the bath: the types that the user wants, or all that move, in one plane."""

import numpy as np

from ihpjax.errors import InputError
from ihpjax.recordings.read_options import Reading
from ihpjax.recordings.tracks import Z_TOLERANCE, Tracks, latest

_MOST_TYPES_SHOWN = 10


def swimmers(tracks: Tracks, reading: Reading) -> Tracks:
    """The rows of the swimmers. The types are listed for the user, and one that is asked for must be among them."""
    wanted, kinds = {str(name).strip() for name in reading.types}, tracks.kinds
    moves = _moves(tracks) if len(kinds) > 1 else np.ones(1, bool)
    swims = np.array([not wanted.isdisjoint(kind) for kind in kinds]) if wanted else moves | ~moves.any()
    most = np.zeros(len(kinds), int)
    pairs, counts = np.unique(tracks.frame * len(kinds) + tracks.kind, return_counts=True)
    np.maximum.at(most, pairs % len(kinds), counts)

    def described(index: int) -> str:
        still, left_out = "" if moves[index] else ", never moving", "" if swims[index] else ", left out"
        return f"{' = '.join(dict.fromkeys(kinds[index]))} ({most[index]} of them{still}{left_out})"

    named = [index for index, kind in enumerate(kinds) if kind and most[index]]
    named.sort(key=lambda index: (len(kinds[index][0]), kinds[index]))
    listed = "; ".join(map(described, named[:_MOST_TYPES_SHOWN])) + (" …" if len(named) > _MOST_TYPES_SHOWN else "")
    if unseen := wanted.difference(*(kinds[index] for index in named)):
        raise InputError(f"types asks for {min(unseen)}, but the file has {listed or 'no types'}")
    reading.facts["types"] = listed
    if len(named) > 1:
        reading.note(f"the types are {listed}" + ("" if wanted else ". To choose the swimmers, set types"))
    tracks = tracks.select(swims[tracks.kind])
    if reading.columns.get("z") != "":
        _require_flat(tracks)
    return tracks


def _moves(tracks: Tracks) -> np.ndarray:
    """Whether each type moves. Straying very little, beside both the box and the other types, is rounding."""
    path, reach = np.cumsum(tracks.step), np.zeros(len(tracks.kinds))
    np.maximum.at(reach, tracks.kind, np.abs(path - path[latest(tracks.is_first)]))
    return reach > min(1e-3 * tracks.box.sides.max(), 1e-2 * reach.max())


def _require_flat(tracks: Tracks) -> None:
    if not tracks.height.any():
        return
    low, high = np.full(tracks.frames, np.inf), np.full(tracks.frames, -np.inf)
    np.minimum.at(low, tracks.frame, tracks.height)
    np.maximum.at(high, tracks.frame, tracks.height)
    if (is_deep := high - low > 2 * Z_TOLERANCE * tracks.box.sides.max()).any():
        raise InputError(
            f"{tracks.place(int(is_deep.argmax()))}: z varies by {(high - low)[is_deep][0]:.3g}, so the system is "
            "three-dimensional. If the swimmers are flat, choose them with types. "
            'For their projection, set columns = { z = "" }'
        )
