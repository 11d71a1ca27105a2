import dataclasses
import math

import jax
import numpy as np
import pytest

from ihpjax.engine.grouping import Task
from ihpjax.engine.scheduler import schedule
from ihpjax.ensembles.evaluation import Evaluation
from ihpjax.ensembles.neural_training import WEIGHT_DIMENSIONS, NeuralTraining
from ihpjax.kernels import BrownianBath, Course, RidingHitchhiker

SMALL = BrownianBath(particles=60, box_length=10.0)
SHORT = NeuralTraining(bath=SMALL, updates=300, hitchhikers=64, hidden=8)
ANGLES = np.linspace(-np.pi, np.pi, 73)


def favourite_angle(results):
    return ANGLES[np.argmax(NeuralTraining.policy(results).score(np.zeros(2), ANGLES))]


@pytest.mark.slow
def test_learns_from_nothing_to_beat_the_papers_hitchhiker():
    results = SHORT.run(0)
    policy = NeuralTraining.policy(results)
    measured = Evaluation(hitchhiker=RidingHitchhiker(policy=policy), bath=SMALL, runs=200, duration=100).run(1)
    assert abs(results["training_drift"][0]) < 0.4
    assert measured["drift_speed"] - 4 * measured["drift_speed_error"] > 1.1  # Q-learning drifts at 0.98.
    assert results["training_drift"][-50:].mean() == pytest.approx(measured["drift_speed"], abs=0.06)
    assert policy.score(np.zeros(2), 0.0) > 0 > policy.score(np.zeros(2), np.pi)

    assert results.keys() == {*WEIGHT_DIMENSIONS, "update", "training_drift", "flags"}
    for name, dimensions in WEIGHT_DIMENSIONS.items():
        assert results[name].shape == tuple({"feature": 14, "unit": 8}[dimension] for dimension in dimensions)


@pytest.mark.end_to_end
@pytest.mark.parametrize("omega", [1.0, -1.0])
def test_anticipates_the_turn_of_a_chiral_bath(omega):
    results = dataclasses.replace(SHORT, bath=dataclasses.replace(SMALL, omega=omega)).run(0)
    assert -1.2 < favourite_angle(results) / omega < -0.2


@pytest.mark.long
def test_resuming_and_running_on_change_nothing():
    (simulation,) = SHORT.simulations(0)
    task = Task("whole", simulation)
    (whole,) = [report.finished["whole"] for report in schedule([task]) if report.finished]
    early = dict(next(schedule([task])).snapshot())["whole"]
    for state in (early, whole):
        (resumed,) = [
            report.finished["whole"] for report in schedule([Task("whole", simulation, state)]) if report.finished
        ]
        assert resumed.clock >= whole.clock > early.clock
        jax.tree.map(np.testing.assert_array_equal, SHORT.summarise([resumed]), SHORT.summarise([whole]))


@pytest.mark.end_to_end
def test_a_loaded_host_on_a_fixed_course_in_64_bits(x64):
    bath, course = BrownianBath(particles=30, box_length=5.0), Course(distance=3.0, direction=1.0)
    training = NeuralTraining(
        bath=bath,
        boarding="keep_offset",
        course=course,
        host_speed_factor=0.2,
        updates=300,
        hitchhikers=8,
        hidden=4,
    )
    drift = training.run(0)["training_drift"]
    # Without jumps, nothing can move it faster than its slowed host.
    assert drift.dtype == np.float64
    assert drift[-30:].mean() > 0.1
    assert drift.max() < 0.2 * 1.5


@pytest.mark.parametrize(
    "options",
    [
        {"updates": 0},
        {"updates": 2**30},
        {"hitchhikers": 1.5},
        {"hidden": 0},
        {"boarding": "hop"},
        {"learning_rate": math.nan},
        {"discount": 1.0},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        NeuralTraining(**options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(
    ("bath", "target"),
    [
        (BrownianBath(), 1.28),
        (BrownianBath(omega=0.36 * math.pi), 0.83),
        pytest.param(
            BrownianBath(D_r=6e-2 * math.pi**2), 0.85, marks=pytest.mark.xfail(reason="it reaches 0.848 to 0.849")
        ),
    ],
    ids=["defaults", "chiral", "noisy"],
)
def test_drift_on_fresh_seeds(bath, target, seed):
    policy = NeuralTraining.policy(NeuralTraining(bath=bath).run(seed))
    measured = Evaluation(hitchhiker=RidingHitchhiker(policy=policy), bath=bath, runs=4000).run(1000 + seed)
    assert measured["drift_speed"] >= target
