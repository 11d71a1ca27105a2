"""The public trainer. Its step is also `Training`'s, which test_training_literally.py compares with plain NumPy."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ihpjax import kernels
from ihpjax.ensembles import Training
from ihpjax.kernels import BathState, BrownianBath, Course, Learning, Pose, Trainer
from ihpjax.kernels._xla.forms import tuned_for

from small_jobs import ROOT

KEY = jax.random.key(0)
SMALL = {"particles": 20, "box_length": 6.0}
HARD = {"host_speed_factor": 0.5, "opposing_speed": 0.2, "angle_noise": 0.3}


def small(omega=0.3, episodes=10, **fields):
    bath, learning = BrownianBath(**SMALL, omega=omega), Learning(episodes=episodes, bins=12)
    return Trainer(**{"bath": bath, "learning": learning, "cycles": 5} | fields)


def stepped(trainer, key, state, decisions):
    return jax.lax.scan(lambda state, key: trainer.step(key, state), state, jax.random.split(key, decisions))


def assert_same(one, other):
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-8), one, other)


def test_an_episode_worked_by_hand():
    """A host half an R_s ahead swims at the goal, which is 3 away: the gains are 0.5 + 1.5, and then 1.5."""
    bath = BrownianBath(particles=1, box_length=10.0, D_r=0.0)
    trainer = Trainer(bath=bath, learning=Learning(episodes=2, bins=1), cycles=1, course=Course(distance=3.0))
    state = trainer.init(KEY)
    learners = state.learners._replace(table=jnp.array([[[0.0, 1.0]]]), episode=jnp.ones(1, jnp.int32))  # So ε = 0.
    pose = Pose(jnp.array([[5.0, 5.0]]), jnp.zeros(1))
    state = state._replace(bath=BathState(jnp.array([[5.0, 5.5]]), jnp.zeros(1)), learners=learners, poses=pose)

    state, info = stepped(trainer, KEY, state, 2)
    assert_allclose(info.gain[:, 0], [2.0, 1.5], rtol=1e-5)
    assert_allclose(info.steps[0, 0, :, 1], [0.75] + [0.25] * 5, rtol=1e-5)
    assert_array_equal([each[:, 0] for each in (info.host, *info.ending)], [[0, 0], [0, 1], [0, 1], [1, 2]])
    once = 1 + 0.01 * (0.9 - 1)
    assert_allclose(state.learners.table[0, 0], [0, once + 0.01 * (100 - once)], rtol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(
    ("form", "fields", "decisions"),
    [
        (None, {}, 263),  # A prime, so that part of a chunk is left over.
        pytest.param("gpu", {}, 128, marks=pytest.mark.end_to_end),
        pytest.param("cpu", HARD | {"protocol": "independent", "cycles": 20}, 128, marks=pytest.mark.end_to_end),
        pytest.param("gpu", HARD, 263, marks=pytest.mark.slow),
    ],
)
def test_run_is_many_steps(x64, form, fields, decisions):
    trainer = small(**fields)
    state = jax.jit(Trainer.init)(trainer, KEY)
    with tuned_for(form):
        ran = jax.jit(lambda trainer, state: trainer.run(KEY, state, decisions))(trainer, state)
    assert ran.learners.episode.min() > 1
    assert_same(ran, stepped(trainer, KEY, state, decisions)[0])


@pytest.mark.end_to_end
def test_it_is_vmapped_over_a_traced_parameter_inside_jit(x64):
    def trained(omega):
        trainer, key = small(omega), jax.random.PRNGKey(1)
        return trainer.run(key, trainer.init(key), decisions=100).learners

    both = jax.jit(jax.vmap(trained))(jnp.array([0.0, 1.0]))
    assert_same(jax.tree.map(lambda values: values[1], both), jax.jit(trained)(1.0))
    assert not np.allclose(both.table[0], both.table[1])


@pytest.mark.end_to_end
@pytest.mark.parametrize("form", ["cpu", pytest.param("gpu", marks=pytest.mark.slow)])
def test_cycles_with_a_bath_each_all_finish(form):
    trainer = small(protocol="independent", cycles=40)
    with tuned_for(form):
        state = jax.jit(lambda key: trainer.run(key, trainer.init(key), 1024))(KEY)
    assert_array_equal(state.learners.episode, 10)
    assert state.bath.position.shape == (40, 20, 2)


def test_a_cycle_that_waits_for_its_bath_stays_as_it_is():
    trainer = small(protocol="independent", cycles=3, opposing_speed=1.0)
    before = jax.jit(trainer.init)(KEY)._replace(needs_bath=jnp.ones(3, bool))
    after, info = jax.jit(trainer.step)(KEY, before)
    assert_array_equal(after.needs_bath, [False, True, True])
    assert_array_equal(after.learners.decisions, [1, 0, 0])
    assert_array_equal(info.gain != 0, [True, False, False])
    assert_array_equal(after.poses.position[1:], before.poses.position[1:])


@pytest.mark.end_to_end
def test_it_learns_what_training_learns():
    trainer = small(episodes=200, cycles=400)
    state = jax.jit(lambda key: trainer.run(key, trainer.init(key), 6000))(KEY)
    assert_array_equal(state.learners.episode, 200)
    tuned = Training(bath=trainer.bath, learning=trainer.learning, cycles=400).run(1)
    ours = kernels.go_frequency(state.learners.table)
    assert ours.max() > 0.9
    assert ours.min() < 0.1
    variance = ours * (1 - ours) / 400 + tuned["go_frequency_error"] ** 2
    assert (abs(ours - tuned["go_frequency"]) <= 4 * np.sqrt(variance) + 1 / 400).all()


@pytest.mark.parametrize(
    ("fields", "baths"),
    [
        ({"bath": runpy.run_path(ROOT / "configs" / "tumbling.py")["TumblingBath"]()}, ()),
        ({"learning": runpy.run_path(ROOT / "configs" / "sarsa.py")["Sarsa"]()}, ()),
        ({"bath": kernels.InertialBath(**SMALL), "host_speed_factor": 0.5}, (5,)),
        ({"bath": kernels.GradientBath(**SMALL)}, (5,)),
        ({"bath": kernels.GradientBath(**SMALL), "course": Course(distance=3.0)}, ()),
    ],
)
def test_other_baths_and_learners_get_the_protocol_that_they_need(fields, baths):
    state = jax.eval_shape(lambda trainer: trainer.run(KEY, trainer.init(KEY), 8), small(**fields))
    assert state.bath.angle.shape[:-1] == baths


def test_misuse_is_named():
    trainer = small()
    with pytest.raises(ValueError, match="cycles = 0"):
        small(cycles=0)
    with pytest.raises(ValueError, match="wider than the scan circle"):
        small(bath=BrownianBath(box_length=2.0))
    with pytest.raises(ValueError, match="decisions = -1"):
        trainer.run(KEY, None, -1)
    with pytest.raises(ValueError, match="decisions must be a whole number that is not traced"):
        jax.jit(trainer.run)(KEY, None, 10)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"host_speed_factor": 0.7}, "switched on or off"),
        ({"cycles": 6}, "each cycle"),
        ({"protocol": "independent"}, "protocol"),
    ],
)
def test_the_state_of_another_kind_of_trainer_is_refused(changes, complaint):
    state, other = jax.eval_shape(small().init, KEY), small(**changes)
    for method in other.step, lambda key, state: other.run(key, state, 8):
        with pytest.raises(ValueError, match=complaint):
            jax.eval_shape(method, KEY, state)
