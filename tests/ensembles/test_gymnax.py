import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ihpjax.ensembles.environment import Environment
from ihpjax.kernels import BrownianBath, Course

pytest.importorskip("gymnax")

from gymnax.wrappers import FlattenObservationWrapper, LogWrapper

from ihpjax.ensembles.gymnax import GymnaxEnvironment

BATH = BrownianBath(particles=30, box_length=6.0)
KEY = jax.random.key(0)


def rollout(env, params, key, steps=200):
    def act(state, key):
        action_key, step_key = jax.random.split(key)
        observation, state, *rest = env.step(step_key, state, env.action_space(params).sample(action_key), params)
        return state, (observation, state, *rest)

    return jax.lax.scan(act, env.reset(key, params)[1], jax.random.split(key, steps))[1]


@pytest.mark.parametrize(("options", "bits"), [({}, 32), ({}, 64), ({"view": "all", "rows": 2}, 64)])
def test_episodes_end_in_either_way_and_reset(options, bits):
    with jax.enable_x64(bits == 64):
        env = GymnaxEnvironment(Environment(bath=BATH, **options))
        params = env.default_params.replace(max_steps_in_episode=8)
        steps = jax.tree.map(np.asarray, rollout(env, params, KEY))
        observation, state, reward, terminated, truncated, info = steps
        space = env.observation_space(params)
        assert space.contains(observation)
        assert space.shape == observation.shape[1:]
    assert observation.dtype == reward.dtype == space.dtype == f"float{bits}"
    assert env.num_actions == 1 + options.get("rows", 1)
    ended = terminated | truncated
    assert terminated.any()
    assert truncated.any()
    assert not (terminated & truncated).any()
    np.testing.assert_array_equal(np.abs(reward), 100 * terminated)
    np.testing.assert_array_equal(state.time == 0, ended)
    assert np.all(np.roll(state.time, 1)[truncated] == 7)
    np.testing.assert_array_equal(info["final_observation"][~ended], observation[~ended])
    assert np.any(info["final_observation"][ended] != observation[ended])


def test_params_can_be_vmapped_inside_the_wrappers_of_gymnax():
    task = Environment(bath=BATH, view="all", rows=3, reward="progress", boarding="keep_offset", max_decisions=10)
    env = LogWrapper(FlattenObservationWrapper(GymnaxEnvironment(task)))

    def play(speed):
        bath = BrownianBath(particles=30, box_length=6.0, D_r=0.0, speed=speed)
        return rollout(env, env.default_params.replace(bath=bath, course=Course(distance=99.0)), KEY, steps=10)

    observation, _, reward, _, truncated, info = jax.jit(jax.vmap(play))(jnp.array([0.0, 1.5]))
    assert observation.shape == (2, 10, 15)
    assert truncated[:, -1].all()
    assert not reward[0].any()
    assert reward[1].any()
    np.testing.assert_allclose(info["returned_episode_returns"][:, -1], reward.sum(axis=1), atol=1e-5)
