"""The vortex array and the speed gradient, against what is known of them exactly."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ihpjax.ensembles import Evaluation, NeuralTraining, Training
from ihpjax.kernels import (
    Arc,
    BathState,
    BrownianBath,
    GradientBath,
    Pose,
    PotentialHitchhiker,
    RidingHitchhiker,
    VortexBath,
    advance,
    travel,
)

KEY, N, L = jax.random.key(0), 20_000, 10.0
K = 2 * np.pi / L
NEVER = Arc(go_angle=0.0)


def after(bath, state, decisions):
    keys = jax.random.split(KEY, decisions)
    return jax.lax.scan(lambda state, key: (advance(key, bath, state)[0], None), state, keys)[0]


def assert_distributed_as(counts, shares):
    """χ² lies within four of its standard deviations of its mean."""
    freedom, expected = counts.size - 1, counts.sum() * shares / shares.sum()
    assert ((counts - expected) ** 2 / expected).sum() < freedom + 4 * np.sqrt(2 * freedom)


def test_the_flow_carries_a_particle_and_turns_it_with_half_its_vorticity(x64):
    bath = VortexBath(
        particles=50, box_length=L, periods=1, flow_speed=2.0, speed=0.0, D_r=0.0, steps_per_decision=9999
    )
    state = bath.init(KEY)
    later, displacement = bath.step(KEY, state)
    x, y = K * np.asarray(state.position.T)
    assert_allclose(9999 * displacement.T, [2 * np.sin(x) * np.cos(y), -2 * np.cos(x) * np.sin(y)], atol=1e-3)
    assert_allclose(9999 * (later.angle - state.angle), 2 * K * np.sin(x) * np.sin(y), atol=1e-3)


def test_the_bath_stays_uniform_among_vortices():
    bath = VortexBath(particles=N, box_length=L, periods=1, flow_speed=1.0, speed=0.5)
    state = after(bath, bath.init(KEY), 60)
    phases = np.column_stack([state.position * K, state.angle + np.pi])
    assert_distributed_as(np.histogramdd(phases, (8, 8, 4), [(0, 2 * np.pi)] * 3)[0], np.ones((8, 8, 4)))


@pytest.mark.parametrize("hitchhiker", [RidingHitchhiker(policy=NEVER), PotentialHitchhiker(arc=NEVER)])
def test_a_resting_hitchhiker_keeps_to_its_streamline(hitchhiker):
    bath = VortexBath(particles=2, box_length=L, periods=1)
    start = Pose(jax.random.uniform(KEY, (30, 2)) * L, jnp.zeros(30))

    def tick(poses, _):
        _, poses, leg = travel(KEY, bath, bath.init(KEY), hitchhiker, poses)
        return poses, (jnp.sin(K * poses.position).prod(axis=-1), jnp.linalg.norm(leg.steps, axis=-1).sum(axis=0))

    stream_function, lengths = jax.lax.scan(tick, start, length=200)[1]
    assert lengths.sum(axis=0).mean() > 100
    assert np.abs(stream_function - np.sin(K * start.position).prod(axis=-1)).max() < 2e-4


@pytest.mark.parametrize("start", ["its own", "uniform"])
def test_the_steady_density_goes_as_one_over_the_speed(start):
    bath = GradientBath(particles=N, box_length=L, contrast=0.6, D_r=0.5)
    state: BathState = bath.init(KEY)
    if start == "uniform":
        state = after(bath, BrownianBath.init(bath, KEY), 40)
    y = (np.arange(2000) + 0.5) * L / 2000
    shares = (1 / (1 + 0.6 * np.cos(K * y))).reshape(20, -1).sum(axis=1)
    assert_distributed_as(np.histogram(state.position[:, 1], 20, (0, L))[0], shares)


@pytest.mark.parametrize("bath", [VortexBath(), GradientBath()])
def test_a_landscape_is_shared_unless_it_is_too_persistent_and_has_its_goal_along_y(bath):
    training, evaluation = Training(bath=bath), Evaluation(hitchhiker=RidingHitchhiker(policy=NEVER), bath=bath)
    assert (training.division, evaluation.division) == ((8, 38, 1), (20, 50, 1))
    persistent = Training(bath=type(bath)(D_r=1e-5))
    assert persistent.division.baths == persistent.division.hitchhikers
    for ensemble in training, evaluation, NeuralTraining(bath=bath):
        assert ensemble.simulations(0)[0].course.direction == 0
