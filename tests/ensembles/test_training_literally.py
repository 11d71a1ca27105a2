"""The tuned path against the model written out as slow, plain NumPy, and fed the same random numbers."""

from dataclasses import dataclass, field
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ihpjax.engine.grouping import hardware_of
from ihpjax.ensembles import Training
from ihpjax.ensembles.ensemble import measure
from ihpjax.kernels import BrownianBath, Learning, PointGoal, advance
from ihpjax.kernels._xla.random_numbers import gaussian

from small_jobs import example

L, N, CYCLES, EPISODES, TIMEOUT, D_R, OMEGA = 7.0, 20, 3, 25, 30, 0.1, 0.3
SARSA, STAYING, MOTOR = example("sarsa.py", "Sarsa"), example("staying.py", "Staying"), example("motor.py", "Motor")
HARD = {"host_speed_factor": 0.5, "opposing_speed": 0.4, "angle_noise": 0.3, "rules": {"bins": 7, "decision_cost": 2.0}}
HOMING = {
    "course": PointGoal(distance=L / 2, radius=0.7),
    "hitchhiker": MOTOR(motor_speed=0.02),
    "boarding_cost": 3.0,
    "learner": STAYING,
    "rules": {"bins": 5},
}


@dataclass
class Cycle:
    position: np.ndarray
    goal: float
    bath: tuple
    learning: Learning
    q: np.ndarray
    pending: tuple | None = None
    cost: float = 0
    progress: float = 0
    time: int = 0
    history: list = field(default_factory=list)
    needs_bath: bool = False
    host: int | None = None
    displacement: complex = 0

    def __post_init__(self):
        self.bearing = self.goal

    def learn(self, target):
        rate = 0.05 / (1 + len(self.history) / 100) if isinstance(self.learning, SARSA) else 0.01
        self.q[self.pending] = (1 - rate) * self.q[self.pending] + rate * (target - self.cost)

    def decide(self, explore, coin, error, training):
        """Return the host and the jump, or None."""
        positions, angles = self.bath
        offsets = (positions - self.position + L / 2) % L - L / 2
        host, last_host, self.host = np.argmin(np.hypot(*offsets.T)), self.host, None
        if np.hypot(*offsets[host]) > 1:
            return None
        state = int((angles[host] + error - self.bearing + np.pi) % (2 * np.pi) / (2 * np.pi) * self.learning.bins)
        if isinstance(self.learning, STAYING) and host == last_host:
            state += self.learning.bins
        if self.pending and not isinstance(self.learning, SARSA):
            self.learn(0.9 * self.q[state].max())
        if explore < 1 - len(self.history) / (EPISODES - 1) or self.q[state, 0] == self.q[state, 1]:
            action = int(coin < 0.5)
        else:
            action = int(self.q[state].argmax())
        if self.pending and isinstance(self.learning, SARSA):
            self.learn(0.9 * self.q[state, action])
        self.pending, self.cost = (state, action), 0
        if not action:
            return None
        self.host, self.cost = host, 0 if host == last_host else training.boarding_cost or 0
        return host, offsets[host] * (training.boarding == "jump")

    def move(self, step, course, next_position, next_goal):
        """Return whether the episode has ended."""
        self.position = (self.position + step) % L
        self.progress += step @ [-np.sin(self.goal), np.cos(self.goal)]
        self.time += 1
        self.cost += self.learning.decision_cost
        outcome = int(np.sign(self.progress)) if abs(self.progress) >= L / 2 else 0
        if isinstance(course, PointGoal):
            self.displacement += complex(*step)
            way = L / 2 * 1j * np.exp(1j * self.goal) - self.displacement
            self.bearing, outcome = np.angle(way / 1j), 1 if abs(way) <= course.radius else -int(abs(way) >= L)
        if outcome and self.pending:
            self.learn(100 * outcome)
        if outcome or self.time == TIMEOUT:
            self.history.append((self.time, outcome))
            self.position, self.goal, self.pending, self.progress, self.time = next_position, next_goal, None, 0, 0
            self.bearing, self.host, self.displacement = next_goal, None, 0
            return True
        return False


@jax.jit
def noise_of(key):
    return jax.vmap(lambda key: gaussian(key, (N,), jax.dtypes.canonicalize_dtype(float)))(jax.random.split(key, 6))


def swim(bath, key, speed, drag=0):
    positions, angles = bath
    moved = np.zeros((N, 2)) + drag
    for noise in np.asarray(noise_of(key)):
        moved += speed[:, None] / 6 * np.stack([-np.sin(angles), np.cos(angles)], axis=-1)
        angles = angles + OMEGA / 6 + np.sqrt(2 * D_R / 6) * noise
    return ((positions + moved) % L, angles), moved


def in_numpy(*arrays):
    return tuple(np.asarray(array, float) for array in arrays)


def train_literally(training, swim, form):
    (tuned,) = training.simulations(5)
    start, draw_at, fresh_bath = (
        jax.jit(type(tuned).start)(tuned),
        jax.jit(partial(tuned.batch.draw, tuned.seed)),
        jax.jit(tuned.bath.init),
    )
    baths = [
        in_numpy(*(values if tuned.shared else values[index] for values in start.bath[:2])) for index in range(CYCLES)
    ]
    cycles = [
        Cycle(*each, training.learning, np.zeros((training.learning.states, 2)))
        for each in zip(*in_numpy(*start.poses), baths, strict=True)
    ]
    untouched, q, f = baths[0], training.host_speed_factor or 1, training.opposing_speed or 0
    clock, motor_speed = 0, getattr(training.hitchhiker, "motor_speed", 0)
    while any(len(cycle.history) < EPISODES for cycle in cycles):
        draw = draw_at(clock := clock + 1)
        waiting = [index for index, cycle in enumerate(cycles) if cycle.needs_bath]
        if form == "cpu":
            renewals = dict.fromkeys(waiting[:1], draw.fresh_bath_key)
        else:
            renewals = {
                index: jax.random.split(draw.fresh_bath_key, CYCLES)[index] for index in waiting if clock % 16 == 1
            }
        for index, key in renewals.items():
            cycles[index].bath, cycles[index].needs_bath = in_numpy(*fresh_bath(key)[:2]), False
        keys = [draw.bath] * CYCLES if tuned.shared else draw.bath
        untouched = swim(untouched, keys[0], np.full(N, 1.5))[0]
        errors = np.zeros(CYCLES) if training.angle_noise is None else np.asarray(draw.angle_errors)
        for cycle, key, numbers, error, *restart in zip(
            cycles, keys, np.asarray(draw.uniform).T, errors, *in_numpy(*draw.next_starts), strict=True
        ):
            if len(cycle.history) < EPISODES and not cycle.needs_bath:
                ride, speed, drag = cycle.decide(*numbers, error, training), np.full(N, 1.5), np.zeros((N, 2))
                slide = (motor_speed - f) * np.array([-np.sin(cycle.bearing), np.cos(cycle.bearing)])
                if ride:
                    speed[ride[0]], drag[ride[0]] = q * 1.5, (1 - q) * slide
                cycle.bath, moved = swim(cycle.bath, key, speed, drag)
                ended = cycle.move(ride[1] + moved[ride[0]] if ride else slide, training.course, *restart)
                cycle.needs_bath = ended and not tuned.shared
                if ended and tuned.shared:
                    cycle.bath = untouched
    return cycles


def assert_same_as_literal(swim, rtol, form="cpu", learner=Learning, rules=None, **options):
    bath = BrownianBath(particles=N, box_length=L, D_r=D_R, omega=OMEGA)
    learning = learner(episodes=EPISODES, max_decisions=TIMEOUT, **rules or {})
    training = Training(bath=bath, learning=learning, cycles=CYCLES, baths=1, **options)
    results, cycles = measure(training, 5, hardware_of(form=form)), train_literally(training, swim, form)
    length, outcome = np.moveaxis([cycle.history for cycle in cycles], -1, 0)
    assert set(outcome.ravel()) >= ({-1, 1} if training.opposing_speed else {-1, 0, 1})
    assert_array_equal(results["episode_length"], length)
    assert_array_equal(results["episode_outcome"], outcome)
    tables = results["state_q_table" if learner is STAYING else "q_table"]
    assert_allclose(tables, [cycle.q for cycle in cycles], rtol=rtol, atol=rtol * 1e-3)


@pytest.mark.parametrize(
    "options",
    [{"boarding": "keep_offset"}, HARD | {"protocol": "independent"}, HARD | {"learner": SARSA}, HOMING],
)
def test_in_64_bits(x64, options):
    assert_same_as_literal(swim, 1e-10, **options)


@pytest.mark.long
@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"protocol": "independent"}, marks=pytest.mark.slow),
        pytest.param(HARD, marks=pytest.mark.slow),
        pytest.param(HOMING, marks=pytest.mark.slow),
        pytest.param(HARD | {"protocol": "independent", "learner": SARSA}, marks=pytest.mark.end_to_end),
    ],
)
def test_the_gpu_form_in_64_bits(x64, options):
    assert_same_as_literal(swim, 1e-10, "gpu", **options)


def test_in_32_bits_with_the_fast_search():
    """Rounding would soon move a particle across a bin's edge, so here the bath's own kernel moves the particles."""
    bath = BrownianBath(particles=N, box_length=L, D_r=D_R, omega=OMEGA)
    like = bath.init(jax.random.key(0))

    def swim_in_32_bits(particles, key, *_):
        state, passage = jax.jit(advance)(key, bath, like._replace(position=particles[0], angle=particles[1]))
        return in_numpy(*state[:2]), np.asarray(passage.total, float)

    assert_same_as_literal(swim_in_32_bits, 1e-4)
