"""A kernel's two forms agree, and naming one leaves no choice to the platform."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import poisson

from ihpjax import theory
from ihpjax.ensembles import NeuralTraining, best_arc
from ihpjax.kernels import Arc, BrownianBath, GreedyPolicy, NeuralPolicy, Pose, PotentialHitchhiker, RepellingBath, look
from ihpjax.kernels._xla.forms import max_neighbours, tuned_for
from ihpjax.kernels._xla.indexing import take
from ihpjax.kernels._xla.sums import sum_of_padded
from ihpjax.kernels.neural import explore, random_weights

BATH = BrownianBath(particles=80, box_length=7.0)
KEY = jax.random.key(0)
POLICY = NeuralPolicy(weights=random_weights(KEY, 4))
KERNELS = {
    "look": lambda pose, state: look(pose, state, 7.0),
    "nearest cap": lambda pose, state: PotentialHitchhiker(arc=Arc(go_angle=4)).grip(pose, state, BATH),
    "each cap": lambda pose, state: PotentialHitchhiker(arc=Arc(go_angle=4), pull_cap="each").grip(pose, state, BATH),
    "greedy": lambda pose, state: GreedyPolicy().choose(pose, state, 7.0),
    "explore": lambda pose, state: explore(KEY, POLICY, pose, state, 7.0),
}


@pytest.fixture(scope="module")
def scene():
    generator = np.random.default_rng(0)
    poses = Pose(*map(jnp.asarray, (generator.uniform(0, 7, (300, 2)), generator.uniform(-3, 3, 300))))
    return poses, BATH.init(KEY)._replace(present=jnp.asarray(generator.uniform(size=80) < 0.8))


@pytest.mark.parametrize("name", KERNELS)
def test_both_forms_agree(scene, name):
    kernel = jax.jit(jax.vmap(KERNELS[name], in_axes=(0, None)))
    with tuned_for("cpu"):
        expected = kernel(*scene)
    for crowd in (None, 20) if name == "greedy" else (20,):
        with tuned_for("gpu"), max_neighbours(crowd):
            text, found = str(kernel.trace(*scene).jaxpr), kernel(*scene)
        assert "while" not in text
        assert "platform_index" not in text
        jax.tree.map(lambda a, b: assert_allclose(a, b, atol=5e-5), found, expected)


def test_naming_a_form_reaches_the_cell_list():
    bath = RepellingBath(particles=2000, box_length=60.0, warmup=0.0)
    state = jax.eval_shape(bath.init, KEY)
    traced = {}
    for form in "cpu", "gpu":
        with tuned_for(form):
            traced[form] = str(jax.make_jaxpr(bath.step)(KEY, state))
    assert "1024" in traced["cpu"]
    assert "1024" not in traced["gpu"]


def test_pulls_add_up_alike_in_any_order(scene):
    poses, state = scene
    shuffled = jax.tree.map(lambda values: values[np.random.default_rng(1).permutation(80)], state)
    with tuned_for("gpu"):
        shift = jax.jit(jax.vmap(lambda *arguments: KERNELS["nearest cap"](*arguments).shift, in_axes=(0, None)))
        assert_array_equal(shift(poses, shuffled), shift(poses, state))


def test_a_padded_sum_is_precise_and_knows_no_order():
    values = (
        np.random.default_rng(0).normal(size=(200, 50)).astype(np.float32)
        * np.float32(10) ** np.arange(-10, 10, 0.1, "f")[:, None]
    )
    with tuned_for("gpu"):
        sums = jax.jit(sum_of_padded)(values)
        assert_array_equal(jax.jit(sum_of_padded)(np.pad(values[:, ::-1], [(0, 0), (3, 40)])), sums)
    assert np.all(np.abs(sums - values.sum(axis=1, dtype=float)) < 5e-6 * np.abs(values).max(axis=1))


def test_the_gpu_forms_can_be_differentiated(scene):
    poses, state = scene

    def pulled(position):
        shifts = jax.vmap(KERNELS["each cap"], in_axes=(0, None))(poses, state._replace(position=position)).shift
        return shifts.sum() + jax.vmap(take)(position, jnp.arange(80) % 2).sum()

    slopes = {}
    for form in "cpu", "gpu":
        with tuned_for(form):
            slopes[form] = jax.jit(jax.grad(pulled))(state.position)
    assert np.isfinite(slopes["cpu"]).all()
    assert_allclose(slopes["gpu"], slopes["cpu"], atol=1e-3)


@pytest.mark.parametrize("density", [0.01, 0.6, 2, 30])
def test_the_list_of_particles_in_range_is_long_enough(density):
    (simulation,) = NeuralTraining(bath=BrownianBath(particles=round(density * 625))).simulations(0)
    assert poisson.sf(simulation.for_gpu().max_neighbours, np.pi * density) < 1e-11


CASE = {"density": 0.6, "go_angle": 2.67}


@pytest.mark.parametrize(
    "function",
    [
        jax.value_and_grad(lambda D_r: theory.drift_speed(D_r=D_r, **CASE)),
        jax.value_and_grad(lambda D_r: theory.mean_displacement(5.0, D_r=D_r, **CASE)),
        lambda D_r: best_arc(D_r=D_r, density=0.6),
        jax.grad(lambda angle: POLICY.score(jnp.ones((3, 2)), angle).sum()),
    ],
)
def test_no_matrix_product_may_drop_to_tf32(function):
    text = jax.jit(function).trace(0.1).lower(lowering_platforms=("cuda",)).as_text()
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    assert products
    assert all("HIGHEST" in product for product in products)
