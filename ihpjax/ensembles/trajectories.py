"""Follow a few hitchhikers step by step, each in a bath of its own."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.ensembles.keys import key_of, seed_of
from ihpjax.ensembles.scheduler import Ensemble, require_positive
from ihpjax.ensembles.simulation import Simulation, cost_of, even_chunk, particles_in, share_of, ticks_per_chunk
from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.course import Course
from ihpjax.kernels.hitchhiker import Pose
from ihpjax.kernels.pytree import parameters, static
from ihpjax.kernels.travel import Hitchhiker, travel


class Film(NamedTuple):
    """One row per decision and one column per Δt. The bath's entries hold no particles unless it is filmed."""

    step: Array
    host: Array
    bath_position: Array
    bath_angle: Array
    bath_present: Array


class JourneyState(NamedTuple):
    clock: Array
    bath: BathState
    poses: Pose
    origin: Array
    film: Film


@parameters
class Journey:
    """A `Simulation` whose tick is one τ_Q of one hitchhiker."""

    seed: Array | np.ndarray
    bath: Bath
    hitchhiker: Hitchhiker
    course: Course
    host_speed_factor: ArrayLike | None
    filmed_particles: int = static()
    decisions: int = static()
    chunk: int = static()

    def start(self) -> JourneyState:
        bath_key, pose_key = (key_of(self.seed, 0, stream) for stream in range(2))
        pose = self.course.start(pose_key, self.bath.box_length)
        times = self.decisions, self.bath.steps_per_decision
        crowd = *times, self.filmed_particles
        film = Film(
            jnp.zeros((*times, 2)),
            jnp.zeros(times, jnp.int32),
            jnp.zeros((*crowd, 2)),
            jnp.zeros(crowd),
            jnp.zeros(crowd, bool),
        )
        poses = Pose(pose.position[None], pose.goal[None])
        return JourneyState(jnp.int32(0), self.bath.init(bath_key), poses, pose.position, film)

    def run(self, state: JourneyState) -> JourneyState:
        return lax.scan(lambda state, _: (self.tick(state), None), state, length=self.chunk)[0]

    def completed(self, state: JourneyState) -> Array:
        return share_of(state.clock, self.decisions, state.bath.position)

    def tick(self, state: JourneyState) -> JourneyState:
        key = key_of(self.seed, state.clock + 1)
        bath, poses, leg = travel(key, self.bath, state.bath, self.hitchhiker, state.poses, self.host_speed_factor)
        seen = leg.passage.states
        present = jnp.ones(seen.angle.shape, bool) if seen.present is None else seen.present
        crowd = (values[:, : self.filmed_particles] for values in (seen.position, seen.angle, present))
        frame = Film(leg.steps[:, 0], leg.host[:, 0], *crowd)
        film = jax.tree.map(lambda rows, row: rows.at[state.clock].set(row, mode="drop"), state.film, frame)
        return JourneyState(state.clock + 1, bath, poses, state.origin, film)


@dataclass(frozen=True, kw_only=True)
class Trajectories(Ensemble):
    """The paths of a few hitchhikers at every Δt from 0 to T, with their decisions.

    The results are `path_time` (times,); `path` (runs, times, 2), the unwrapped displacement in the box's
    axes; `host` (runs, times), the host's index in the step that led there, or −1 at rest; `origin` (runs, 2)
    and `goal` (runs,). `with_bath` adds `bath_position`, `bath_angle` and `bath_present`, (runs, times, N, ...).

    Attributes:
        duration: T, in τ_Q.
        course: by default the goal is along +y.

    The other attributes are those of `Evaluation`.
    """

    hitchhiker: Hitchhiker
    bath: Bath = field(default_factory=BrownianBath)
    runs: int = 1
    duration: int = 100
    with_bath: bool = False
    course: Course = field(default_factory=lambda: Course(direction=0.0))
    host_speed_factor: float | None = None

    def __post_init__(self) -> None:
        require_positive(runs=self.runs, duration=self.duration)

    def _simulations(self, key: Array | int) -> list[Simulation]:
        decisions = self.duration + 1  # The bath is filmed before each step, so its last frame takes one more.
        return [
            Journey(
                seed=seed_of(key, run),
                bath=self.bath,
                hitchhiker=self.hitchhiker,
                course=self.course,
                host_speed_factor=self.host_speed_factor,
                filmed_particles=particles_in(self.bath) if self.with_bath else 0,
                decisions=decisions,
                chunk=even_chunk(decisions, ticks_per_chunk(2 * cost_of(self.bath))),
            )
            for run in range(self.runs)
        ]

    def _summarise(self, states: list[JourneyState]) -> dict[str, np.ndarray]:
        steps = self.duration * self.bath.steps_per_decision

        def filmed(name: str, times: int) -> np.ndarray:
            return np.stack([np.concatenate(getattr(state.film, name))[:times] for state in states])

        results = {
            "path_time": np.arange(steps + 1) / self.bath.steps_per_decision,
            "path": np.cumsum(np.insert(filmed("step", steps), 0, 0, axis=1), axis=1, dtype=float),
            "host": np.insert(filmed("host", steps), 0, -1, axis=1),
            "origin": np.stack([state.origin for state in states]),
            "goal": np.concatenate([state.poses.goal for state in states]),
        }
        if self.with_bath:
            results |= {name: filmed(name, steps + 1) for name in ("bath_position", "bath_angle", "bath_present")}
        return results
