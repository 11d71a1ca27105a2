import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ihpjax.kernels import heading, minimum_image, toward_goal, wrap, wrap_angle

rng = np.random.default_rng(0)


def test_angle_zero_is_the_goal_and_positive_turns_counter_clockwise():
    assert_allclose(heading(np.array([0, np.pi / 2, np.pi])), [[0, 1], [-1, 0], [0, -1]], atol=3e-7)


def test_the_polynomial_heading_is_as_good_as_32_bits_allow():
    angle = np.linspace(-np.pi, np.pi, 100_001).astype(np.float32)
    exact = np.stack([-np.sin(angle.astype(float)), np.cos(angle.astype(float))], axis=-1)
    assert_allclose(heading(angle), exact, atol=3e-7, rtol=0)


def test_heading_in_64_bits(x64):
    angle = rng.uniform(-50, 50, 100)
    assert_allclose(heading(angle)[:, 1], np.cos(angle), atol=1e-15)


@pytest.mark.parametrize("x", [-1e-8, 25.0, -25.0, 24.999999, 1e-30, 74.99999])
def test_wrap_never_returns_the_far_edge(x):
    assert 0 <= wrap(np.float32([x, x]), 25.0)[0] < 25


def test_wrapping_moves_by_whole_boxes():
    box, position = np.array([7.0, 11.0]), rng.uniform(-40, 40, (500, 2))
    for moved, low in (wrap(position, box), 0), (minimum_image(position, box), -box / 2):
        assert np.all((moved >= low - 1e-5) & (moved < low + box + 1e-5))
        boxes = (moved - position) / box
        assert_allclose(boxes, np.round(boxes), atol=1e-5)


def test_angles_in_range_keep_every_bit():
    angle = rng.uniform(-3.14, 3.14, 1000).astype(np.float32)
    assert_array_equal(wrap_angle(angle), angle)
    assert_allclose(wrap_angle(angle + 4 * np.pi), angle, atol=3e-6)


def test_the_goal_frame_is_a_rotation():
    goal, angle = rng.uniform(-3, 3, (2, 50))
    assert_allclose(toward_goal(heading(angle), goal), heading(angle - goal), atol=1e-6)
