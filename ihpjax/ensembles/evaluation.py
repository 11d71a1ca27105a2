"""Measure how well a hitchhiker travels, with standard errors taken across baths."""

import dataclasses
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from ihpjax.engine.seeds import seed_of
from ihpjax.engine.simulation import Simulation
from ihpjax.ensembles.costs import cost_of, decisions_per_chunk, even_chunk, slots_per_core
from ihpjax.ensembles.ensemble import Division, Ensemble, as_hitchhiker
from ihpjax.ensembles.information import mutual_information
from ihpjax.ensembles.measurements import HeldParticles, averages, require_free_names
from ihpjax.ensembles.runs import Runs, stride_of
from ihpjax.ensembles.statistics import jackknife
from ihpjax.ensembles.steadiness import ORDER, SPEED, Steadiness, was_changing
from ihpjax.ensembles.tally import NEVER, dwell_marks, padded_times, sampled_decisions, time_grid
from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.protocol import Bath
from ihpjax.kernels.conditions import Conditions, force_field, load_field, moves_particles, noise_field
from ihpjax.kernels.course import Course, half_box_course, has_one_goal
from ihpjax.kernels.fields import checked, field
from ihpjax.kernels.hitchhiker import Hitchhiker
from ihpjax.kernels.observables import Observable
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.traits import (
    holds_particles,
    is_isotropic,
    is_landscape,
    keeps_direction,
    particles_in,
    swims_freely,
)
from ihpjax.kernels.validation import trace_observables

_FEWEST_BATHS = 20
_LEAST_ARRIVING = 0.99
"""With an exponential tail, the slowest 1% of the runs make up 5% of the mean time."""
MAX_STEPS = 2**31 - 2**24
_DRIFTS = ("drift_speed", "jump_speed", "ride_speed", "power", "jump_power", "ride_power", "work_per_bit")
_RESULTS = (
    *_DRIFTS, "time", "independent_baths", "flags", "msd", "msd_exponent", "mean_displacement", "riding_share",
    "ride_survival", "rest_survival", "final_msd", "bits_per_decision", "arrival_time", "arrival_share",
    "first_passage",
)  # fmt: skip

Estimates = dict[str, tuple[Any, Any]]
"""Values and their standard errors, by name."""


@parameters
class _DefaultCourse(Course):
    """Marks the default of `Evaluation.course`, whose distance and direction depend on the bath."""


@checked
class Evaluation(Ensemble):
    """Measure how a hitchhiker with a fixed policy travels, averaged over many runs.

        MSD(t) = ⟨|r(t) − r(0)|²⟩        drift speed = (⟨y(T)⟩ − ⟨y(T/2)⟩)/(T/2), y along the goal

    By default up to 50 runs share a bath, and fewer if it is dilute or there would be under 20 baths. With a fixed
    goal the default is 1, except among the free particles of a landscape. It is always 1 if the hitchhiker slows or
    holds particles, except for riders and carriers among free Brownian particles.

    `run` returns `time`, a logarithmic grid from Δt to T in τ_Q, and the following. Each comes with a standard error,
    such as `msd_error`, which is taken across the `independent_baths`.

    - At each time: `msd`, in R_s², its logarithmic slope `msd_exponent`, the `mean_displacement` along the goal,
      in R_s, and the `riding_share` of the hitchhikers. `final_msd` is the MSD at T.
    - `ride_survival` and `rest_survival`: the share of rides with one host, and of rests, that last longer than each
      time. They are NaN from T/2 on.
    - `drift_speed`, in R_s/τ_Q. It is the sum of `jump_speed`, from jumps onto hosts, and `ride_speed`.
    - `power`, `jump_power` and `ride_power`: those speeds times the `opposing_speed` f, in γ R_s²/τ_Q².
    - `bits_per_decision`: the mutual information between the action and the nearest particle's true angle, or its
      absence. `work_per_bit` is the work in one τ_Q over that. Both are NaN if it is pulled, or holds particles.
    - `arrival_share`: the share of runs that reach the goal at a whole time up to T. They go on afterwards.
      `arrival_time` is their mean first time there, in τ_Q, and `first_passage` the share arrived by each time.
    - For each value NAME of the `observables`: its mean over the second half of the runs. A single number also has
      `NAME_curve`, its mean in the τ_Q that holds or ends at each time. A hitchhiker that holds particles has
      `held_particles`.

    If the way to the goal turns, as for a `PointGoal`, the speeds and powers are NaN, and the `mean_displacement` is
    along the first direction.

    Attributes:
        hitchhiker: a `RidingHitchhiker` with any policy, a `PotentialHitchhiker` or a `CarrierHitchhiker`. A bare
            policy rides, and boards by jumping.
        bath: any `kernels.Bath`.
        course: where runs start and head. By default each has a goal half a box away, in a random direction, or
            along +y if the bath is not isotropic.
        observables: further measurements, each a `kernels.Observable`. They change no other result.

    Example:
        >>> results = ensembles.Evaluation(hitchhiker=kernels.Arc(go_angle=2.67), runs=400, duration=100).run(0)
        >>> print(f"{results['drift_speed']:.0f} R_s/τ_Q", results["drift_speed_error"] < 0.1)
        1 R_s/τ_Q True
    """

    hitchhiker: Hitchhiker
    bath: Bath = dataclasses.field(default_factory=BrownianBath)
    runs: int = field(1000, at_least=1, at_most=1e9, help="Journeys to average")
    duration: int = field(1000, unit="τ_Q", at_least=1, at_most=MAX_STEPS, help="T, the length of each")
    runs_per_bath: int | None = field(None, at_least=1, at_most=1e7, help="How many of them share a bath")
    course: Course = dataclasses.field(default_factory=_DefaultCourse)
    host_speed_factor: float | None = load_field()
    angle_noise: float | None = noise_field()
    opposing_speed: float | None = force_field()
    observables: Sequence[Observable] = ()

    def _check_together(self) -> None:
        object.__setattr__(self, "hitchhiker", as_hitchhiker(self.hitchhiker))
        listed = self.observables if isinstance(self.observables, Sequence) else [self.observables]
        object.__setattr__(self, "observables", tuple(listed))
        super()._check_together()
        if not 2 <= (steps := self.duration * self.bath.steps_per_decision) <= MAX_STEPS:
            raise ValueError(f"duration makes {steps:.3g} time steps, and it must make from 2 to {MAX_STEPS:.3g}")
        Conditions.of(self).require_applicable(self.hitchhiker, self.bath)

    @property
    def _observables(self) -> tuple[Observable, ...]:
        held = [HeldParticles()] if holds_particles(self.hitchhiker) else []
        return *self.observables, *held, *([Steadiness()] if hasattr(self.bath, "warmup") else [])

    @property
    def _course(self) -> Course:
        if not isinstance(self.course, _DefaultCourse):
            return self.course
        distance, direction, area = self.course.distance, self.course.direction, self.course.area
        if direction is None and not is_isotropic(self.bath):
            direction = 0.0
        if distance is Course.distance and area is None:
            return half_box_course(self.bath, direction)
        return Course(distance=distance, direction=direction, area=area)

    @property
    def division(self) -> Division:
        if moves_particles(self) and not (swims_freely(self.bath) and self.hitchhiker.carried):
            most = 1
        elif self.runs_per_bath is not None:
            most = self.runs_per_bath
        elif has_one_goal(self._course) and not is_landscape(self.bath):
            most = 1  # Runs with one goal merge onto one host.
        else:
            most = min(max(particles_in(self.bath), 8), 50, math.ceil(self.runs / _FEWEST_BATHS))
        baths = math.ceil(self.runs / most)
        return Division(baths, math.ceil(self.runs / baths), 1)

    def _runs_in_each_bath(self) -> np.ndarray:
        baths = self.division.simulations
        return self.runs // baths + (np.arange(baths) < self.runs % baths)

    def simulations(self, key: Array | int) -> list[Simulation]:
        if self.observables:
            require_free_names(trace_observables(self._observables, self.bath), _RESULTS)
        shares, count = self._runs_in_each_bath(), self.division.hitchhikers
        conditions = Conditions.of(self, shares_bath=count > 1)
        cost = cost_of(self.bath) * (1 + count / (50 if self.hitchhiker.carried and not conditions.lags else 5))
        grid = time_grid(self.duration, self.bath.steps_per_decision)
        sampled = sampled_decisions(grid, self.bath.steps_per_decision)[0]
        marks = dwell_marks(grid, stride_of(self.hitchhiker, self.bath))[0]
        alike = partial(
            Runs,
            bath=self.bath,
            hitchhiker=self.hitchhiker,
            observables=self._observables,
            course=self._course,
            conditions=conditions,
            count=count,
            duration=np.int32(self.duration),
            sampled=padded_times(sampled),
            marks=padded_times(marks),
            sample_rows=len(sampled) + 1,
            mark_columns=len(grid) + 2,
            chunk=even_chunk(self.duration, decisions_per_chunk(cost)),
            slots_per_core=slots_per_core(cost * self.duration),
        )
        return [alike(seed=seed_of(key, group), counted=np.int32(share)) for group, share in enumerate(shares)]

    def summarise(self, states: list[Any]) -> dict[str, np.ndarray]:
        steps = self.bath.steps_per_decision
        grid = time_grid(self.duration, steps)
        time, half = grid / steps, np.searchsorted(grid, grid[-1] // 2)
        (sampled, row), step = sampled_decisions(grid, steps), (grid - 1) % steps
        sums = np.array([state.sums for state in states], float)
        squared, forward, jumped, riding = sums[:, :, row, step].swapaxes(0, 1)
        mark = dwell_marks(grid, stride_of(self.hitchhiker, self.bath))[1]
        # The state holds its dwell times as `spells`.
        rests, rides = np.array([state.spells.outlasting[:, mark] for state in states], float).swapaxes(0, 1)
        runs = self._runs_in_each_bath()[:, None]

        def late_speed(distance: np.ndarray, runs: np.ndarray) -> np.ndarray:
            return (distance[..., -1] - distance[..., half]) / runs[..., 0] / (time[-1] - time[half])

        def survival(outlasting: np.ndarray) -> np.ndarray:
            return np.where(grid < grid[half], outlasting[..., 1:] / outlasting[..., :1], np.nan)

        estimates: Estimates = {
            "msd": jackknife(np.divide, squared, runs),
            "msd_exponent": jackknife(lambda msd: np.gradient(np.log(msd), np.log(time), axis=-1), squared),
            "mean_displacement": jackknife(np.divide, forward, runs),
            "riding_share": jackknife(np.divide, riding, runs),
            "ride_survival": jackknife(survival, rides),
            "rest_survival": jackknife(survival, rests),
            "drift_speed": jackknife(late_speed, forward, runs),
            "jump_speed": jackknife(late_speed, jumped, runs),
            "ride_speed": jackknife(late_speed, forward - jumped, runs),
            "final_msd": jackknife(np.divide, squared[:, -1], runs[:, 0]),
        }
        force = 0.0 if self.opposing_speed is None else float(self.opposing_speed)
        for speed, power in ("drift_speed", "power"), ("jump_speed", "jump_power"), ("ride_speed", "ride_power"):
            estimates[power] = force * estimates[speed][0] + 0.0, force * estimates[speed][1]  # Never −0.
        estimates |= dict.fromkeys(("bits_per_decision", "work_per_bit"), (np.nan, np.nan))
        if states[0].choices is not None:
            choices = np.array([state.choices for state in states], float)
            estimates["bits_per_decision"] = jackknife(mutual_information, choices)
            estimates["work_per_bit"] = jackknife(
                lambda choices, *moved: force * late_speed(*moved) / mutual_information(choices), choices, forward, runs
            )
        if not keeps_direction(self.course):
            estimates |= dict.fromkeys(_DRIFTS, (np.nan, np.nan))
        estimates |= self._arrivals(states, time)
        observed = [state.observed or {} for state in states]
        estimates |= averages(
            [{name: each[name] for name in each if name not in (ORDER, SPEED)} for each in observed], row
        )

        results = {"time": time, "independent_baths": np.asarray(len(states))}
        for name, (value, error) in estimates.items():
            results |= {name: np.asarray(value), f"{name}_error": np.asarray(error)}
        raised = {
            "few_arrive": results["arrival_share"] < _LEAST_ARRIVING,
            "bath_unsteady": ORDER in observed[0] and was_changing(observed, sampled, self.duration),
        }
        return results | {"flags": np.asarray(" ".join(flag for flag, is_raised in raised.items() if is_raised))}

    def _arrivals(self, states: list[Any], time: np.ndarray) -> Estimates:
        runs = self._runs_in_each_bath()
        counted = np.arange(len(states[0].arrivals)) < runs[:, None]
        times = np.where(counted, [state.arrivals for state in states], NEVER)
        is_known = 1 if times.all() else np.nan  # A run that an earlier release began has the time 0.
        arrived_by = is_known * np.stack([np.count_nonzero(times <= limit, axis=1) for limit in time], axis=1)
        total_time = np.where(times < NEVER, times, 0).sum(axis=1, dtype=float)
        return {
            "arrival_time": jackknife(np.divide, total_time, arrived_by[:, -1]),
            "arrival_share": jackknife(np.divide, arrived_by[:, -1], runs),
            "first_passage": jackknife(np.divide, arrived_by, runs[:, None]),
        }
