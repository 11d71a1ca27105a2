import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_array_equal

from ihpjax.ensembles import Evaluation, Training
from ihpjax.ensembles.batch import Batch
from ihpjax.ensembles.scheduler import Task, schedule
from ihpjax.kernels import Arc, BrownianBath, PotentialHitchhiker, RidingHitchhiker, parameters

BATH = BrownianBath(particles=20, box_length=6.0)
ARC = Arc(go_angle=2.67)
TRACES = []


@parameters
class Countdown:
    ticks: float
    chunk = 1

    def start(self):
        return jnp.zeros(())

    def run(self, state):
        TRACES.append(1)
        return state + 1

    def completed(self, state):
        return jnp.minimum(state / self.ticks, 1)


def final_states(tasks, **options):
    return {name: state for report in schedule(tasks, **options) for name, state in report.finished.items()}


def test_a_finished_slot_is_refilled_at_once_and_one_program_serves_all():
    TRACES.clear()
    tasks = [Task(name, Countdown(ticks=ticks)) for name, ticks in enumerate([12, 3, 3.0, 3, 3])]
    reports = list(schedule(tasks, jax.devices()[:1], width=2))
    assert [name for report in reports for name in sorted(report.finished, reverse=True)] == [1, 2, 3, 4, 0]
    assert reports[-1].finished[0] == 12
    assert len(TRACES) == 1


def test_batching_and_resuming_change_no_bit():
    trainings = [Training(bath=replace(BATH, D_r=D_r), cycles=9, baths=1) for D_r in (0.05, 0.2, 0.5)]
    tasks = [Task(name, training._simulations(name)[0]) for name, training in enumerate(trainings)]
    alone = final_states(tasks, width=1)
    paused = next(schedule(tasks, width=2)).snapshot()
    assert 0 < paused[0].learners.episode.max() < 1000
    resumed = final_states([task._replace(state=paused.get(task.name)) for task in tasks[::-1]], width=2)
    for name in range(3):
        assert_array_equal(alone[name].learners.table, resumed[name].learners.table)
        assert_array_equal(alone[name].history, resumed[name].history)


def test_a_users_bath_that_blows_up_stops_the_run():
    @parameters
    class Unstable(BrownianBath):
        def step(self, key, state):
            return state._replace(position=state.position * 10), 0 * state.position

    with pytest.raises(FloatingPointError, match="time step"):
        Training(bath=Unstable(particles=5), cycles=2).run()


def batch_of(ensemble, width):
    return Batch(ensemble._simulations(0)[0], jax.devices()[:1], width)


@pytest.mark.parametrize(
    "ensemble",
    [
        Training(),
        Training(protocol="independent"),
        Evaluation(hitchhiker=RidingHitchhiker(policy=ARC)),
        Evaluation(hitchhiker=PotentialHitchhiker(arc=ARC)),
    ],
)
def test_the_hot_loop_lowers_for_cuda_without_callbacks_or_64_bits(ensemble):
    batch = batch_of(ensemble, width=3)
    exported = jax.export.export(batch._program, platforms=["cuda"])(*batch._arguments(), batch._layout)
    text = re.sub(r"^#loc.*", "", exported.mlir_module(), flags=re.M)  # Source locations name this very test.
    assert exported.platforms == ("cuda",) and "stablehlo.while" in text
    assert not re.search(r"callback|infeed|outfeed|stablehlo\.(send|recv)", text)
    assert not re.search(r"tensor<(\d+x)*(f64|ui64|i64)>", re.sub(r"dense<[^>]*> : tensor<[^>]*i64>", "", text))


def test_the_compiled_loops_have_known_lengths_and_never_copy_q():
    text = batch_of(Training(), width=1).lower().compile().as_text()
    loops = re.findall(r" while\(.*", text)
    assert loops and all("known_trip_count" in loop for loop in loops)
    for body in (re.search(r"body=(%[\w.-]+)", loop)[1] for loop in loops):
        code = re.search(rf"^{re.escape(body)} .*?^}}", text, re.S | re.M)[0]
        assert not re.search(r"(360,2|152,1000)\]\S* copy\(", code)
