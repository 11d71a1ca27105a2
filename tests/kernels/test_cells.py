import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial import KDTree

from ihpjax.kernels._xla.forms import tuned_for
from ihpjax.kernels.baths.aligning import AligningBath
from ihpjax.kernels.baths.inertial import InertialBath
from ihpjax.kernels.baths.pairs import sums_with_self
from ihpjax.kernels.baths.repelling import RepellingBath


@jax.jit
def sums(position, box, reach, label):
    return sums_with_self(lambda dx, dy, label: (1, label, dx, dy), position, box, reach, label)


def arrangement(kind, particles, box, rng):
    """Coordinates are multiples of 1/64, so that 32 bits hold every offset and sum exactly."""
    position = rng.uniform(size=(particles, 2)) * box
    if kind == "cluster on the corner":
        position[: particles // 2] = rng.normal(size=(particles // 2, 2)) * 0.3
    elif kind == "one point":
        position[:] = position[0]
    elif kind == "on cell edges":
        position = np.floor(position)
    return np.floor(position * 64) / 64 % box


def all_pairs(position, box, reach, label):
    offset = position[:, None] - position
    offset -= box * np.rint(offset / box)
    near = np.sum(offset**2, axis=-1) < reach**2
    return near.sum(axis=1), near @ label, *np.sum(near[..., None] * offset, axis=1).T


@pytest.mark.parametrize("particles", [1, 200, 1100])
@pytest.mark.parametrize("kind", ["uniform", "cluster on the corner", "one point", "on cell edges"])
def test_sums_equal_those_over_all_pairs_for_any_clustering_box_and_reach(kind, particles):
    rng = np.random.default_rng(0)
    # These give grids from one cell, through two and three, up to the most that there is room for.
    for box, reach in [((25, 25), 1), ((25, 25), 1 / 16), ((7, 30), 3), ((30, 7), 3), ((10, 10), 3), ((5, 5), 9)]:
        box = np.array(box, float)
        position, label = arrangement(kind, particles, box, rng), rng.integers(1000, size=particles).astype(float)
        found, expected = sums(position, box, float(reach), label), all_pairs(position, box, reach, label)
        # Half a box apart, either image is the nearest.
        compared = 4 if 2 * reach < box.min() else 2
        np.testing.assert_array_equal(found[:compared], expected[:compared])


def test_a_gpu_tests_all_pairs_of_a_small_bath_and_finds_the_same():
    rng, box = np.random.default_rng(4), np.array([7.0, 30.0])
    position, label = arrangement("cluster on the corner", 200, box, rng), rng.integers(1000, size=200).astype(float)
    with tuned_for("gpu"):
        np.testing.assert_array_equal(sums(position, box, 3.0, label), all_pairs(position, box, 3.0, label))
        label[3] = np.inf
        assert not np.isfinite(sums(position, box, 3.0, label)[1][3])


def test_a_hundred_thousand_particles_with_a_dense_cluster_agree_with_a_tree():
    rng = np.random.default_rng(1)
    position = arrangement("uniform", 100_000, 408.0, rng)
    position[:1000] = arrangement("uniform", 1000, 2.0, rng)
    expected = KDTree(position, boxsize=408.0).query_ball_point(position, 1 - 1e-9, return_length=True)
    np.testing.assert_array_equal(sums(position, 408.0, 1.0, np.zeros(100_000))[0], expected)


@pytest.mark.parametrize("particles", [200, pytest.param(1100, marks=pytest.mark.slow)])
def test_each_member_of_a_vmap_has_its_own_reach(particles, x64):
    position = np.random.default_rng(2).uniform(0, 25, (particles, 2))
    reaches, label = np.array([0.5, 2.0, 11.0]), np.arange(float(particles))
    found = jax.vmap(sums, in_axes=(None, None, 0, None))(position, 25.0, reaches, label)
    for member, reach in enumerate(reaches):
        expected = all_pairs(position, 25.0, reach, label)
        np.testing.assert_allclose(np.array(found)[:, member], expected, atol=1e-9)


def test_one_position_of_nan_spoils_every_sum():
    position = np.random.default_rng(3).uniform(0, 25, (200, 2))
    position[7, 0] = np.nan
    assert np.isnan(sums(position, np.full(2, 25.0), 1.0, np.zeros(200))).all()


def test_an_empty_bath_has_no_sums():
    assert [total.shape for total in sums(jnp.zeros((0, 2)), 25.0, 1.0, jnp.zeros(0))] == [(0,)] * 4


@pytest.mark.parametrize("bath", [InertialBath(), RepellingBath(particles=100_000), AligningBath(D_t=0.1)])
def test_baths_lower_for_cuda_without_64_bit_arithmetic_or_callbacks(bath):
    def start_and_step(bath, seed):
        key = jax.random.key(seed)
        return bath.step(key, bath.init(key))[0]

    text = jax.export.export(jax.jit(start_and_step), platforms=["cuda"])(bath, 0).mlir_module()
    # JAX's own generator counts in unsigned 64-bit integers, and attributes of operations are i64.
    assert not re.search(r"tensor<(\d+x)*f64>|tensor<(\d+x)*\d{3,}x(\d+x)*i64>|@\w*callback", text)
