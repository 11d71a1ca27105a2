from copy import deepcopy
from dataclasses import replace
from itertools import groupby

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ihpjax import theory
from ihpjax.engine.simulation import state_like
from ihpjax.ensembles import Evaluation, Trajectories
from ihpjax.ensembles.tally import time_grid
from ihpjax.kernels import Arc, BrownianBath, Course, PotentialHitchhiker, RidingHitchhiker, VortexBath, travel

BATH = BrownianBath(particles=60, box_length=10.0)


def riding(go_angle=2.67, anticipation_angle=0.0, **options):
    return RidingHitchhiker(policy=Arc(go_angle=go_angle, anticipation_angle=anticipation_angle), **options)


def pulled(go_angle=2.67):
    return PotentialHitchhiker(arc=Arc(go_angle=go_angle))


def evaluate(hitchhiker, seed=0, runs=1000, **bath):
    return Evaluation(hitchhiker=hitchhiker, bath=replace(BATH, **bath), runs=runs, runs_per_bath=20, duration=64).run(
        seed
    )


def assert_agrees(results, name, expected, where=()):
    assert np.all(np.abs(results[name][where] - expected) < 4 * results[f"{name}_error"][where])


def test_the_time_grid_is_logarithmic_from_one_step():
    grid = time_grid(1001, 6)
    assert grid[0] == 1
    assert {6, 3003, 6006} <= set(grid.tolist())
    assert len(grid) < 45
    assert np.all(np.diff(np.log(grid)) <= np.log(2) + 1e-9)


@pytest.mark.end_to_end
def test_the_first_boardings_follow_the_formulas():
    p0 = theory.boarding_probability(density=0.6, go_angle=2.67, box_length=10)
    assert_agrees(evaluate(riding(), runs=4000), "riding_share", p0, 0)
    assert_agrees(
        evaluate(pulled(), runs=2000),
        "riding_share",
        theory.potential_boarding_probability(density=0.6, go_angle=2.67),
        0,
    )


@pytest.mark.long
@pytest.mark.parametrize("hitchhiker", [riding(0.0), pulled(0.0)])
def test_an_arc_of_zero_never_moves(hitchhiker):
    results = evaluate(hitchhiker, runs=40)
    assert not results["msd"].any()
    assert not results["riding_share"].any()
    assert results["drift_speed"] == 0
    assert np.all(results["rest_survival"][results["time"] < 32] == 1)


@pytest.mark.long
def test_a_full_arc_has_the_bath_particles_msd_once_aboard():
    # So dense that all board at once, and without the jump.
    results = evaluate(riding(2 * np.pi, boarding="keep_offset"), runs=4000, box_length=3.0)
    lag = np.arange(1, 6 * 64)
    exact = [
        0.25**2 * (n + 2 * np.sum(np.maximum(n - lag, 0) * np.exp(-BATH.D_r * lag / 6))) for n in results["time"] * 6
    ]
    assert_allclose(results["msd"][0], exact[0], rtol=1e-5)
    assert_agrees(results, "msd", exact[1:6], slice(1, 6))
    assert_allclose(results["msd_exponent"][:4], 2, atol=0.02)
    # With the jump it keeps its first host for good.
    results = evaluate(riding(2 * np.pi), runs=4000, box_length=3.0)
    assert_agrees(results, "msd", exact[-10:], slice(-10, None))
    assert np.all(results["ride_survival"][results["time"] < 32] == 1)


def test_mirror_symmetry_in_omega():
    left, right = (evaluate(riding(3.67, -0.84 * sign), seed=1 + sign, omega=1.131 * sign) for sign in (1, -1))
    for name in "drift_speed", "final_msd":
        assert abs(left[name] - right[name]) < 4 * np.hypot(left[f"{name}_error"], right[f"{name}_error"])
    assert evaluate(riding(3.67, 0.84), omega=1.131)["drift_speed"] < left["drift_speed"] / 2


@pytest.mark.parametrize(
    ("D_r", "omega", "go_angle", "centre"),
    [(0.0592, 0.0, 2.67, 0.0), (0.592, 0.0, 3.33, 0.0), (0.0592, 1.131, 3.67, -0.84)],
)
def test_the_markov_chain_matches_the_simulation(D_r, omega, go_angle, centre):
    results = evaluate(riding(go_angle, centre), runs=6000, D_r=D_r, omega=omega)
    case = {
        "D_r": D_r,
        "omega": omega,
        "density": 0.6,
        "go_angle": go_angle,
        "anticipation_angle": centre,
        "box_length": 10.0,
    }
    assert results["drift_speed"] == pytest.approx(float(theory.drift_speed(**case)), rel=0.03)
    formulas = {"riding_share": theory.riding_probability, "mean_displacement": theory.mean_displacement}
    for name, formula in (formulas | {"msd": theory.msd}).items():
        predicted = np.asarray(formula(results["time"], **case))
        assert np.all(np.abs(results[name] - predicted) < 0.03 * np.abs(predicted) + 4 * results[f"{name}_error"])


@pytest.mark.slow
@pytest.mark.parametrize("box_length", [10.0, 50.0])
def test_the_stated_errors_match_the_scatter_between_seeds(box_length):
    runs = [evaluate(riding(), seed, runs=300, box_length=box_length) for seed in range(50)]
    at_ten = np.searchsorted(runs[0]["time"], 10)
    curves = "msd", "msd_exponent", "mean_displacement", "riding_share", "ride_survival", "rest_survival"
    for name, where in [("drift_speed", ()), ("final_msd", ()), *((curve, at_ten) for curve in curves)]:
        scatter = np.std([run[name][where] for run in runs], ddof=1)
        stated = np.sqrt(np.mean([run[f"{name}_error"][where] ** 2 for run in runs]))
        assert abs(np.log(stated / scatter)) < 3.5 / np.sqrt(98), name


def replay(evaluation, seed):
    """Every step and host of the evaluation's one bath, from the kernel alone."""
    (runs,) = evaluation.simulations(seed)

    @jax.jit
    def precompute(runs):
        def decision(carried, clock):
            bath, poses, leg = travel(runs.noise_key(clock), runs.bath, carried[0], runs.hitchhiker, carried[1])
            return (bath, poses), (leg.steps, leg.host)

        start = runs.start()
        return start.poses.goal, jax.lax.scan(decision, (start.bath, start.poses), np.arange(evaluation.duration))[1]

    goal, (steps, host) = jax.tree.map(np.asarray, precompute(runs))
    return goal.astype(float), np.concatenate(steps).astype(float), np.concatenate(host)


@pytest.mark.parametrize("hitchhiker", [riding(), pulled()])
def test_every_measurement_against_the_full_record(hitchhiker):
    evaluation = Evaluation(hitchhiker=hitchhiker, bath=BATH, runs=20, runs_per_bath=20, duration=64)
    results, (goal, steps, host) = evaluation.run(3), replay(evaluation, 3)
    grid, path = np.rint(results["time"] * 6).astype(int), np.cumsum(steps, axis=0)
    forward = (path[..., 1] * np.cos(goal) - path[..., 0] * np.sin(goal)).mean(axis=1)
    assert_allclose(results["msd"], np.sum(path**2, axis=-1).mean(axis=1)[grid - 1], rtol=1e-4)
    assert_allclose(results["mean_displacement"], forward[grid - 1], atol=1e-3)
    assert_allclose(results["drift_speed"], (forward[-1] - forward[191]) / 32, rtol=1e-4)
    assert_allclose(results["riding_share"], (host >= 0).mean(axis=1)[grid - 1])
    lengths = {True: [], False: []}
    for hosts in host.T:
        for value, spell in groupby(enumerate(hosts), key=lambda pair: pair[1]):
            if (times := [time for time, _ in spell])[0] <= 192:
                lengths[value >= 0].append(len(times))
    for name, rides in ("ride_survival", True), ("rest_survival", False):
        assert_allclose(results[name], np.where(grid < 192, np.mean(np.c_[lengths[rides]] > grid, axis=0), np.nan))


@pytest.mark.slow
def test_32_bits_keep_a_displacement_of_100_000_decisions():
    evaluation = Evaluation(
        hitchhiker=riding(), bath=BrownianBath(particles=10, box_length=4.0), runs=1, duration=100_000
    )
    _, steps, _ = replay(evaluation, 0)
    assert np.sqrt(evaluation.run(0)["final_msd"]) == pytest.approx(np.linalg.norm(steps.sum(axis=0)), rel=1e-6)


def test_memory_does_not_grow_with_the_duration():
    def numbers(duration):
        state = state_like(Evaluation(hitchhiker=riding(), duration=duration).simulations(0)[0])
        return sum(leaf.size for leaf in jax.tree.leaves(state))

    assert numbers(10**7) < 1.5 * numbers(10**3)


def test_runs_that_do_not_fill_the_baths_count_once_each():
    results = evaluate(riding(2 * np.pi), runs=39, box_length=3.0)
    assert results["independent_baths"] == 2
    assert np.all(results["riding_share"] == 1)


def test_a_load_slows_a_loyal_hitchhiker_by_its_factor():
    bath = BrownianBath(particles=20, box_length=2.5, D_r=0.0)
    results = Evaluation(hitchhiker=riding(2 * np.pi), bath=bath, runs=10, duration=1000, host_speed_factor=0.4).run()
    assert results["independent_baths"] == 10
    assert np.sqrt(results["final_msd"]) == pytest.approx(600, abs=1)


def test_a_trajectory_sits_on_its_host():
    film = Trajectories(hitchhiker=riding(), bath=BATH, runs=2, duration=30, with_bath=True).run()
    run, time = np.nonzero(film["host"] >= 0)
    offset = film["origin"][run] + film["path"][run, time] - film["bath_position"][run, time, film["host"][run, time]]
    assert len(run) > 100
    assert_allclose((offset + 5) % 10 - 5, 0, atol=1e-4)
    assert_array_equal(np.diff(film["path"], axis=1)[film["host"][:, 1:] < 0], 0)


def test_the_goal_survives_a_copy_and_nan_means_a_random_one():
    copied = deepcopy(Evaluation(hitchhiker=riding(), bath=VortexBath()))
    assert copied.simulations(0)[0].course.direction == 0
    assert Evaluation(hitchhiker=riding(), course=Course(direction=np.nan)).division.hitchhikers == 50
