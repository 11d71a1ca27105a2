"""A force, a noisy sensor and a load, in cases worked by hand and against a bath each."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

from ihpjax import kernels
from ihpjax.kernels import Arc, BathState, BrownianBath, Choice, Pose, RidingHitchhiker, travel
from ihpjax.kernels.conditions import Conditions
from ihpjax.kernels.system import HitchhikerState, System
from ihpjax.kernels.travel import RolloutState, rollout

KEY = jax.random.key(0)
ONE = BrownianBath(particles=1, box_length=10.0, D_r=0.0)
GOING_LEFT = BathState(jnp.array([[5.0, 5.5]]), jnp.array([np.pi / 2]))
BELOW_IT = Pose(jnp.array([[5.0, 5.0]]), jnp.zeros(1))
HARD = {"host_speed_factor": 0.4, "opposing_speed": 0.7, "angle_noise": 0.2}


def riding(go_angle):
    return RidingHitchhiker(policy=Arc(go_angle=go_angle))


@pytest.mark.parametrize(
    ("go_angle", "q", "total", "host"),
    [
        (0, 0.6, [0, -2], [3.5, 5.5]),
        (6, None, [-1.5, 0.5], [3.5, 5.5]),
        (6, 0.6, [-0.9, 0.5 - 0.8], [4.1, 4.7]),
    ],
    ids=["resting", "on a strong host", "dragging its host"],
)
def test_a_force_by_hand(go_angle, q, total, host):
    state, poses, leg = travel(KEY, ONE, GOING_LEFT, riding(go_angle), BELOW_IT, q, opposing_speed=2.0)
    assert_allclose([leg.total[0], leg.steps.sum(axis=0)[0], poses.position[0] - 5], [total] * 3, atol=1e-5)
    assert_allclose(state.position[0], host, atol=1e-5)


def test_a_noisy_sensor_errs_as_a_gaussian_and_leaves_the_bath_alone():
    looks, keys = 4000, jax.random.split(KEY, 4000)
    states, _, legs = jax.vmap(lambda key: travel(key, ONE, GOING_LEFT, riding(2.0), BELOW_IT, angle_noise=0.5))(keys)
    expected = norm.cdf(1, np.pi / 2, 0.5) - norm.cdf(-1, np.pi / 2, 0.5)
    assert abs(np.mean(legs.host[:, 0] >= 0) - expected) < 4 * np.sqrt(expected * (1 - expected) / looks)
    assert_allclose(states.angle, np.pi / 2)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("D_t", "hitchhiker", "hard"),
    [
        (None, riding(3.0), HARD),
        (0.2, riding(3.0), HARD),
        (0.2, kernels.CarrierHitchhiker(arc=Arc(go_angle=3.0), capacity=2), {"holds": True}),
    ],
    ids=["load", "load with diffusion", "carrier"],
)
def test_lags_in_one_bath_are_a_bath_each(x64, D_t, hitchhiker, hard):
    bath, keys = BrownianBath(particles=12, box_length=4.0, D_t=D_t, omega=0.3), jax.random.split(KEY, 40)
    state, poses = bath.init(KEY), Pose(jax.random.uniform(keys[0], (3, 2)) * 4, jnp.array([0.0, 2.0, -1.0]))

    def legs_of(poses, conditions):
        count = len(poses.goal)
        system = System(bath=bath, course=kernels.Course(), conditions=conditions, hitchhiker=hitchhiker, count=count)
        start = RolloutState(state, HitchhikerState(poses, lag=conditions.no_lags(count, state)))
        legs = rollout(keys, system, start, precomputed=False)[1].leg
        return legs.steps, legs.host

    steps, hosts = legs_of(poses, Conditions(**hard, lags=True))
    alone = jax.vmap(lambda pose: legs_of(jax.tree.map(lambda it: it[None], pose), Conditions(**hard)), out_axes=2)
    own_steps, own_hosts = alone(poses)
    assert len(np.unique(hosts)) > 8
    assert_array_equal(hosts, own_hosts[..., 0])
    assert_allclose(steps, own_steps[..., 0, :], atol=1e-10)


@kernels.parameters
class KeyFirst:
    def choose(self, key, pose, state, box_length):
        return Choice(jnp.int32(0), jax.random.bernoulli(key, 0.3))


@kernels.parameters
class KeyLast:
    def choose(self, pose, state, box_length, *, key):
        return KeyFirst().choose(key, pose, state, box_length)


@pytest.mark.parametrize("policy", [KeyFirst(), KeyLast()])
def test_each_hitchhiker_gets_a_key_of_its_own_at_each_decision(policy):
    many = jax.tree.map(lambda values: values.repeat(2000, axis=0), BELOW_IT)
    decide = jax.jit(lambda key: travel(key, ONE, GOING_LEFT, RidingHitchhiker(policy=policy), many)[2].host[0] >= 0)
    first, second = map(decide, jax.random.split(KEY))
    for share, expected in (first.mean(), 0.3), ((first & second).mean(), 0.09):
        assert abs(share - expected) < 4 * np.sqrt(expected * (1 - expected) / 2000)


@pytest.mark.parametrize("name", ["angle_noise", "opposing_speed"])
def test_the_potential_hitchhiker_refuses_what_does_not_apply(name):
    with pytest.raises(ValueError, match=f"{name} applies only to hitchhikers that ride"):
        travel(KEY, ONE, GOING_LEFT, kernels.PotentialHitchhiker(arc=Arc(go_angle=2)), BELOW_IT, **{name: 0.1})
