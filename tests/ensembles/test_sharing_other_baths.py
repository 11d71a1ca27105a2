"""Hitchhikers that share a bath must fare as they do in a bath each. Run with -s to see the figures."""

import dataclasses

import numpy as np
import pytest

from ihpjax.ensembles import Evaluation, Training
from ihpjax.kernels import Arc, BrownianBath, GradientBath, Learning, RidingHitchhiker, VortexBath
from ihpjax.kernels.baths.aligning import AligningBath
from ihpjax.kernels.baths.inertial import InertialBath
from ihpjax.kernels.baths.repelling import RepellingBath

HITCHHIKER = RidingHitchhiker(policy=Arc(go_angle=2.67))
SMALL = {"particles": 60, "box_length": 10.0}
BATHS = {
    "diffusing": BrownianBath(**SMALL, D_t=0.1),
    "inertial": InertialBath(**SMALL, relaxation_time=2.0, angular_relaxation_time=2.0),
    "repelling": RepellingBath(**SMALL, warmup=5.0),
    "disordered": AligningBath(**SMALL, alignment=0.1, warmup=20.0),
    "flocking": AligningBath(**SMALL, alignment=1.0, warmup=50.0),
}


def assert_agree(shared, alone, *names):
    scores = []
    for name in names:
        errors = shared[f"{name}_error"], alone[f"{name}_error"]
        scores.append((shared[name] - alone[name]) / np.hypot(*errors))
        print(f"\n{name}: {shared[name]:.4g} ± {errors[0]:.2g} against {alone[name]:.4g} ± {errors[1]:.2g}", end="")
    assert np.all(np.abs(scores) < 3.5)


def assert_evaluations_agree(bath, runs, duration):
    shared = Evaluation(hitchhiker=HITCHHIKER, bath=bath, runs=1000, duration=duration, runs_per_bath=50)
    alone = dataclasses.replace(shared, runs=runs, runs_per_bath=1)
    assert_agree(shared.run(1), alone.run(2), "drift_speed", "final_msd")


@pytest.mark.slow
def test_evaluation_in_a_shared_flock_agrees_with_a_flock_each():
    assert_evaluations_agree(BATHS["flocking"], runs=200, duration=40)


@pytest.mark.slow
@pytest.mark.parametrize("kind", BATHS)
def test_evaluation_in_shared_baths_agrees_with_a_bath_each(kind):
    assert_evaluations_agree(BATHS[kind], runs=400, duration=60)


@pytest.mark.slow
def test_evaluation_agrees_in_the_default_flock():
    assert_evaluations_agree(AligningBath(), runs=200, duration=100)


@pytest.mark.slow
@pytest.mark.parametrize("kind", BATHS)
def test_training_in_shared_baths_agrees_with_a_fresh_bath_for_every_episode(kind):
    shared = Training(bath=BATHS[kind], cycles=24, learning=Learning(episodes=100, max_decisions=300))
    alone = dataclasses.replace(shared, protocol="independent")
    assert_agree(shared.run(1), alone.run(2), "go_angle", "mean_go_frequency", "decisions_per_cycle")


LANDSCAPES = GradientBath(**SMALL, contrast=0.8), VortexBath(**SMALL, periods=1)


def assert_errors_are_honest(repeats, *names):
    """The variance of 24 repeats, over the mean of their stated ones, is χ²₂₃/23: from 0.27 to 2.4 but once in 2000."""
    for name in names:
        stated = np.mean([each[f"{name}_error"] ** 2 for each in repeats])
        ratio = np.var([each[name] for each in repeats], ddof=1) / stated
        print(f"\n{name}: scatter over stated error {ratio**0.5:.2f}", end="")
        assert 0.27 < ratio < 2.4, name


def pooled(repeats, *names):
    values = {name: [each[name] for each in repeats] for name in names}
    errors = {f"{name}_error": np.std(each, ddof=1) / np.sqrt(len(each)) for name, each in values.items()}
    return {name: np.mean(each) for name, each in values.items()} | errors


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:not_one_arc")
@pytest.mark.parametrize("bath", LANDSCAPES, ids=["gradient", "vortices"])
def test_cycles_with_one_goal_may_share_a_landscape(bath):
    shared = Training(bath=bath, cycles=96, learning=Learning(episodes=200, bins=36))
    repeats, names = [shared.run(seed) for seed in range(24)], ("mean_go_frequency", "decisions_per_cycle")
    assert repeats[0]["independent_baths"] == 8
    assert_errors_are_honest(repeats, *names)
    alone = dataclasses.replace(shared, protocol="independent", cycles=400).run(99)
    assert_agree(pooled(repeats, "go_angle", *names), alone, "go_angle", *names)


@pytest.mark.slow
@pytest.mark.parametrize("bath", LANDSCAPES, ids=["gradient", "vortices"])
def test_runs_with_one_goal_may_share_a_landscape(bath):
    shared = Evaluation(hitchhiker=HITCHHIKER, bath=bath, runs=1000, duration=100)
    repeats, names = [shared.run(seed) for seed in range(24)], ("drift_speed", "final_msd", "arrival_time")
    assert repeats[0]["independent_baths"] == 20
    assert_errors_are_honest(repeats, *names)
    assert_agree(pooled(repeats, *names), dataclasses.replace(shared, runs=4000, runs_per_bath=1).run(99), *names)


@pytest.mark.slow
def test_a_time_step_too_large_stops_an_evaluation_with_a_clear_error():
    bath = RepellingBath(**SMALL, steps_per_decision=6, warmup=0.0)
    with pytest.raises(FloatingPointError, match="steps_per_decision"):
        Evaluation(hitchhiker=HITCHHIKER, bath=bath, runs=1, duration=2).run()
