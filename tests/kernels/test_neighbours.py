import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ihpjax.kernels import nearest


@jax.jit
def find(point, positions):
    return nearest(point, positions, 25.0)


def near(point, *positions):
    return find(np.float32(point), np.float32(positions).reshape(-1, 2))


def test_across_the_boundary():
    found = near([0.1, 24.9], [1.0, 24.9], [24.8, 0.2])
    assert (found.index, found.in_range) == (1, True)
    assert_allclose(found.offset, [-0.3, 0.3], atol=1e-5)


def test_the_scan_radius_itself_is_in_range():
    assert near([5, 5], [6, 5], [9, 9]).in_range
    assert not near([5, 5], [np.nextafter(np.float32(6), 7), 5], [9, 9]).in_range


def test_just_outside_the_box():
    assert near([-1e-8, 3], [12, 3], [24.5, 3]).index == 1
    assert near([24.5, 3], [12, 3], [-1e-8, 3]).index == 1


def test_an_empty_bath():
    assert not near([1, 1]).in_range


def test_a_host_at_distance_zero_is_found_wherever_it_is_stored():
    positions = np.random.default_rng(0).uniform(0, 25, (375, 2)).astype(np.float32)
    assert_array_equal(jax.vmap(find, (0, None))(positions, positions).index, np.arange(375))


def test_the_padding_of_a_block_is_no_particle():
    assert not near([0, 0], [12, 12], [13, 13]).in_range


def test_with_everyone_absent_nobody_is_in_range():
    assert not nearest(np.ones(2), np.ones((3, 2)), 25.0, present=np.zeros(3, bool)).in_range


@pytest.mark.parametrize(("count", "box"), [(1, 2.5), (23, 4.0), (25, [3.0, 9.0]), (375, 25.0), (5000, 6.0)])
@pytest.mark.parametrize("wide", [False, True])
def test_against_all_pairs(count, box, wide):
    rng, box = np.random.default_rng(count), np.array(box)
    points, positions = ((rng.uniform(size=(size, 2)) * box).astype(np.float32) for size in (300, count))
    present = (rng.uniform(size=count) < 0.8) | (np.arange(count) == 0)
    with jax.enable_x64(wide):
        search = jax.vmap(lambda point: nearest(point, positions.astype(float), box, present=present))
        found = jax.jit(search)(points.astype(float))
    offset = (positions.astype(float) - points[:, None] + box / 2) % box - box / 2
    distance = np.where(present, np.linalg.norm(offset, axis=-1), np.inf)
    assert_array_equal(found.index, distance.argmin(axis=1))
    assert_array_equal(found.in_range, distance.min(axis=1) <= 1)


def test_a_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"\(N, 2\)"):
        nearest(np.zeros(2), np.zeros((2, 5)), 25.0)
