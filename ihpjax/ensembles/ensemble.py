"""What all measurements have in common."""

import dataclasses
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array

from ihpjax.engine.grouping import Hardware, Task
from ihpjax.engine.scheduler import schedule
from ihpjax.engine.simulation import Simulation, is_large
from ihpjax.ensembles.progress_bar import ProgressBar
from ihpjax.kernels.baths.protocol import Bath, require_resolution, require_wide_box
from ihpjax.kernels.baths.recorded import RecordedBath
from ihpjax.kernels.dynamics import lacks_policy
from ihpjax.kernels.hitchhiker import RidingHitchhiker
from ihpjax.kernels.traits import is_bare_policy, is_built_in

BLOWN_UP = "the bath became unstable: its time step is too large for its forces. Raise bath.steps_per_decision"
FLAGS = {
    "timed_out": "some training episodes ran out of time",
    "not_one_arc": "over a tenth of the GO bins lie outside the arc, which is then a poor summary of the diagram",
    "few_arrive": "under 99% of the runs reach the goal, so arrival_time is too low: raise evaluation.duration",
    "bath_unsteady": "the bath's polar order or swim speed was still changing after its warm-up: raise bath.warmup",
}


class Division(NamedTuple):
    """How a measurement divides into simulations: their number, and the most hitchhikers and baths that one has."""

    simulations: int
    hitchhikers: int
    baths: int


class Ensemble(ABC):
    """A measurement made of independent simulations."""

    bath: Bath
    _overflow: ClassVar[str] = "a parameter is so large that a number overflowed"

    @property
    @abstractmethod
    def division(self) -> Division:
        """How the work is divided: the number of `simulations`, and the `hitchhikers` and `baths` in each."""

    @abstractmethod
    def simulations(self, key: Array | int) -> list[Simulation]:
        """List the independent simulations that `run` gives to the engine, seeded from a JAX key or an integer."""

    @abstractmethod
    def summarise(self, states: list[Any]) -> dict[str, np.ndarray]:
        """Compute the results of `run` from the final state of each of the `simulations`, in their order."""

    def run(self, key: Array | int = 0, *, progress: bool = True) -> dict[str, np.ndarray]:
        """Run the measurement on all of JAX's devices.

        Args:
            key: a JAX key or an integer seed.
            progress: whether a run that takes over two seconds shows a bar.

        Returns:
            NumPy arrays under the names that the class's docstring lists, which are those of the result files. There
            is also `flags`, a string with a word for each warning that the run gave.

        Raises:
            FloatingPointError: if the bath or a Q-table turns to NaN.
        """
        with ProgressBar(delay=2, mininterval=1, disable=not progress) as bar:
            results = measure(self, key, progress=bar.move_to)
        for flag in str(results.setdefault("flags", np.asarray(""))).split():
            warnings.warn(f"{flag} in this {type(self).__name__}: {FLAGS[flag]}", stacklevel=2)
        return results

    def _check_together(self) -> None:
        _require_representable(self)
        if not isinstance(self.bath, RecordedBath):  # Its frames are replayed, so no rounding adds up.
            require_resolution(self.bath)
            require_wide_box(self.bath)


def _require_representable(ensemble: Any) -> None:
    """Refuse a parameter that would silently become infinite, or wrap round, in the precision that JAX is set to."""
    fields = {each.name: getattr(ensemble, each.name) for each in dataclasses.fields(ensemble)}
    largest = float(np.finfo(jax.dtypes.canonicalize_dtype(float)).max)
    for path, leaf in jax.tree_util.tree_leaves_with_path(fields):
        if isinstance(leaf, int | float | np.generic | np.ndarray) and not is_large(leaf):
            sizes = np.abs(np.asarray(leaf, float if isinstance(leaf, int) else None))
            if (too_large := sizes[(sizes > largest) & (sizes < np.inf)]).size:
                raise ValueError(
                    f"{jax.tree_util.keystr(path, simple=True, separator='.')} has the size {too_large.max():.3g}, "
                    f"and numbers of 32 bits end at {largest:.3g}. JAX_ENABLE_X64=1 switches to 64"
                )


def as_hitchhiker(given: Any) -> Any:
    """Wrap a bare policy in a `RidingHitchhiker`, and return anything else as it is."""
    if lacks_policy(given):
        raise ValueError(f"{type(given).__name__} has no policy: give it one, such as policy=Arc(go_angle=2.67)")
    return RidingHitchhiker(policy=given) if is_bare_policy(given) else given


def cause_of_failure(ensemble: Ensemble) -> str:
    """Explain why a simulation of this ensemble would end in NaN."""
    learning, overflow = getattr(ensemble, "learning", None), ensemble._overflow
    if learning is None or is_built_in(learning):
        return f"{BLOWN_UP}. Or else {overflow}"
    return (
        f"Q became NaN: {type(learning).__name__} gave a state outside 0 to {learning.states - 1}, "
        f"or a reward or update that is not finite. Or else {BLOWN_UP}"
    )


def measure(
    ensemble: Ensemble,
    key: Array | int,
    hardware: Hardware | None = None,
    progress: Callable[[float], Any] = lambda share: None,
) -> dict[str, np.ndarray]:
    """Run an ensemble on given devices and in a given form."""
    tasks = [Task(*numbered) for numbered in enumerate(ensemble.simulations(key))]
    states = {}
    for report in schedule(tasks, hardware):
        if report.failed:
            raise FloatingPointError(cause_of_failure(ensemble))
        states.update(report.finished)
        progress((len(states) + sum(report.running.values())) / len(tasks))
    return ensemble.summarise([states[task.name] for task in tasks])
