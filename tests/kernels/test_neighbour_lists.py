"""A neighbour list may add speed, but must never change a sum."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ihpjax import kernels
from ihpjax.kernels._xla.forms import only_if, tuned_for
from ihpjax.kernels.baths.advancing import precompute
from ihpjax.kernels.baths.pairs import first_list, step_with_list

KEY = jax.random.key(0)


@kernels.parameters
class Counting(kernels.BrownianBath):
    """Counts each particle's neighbours into `extra`. With `pull`, all drift to the centre and pile up."""

    ranges: ClassVar[tuple[str, ...]] = ("reach",)

    steps_per_decision: int = kernels.static(default=40)
    reach: float = 1.0
    beyond: float = 0.0
    pull: float = 0.0

    def init(self, key):
        return super().init(key)._replace(extra=jnp.zeros(self.particles))

    def step(self, key, state, neighbours=None):
        reach = self.reach + self.beyond
        (count,) = kernels.pair_sums(lambda dx, dy: [1], state.position, self.box_length, reach, neighbours=neighbours)
        after, displacement = super().step(key, state)
        pulled = (self.box_length / 2 - state.position) * self.pull / self.steps_per_decision
        return after._replace(
            position=kernels.wrap(after.position + pulled, self.box_length), extra=count
        ), displacement + pulled


def assert_no_pair_is_missed(bath, states):
    """Each state holds the counts of the one before."""
    positions, counts = np.asarray(states.position), np.asarray(states.extra)
    for position, count in zip(positions[:-1], counts[1:], strict=True):
        offsets = (position[:, None] - position + bath.box_length / 2) % bath.box_length - bath.box_length / 2
        np.testing.assert_array_equal(
            count, (np.linalg.norm(offsets, axis=-1) < bath.reach + bath.beyond).sum(axis=1) - 1
        )


@jax.jit
def states_of(bath):
    return kernels.advance(KEY, bath, bath.init(KEY))[1].states


@pytest.mark.parametrize(
    "fields",
    [{}, {"speed": 40.0}, {"D_t": 0.5}, {"pull": 4.0}, {"reach": 3.5}, {"beyond": 0.4}, {"beyond": 2.0}],
    ids=["lasting", "stale at every step", "diffusing", "filling up", "full", "longer reach", "beyond the skin"],
)
def test_no_pair_is_missed(x64, fields):
    bath = Counting(particles=80, box_length=11.0, **{"D_t": 0.0} | fields)
    assert_no_pair_is_missed(bath, states_of(bath))


@pytest.mark.end_to_end
def test_no_pair_is_missed_in_a_batch_for_a_gpu(x64):
    def states(pull):
        bath = Counting(particles=1100, box_length=40.0, steps_per_decision=24, pull=pull)
        assert first_list(bath, bath.init(KEY)) is not None
        return jax.tree.map(lambda values: values[0], precompute(KEY[None], bath, bath.init(KEY))[1].passage.states)

    with tuned_for("gpu"):
        both = jax.jit(jax.vmap(states))(jnp.array([0.0, 3.0]))
    for member in range(2):
        assert_no_pair_is_missed(Counting(box_length=40.0), jax.tree.map(lambda it, at=member: it[at], both))


def test_a_list_is_made_anew_only_when_the_skin_may_be_crossed():
    """Each particle swims 0.0375 R_s a step, and so has used its half of the skin of 0.5 R_s after 7."""
    bath = Counting(particles=80, box_length=11.0, D_r=0.0)

    def step(carried, key):
        after = step_with_list(bath, key, carried)[0]
        return after, (after[1].position == carried[0].position).all()

    state = bath.init(KEY)
    is_new = jax.lax.scan(step, (state, first_list(bath, state)), jax.random.split(KEY, 30))[1]
    assert np.flatnonzero(is_new).tolist() == [0, 7, 14, 21, 28]


def test_xla_leaves_the_sorting_inside_the_loop_that_is_usually_skipped():
    def sorted_if(is_needed, values):
        return only_if(is_needed, jnp.sort, values, values)

    text = jax.jit(jax.vmap(sorted_if)).lower(jnp.zeros(2, bool), jnp.zeros((2, 5000))).compile().as_text()
    assert " sort(" in text
    assert " sort(" not in text.partition("ENTRY")[2]


def test_in_a_batch_a_list_that_serves_does_not_lengthen_the_search_of_one_that_does_not():
    """Each pass of that search is one candidate for every particle. All in one cell would make it 80 passes."""
    bath, passes = Counting(particles=80, box_length=11.0), []

    def terms(dx, dy):
        jax.debug.callback(lambda: passes.append(1))
        return [1]

    def count(shift):
        state = bath.init(KEY)
        neighbours = step_with_list(bath, KEY, (state, first_list(bath, state)))[0][1]
        return kernels.pair_sums(terms, (state.position + shift) % 11, 11.0, 1.0, neighbours=neighbours)

    jax.block_until_ready(jax.jit(jax.vmap(count))(jnp.array([0.0, 1.0])))
    jax.effects_barrier()
    assert 10 < len(passes) < 40


@pytest.mark.long
def test_repelling_discs_move_alike_with_and_without_a_list(x64):
    bath = kernels.RepellingBath(particles=80, box_length=11.0, warmup=0.0)
    state = kernels.BrownianBath.init(bath, KEY)
    without = jax.lax.scan(lambda state, key: bath.step(key, state), state, jax.random.split(KEY, 30))[1]
    np.testing.assert_allclose(jax.jit(kernels.advance)(KEY, bath, state)[1].displacements, without, atol=1e-10)


def test_a_step_that_asks_for_neighbours_must_name_its_range():
    @kernels.parameters
    class Nameless(Counting):
        ranges: ClassVar[tuple[str, ...]] = ()

    with pytest.raises(ValueError, match="name its cut-off"):
        states_of(Nameless())


@pytest.mark.parametrize("form", ["cpu", "gpu"])
def test_a_pair_sum_has_its_derivative(form):
    """Σ c (x_0 − x_j) over the one neighbour is −0.5 c."""

    def force(c):
        return kernels.pair_sums(lambda dx, dy: [c * dx], jnp.array([[1.0, 1.0], [1.5, 1.0]]), 8.0, 1.0)[0][0]

    with tuned_for(form):
        np.testing.assert_allclose(jax.jit(lambda: jax.jvp(force, [2.0], [1.0]))(), [-1, -0.5], rtol=1e-5)
