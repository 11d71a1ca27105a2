"""A precomputed bath takes its own steps, and riding one is travelling."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ihpjax.kernels import (
    Arc,
    BrownianBath,
    InertialBath,
    Pose,
    PotentialHitchhiker,
    RidingHitchhiker,
    minimum_image,
    parameters,
    travel,
    wrap,
    wrap_angle,
)
from ihpjax.kernels._xla.forms import tuned_for
from ihpjax.kernels._xla.noise_ahead import split_step
from ihpjax.kernels.baths.advancing import precompute
from ihpjax.kernels.conditions import Conditions
from ihpjax.kernels.course import Course
from ihpjax.kernels.system import HitchhikerState, System
from ihpjax.kernels.travel import RolloutState, rollout

SMALL = {"particles": 30, "box_length": 6.0}


@parameters
class Flowing(BrownianBath):
    def step(self, key, state):
        state, displacement = super().step(key, state)
        return state._replace(position=wrap(state.position + 0.1, self.box_length)), displacement + 0.1


@parameters
class Tumbling(BrownianBath):
    """Some of its noise depends on the key alone, and some on the state too."""

    def step(self, key, state):
        swim_key, chance_key, own_key = jax.random.split(key, 3)
        state, displacement = super().step(swim_key, state)
        own_key = jax.random.fold_in(own_key, jnp.sum(state.position[:, 0] > 3))
        direction = jax.random.uniform(own_key, state.angle.shape, minval=-3, maxval=3)
        tumbles = jax.random.uniform(chance_key, state.angle.shape) < 0.1 * self.speed
        return state._replace(angle=jnp.where(tumbles, direction, state.angle)), displacement


@parameters
class Still(BrownianBath):
    def step(self, key, state):
        return state, jnp.zeros_like(state.position)


def assert_precomputed_is_repeated_step(bath, decisions, atol):
    keys, state = jax.random.split(jax.random.key(1), decisions), jax.jit(bath.init)(jax.random.key(0))
    with tuned_for("gpu"):
        last, frames = jax.device_get(jax.jit(precompute)(keys, bath, state))
    step, stepped = jax.jit(bath.step), []
    for key in keys:
        for step_key in jax.random.split(key, bath.steps_per_decision):
            after, displacement = step(step_key, state)
            stepped.append(jax.device_get((state.position, state.angle, displacement)))
            state = after
    position, angle, moved = (np.reshape(each, (decisions, -1, *each[0].shape)) for each in zip(*stepped, strict=True))

    for ours, theirs in (
        (frames.passage.states, (position, angle)),
        (frames.state, (position[:, 0], angle[:, 0])),
        (last, state),
    ):
        assert_allclose(minimum_image(ours.position - theirs[0], np.asarray(bath.box_length)), 0, atol=atol)
        assert_allclose(wrap_angle(ours.angle - theirs[1]), 0, atol=atol)
        assert np.all((ours.position >= 0) & (ours.position < np.asarray(bath.box_length)))
    assert_allclose(frames.passage.displacements, moved, atol=atol)
    assert_allclose(frames.passage.total, moved.sum(axis=1), atol=atol)


@pytest.mark.long
@pytest.mark.parametrize(
    "bath",
    [
        BrownianBath(particles=30, box_length=np.array([6.0, 4.0]), omega=-1.1, D_t=0.2, steps_per_decision=11),
        InertialBath(**SMALL, relaxation_time=0.5),
        Flowing(**SMALL),
        Tumbling(**SMALL),
        Still(**SMALL),
    ],
    ids=lambda bath: type(bath).__name__,
)
def test_a_precomputed_bath_equals_repeated_steps_with_the_same_noise(x64, bath):
    assert_precomputed_is_repeated_step(bath, decisions=10, atol=1e-11)


@pytest.mark.end_to_end
def test_a_whole_chunk_stays_precise_in_32_bits():
    assert_precomputed_is_repeated_step(BrownianBath(omega=1.1), decisions=64, atol=2e-4)


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    ("hitchhiker", "task"),
    [
        (RidingHitchhiker(policy=Arc(go_angle=3)), {"angle_noise": 0.5, "opposing_speed": 0.3}),
        (PotentialHitchhiker(arc=Arc(go_angle=3)), {}),
    ],
)
def test_riding_a_precomputed_bath_is_travelling(x64, hitchhiker, task):
    bath, keys = BrownianBath(**SMALL, steps_per_decision=2), jax.random.split(jax.random.key(1), 3)
    start = bath.init(jax.random.key(0)), Pose(jax.random.uniform(keys[0], (9, 2)) * 6, jnp.linspace(-3, 3, 9))

    def decision(carried, key):
        state, poses, leg = travel(key, bath, carried[0], hitchhiker, carried[1], **task)
        return (state, poses), leg

    (_, poses), legs = jax.lax.scan(decision, start, keys)
    with tuned_for("gpu"):
        system = System(bath=bath, course=Course(), conditions=Conditions(**task), hitchhiker=hitchhiker, count=9)
        end, records = jax.jit(lambda: rollout(keys, system, RolloutState(start[0], HitchhikerState(start[1])), True))()
    precomputed_poses, precomputed = end.hitchhikers.pose, records.leg
    assert 0.2 < np.mean(legs.host >= 0) < 1
    assert_array_equal(precomputed.host, legs.host)
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-9), (precomputed_poses, precomputed[:4]), (poses, legs[:4]))


def test_the_noise_that_depends_on_the_key_alone_is_drawn_apart():
    def step(key, state):
        kick, sign = jax.random.normal(key, (3,)), jnp.sign(state.sum())
        return {"state": state + sign * jnp.exp(kick), "kick": kick, "constant": 2.0}

    key, state = jax.random.key(0), jnp.arange(3.0)
    draw, move = split_step(step, key, state)
    np.testing.assert_equal(jax.device_get(move(draw(key), state)), jax.device_get(step(key, state)))
    moving = str(jax.make_jaxpr(move)(draw(key), state))
    assert "sign" in moving
    assert "random" not in moving
    assert "exp" not in moving


def test_noise_for_every_pair_is_not_kept_for_a_whole_chunk():
    @parameters
    class Jostling(BrownianBath):
        relative_cost: float = 3.0  # A field, and so traced.

        def step(self, key, state):
            kicks = jax.random.normal(key, (self.particles,) * 2) * jnp.cos(state.angle)
            return super().step(key, state._replace(angle=state.angle + kicks.mean(axis=1)))

    bath, keys = Jostling(particles=200), jax.random.split(jax.random.key(0), 32)
    with tuned_for("gpu"):
        compiled = jax.jit(precompute).lower(keys, bath, bath.init(keys[0])).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 32 * 6 * 200**2 * 4 / 10
