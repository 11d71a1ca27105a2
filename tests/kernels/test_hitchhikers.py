import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ihpjax.kernels import (
    Arc,
    BathState,
    BrownianBath,
    Course,
    Learning,
    Pose,
    PotentialHitchhiker,
    RidingHitchhiker,
    advance,
    board,
    carry,
    conclude,
    decide,
    look,
    new_learner,
    travel,
)

ARC = Arc(go_angle=2.0)
STRAIGHT = BrownianBath(D_r=0.0)
HERE = Pose(jnp.array([5.0, 5.0]), jnp.array(0.0))


def bath_of(*particles):
    """Each particle is its offset from HERE, and its angle."""
    table = jnp.array(particles).reshape(-1, 3)
    return BathState(HERE.position + table[:, :2], table[:, 2])


def one_decision(hitchhiker, state, load=None):
    poses = jax.tree.map(lambda leaf: leaf[None], HERE)
    return jax.jit(travel)(jax.random.key(0), STRAIGHT, state, hitchhiker, poses, load)


@pytest.mark.parametrize(("boarding", "moved"), [("jump", [0.5, 1.5]), ("keep_offset", [0, 1.5])])
def test_boarding(boarding, moved):
    _, poses, leg = one_decision(RidingHitchhiker(policy=ARC, boarding=boarding), bath_of([0.5, 0, 0], [0, 0.9, 0]))
    assert_allclose(leg.steps.sum(axis=0), [moved], atol=1e-6)
    assert_allclose(poses.position - HERE.position, [moved], atol=1e-6)
    assert_array_equal(leg.host, np.zeros((6, 1)))


@pytest.mark.parametrize("particles", [[[0.5, 0, 2], [0, 0.9, 0]], [[1.1, 0, 0], [3, 3, 0]], []])
def test_it_rests_unless_the_nearest_is_in_range_and_in_the_arc(particles):
    _, poses, leg = one_decision(RidingHitchhiker(policy=ARC), bath_of(*particles))
    assert_array_equal(poses.position[0], HERE.position)
    assert np.all(leg.host == -1)


def test_a_load_slows_the_host_alone():
    before = bath_of([0.5, 0, 0], [3, 3, 0])
    after, _, leg = one_decision(RidingHitchhiker(policy=ARC), before, load=0.4)
    assert_allclose(after.position - before.position, [[0, 0.6], [0, 1.5]], atol=1e-5)
    assert_allclose(leg.total, [[0.5, 0.6]], atol=1e-6)


def test_the_potential_by_hand():
    hitchhiker = PotentialHitchhiker(arc=ARC)
    assert_allclose(
        hitchhiker.potential(np.array([0, 0.049, 0.1, 0.5, 1, 1.01]), 0.0), [0, 0, -67.5, -7.5, 0, 0], rtol=1e-6
    )
    assert hitchhiker.potential(0.5, 1.1) == 0


def test_the_force_is_minus_the_gradient():
    hitchhiker = PotentialHitchhiker(arc=ARC, pull_speed=3.0, pull_range=0.8)
    rng = np.random.default_rng(0)
    offsets, angles = rng.uniform(-1, 1, (500, 2)) ** 3, rng.uniform(-2, 2, 500)

    def energy(position, offset, angle):
        return hitchhiker.potential(jnp.linalg.norm(offset - position), angle)

    gradient = jax.vmap(jax.grad(energy), (None, 0, 0))(jnp.zeros(2), offsets, angles)
    assert 100 < np.count_nonzero(gradient[:, 0]) < 400
    assert_allclose(hitchhiker.force(jnp.asarray(offsets), angles), -gradient, rtol=1e-4)


@pytest.mark.parametrize(("cap", "step"), [("nearest", [0.5 * 5, 0.5 * 1.25 / 0.64]), ("each", [0.5, 0.8])])
def test_both_caps_by_hand(cap, step):
    if cap == "nearest":
        step = 0.5 * np.array(step) / np.linalg.norm(step)
    state = bath_of([0.5, 0, 0], [0, 0.8, 0], [0.2, 0.2, 3], [0.01, 0, 0])
    grip = PotentialHitchhiker(arc=ARC, pull_cap=cap).grip(HERE, state, STRAIGHT)
    assert_allclose(grip.shift, step, rtol=1e-5)
    assert (grip.host, grip.riding) == (3, True)


@pytest.mark.parametrize("cap", ["nearest", "each"])
def test_the_potential_step_against_a_literal_loop(cap):
    rng, bath = np.random.default_rng(1), BrownianBath(particles=50, box_length=5.0)
    state = bath.init(jax.random.key(1))._replace(present=rng.uniform(size=50) < 0.9)
    poses = Pose(rng.uniform(0, 5, (200, 2)), rng.uniform(-3, 3, 200))
    hitchhiker = PotentialHitchhiker(arc=ARC, pull_speed=2.0, pull_range=0.9, pull_cap=cap)
    grips = jax.jit(jax.vmap(lambda pose: hitchhiker.grip(pose, state, bath)))(poses)
    for position, goal, host, riding, shift in zip(*poses, *map(np.asarray, grips), strict=True):
        step, limit, hosts = np.zeros(2), np.inf, {}
        for index, (other, angle, present) in enumerate(zip(*map(np.asarray, state[:3]), strict=True)):
            offset = (other - position + 2.5) % 5 - 2.5
            if present and (distance := np.hypot(*offset)) <= 0.9 and np.cos(angle - goal) > np.cos(1):
                hosts[distance] = index
                if distance >= 0.05:
                    pull = 2 / distance**2 / 6
                    step += offset / distance * (min(pull, distance) if cap == "each" else pull)
                    limit = min(limit, distance)
        if cap == "nearest" and np.hypot(*step) > limit:
            step *= limit / np.hypot(*step)
        assert_allclose(shift, step, atol=2e-5)
        assert riding == bool(hosts)
        assert not riding or host == hosts[min(hosts)]


def test_a_start_leaves_room_for_the_goal_inside_a_recorded_area():
    course = Course(distance=4.0, area=np.array([5.0, 9.0]))
    poses = jax.vmap(lambda key: course.start(key, 20.0))(jax.random.split(jax.random.key(0), 500))
    goals = poses.position + 4 * np.stack([-np.sin(poses.goal), np.cos(poses.goal)], axis=-1)
    assert np.all(
        (np.stack([poses.position, goals]) >= -1e-5) & (np.stack([poses.position, goals]) <= course.area + 1e-5)
    )


@pytest.mark.parametrize("wide", [False, True])
def test_the_kernels_compose_under_jit_vmap_and_scan_and_compile_once(wide):
    traces = []

    def cycle(key, bath):
        traces.append(1)

        def decision(carried, key):
            state, pose, learner = carried
            noise_key, choice_key = jax.random.split(key)
            learner, choice = decide(learner, look(pose, state, 6.0), jax.random.uniform(choice_key, (2,)), Learning())
            grip = board(choice, pose, state, 6.0)
            state, passage = advance(noise_key, bath, state)
            step = grip.shift + carry(grip, passage.total)
            learner, _ = conclude(learner, step[1], 3.0, Learning())
            return (state, pose._replace(position=pose.position + step), learner), None

        start = bath.init(key), Course(direction=0.0).start(key, 6.0), new_learner()
        return jax.lax.scan(decision, start, jax.random.split(key, 100))[0][2].table

    with jax.enable_x64(wide):
        train, keys = jax.jit(jax.vmap(cycle, (0, None))), jax.random.split(jax.random.key(0), 3)
        first = train(keys, BrownianBath(particles=20, box_length=6.0))
        second = train(keys, BrownianBath(particles=20, box_length=6.0, D_r=0.5, omega=1.0, speed=1.0))
    assert len(traces) == 1
    assert first.dtype == (np.float64 if wide else np.float32)
    assert np.count_nonzero(first)
    assert not np.array_equal(first, second)
