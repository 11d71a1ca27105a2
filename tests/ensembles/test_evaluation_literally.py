"""Goals, hitchhikers and observables against slow, plain NumPy, in which every run has its own copy of the bath."""

from collections import defaultdict

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ihpjax import kernels
from ihpjax.engine.grouping import hardware_of
from ihpjax.ensembles import Evaluation
from ihpjax.ensembles.ensemble import measure

from small_jobs import example

L, DISTANCE, DURATION, RUNS, BATHS = 5.0, 6.0, 13, 12, 3
BATH = kernels.BrownianBath(particles=25, box_length=L, D_r=0.2, omega=0.2, steps_per_decision=2)
ARC = kernels.Arc(go_angle=2.4, anticipation_angle=-0.2)
CROWDING, MOTOR = example("crowding.py", "Crowding")(radius=1.5), example("motor.py", "Motor")


@kernels.parameters
class Probe:
    """It has a state, an array, a value that is sometimes missing, and every field of a moment."""

    def first_memory(self):
        return -1

    def measure(self, moment, last_host):
        return {
            "boards": moment.riding & (moment.host != last_host),
            "velocity": moment.displacement,
            "alignment": jnp.where(moment.riding, jnp.cos(moment.bath.angle[moment.host] - moment.pose.goal), jnp.nan),
            "clock": moment.time,
        }, moment.host


def run_literally(evaluation, pose, state, passages):
    """One run, with positions as complex numbers. Each of its quantities at each decision."""
    hitchhiker, course = evaluation.hitchhiker, evaluation.course
    position, direction = complex(*pose.position), 1j * np.exp(1j * pose.goal)
    particles, travelled, last_host, diary = state.position @ [1, 1j], 0, -1, defaultdict(list)
    for time, passage in enumerate(passages):
        goal = np.angle((DISTANCE * direction - travelled if type(course) is kernels.PointGoal else direction) / 1j)
        angles, alone = passage.states.angle[0] - goal, passage.total @ [1, 1j]
        offsets = (particles - position + L / 2 * (1 + 1j)).view(float) % L - L / 2
        offsets = offsets.view(complex)
        in_range = [index for index in np.argsort(abs(offsets)) if abs(offsets[index]) <= 1]
        suits = abs(np.angle(np.exp(1j * (angles - ARC.anticipation_angle)))) < ARC.go_angle / 2
        if isinstance(hitchhiker, kernels.CarrierHitchhiker):
            held = [index for index in in_range if suits[index]][: hitchhiker.capacity]
            alone[held] = step = alone[held].sum() / (len(held) + hitchhiker.friction)
        else:
            held = [index for index in in_range[:1] if suits[index]]
            step = (offsets + alone)[held[0]] if held else hitchhiker.motor_speed * 1j * np.exp(1j * goal)
        position, particles, travelled = position + step, particles + alone, travelled + step
        if type(course) is kernels.PointGoal:
            is_there = abs(DISTANCE * direction - travelled) <= course.radius
        else:
            is_there = (travelled / direction).real >= DISTANCE
        host = held[0] if held else -1
        noted = {
            "neighbours": np.sum(abs(offsets) < CROWDING.radius),
            "held_particles": len(held),
            "boards": host not in (-1, last_host),
            "velocity": [step.real, step.imag],
            "alignment": np.cos(angles[host]) if held else np.nan,
            "clock": time,
            "is_there": is_there,
            "squared": abs(travelled) ** 2,
        }
        for name, value in noted.items():
            diary[name].append(value)
        last_host = host
    return diary


def evaluate_literally(evaluation, seed):
    """Each quantity, of shape (baths, runs, decisions, ...)."""

    @jax.jit
    def free_bath(tuned):
        start = tuned.start()
        keys = jax.vmap(tuned.noise_key)(jnp.arange(DURATION, dtype=jnp.int32))
        return start, jax.lax.scan(lambda state, key: kernels.advance(key, BATH, state), start.bath, keys)[1]

    def unstacked(tree, count):
        return [jax.tree.map(lambda values, index=index: values[index], tree) for index in range(count)]

    diaries = []
    for start, passages in jax.device_get([free_bath(tuned) for tuned in evaluation.simulations(seed)]):
        passages, poses = unstacked(passages, DURATION), unstacked(start.poses, RUNS // BATHS)
        diaries.append([run_literally(evaluation, pose, start.bath, passages) for pose in poses])
    return {name: np.array([[run[name] for run in bath] for bath in diaries], float) for name in diaries[0][0]}


CARRIER = kernels.CarrierHitchhiker(arc=ARC, friction=0.6, capacity=2)
SWIMMER = MOTOR(policy=ARC, motor_speed=0.3)
DIRECTION, POINT = kernels.Course(distance=DISTANCE), kernels.PointGoal(distance=DISTANCE, radius=0.5)


@pytest.mark.parametrize(
    ("hitchhiker", "course", "form"),
    [
        pytest.param(CARRIER, DIRECTION, "cpu", id="carrier"),
        pytest.param(SWIMMER, POINT, "cpu", id="motor to a point"),
        pytest.param(CARRIER, POINT, "gpu", id="carrier to a point, for a GPU", marks=pytest.mark.end_to_end),
        pytest.param(SWIMMER, DIRECTION, "gpu", id="motor, for a GPU", marks=pytest.mark.slow),
    ],
)
def test_an_evaluation_is_the_model_written_out(x64, hitchhiker, course, form):
    sizes = {"runs": RUNS, "runs_per_bath": RUNS // BATHS, "duration": DURATION}
    evaluation = Evaluation(hitchhiker=hitchhiker, bath=BATH, course=course, observables=[CROWDING, Probe()], **sizes)
    results, literal = measure(evaluation, 3, hardware_of(form=form)), evaluate_literally(evaluation, 3)

    assert_allclose(results["final_msd"], literal["squared"][..., -1].mean())
    assert np.isnan(results["drift_speed"]) == (course is POINT)

    is_there = literal["is_there"].reshape(RUNS, DURATION)
    times = np.where(is_there.any(axis=1), is_there.argmax(axis=1) + 1, np.inf)
    assert len(set(times)) > 2
    assert_allclose(results["arrival_share"], np.isfinite(times).mean())
    assert_allclose(results["arrival_time"], times[np.isfinite(times)].mean())
    assert_allclose(results["first_passage"], [(times <= time).mean() for time in results["time"]])
    assert (results["flags"] == "few_arrive") == np.isinf(times).any()

    decisions = np.ceil(results["time"]).astype(int) - 1
    for name in ["neighbours", "boards", "alignment", "clock"] + ["held_particles"] * (hitchhiker is CARRIER):
        assert_allclose(results[name], np.nanmean(literal[name][..., DURATION // 2 :]), err_msg=name)
        assert_allclose(results[f"{name}_curve"], np.nanmean(literal[name], axis=(0, 1))[decisions], err_msg=name)
    by_bath = literal["velocity"][:, :, DURATION // 2 :].mean(axis=(1, 2))
    assert_allclose(results["velocity"], by_bath.mean(axis=0))
    assert_allclose(results["velocity_error"], by_bath.std(axis=0, ddof=1) / np.sqrt(BATHS))


@pytest.mark.long
def test_an_observable_finds_no_absent_particle_nearby():
    @kernels.parameters
    class Thinned(kernels.BrownianBath):
        def init(self, key):
            return super().init(key)._replace(present=jnp.arange(self.particles) < 3)

    @kernels.parameters
    class Nearest:
        def measure(self, moment):
            bath = moment.bath
            nearest = kernels.nearest(moment.pose.position, bath.position, L, present=bath.present)[0]
            return {"is_present": nearest < 3, "headings": jnp.histogram(bath.angle, 4, (-7, 7))[0].sum()}

    bath, everyone = Thinned(particles=9, box_length=L, steps_per_decision=2), type(CROWDING)(radius=L)
    results = measure(Evaluation(hitchhiker=ARC, bath=bath, runs=4, duration=4, observables=[everyone, Nearest()]), 0)
    assert (results["neighbours"], results["is_present"], results["headings"]) == (3, 1, 3)


def test_the_default_goal_is_half_a_box_away_as_in_a_config():
    (runs,) = Evaluation(hitchhiker=ARC, bath=BATH, runs=1).simulations(0)
    assert runs.course.distance == L / 2
