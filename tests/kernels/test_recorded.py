import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ihpjax.kernels import Arc, Pose, RidingHitchhiker, advance, travel
from ihpjax.kernels.baths.recorded import RecordedBath

KEY = jax.random.key(0)
BOX = np.array([8.0, 6.0], np.float32)
ALWAYS_GO = RidingHitchhiker(policy=Arc(go_angle=2 * np.pi))


def random_walks(decisions, steps, particles=5):
    random = np.random.default_rng(1)
    moves = random.uniform(-1, 1, (decisions * steps, particles, 2))
    path = random.uniform(0, BOX, (particles, 2)) + np.cumsum(np.insert(moves, 0, 0, axis=0), axis=0)
    angle = random.uniform(-3, 3, path.shape[:2]).astype(np.float32)
    position = (path % BOX).astype(np.float32)
    return RecordedBath(position=position, angle=angle, box_length=BOX, steps_per_decision=steps), moves


def one_swimmer(present=None):
    """From x = 1 to x = 4, in two decisions of three frames."""
    position = np.array([[[1 + 0.5 * frame, 3.0]] for frame in range(7)], np.float32)
    angle = np.zeros((7, 1), np.float32)
    return RecordedBath(position=position, angle=angle, present=present, box_length=BOX, steps_per_decision=3)


def ride(bath, decisions):
    """The x of a hitchhiker that starts on the swimmer, after each decision."""
    state = bath._state_at(jnp.int32(0))
    poses, reached = Pose(jnp.array([[1.0, 3.0]]), jnp.zeros(1)), []
    for _ in range(decisions):
        state, poses, _ = jax.jit(travel)(KEY, bath, state, ALWAYS_GO, poses)
        reached.append(float(poses.position[0, 0]))
    return reached


def test_replays_true_displacements_through_the_boundaries_and_the_seam():
    bath, moves = random_walks(decisions=3, steps=4)
    state = bath.init(KEY)
    first = int(state.extra)
    for frame in np.arange(first, first + 30) % 12:
        np.testing.assert_array_equal(state.position, bath.position[frame])
        np.testing.assert_array_equal(state.angle, bath.angle[frame])
        state, displacement = bath.step(KEY, state)
        np.testing.assert_allclose(displacement, moves[frame], atol=2e-6)


def test_starts_at_every_decision_equally_often_and_never_between():
    bath, _ = random_walks(decisions=4, steps=3)
    frames, counts = np.unique(jax.vmap(bath.init)(jax.random.split(KEY, 4000)).extra, return_counts=True)
    assert frames.tolist() == [0, 3, 6, 9]
    assert np.abs(counts - 1000).max() < 4 * np.sqrt(4000 * 0.25 * 0.75)


def test_nobody_is_carried_across_the_seam():
    # The swimmer goes back to x = 1 alone, and is still out of range when it next passes x = 2.5.
    assert ride(one_swimmer(), 5) == pytest.approx([2.5, 4, 4, 4, 4])


def test_a_host_that_vanishes_leaves_its_rider_where_it_was_last_seen():
    assert ride(one_swimmer(present=np.arange(7)[:, None] < 3), 2) == pytest.approx([2, 2])


def test_scan_and_vmap_keep_their_types_in_64_bits(x64):
    bath, moves = random_walks(decisions=2, steps=3)
    states = jax.vmap(bath.init)(jax.random.split(KEY, 4))
    after, passage = jax.jit(jax.vmap(advance, in_axes=(None, None, 0)))(KEY, bath, states)
    assert after.position.dtype == passage.total.dtype == jnp.float64
    np.testing.assert_allclose(passage.total, moves.reshape(2, 3, -1, 2).sum(axis=1)[states.extra // 3], atol=5e-6)


def test_refuses_a_seam_inside_a_decision():
    with pytest.raises(ValueError, match="not 7"):
        dataclasses.replace(one_swimmer(), steps_per_decision=4).init(KEY)


def test_refuses_a_load_on_the_host():
    bath = one_swimmer()
    with pytest.raises(ValueError, match="cannot slow its host"):
        travel(KEY, bath, bath.init(KEY), ALWAYS_GO, Pose(jnp.ones((1, 2)), jnp.zeros(1)), host_speed_factor=0.5)
