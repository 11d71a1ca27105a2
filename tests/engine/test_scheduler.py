import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ihpjax.engine.batch import Batch
from ihpjax.engine.grouping import Hardware, Task, hardware_of, plan_programs
from ihpjax.engine.padding import FILLS_A_CARD, padded_groups
from ihpjax.engine.scheduler import schedule
from ihpjax.ensembles import Evaluation, Training
from ihpjax.kernels import Arc, BrownianBath, Learning, PotentialHitchhiker, RidingHitchhiker, parameters, static
from ihpjax.kernels._xla.forms import tuned_for

BATH = BrownianBath(particles=20, box_length=6.0)
ARC = Arc(go_angle=2.67)
TRACES = []


@parameters
class Countdown:
    """Counts to `steps` in each of `length` places."""

    steps: float
    length: int = static(default=1)
    chunk = slots_per_core = 1
    suits_one_kernel = True

    def start(self):
        return jnp.zeros(self.length)

    def run(self, state):
        TRACES.append(1)
        return jnp.minimum(state + 1, self.steps)

    def completed(self, state):
        return state[0] / self.steps

    def for_gpu(self):
        return self

    def resized(self, sizes):
        return replace(self, **sizes)

    sizes = property(lambda self: {"length": self.length})
    work = property(lambda self: self.length)


def one_device(form, width=None, memory=None):
    return Hardware(jax.devices()[:1], form, width, memory)


def countdowns(steps, **options):
    return [Task(name, Countdown(steps=each, **options)) for name, each in enumerate(steps)]


def final_states(tasks, hardware):
    return {name: state for report in schedule(tasks, hardware) for name, state in report.finished.items()}


def test_a_finished_slot_is_refilled_at_once_and_one_program_serves_all():
    TRACES.clear()
    reports = list(schedule(countdowns([12, 3, 3.0, 3, 3]), one_device("cpu", width=2)))
    assert [name for report in reports for name in sorted(report.finished, reverse=True)] == [1, 2, 3, 4, 0]
    assert reports[-1].finished[0] == 12
    assert len(TRACES) == 2  # Once to compile it, and once for the digest that a user's class gets.


@pytest.mark.parametrize(("form", "width"), [("cpu", 3), ("gpu", 1), ("gpu", 40)])
def test_every_task_ends_once_with_its_own_state(form, width):
    generator = np.random.default_rng(width)
    steps, lengths = generator.integers(2, 30, 90), generator.integers(1, 3, 90)
    tasks = [
        Task(name, Countdown(steps=float(count), length=int(length)), np.arange(length, 0, -1.0) if name % 2 else None)
        for name, (count, length) in enumerate(zip(steps, lengths, strict=True))
    ]
    ends = [pair for report in schedule(tasks, one_device(form, width)) for pair in report.finished.items()]
    assert sorted(name for name, _ in ends) == list(range(90))
    for name, state in ends:
        assert state.shape == (lengths[name],)
        assert state[0] == steps[name]
        assert state[-1] >= steps[name] - 1


def test_the_gpu_form_queues_a_call_before_it_reads_the_last(monkeypatch):
    events, advance = [], Batch.advance

    class Unread:
        def __init__(self, completed):
            self.completed = completed
            events.append(1)

        def __array__(self, *_, **__):
            events.append(-1)
            return np.asarray(self.completed)

    monkeypatch.setattr(Batch, "advance", lambda batch, chunks: Unread(advance(batch, chunks)))
    final_states(countdowns([9, 3, 4, 5]), one_device("gpu", width=2))
    assert len(events) > 10
    assert np.cumsum(events).min() == 1


def test_new_work_moves_only_its_own_slot():
    ((program, _),) = plan_programs(countdowns([5] * 400, length=1000), one_device("gpu"))
    assert program.width == 400
    for name in "start", "restore", "fetch":
        stats = program.compiled(name).memory_analysis()
        assert stats.temp_size_in_bytes + stats.output_size_in_bytes - stats.alias_size_in_bytes < 400 * 4000 / 4


@pytest.mark.parametrize("length", [10_000, FILLS_A_CARD // 100])
def test_slots_are_sized_by_xlas_own_figure(length):
    memory = 1000 * length
    ((program, _),) = plan_programs(countdowns([5] * 1000, length=length), one_device("gpu", memory=memory))
    assert 0.4 * memory < program.device_bytes <= 0.5 * memory


def test_sizes_share_a_program_unless_the_padding_is_costly():
    def groups(lengths):
        return [sorted(group) for group in padded_groups([Countdown(steps=1.0, length=each) for each in lengths])]

    assert groups([1, 10**6, 1000]) == [[0, 1, 2]]
    assert groups([10**9, 10**9 - 10**8, 1, 1]) == [[0, 1], [2, 3]]


def exhausted_above(width, monkeypatch, after=0, error=jax.errors.JaxRuntimeError):
    calls, advance = [], Batch.advance

    def limited(batch, chunks):
        calls.append(batch.program.width)
        if batch.program.width > width and len(calls) > after:
            raise error("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1 bytes")
        return advance(batch, chunks)

    monkeypatch.setattr(Batch, "advance", limited)
    return calls


@pytest.mark.parametrize("error", [jax.errors.JaxRuntimeError, ValueError])
def test_running_out_of_memory_halves_the_batch_and_loses_nothing(monkeypatch, caplog, error):
    calls, ends, shares = exhausted_above(2, monkeypatch, after=6, error=error), [], []
    for report in schedule(countdowns([400, 2, *[40] * 6]), one_device("gpu")):
        ends += report.finished.items()
        shares += [report.running.get(0, 1)]
        dict(report.snapshot())
    assert sorted((name, state.item()) for name, state in ends) == list(enumerate([400, 2, *[40] * 6]))
    assert sorted(set(calls)) == [2, 4, 8]
    assert shares == sorted(shares)
    assert "out of memory with 8 baths side by side, so the run goes on with 4" in caplog.text


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_memory_that_really_runs_out_in_a_later_call_halves_the_batch():
    program = """
import resource, jax, jax.numpy as jnp, psutil
from ihpjax.engine.batch import Batch
from ihpjax.engine.grouping import Hardware, Task
from ihpjax.engine.scheduler import schedule
from test_scheduler import Countdown

gigabyte = jax.jit(lambda value: jnp.full(2**28, value)).lower(1.0).compile()
gigabyte(1.0).block_until_ready()
advance, limits = Batch.advance, resource.getrlimit(resource.RLIMIT_AS)

def greedy(batch, chunks):
    if batch.program.width > 2:
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**28, limits[1]))
        try:
            gigabyte(2.0).block_until_ready()
        finally:
            resource.setrlimit(resource.RLIMIT_AS, limits)
    return advance(batch, chunks)

Batch.advance = greedy
reports = schedule([Task(name, Countdown(steps=3.0)) for name in range(4)], Hardware(jax.devices("cpu"), "gpu"))
print(sum(len(report.finished) for report in reports))
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=Path(__file__).parent, capture_output=True, text=True)
    assert done.stdout == "4\n", done.stderr
    assert "goes on with 2" in done.stderr, done.stderr


def test_another_error_is_not_taken_for_a_lack_of_memory(monkeypatch):
    monkeypatch.setattr(Batch, "advance", lambda batch, chunks: int("no number"))
    with pytest.raises(ValueError, match="no number"):
        final_states(countdowns([5, 5]), one_device("gpu"))


@pytest.mark.long
def test_many_short_simulations_take_turns_on_a_core_and_change_no_bit():
    evaluation = Evaluation(hitchhiker=ARC, bath=BATH, runs=80, runs_per_bath=2, duration=4)
    tasks = [Task(*numbered) for numbered in enumerate(evaluation.simulations(0))]
    widths = [program.width for some in (tasks, tasks[:5]) for program, _ in plan_programs(some, one_device("cpu"))]
    assert widths == [32, 1]
    np.testing.assert_equal(final_states(tasks, one_device("cpu")), final_states(tasks, one_device("cpu", width=1)))


def test_one_slot_that_does_not_fit_is_an_error(monkeypatch):
    exhausted_above(0, monkeypatch)
    with pytest.raises(MemoryError, match="one bath does not fit"):
        final_states(countdowns([5, 5]), one_device("gpu"))


def test_the_form_follows_the_device():
    class Card:
        platform = "gpu"

    assert (hardware_of(jax.devices("cpu")).form, hardware_of([Card()]).form) == ("cpu", "gpu")


def test_batching_and_resuming_change_no_bit():
    trainings = [Training(bath=replace(BATH, D_r=D_r), cycles=9, baths=1) for D_r in (0.05, 0.2, 0.5)]
    tasks = [Task(name, training.simulations(name)[0]) for name, training in enumerate(trainings)]
    alone = final_states(tasks, one_device("cpu", width=1))
    paused = dict(next(schedule(tasks, one_device("cpu", width=2))).snapshot())
    assert 0 < paused[0].learners.episode.max() < 1000
    tasks = [task._replace(state=paused.get(task.name)) for task in tasks[::-1]]
    resumed = final_states(tasks, one_device("cpu", width=2))
    for name in range(3):
        assert_array_equal(alone[name].learners.table, resumed[name].learners.table)
        assert_array_equal(alone[name].history, resumed[name].history)


@pytest.mark.end_to_end
def test_a_wide_batch_on_a_core_takes_shorter_chunks_and_changes_no_bit():
    training = Training(bath=BATH, learning=Learning(episodes=20), cycles=3, baths=1)
    tasks = [Task(seed, training.simulations(seed)[0]) for seed in range(150)]
    ((program, _),) = plan_programs(tasks, one_device("cpu", width=150))
    assert program.example.chunk == tasks[0].simulation.chunk // 3
    wide, alone = final_states(tasks, one_device("cpu", width=150)), final_states(tasks[-2:], one_device("cpu"))
    for name, state in alone.items():
        assert_array_equal(state.learners.table, wide[name].learners.table)
        assert_array_equal(state.history, wide[name].history)


def test_a_users_bath_that_blows_up_stops_the_run():
    @parameters
    class Unstable(BrownianBath):
        def step(self, key, state):
            return state._replace(position=state.position * 10), 0 * state.position

    with pytest.raises(FloatingPointError, match="time step"):
        Training(bath=Unstable(particles=5), cycles=2).run()


@pytest.mark.long
@pytest.mark.parametrize(
    "ensemble",
    [
        Training(),
        Training(protocol="independent"),
        Evaluation(hitchhiker=RidingHitchhiker(policy=ARC)),
        Evaluation(hitchhiker=PotentialHitchhiker(arc=ARC)),
    ],
)
def test_the_gpu_form_lowers_for_cuda_without_callbacks_branches_or_64_bits(ensemble):
    simulation = ensemble.simulations(0)[0].for_gpu()
    with tuned_for("gpu"):
        run = jax.jit(lambda simulation: simulation.run(simulation.start()))
        text = run.trace(simulation).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert not re.search(r"callback|infeed|outfeed|stablehlo\.(send|recv|case)", text)
    assert not re.search(r"tensor<(\d+x)*(f64|ui64|i64)>", re.sub(r"dense<[^>]*> : tensor<[^>]*i64>", "", text))


def test_the_compiled_loops_have_known_lengths_and_never_copy_q():
    ((program, _),) = plan_programs([Task(0, Training().simulations(0)[0])], one_device("cpu"))
    text = program.compiled("advance").as_text()
    loops = re.findall(r" while\(.*", text)
    assert loops
    assert all("known_trip_count" in loop for loop in loops)
    for body in (re.search(r"body=(%[\w.-]+)", loop)[1] for loop in loops):
        code = re.search(rf"^{re.escape(body)} .*?^}}", text, re.S | re.M)[0]
        assert not re.search(r"(360,2|152,1000)\]\S* copy\(", code)
