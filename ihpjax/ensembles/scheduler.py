"""Run many simulations on all devices, refilling each slot as soon as its simulation has finished."""

import math
import time
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ihpjax.ensembles.batch import Batch, bytes_per_slot, shape_of
from ihpjax.ensembles.simulation import Simulation

_SECONDS_PER_REPORT = 0.25
BLOWN_UP = "the bath became unstable: its time step is too large for its forces. Raise bath.steps_per_decision"


class Task(NamedTuple):
    name: Hashable
    simulation: Simulation
    state: Any = None
    """Where to go on from. None starts afresh."""


class Report(NamedTuple):
    """The news of the last fraction of a second, by the tasks' names."""

    finished: dict[Any, Any]
    """Final states."""
    failed: list[Any]
    running: dict[Any, float]
    """The share of each that is done."""
    snapshot: Callable[[], dict[Any, Any]]
    """Fetches the states of the running tasks. Valid until the next report is asked for."""


def schedule(tasks: Iterable[Task], devices: Sequence[Any] | None = None, width: int | None = None) -> Iterator[Report]:
    """Run tasks, one shape after another, `width` to a device. By default that is 1 on a CPU, and fills a GPU."""
    by_shape: dict[tuple, deque[Task]] = defaultdict(deque)
    for task in tasks:
        by_shape[shape_of(task.simulation)].append(task)

    # Compiling uses about one core, so the next shape is compiled beside the current one.
    compiler = ThreadPoolExecutor(2)

    def prepared(alike: deque[Task]) -> tuple[deque[Task], Batch, Future]:
        used = (devices or jax.local_devices())[: len(alike)]
        example = alike[0].simulation
        batch = Batch(example, used, min(width or width_for(example, used[0]), math.ceil(len(alike) / len(used))))
        return alike, batch, compiler.submit(batch.lower().compile)

    try:
        upcoming = map(prepared, by_shape.values())
        current = next(upcoming, None)
        while current:
            (alike, batch, compiling), current = current, next(upcoming, None)
            compiling.result()
            yield from _drain(alike, batch)
    finally:
        compiler.shutdown(wait=False, cancel_futures=True)


def width_for(simulation: Simulation, device: Any) -> int:
    """How many slots suit a device. A core gains nothing from a second one, which only crowds its cache."""
    if device.platform == "cpu":
        return 1
    memory = (device.memory_stats() or {}).get("bytes_limit", 4 * 2**30)
    return max(1, memory // 2 // bytes_per_slot(simulation))


def _drain(waiting: deque[Task], batch: Batch) -> Iterator[Report]:
    names: dict[int, Hashable] = {}
    completed, chunks = np.zeros(batch.size), 1
    while waiting or names:
        for slot in range(batch.size):
            if waiting and slot not in names:
                names[slot], simulation, state = waiting.popleft()
                batch.load(slot, simulation, state)
                completed[slot], chunks = 0, 1
        began, before = time.monotonic(), completed
        completed = np.array(batch.advance(chunks))
        # Queue chunks until the next report is due, or half the way to the first slot's end.
        slots = list(names)
        ahead = (1 - completed[slots]) / np.maximum(completed[slots] - before[slots], 1e-6) / 2
        growth = min(2, _SECONDS_PER_REPORT / max(time.monotonic() - began, 1e-6), np.nan_to_num(ahead).min())
        chunks = max(1, int(chunks * growth))
        yield Report(
            finished={names.pop(slot): batch.state(slot) for slot in list(names) if completed[slot] == 1},
            failed=[names.pop(slot) for slot in list(names) if np.isnan(completed[slot])],
            running={name: float(completed[slot]) for slot, name in names.items()},
            snapshot=lambda: {name: batch.state(slot) for slot, name in names.items()},
        )


class Ensemble(ABC):
    """A measurement made of independent simulations."""

    @abstractmethod
    def _simulations(self, key: Array | int) -> list[Simulation]:
        """The simulations to run."""

    @abstractmethod
    def _summarise(self, states: list[Any]) -> dict[str, np.ndarray]:
        """The results, from the final state of each simulation."""

    def run(self, key: Array | int = 0) -> dict[str, np.ndarray]:
        """Run on all of JAX's devices, from a JAX key or an integer seed.

        The results are NumPy arrays, named like the variables of the result files.
        """
        tasks = [Task(*numbered) for numbered in enumerate(self._simulations(key))]
        states = {}
        for report in schedule(tasks):
            if report.failed:
                raise FloatingPointError(BLOWN_UP)
            states.update(report.finished)
        return self._summarise([states[task.name] for task in tasks])


def require_positive(**counts: int | None) -> None:
    """Refuse a count that is given and is not a whole number from 1 up."""
    for name, count in counts.items():
        if count is not None and not (isinstance(count, int | np.integer) and count >= 1):
            raise ValueError(f"{name} must be a whole number of at least 1, not {count!r}")
