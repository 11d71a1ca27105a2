"""Train many cycles, and condense them into a decision diagram with standard errors."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
from jax import Array

from ihpjax.engine.seeds import seed_of
from ihpjax.engine.simulation import Simulation
from ihpjax.ensembles.costs import cost_of, decisions_per_chunk, slots_per_core
from ihpjax.ensembles.cycles import Cycles, CyclesState, Log, unpacked
from ihpjax.ensembles.ensemble import Division, Ensemble
from ihpjax.ensembles.statistics import padded, standard_error
from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.protocol import Bath
from ihpjax.kernels.baths.recorded import RecordedBath
from ihpjax.kernels.baths.replay import ReplayedBath
from ihpjax.kernels.conditions import Conditions, force_field, load_field, moves_particles, noise_field
from ihpjax.kernels.course import Course, half_box_course, has_one_goal
from ihpjax.kernels.cycle_batch import CYCLES_PER_RENEWAL
from ihpjax.kernels.diagram import bin_centres, binning_errors, decision_arc, go_frequency, stray_share
from ihpjax.kernels.dynamics import trainee
from ihpjax.kernels.fields import checked, field
from ihpjax.kernels.hitchhiker import Boarding, RidingHitchhiker, boarding_field
from ihpjax.kernels.qlearning import Learning
from ihpjax.kernels.senses import senses_asked_by
from ihpjax.kernels.trainer import fee_field, require_trainable, shares_bath
from ihpjax.kernels.traits import has_angle_states, has_flow, is_landscape

_RESAMPLES = 400
_CYCLES_AT_ONCE = 4096
_MOST_STRAY = 0.1
_FEWEST_LANDSCAPES = 8
_LEAST_TURNING = 0.2
"""D_r × episodes. At some 50 τ_Q an episode, a bath's headings are then renewed ten times in a training."""


@checked
class Training(Ensemble):
    """The paper's Q-learning, equations (4) to (7), repeated over many cycles. The defaults are the paper's.

    The protocol "shared" puts the cycles in a few baths that run on. "independent" gives every episode a fresh bath.
    A hitchhiker that slows or holds particles implies it, unless those are free and Brownian and the goal's direction
    is random. So does a bath that is not isotropic, unless a `course` is given or it is a landscape of free particles.
    There cycles with one goal share about 8 baths, and errors are taken across those `independent_baths`. That needs
    headings to be forgotten many times in a training: D_r × episodes of at least 0.2.

    `run` returns these arrays. Those marked ± come with a standard error, such as `go_angle_error`.

    - `go_frequency` ±: the decision diagram h_GO, shape (bins,), at the bins' centres `angle`, in radians.
    - `go_angle` ± and `anticipation_angle` ±: Δφ and φ0 of equation (1), in radians, by `kernels.decision_arc`.
    - `stray_share`: the share of the bins with h_GO > ½ that lie outside that arc.
    - `mean_go_frequency` ±: h_GO averaged over the bins.
    - `q_table`: every cycle's final Q, shape (cycles, bins, 2).
    - `episode_length`, in τ_Q, and `episode_outcome`, +1, −1 or 0 if time ran out: shape (cycles, episodes).
    - `decisions_per_cycle` ±, and the number of `timed_out_episodes`.
    - For each `recorded_episode`, at each `path_time`: the `episode_path`, in R_s with y toward the goal at its
      start, and the `episode_host`, which is −1 at rest.

    If the states of `learning` are not bins of the angle, the diagram is `state_go_frequency` ±, the tables are
    `state_q_table`, and the arc is NaN.

    Attributes:
        bath: any `kernels.Bath`.
        learning: the rules of one cycle: a `kernels.Learning`, or a subclass of your own.
        course: by default the goal is half a box away: in a random direction if shared and isotropic, or else along +y.
            A fixed direction in a shared, very persistent bath biases the diagram.
        hitchhiker: a subclass of `kernels.RidingHitchhiker`, to learn under its dynamics. Its policy is not used.

    Example:
        A short training with coarse bins already learns to ride about half of all directions.

        >>> results = ensembles.Training(learning=kernels.Learning(episodes=200, bins=12), cycles=40).run(0)
        >>> print(results["q_table"].shape, 2 < results["go_angle"] < 4)
        (40, 12, 2) True
    """

    bath: Bath = dataclasses.field(default_factory=BrownianBath)
    learning: Learning = dataclasses.field(default_factory=Learning)
    cycles: int = field(303, at_least=1, at_most=1e6, help="Independent repetitions, whose majority makes the diagram")
    protocol: Literal["shared", "independent"] = field(
        "shared", choices=("shared", "independent"), help="Cycles share baths, or each episode gets a fresh one"
    )
    baths: int = field(2, at_least=1, at_most=1e6, help="How many baths the shared protocol uses. Each fills a device")
    course: Course | None = None
    boarding: Boarding = boarding_field()
    host_speed_factor: float | None = load_field()
    record_episodes: tuple[int, ...] = field(
        (), at_least=0, at_most=1e7, help="Episodes, from 0, whose paths in the first cycle are kept"
    )
    angle_noise: float | None = noise_field()
    opposing_speed: float | None = force_field()
    hitchhiker: RidingHitchhiker | None = None
    boarding_cost: float | None = fee_field()
    replay: int = field(
        0,
        unit="τ_Q",
        at_least=0,
        at_most=1e7,
        help="If above 0, a training simulates its baths so long, and then reuses that",
    )

    def _check_together(self) -> None:
        super()._check_together()
        require_trainable(self)
        if self.replay and (obstacle := self._obstacle_to_replay):
            raise ValueError(f"replay cannot be used {obstacle}")
        last = self.learning.episodes - 1
        if outside := [episode for episode in self.record_episodes if not 0 <= episode <= last]:
            raise ValueError(f"record_episodes has {outside[0]}, but the first is 0 and the last is {last}")

    @property
    def _obstacle_to_replay(self) -> str | None:
        obstacles = {
            "with a recording, which is replayed anyway": isinstance(self.bath, RecordedBath),
            "if the hitchhiker slows or holds particles": moves_particles(self),
            "in a flow, which must carry the hitchhiker in every Δt": has_flow(self.bath),
            "with a fresh bath for each episode: it needs the shared protocol and a random goal": not self._is_shared,
        }
        return next((words for words, applies in obstacles.items() if applies), None)

    @property
    def _shares_landscape(self) -> bool:
        """Whether cycles with one goal share baths of free particles. That correlates them, but biases none."""
        if self.protocol != "shared" or moves_particles(self) or not is_landscape(self.bath):
            return False
        forgets = np.all(getattr(self.bath, "D_r", 0) * self.learning.episodes >= _LEAST_TURNING)
        return bool(forgets) and (self.course is None or has_one_goal(self.course))

    @property
    def _is_shared(self) -> bool:
        return self._shares_landscape or (
            shares_bath(self) and not (moves_particles(self) and has_one_goal(self.course))
        )

    @property
    def _bath_in_use(self) -> Bath:
        if not self.replay:
            return self.bath
        keeps_velocities = "velocity" in senses_asked_by(self.learning)
        return ReplayedBath(bath=self.bath, decisions=self.replay, keeps_velocities=keeps_velocities)

    @property
    def division(self) -> Division:
        baths = max(self.baths, _FEWEST_LANDSCAPES) if self._shares_landscape else self.baths
        count = math.ceil(self.cycles / baths) if self._is_shared else min(self.cycles, CYCLES_PER_RENEWAL)
        return Division(math.ceil(self.cycles / count), count, 1 if self._is_shared else count)

    def simulations(self, key: Array | int) -> list[Simulation]:
        shared, (groups, count, _) = self._is_shared, self.division
        conditions, bath = Conditions.of(self, shared), self._bath_in_use
        direction = None if shared and not self._shares_landscape else 0.0
        # Looking at a particle costs about a hundredth of stepping it through a decision, and more with its lag.
        cost = cost_of(bath) * (1 + count / (15 if conditions.lags or self.replay else 100) if shared else count)
        return [
            Cycles(
                seed=seed_of(key, group),
                bath=bath,
                learning=self.learning,
                course=self.course or half_box_course(self.bath, direction),
                conditions=conditions,
                count=count,
                shared=shared,
                hitchhiker=trainee(self.hitchhiker, self.boarding),
                boarding_cost=self.boarding_cost,
                record_episodes=tuple(sorted(set(self.record_episodes))),
                chunk=decisions_per_chunk(cost),
                slots_per_core=slots_per_core(cost * self.learning.episodes * min(self.learning.max_decisions, 100)),
            )
            for group in range(groups)
        ]

    def summarise(self, states: list[CyclesState]) -> dict[str, np.ndarray]:
        tables = np.concatenate([state.learners.table for state in states])[: self.cycles]
        length, outcome = unpacked(np.concatenate([state.history for state in states])[: self.cycles])
        decisions = length.sum(axis=1, dtype=np.int64)
        votes = _votes(tables)
        frequency = votes.mean(axis=0, dtype=float)
        samples = self._independent_samples(votes)
        error = _error_of_votes(votes, frequency) if samples is votes else standard_error(samples)
        results = {
            **(
                _diagram(samples, frequency, error, tables)
                if has_angle_states(self.learning)
                else _diagram_by_state(frequency, error, tables)
            ),
            "mean_go_frequency": frequency.mean(),
            "mean_go_frequency_error": standard_error(samples.mean(axis=1, dtype=float)),
            "episode_length": length,
            "episode_outcome": outcome,
            "decisions_per_cycle": decisions.mean(),
            "decisions_per_cycle_error": standard_error(self._independent_samples(decisions)),
            "timed_out_episodes": np.count_nonzero(outcome == 0),
        }
        if self._shares_landscape:
            results["independent_baths"] = len(samples)
        if states[0].log is not None:
            results |= self._recorded(states[0].log, length[0])
        raised = {"timed_out": results["timed_out_episodes"] > 0, "not_one_arc": results["stray_share"] > _MOST_STRAY}
        results["flags"] = " ".join(flag for flag, is_raised in raised.items() if is_raised)
        return {name: np.asarray(values) for name, values in results.items()}

    def _independent_samples(self, by_cycle: np.ndarray) -> np.ndarray:
        """The cycles' values themselves or, where one goal correlates them, their mean in each bath."""
        if not self._shares_landscape:
            return by_cycle
        firsts, mean = range(0, self.cycles, self.division.hitchhikers), by_cycle.mean(axis=0)
        # The last bath may hold fewer cycles, and its deviation then counts for less.
        return mean + np.add.reduceat(by_cycle - mean, firsts) * (len(firsts) / self.cycles)

    def _recorded(self, log: Log, length: np.ndarray) -> dict[str, np.ndarray]:
        episodes, steps = sorted(set(self.record_episodes)), self._bath_in_use.steps_per_decision
        paths, hosts = [], []
        for row, episode in enumerate(episodes):
            moves = np.asarray(log.steps[row, : length[episode]])
            if log.goal is not None:  # Turn each decision's frame back to that of the first.
                turned = (moves @ [1, 1j]) * np.exp(1j * (log.goal[row, : len(moves), None] - log.goal[row, 0]))
                moves = np.stack([turned.real, turned.imag], axis=-1)
            paths.append(np.cumsum(np.insert(moves.reshape(-1, 2), 0, 0, axis=0), axis=0, dtype=float))
            hosts.append(np.insert(np.repeat(log.host[row, : length[episode]], steps), 0, -1))
        return {
            "recorded_episode": np.array(episodes),
            "path_time": np.arange(max(map(len, paths))) / steps,
            "episode_path": padded(paths, np.nan),
            "episode_host": padded(hosts, -1),
        }


def _votes(tables: np.ndarray) -> np.ndarray:
    """Each cycle's own h_GO: 0, ½ or 1. Sums of these are exact in 32 bits."""
    votes = np.empty(tables.shape[:2], np.float32)
    for first in range(0, len(tables), _CYCLES_AT_ONCE):
        votes[first : first + _CYCLES_AT_ONCE] = go_frequency(tables[None, first : first + _CYCLES_AT_ONCE])
    return votes


def _error_of_votes(votes: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Compute `standard_error` without copying the votes. A vote is its own square, except that a tie's is ¼ less."""
    if (cycles := len(votes)) < 2:
        return np.full_like(frequency, np.nan)
    variance = frequency * (1 - frequency) - np.count_nonzero(votes == 0.5, axis=0) / cycles / 4
    return np.sqrt(np.maximum(variance, 0) / (cycles - 1))


def _resamples(cycles: int) -> Iterable[np.ndarray]:
    """How often each cycle is drawn in each resample of the bootstrap, in blocks of resamples."""
    return _cached_resamples(cycles) if cycles <= _CYCLES_AT_ONCE else _draw_resamples(cycles, at_once=8)


@functools.lru_cache(maxsize=4)
def _cached_resamples(cycles: int) -> list[np.ndarray]:
    return list(_draw_resamples(cycles, at_once=_RESAMPLES))


def _draw_resamples(cycles: int, at_once: int) -> Iterator[np.ndarray]:
    generator, chances = np.random.default_rng(0), np.full(cycles, 1 / cycles)
    for _ in range(_RESAMPLES // at_once):
        yield generator.multinomial(cycles, chances, at_once).astype(np.float32)


def _product(times_drawn: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """`times_drawn @ votes`, two rows at a time. For more, BLAS starts threads that go on spinning on busy cores."""
    return (times_drawn.reshape(-1, 2, len(votes)) @ votes).reshape(len(times_drawn), -1)


def _diagram(
    samples: np.ndarray, frequency: np.ndarray, its_error: np.ndarray, tables: np.ndarray
) -> dict[str, np.ndarray]:
    """h_GO and its two angles. Their errors have two parts: a bootstrap over the samples, and the width of the bins."""
    count, arc = len(samples), decision_arc(frequency)
    resampled = decision_arc(
        np.concatenate([_product(times_drawn, samples) for times_drawn in _resamples(count)]) / count
    )
    turn = np.angle(np.exp(1j * np.subtract(resampled.anticipation_angle, arc.anticipation_angle)))

    def error(name: str, angles: Any) -> np.ndarray:
        return np.asarray(np.hypot(np.std(angles), binning_errors(len(frequency))[name]) if count > 1 else np.nan)

    return {
        "angle": bin_centres(len(frequency)),
        "go_frequency": frequency,
        "go_frequency_error": its_error,
        "go_angle": np.asarray(arc.go_angle),
        "go_angle_error": error("go_angle", resampled.go_angle),
        "anticipation_angle": np.asarray(arc.anticipation_angle),
        "anticipation_angle_error": error("anticipation_angle", turn),
        "stray_share": stray_share(frequency),
        "q_table": tables,
    }


def _diagram_by_state(frequency: np.ndarray, its_error: np.ndarray, tables: np.ndarray) -> dict[str, np.ndarray]:
    """The results of `_diagram` for states that are not angles, and so make no arc."""
    undefined = np.asarray(np.nan)
    return {
        "state_go_frequency": frequency,
        "state_go_frequency_error": its_error,
        **{f"{name}_angle{part}": undefined for name in ("go", "anticipation") for part in ("", "_error")},
        "stray_share": undefined,
        "state_q_table": tables,
    }
