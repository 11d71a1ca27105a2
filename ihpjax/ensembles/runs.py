"""Hitchhikers with a fixed policy that travel through one bath, and are tallied or followed step by step."""

from dataclasses import field
from functools import partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from ihpjax.ensembles.bath_simulation import BathSimulation, share_of
from ihpjax.ensembles.information import count_choices, sighting_bins
from ihpjax.ensembles.measurements import Totals, summed
from ihpjax.ensembles.tally import (
    NEVER,
    CompensatedSum,
    DwellTimes,
    Sums,
    extend_dwell_times,
    first_arrivals,
    padded_times,
    sums_over_runs,
)
from ihpjax.kernels._xla.forms import max_neighbours
from ihpjax.kernels._xla.threefry import key_of
from ihpjax.kernels.baths.protocol import Bath, BathState, presence
from ihpjax.kernels.fields import static
from ihpjax.kernels.hitchhiker import Hitchhiker, Pose
from ihpjax.kernels.memory import initial_memory
from ihpjax.kernels.observables import Observable, measure_all
from ihpjax.kernels.pytree import parameters, select
from ihpjax.kernels.space import toward_goal
from ihpjax.kernels.system import HitchhikerState
from ihpjax.kernels.table import first_policy_memory, knows_its_host
from ihpjax.kernels.traits import keeps_direction, particles_in, skips_absent_particles
from ihpjax.kernels.travel import Observer, Record, RolloutState, rollout
from ihpjax.kernels.validation import trace_observables


def stride_of(hitchhiker: Hitchhiker, bath: Bath) -> int:
    """How many steps of Δt pass between two chances to change host."""
    return bath.steps_per_decision if hitchhiker.carried else 1


class Path(NamedTuple):
    """The first run, a row per decision and a column per Δt. The bath's entries hold particles only if asked to."""

    step: Array
    host: Array
    bath_position: Array
    bath_angle: Array
    bath_present: Array
    bath_held: Array | None = None


class RunsState(NamedTuple):
    """The fields' names are the keys of checkpoints, so `spells` and `film` cannot be renamed."""

    clock: Array
    bath: BathState
    poses: Pose
    displacement: CompensatedSum | None = None
    jumps: CompensatedSum | None = None
    sums: Sums | None = None
    spells: DwellTimes | None = None
    origin: Array | None = None
    film: Path | None = None
    choices: Array | None = None
    """How often each action met each true sighting, in the second half of the runs."""
    lags: Array | None = None
    memories: Any = None
    """The policy's. `lags` and the next three are parts of each run's `HitchhikerState`."""
    progress: Array | None = None
    hosts: Array | None = None
    motion_memories: Any = None
    first_goals: Array | None = None
    """The directions in which the runs set out, if the way to their goal turns."""
    arrivals: Array | None = None
    """When each run first reached its goal, in τ_Q. It is 0 if a release that did not note that began the run."""
    observed: dict[str, Totals] | None = None
    observer_memories: Any = None
    snapshot: tuple[Array, Array] | None = None
    """The particles' positions and angles at the end of the path."""

    @property
    def directions(self) -> Array:
        return self.poses.goal if self.first_goals is None else self.first_goals


@parameters
class Runs(BathSimulation):
    """`count` hitchhikers in one bath.

    It keeps a tally, a path, or both. In the GPU form, trajectories thus share a program with their evaluation.
    """

    padded_fields: ClassVar[tuple[str, ...]] = ("count", "sample_rows", "mark_columns", "path_rows")

    duration: Array | np.integer
    observables: tuple[Observable, ...] = ()
    counted: ArrayLike = field(default_factory=lambda: np.int32(0))
    """How many runs enter the tally."""
    sampled: Array | np.ndarray = field(default_factory=padded_times)
    """The decisions whose sums are kept."""
    marks: Array | np.ndarray = field(default_factory=padded_times)
    """The lengths at which rides and rests are counted."""
    sample_rows: int = static(default=0)
    mark_columns: int = static(default=0)
    path_rows: int = static(default=0)
    with_bath: bool = static(default=False)
    snapshot: bool = static(default=False)

    @property
    def work(self) -> float:
        """Memory is counted too, so that no slot is padded with a far longer path than its own."""
        return super().work + self.path_rows * self.bath.steps_per_decision * (1 + self._particles_kept) / 16

    @property
    def may_pad_bath(self) -> bool:
        return all(map(skips_absent_particles, (self.hitchhiker, *self.observables)))

    @property
    def _particles_kept(self) -> int:
        return particles_in(self.bath) if self.with_bath else 0

    def start(self) -> RunsState:
        bath_key, pose_key = (key_of(self.seed, 0, stream) for stream in range(2))
        state = RunsState(jnp.int32(0), self.fresh_bath(bath_key), self.starts(pose_key))
        state = state._replace(
            lags=self.conditions.no_lags(self.count, state.bath),
            memories=jax.vmap(lambda: first_policy_memory(self.hitchhiker), axis_size=self.count)(),
            hosts=jnp.full(self.count, -1, jnp.int32) if knows_its_host(self.hitchhiker) else None,
            motion_memories=self.first_memories(),
        )
        if not keeps_direction(self.course):
            state = state._replace(progress=jnp.zeros(self.count), first_goals=state.poses.goal)
        if self.sample_rows:
            state = self._with_empty_tally(state)
        if self.observables:
            shapes = trace_observables(self.observables, self.bath)
            state = state._replace(
                observed={name: Totals.empty(shape, self.sample_rows) for name, shape in shapes.items()},
                observer_memories=jax.vmap(
                    lambda: tuple(map(initial_memory, self.observables)), axis_size=self.count
                )(),
            )
        if self.path_rows:
            times = self.path_rows, self.bath.steps_per_decision
            particles = *times, self._particles_kept
            bath = jnp.zeros((*particles, 2)), jnp.zeros(particles), jnp.zeros(particles, bool)
            held = jnp.zeros(particles, bool) if self.conditions.holds else None
            path = Path(jnp.zeros((*times, 2)), jnp.zeros(times, jnp.int32), *bath, held)
            state = state._replace(origin=state.poses.position[0], film=path)
        return state._replace(snapshot=(state.bath.position, state.bath.angle)) if self.snapshot else state

    def run(self, state: RunsState) -> RunsState:
        clocks = state.clock + jnp.arange(self.chunk, dtype=jnp.int32)
        is_late, counted = (clocks >= self.duration // 2) & (clocks < self.duration), self._is_counted
        hitchhikers = HitchhikerState(state.poses, state.progress, state.hosts, state.lags, state.motion_memories)
        before = RolloutState(state.bath, hitchhikers, state.memories, state.observer_memories)
        observer = Observer(partial(measure_all, self.observables), clocks, partial(summed, counted))
        with max_neighbours(self.max_neighbours):
            keys = jax.vmap(self.noise_key)(clocks)
            after, records = rollout(keys, self, before, self.is_precomputed, observer if self.observables else None)

        if self.sample_rows:
            state = self._tallied(state, records, clocks)
        if state.choices is not None and records.sighting is not None:
            go = records.leg.host[:, 0] >= 0
            state = state._replace(
                choices=count_choices(state.choices, records.sighting, go, is_late[:, None] & counted)
            )
        if state.observed is not None:
            sampled = self.sampled[: self.sample_rows] - state.clock
            totals = {name: it.add(records.observed[name], is_late, sampled) for name, it in state.observed.items()}
            state = state._replace(observed=totals)
        if self.path_rows:
            path = jax.tree.map(
                lambda rows, new: rows.at[clocks].set(new, mode="drop"), state.film, self._path(records)
            )
            state = state._replace(film=path)
        if self.snapshot:
            state = state._replace(snapshot=self._snapshot(state, records))
        return state._replace(
            clock=state.clock + self.chunk,
            bath=after.bath,
            poses=after.hitchhikers.pose,
            progress=after.hitchhikers.progress,
            hosts=after.hitchhikers.host,
            lags=after.hitchhikers.lag,
            motion_memories=after.hitchhikers.memory,
            memories=after.policy_memories,
            observer_memories=after.observer_memories,
        )

    def completed(self, state: RunsState) -> Array:
        squares = jax.tree.map(jnp.square, state.displacement)
        return share_of(state.clock, self.duration, state.bath.position, state.poses, squares, state.sums)

    def noise_key(self, clock: Array) -> Array:
        return key_of(self.seed, clock + 1)

    @property
    def _is_counted(self) -> Array:
        return jnp.arange(self.count) < self.counted

    def _path(self, records: Record) -> Path:
        legs, seen = records.leg, records.leg.passage.states
        held = None if records.held is None else jnp.broadcast_to(records.held[:, :1], seen.angle.shape)
        particles = seen.position, seen.angle, jax.vmap(jax.vmap(presence))(seen), held
        kept = jax.tree.map(lambda values: values[:, :, : self._particles_kept], particles)
        return Path(legs.steps[:, :, 0], legs.host[:, :, 0], *kept)

    def _snapshot(self, state: RunsState, records: Record) -> Any:
        last = self.duration - 1 - state.clock
        seen = jax.tree.map(
            lambda values: values.at[last, 0].get(mode="clip"), records.leg.passage.states._replace(extra=None)
        )
        taken = jnp.where(presence(seen)[:, None], seen.position, jnp.nan), seen.angle
        return select(last >= 0, taken, state.snapshot)

    def _with_empty_tally(self, state: RunsState) -> RunsState:
        unmoved = CompensatedSum(jnp.zeros((self.count, 2)), jnp.zeros((self.count, 2)))
        zeros, outlasting = jnp.zeros(self.count, jnp.int32), jnp.zeros((2, self.mark_columns), jnp.int32)
        bins = sighting_bins(self.hitchhiker, self.conditions)
        return state._replace(
            displacement=unmoved,
            jumps=unmoved,
            sums=Sums(*jnp.zeros((4, self.sample_rows, self.bath.steps_per_decision))),
            spells=DwellTimes(zeros - 2, zeros, zeros, zeros.astype(bool), outlasting),
            choices=jnp.zeros((bins, 2), jnp.uint32) if bins else None,
            arrivals=zeros + NEVER,
        )

    def _tallied(self, state: RunsState, records: Record, clocks: Array) -> RunsState:
        assert state.displacement
        assert state.jumps
        assert state.sums
        assert state.spells
        assert state.arrivals is not None
        legs, counted = records.leg, self._is_counted
        displacement, displaced = state.displacement.add(legs.total)
        jumps, jumped = state.jumps.add(legs.jump)
        progress = records.progress
        if progress is None:
            progress = toward_goal(displaced + legs.total, state.directions)[..., 1]
        has_arrived = (jax.vmap(jax.vmap(self.course.outcome))(progress) > 0) & (clocks < self.duration)[:, None]

        def sample(sums: Sums, decision: Array) -> Sums:
            leg, moved, hopped = jax.tree.map(
                lambda values: values.at[decision].get(mode="clip"), (legs, displaced, jumped)
            )
            observed = sums_over_runs(leg, moved, hopped, state.directions, counted)
            return select((decision >= 0) & (decision < self.chunk), observed, sums)

        steps, stride = self.bath.steps_per_decision, stride_of(self.hitchhiker, self.bath)
        hosts = lax.collapse(legs.host[:, ::stride], 0, 2)
        first_late = (self.duration * steps // 2 - state.clock * steps) // stride + 1
        return state._replace(
            displacement=displacement,
            jumps=jumps,
            arrivals=first_arrivals(state.arrivals, has_arrived, clocks + 1),
            sums=jax.vmap(sample)(state.sums, self.sampled[: self.sample_rows] - state.clock),
            spells=extend_dwell_times(
                state.spells, hosts, first_late, jnp.asarray(self.marks[: self.mark_columns]), counted
            ),
        )
