"""Estimate a job's effort and time, and bound its memory, without running anything.

The peak memory of a process is at most

    a fixed allowance  +  4 × the states that are running or being saved  +  the temporary arrays of those running

A state's bytes are the real ones, from the shapes of its arrays.
"""

import heapq
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax

from ihpjax.engine.grouping import MEMORY_OF_A_CPU_DEVICE
from ihpjax.engine.padding import padded_groups
from ihpjax.engine.program import PROGRAMS_KEPT
from ihpjax.engine.simulation import state_like
from ihpjax.ensembles import Training
from ihpjax.ensembles.costs import work_of
from ihpjax.jobs.computing import WRITERS
from ihpjax.jobs.config.job import Job
from ihpjax.jobs.points import Point, in_phases
from ihpjax.kernels import BrownianBath
from ihpjax.kernels.traits import particles_in

GB = 1e9
COPIES = 4
"""A state is held before and after a call, in the last checkpoint, and in the next. Summarising it takes as much."""
_LIBRARIES = 0.6 * GB
_EVALUATING = 0.75 * GB
"""For compiling the theory, which predicts the drift and finds the best arc."""
_PER_PROGRAM = {"cpu": 0.03 * GB, "gpu": 0.3 * GB}
_PER_DEVICE, _PER_SIMULATION = 5e6, 10e3
_JAXS_SHARE_OF_A_CARD = 0.75
_EFFORT_PER_SECOND, _SECONDS_TO_START, _SECONDS_PER_PROGRAM = 3.5e6, 4, 4
"""Of one core. With these, the built-in configs come out within a factor of two on a Xeon at 2.6 GHz."""

_DEFAULT_HITCHHIKERS = Training().division.hitchhikers
_DEFAULT_WORK = work_of(BrownianBath(), 1, _DEFAULT_HITCHHIKERS) / _DEFAULT_HITCHHIKERS


class Shape(NamedTuple):
    """Points of equal shape share their programs on a CPU. A GPU pads the sizes, so equal choices suffice there."""

    choices: tuple
    sizes: tuple


class Demand(NamedTuple):
    """What one point needs of a machine.

    Attributes:
        effort: its cost, in decisions of a default training.
        work: the cost of one decision of all its simulations, as a GPU would run them side by side.
        state: the bytes of one simulation's state.
        temporaries: the further bytes that advancing one simulation takes, in the "cpu" and the "gpu" form.
        recording: the bytes of its bath, if that was read from a file.
    """

    effort: float
    work: float
    shape: Shape
    simulations: int
    state: int
    temporaries: dict[str, int]
    recording: int

    @property
    def alone(self) -> int:
        """The bytes of all its states and of one simulation's temporaries, for finding a job's largest point."""
        return self.simulations * self.state + self.temporaries["cpu"]


_Bytes = tuple[int, dict[str, int], int]
"""The last three fields of a `Demand`."""


def demands_of(ensembles: Iterable[tuple[Point, Any]]) -> dict[str, Demand]:
    """What each point needs to run its ensemble, by the point's name."""
    costs, examples, sizes = {}, {}, dict[Shape, _Bytes]()
    for point, ensemble in ensembles:
        simulations, hitchhikers, baths = ensemble.division
        work = work_of(getattr(ensemble, "_bath_in_use", ensemble.bath), baths, hitchhikers)
        preparing = simulations * _decisions_before_the_first(ensemble) * work_of(ensemble.bath, baths, 0)
        effort = (point.stage.effort(point) * work / hitchhikers + preparing) / _DEFAULT_WORK
        shape = _shape_of(point, ensemble)
        costs[point.name] = effort, simulations * work, shape, simulations
        if not point.bath_info.nbytes:
            examples[shape] = point, ensemble
        elif shape not in sizes:  # At once, so that a sweep's recordings are not all held in memory.
            sizes |= _bytes_by_shape({shape: (point, ensemble)})
    sizes |= _bytes_by_shape(examples)
    return {name: Demand(*cost, *sizes[cost[2]]) for name, cost in costs.items()}


def _decisions_before_the_first(ensemble: Any) -> float:
    """For how many τ_Q a bath is simulated before its hitchhikers start."""
    warmup = getattr(ensemble.bath, "warmup", 0)
    return (warmup if isinstance(warmup, int | float) else 0) + getattr(ensemble, "replay", 0)


def _shape_of(point: Point, ensemble: Any) -> Shape:
    static = [value for key, value in point.settings.items() if key != "seed" and not isinstance(value, float)]
    words = [value for value in static if isinstance(value, str) and value != "auto"]
    switched_off = [value is None for value in point.conditions.values()]
    return Shape((point.stage.phase, *switched_off, *words), (particles_in(ensemble.bath), *static))


def _bytes_by_shape(examples: Mapping[Shape, tuple[Point, Any]]) -> dict[Shape, _Bytes]:
    """The bytes of one simulation's state, of its temporary arrays in each form, and of its recording.

    Tracing every shape of a long sweep would be slow. So shapes that a GPU would pad to one count as that one, and
    those that differ only in their number of particles count as the one with the most.
    """
    shapes = sorted(examples, key=lambda shape: -shape.sizes[0])
    parts = [examples[shape][0].stage.first_part(examples[shape][1]) for shape in shapes]
    sizes, states = {}, {}
    for group in sorted(padded_groups([part.simulations(0)[0].for_gpu() for part in parts]), key=min):
        largest: Any = next(iter(group.values()))
        kin = largest.bath.steps_per_decision, frozenset((shapes[it].choices, shapes[it].sizes[1:]) for it in group)
        if kin not in states:
            states[kin] = sum(math.prod(it.shape) * it.dtype.itemsize for it in jax.tree.leaves(state_like(largest)))
        for index in group:
            point, ensemble = examples[shapes[index]]
            (_, hitchhikers, baths), particles = ensemble.division, particles_in(ensemble.bath)
            # x, y and θ of every particle at every step of one τ_Q. The GPU form precomputes a whole chunk of these,
            # and keeps every hitchhiker's distance to every particle.
            bath = 12 * baths * particles * ensemble.bath.steps_per_decision
            own = hitchhikers * point.stage.bytes_per_hitchhiker(ensemble, particles)
            precomputed = bath * largest.chunk + 4 * hitchhikers * particles
            sizes[shapes[index]] = states[kin], {"cpu": own + bath, "gpu": own + precomputed}, point.bath_info.nbytes
    return sizes


def cpu_seconds(points: list[Point], demands: Mapping[str, Demand], cores: int) -> float:
    """Roughly how long one process takes for these points, with nothing compiled. A core takes whole simulations."""
    seconds: float = _SECONDS_TO_START + _SECONDS_PER_PROGRAM * len({demands[point.name].shape for point in points})
    for phase in in_phases(points):
        needs = [demands[point.name] for point in phase]
        longest = max(each.effort / each.simulations for each in needs)
        seconds += max(sum(each.effort for each in needs) / cores, longest) / _EFFORT_PER_SECOND
    return seconds


def peak_memory(
    job: Job, points: list[Point], demands: Mapping[str, Demand], devices: int, card: float | None
) -> float:
    """Bound the bytes that one process takes on the host to compute these points, apart from CUDA's own.

    `card` is the memory of each GPU, or None on CPUs.
    """
    form, batch = job["devices.tuned_for"], job["devices.batch"]
    if form == "auto":
        form = "gpu" if card else "cpu"
    if batch == "auto":
        batch = 1 if form == "cpu" else None
    device_memory = _JAXS_SHARE_OF_A_CARD * card if card else MEMORY_OF_A_CPU_DEVICE

    arrays = 0.0
    for phase in in_phases(points):
        needs = [demands[point.name] for point in phase]
        states, temporaries = _running_at_once(needs, form, devices, batch, device_memory)
        # A card holds the temporaries and two of the copies itself.
        running = (COPIES - 2) * states if card else COPIES * states + temporaries
        being_saved = sum(heapq.nlargest(WRITERS, (each.simulations * each.state for each in needs)))
        arrays = max(arrays, running + COPIES * being_saved)
    recording = max(demands[point.name].recording for point in points)

    shapes = {demands[point.name].shape for point in points}
    programs = len(shapes) if form == "cpu" else len({shape.choices for shape in shapes})
    allowance = (
        _LIBRARIES
        + (_EVALUATING if job.has("evaluation") else 0)
        + _PER_PROGRAM[form] * min(programs, PROGRAMS_KEPT + 2)
        + _PER_DEVICE * devices
        + _PER_SIMULATION * sum(demands[point.name].simulations for point in points)
    )
    return allowance + arrays + COPIES * recording


def _running_at_once(
    needs: list[Demand], form: str, devices: int, batch: int | None, device_memory: float
) -> tuple[float, float]:
    """The bytes of the states and of the temporaries, when the devices are filled with the largest simulations.

    A device takes `batch` simulations or, if that is None, as many as fill half its memory.
    """
    states, temporaries, free_devices = 0.0, 0.0, float(devices)
    for each in sorted(needs, key=lambda each: each.state + each.temporaries[form], reverse=True):
        per_device = batch or max(1, device_memory / 2 / (each.state + each.temporaries[form]))
        running = min(each.simulations, free_devices * per_device)
        states += running * each.state
        temporaries += running * each.temporaries[form]
        free_devices -= running / per_device
    return states, temporaries
