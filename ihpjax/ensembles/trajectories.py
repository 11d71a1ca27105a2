"""Follow a few hitchhikers step by step, each in a bath of its own."""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from ihpjax.engine.seeds import seed_of
from ihpjax.engine.simulation import Simulation
from ihpjax.ensembles.costs import cost_of, decisions_per_chunk, even_chunk
from ihpjax.ensembles.ensemble import Division, Ensemble, as_hitchhiker
from ihpjax.ensembles.runs import Runs
from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.protocol import Bath
from ihpjax.kernels.conditions import Conditions, force_field, load_field, noise_field
from ihpjax.kernels.course import Course
from ihpjax.kernels.fields import checked, field
from ihpjax.kernels.hitchhiker import Hitchhiker
from ihpjax.kernels.traits import particles_in


@checked
class Trajectories(Ensemble):
    """Follow a few hitchhikers, each in a bath of its own, and keep their paths at every Δt from 0 to T.

    `run` returns these arrays:

    - `path_time`: shape (times,), in τ_Q.
    - `path`: the unwrapped displacement in the box's axes, shape (runs, times, 2), in R_s.
    - `host`: the host's index in the step that led there, or −1 at rest. Shape (runs, times).
    - `origin`, shape (runs, 2), in R_s, and `goal`, shape (runs,), in radians from +y: each run's first pose.

    Attributes:
        hitchhiker: any hitchhiker, or a bare policy, as for `Evaluation`.
        bath: any `kernels.Bath`.
        with_bath: whether to keep the particles too, as `bath_position`, shape (runs, times, N, 2), and `bath_angle`
            and `bath_present`, shape (runs, times, N). A hitchhiker that holds some has `bath_held` too.
        snapshot: whether to keep the particles at the time T alone, as `snapshot_position`, shape (runs, N, 2), and
            `snapshot_angle`, shape (runs, N), with the sides `snapshot_box`. An absent particle's position is NaN.
        course: by default the goal is along +y.

    Example:
        >>> results = ensembles.Trajectories(hitchhiker=kernels.Arc(go_angle=2.67), runs=2, duration=10).run(0)
        >>> print(results["path"].shape, results["path_time"][-1])
        (2, 61, 2) 10.0
    """

    hitchhiker: Hitchhiker
    bath: Bath = dataclasses.field(default_factory=BrownianBath)
    runs: int = field(1, at_least=1, help="How many paths")
    duration: int = field(100, unit="τ_Q", at_least=1, at_most=1e8, help="The length of each path")
    with_bath: bool = False
    course: Course = dataclasses.field(default_factory=lambda: Course(direction=0.0))
    host_speed_factor: float | None = load_field()
    angle_noise: float | None = noise_field()
    opposing_speed: float | None = force_field()
    snapshot: bool = False

    def _check_together(self) -> None:
        object.__setattr__(self, "hitchhiker", as_hitchhiker(self.hitchhiker))
        super()._check_together()
        Conditions.of(self).require_applicable(self.hitchhiker, self.bath)

    @property
    def division(self) -> Division:
        return Division(self.runs, 1, 1)

    def simulations(self, key: Array | int) -> list[Simulation]:
        decisions = self.duration + 1  # The bath is kept before each step, so its last frame takes one more.
        return [
            Runs(
                seed=seed_of(key, run),
                bath=self.bath,
                hitchhiker=self.hitchhiker,
                course=self.course,
                conditions=Conditions.of(self),
                count=1,
                duration=np.int32(decisions),
                path_rows=decisions,
                with_bath=self.with_bath,
                snapshot=self.snapshot,
                chunk=even_chunk(decisions, decisions_per_chunk(2 * cost_of(self.bath))),
            )
            for run in range(self.runs)
        ]

    def summarise(self, states: list[Any]) -> dict[str, np.ndarray]:
        steps = self.duration * self.bath.steps_per_decision

        def stacked(name: str, times: int) -> np.ndarray:
            # The state holds its path as `film`.
            return np.stack([np.concatenate(getattr(state.film, name))[:times] for state in states])

        results = {
            "path_time": np.arange(steps + 1) / self.bath.steps_per_decision,
            "path": np.cumsum(np.insert(stacked("step", steps), 0, 0, axis=1), axis=1, dtype=float),
            "host": np.insert(stacked("host", steps), 0, -1, axis=1),
            "origin": np.stack([state.origin for state in states]),
            "goal": np.concatenate([state.directions for state in states]),
        }
        if self.snapshot:
            particles = particles_in(self.bath)
            for part, name in enumerate(["snapshot_position", "snapshot_angle"]):
                results[name] = np.stack([state.snapshot[part][:particles] for state in states])
            results["snapshot_box"] = np.broadcast_to(np.asarray(self.bath.box_length, float), 2)
        if self.with_bath:
            kept = (
                name for name, it in states[0].film._asdict().items() if name.startswith("bath_") and it is not None
            )
            results |= {name: stacked(name, steps + 1) for name in kept}
        return results
