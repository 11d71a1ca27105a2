"""Write and read a checkpoint: the states of an unfinished point's simulations."""

from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ihpjax.engine.simulation import Simulation, by_name, state_like
from ihpjax.storage.files import Damaged, read_archive, write_archive

_ADDED_LATER = ("learners.pending.reward", "choices", "arrivals", "observed._bath_")
"""How the names begin of what older checkpoints lack: 0.1.0 all of these, and 0.2.0 the last two.

They start at 0, which suits a sum, and which for an arrival means unknown.
"""


class Snapshot(NamedTuple):
    """The latest known state of one simulation."""

    state: Any
    finished: bool


def write_checkpoint(path: Path, snapshots: dict[int, Snapshot]) -> None:
    """Save each leaf of the states under its field names, such as `learners.table`, stacked over the simulations."""
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *(each.state for each in snapshots.values()))
    header = {"point": path.stem, "parts": list(snapshots), "finished": [each.finished for each in snapshots.values()]}
    write_archive(path, header, by_name(stacked))


def read_checkpoint(path: Path, simulations: list[Simulation]) -> dict[int, Snapshot]:
    """The snapshots that `write_checkpoint` saved, by the index of each one's simulation."""
    header, arrays = read_archive(path)
    template = state_like(simulations[0])
    expected = {name: ((len(header["parts"]), *leaf.shape), leaf.dtype) for name, leaf in by_name(template).items()}
    arrays = {name: np.zeros(*expected[name]) for name in expected if name.startswith(_ADDED_LATER)} | arrays
    if header["point"] != path.stem or expected != {name: (rows.shape, rows.dtype) for name, rows in arrays.items()}:
        raise Damaged(f"{path} does not fit its point (was it written in the other of 32- and 64-bit mode?)")
    structure = jax.tree.structure(template)
    return {
        index: Snapshot(jax.tree.unflatten(structure, [arrays[name][row] for name in expected]), finished)
        for row, (index, finished) in enumerate(zip(header["parts"], header["finished"], strict=True))
    }
