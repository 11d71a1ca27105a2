"""A bath that is simulated once, and then reused by a training."""

from dataclasses import replace

import jax
import numpy as np
import pytest

import ihpjax
from ihpjax import kernels
from ihpjax.cli.job_reports import describe_plan
from ihpjax.engine.grouping import hardware_of
from ihpjax.ensembles import Training
from ihpjax.ensembles.ensemble import measure
from ihpjax.errors import InputError
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.kernels.baths.replay import ReplayedBath
from ihpjax.kernels.baths.velocities import velocities_in

from small_jobs import SMALL, example

KEY = jax.random.key(0)


def test_it_repeats_the_baths_own_decisions_and_moves_nobody_at_the_restart():
    """In so small a box, a particle crosses more than half of it in one τ_Q."""
    bath = kernels.BrownianBath(particles=5, box_length=2.5, D_r=0.001)
    replayed = ReplayedBath(bath=bath, decisions=3, keeps_velocities=True)

    def step(state, _):
        after, displacement = replayed.step(KEY, state)
        return after, (state.position, state.angle, displacement, velocities_in(replayed, state))

    position, angle, displacement, velocity = jax.jit(lambda: jax.lax.scan(step, replayed.init(KEY), length=7)[1])()
    np.testing.assert_array_equal(position[3:], position[:4])
    np.testing.assert_allclose(
        kernels.minimum_image(position[1:3] - position[:2] - displacement[:2], 2.5), 0, atol=1e-5
    )
    np.testing.assert_allclose(displacement, 1.5 * kernels.heading(angle), atol=0.15)
    np.testing.assert_allclose(velocity, 1.5 * kernels.heading(angle), atol=1e-5)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"training.protocol": "independent"}, "fresh bath for each episode"),
        ({"goal.direction": 0}, "a random goal"),
        ({"hitchhiker.host_speed_factor": 0.5}, "slows or holds"),
        ({"bath.kind": "vortices"}, "in a flow"),
    ],
)
def test_what_cannot_be_replayed_is_refused(job, message):
    with pytest.raises(InputError, match=message):
        plan(resolve(job | {"bath.replay": 100}))


def test_check_gives_its_memory_and_a_job_without_a_training_is_told(caplog):
    """Five floats for each of 375 particles at 20 000 decisions are 150 MB, and the tables and episodes take 1 MB."""
    assert "up to 151 MB" in describe_plan(plan(resolve({"bath.replay": 20_000})))
    plan(resolve({"bath.replay": 100, "policy.go_angle": 2, "evaluation.runs": 2}))
    assert "bath.replay changes nothing" in caplog.text


def test_a_users_field_of_that_name_keeps_its_meaning():
    @kernels.parameters
    class Own(kernels.BrownianBath):
        replay: int = 7

    training = plan(resolve({"bath.kind": Own, "bath.replay": 9})).points[0].placeholder_ensemble()
    assert (training.bath.replay, training.replay) == (9, 0)


@pytest.mark.end_to_end
def test_a_job_replays_for_a_learner_that_sees_velocities_and_says_how_often():
    job = {"bath.replay": 50, "training.learner": example("senses.py", "Speed"), "training.record_episodes": [3]}
    training = ihpjax.run({}, SMALL | job, progress=False).training
    assert training["recording_reuses"] == training["episode_length"].sum("episode").max() // 50 > 1
    slow, fast = training["state_q_table"].values.reshape(7, 2, -1).any(axis=(0, 2))
    assert (slow, fast) == (False, True)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["cpu", "gpu"])
def test_the_arc_agrees_with_that_from_a_bath_that_runs_on(form):
    bath = kernels.RepellingBath(particles=86, box_length=12.0)
    running = Training(bath=bath, cycles=100, learning=kernels.Learning(episodes=500))
    results = running.run(0), measure(replace(running, replay=4000), 1, hardware_of(form=form))
    for name in "go_angle", "anticipation_angle", "mean_go_frequency":
        (one, other), errors = (each[name] for each in results), [each[f"{name}_error"] for each in results]
        print(f"{name}: {one:.4g} ± {errors[0]:.2g} against {other:.4g} ± {errors[1]:.2g}")
        assert abs(one - other) < 4 * np.hypot(*errors), name


@pytest.mark.slow
def test_a_bath_that_blows_up_stops_the_training():
    bath = kernels.RepellingBath(particles=60, box_length=10.0, steps_per_decision=6, warmup=0.0)
    with pytest.raises(FloatingPointError, match="steps_per_decision"):
        Training(bath=bath, cycles=2, replay=5).run(0)


def test_the_progress_of_a_job_is_weighted_by_the_decisions_that_its_baths_are_simulated_for():
    """Those are 2 × 2050 in the training, 20 × 306 in the evaluation and 70 for the trajectory."""
    planned = plan(resolve("repelling", [("bath.replay", 2000)]))
    efforts = {point.stage.name: planned.demands[point.name].effort for point in planned.points}
    assert efforts["trajectories"] < efforts["evaluation"] / 50
    assert 0.3 < efforts["training"] / efforts["evaluation"] < 2
