"""The Q update, the choice and the diagram, worked by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ihpjax.kernels import (
    Arc,
    Learning,
    Transition,
    angle_bin,
    conclude,
    decide,
    decision_arc,
    epsilon_greedy,
    go_frequency,
    learn,
    new_learner,
)
from ihpjax.kernels.diagram import bin_centres, stray_share
from ihpjax.kernels.hitchhiker import Sighting

RULES = Learning(episodes=2, max_decisions=5)
COIN_SAYS_GO = jnp.array([0.0, 0.0])
TABLE = np.zeros((360, 2), np.float32)
TABLE[10], TABLE[20] = [1, 2], [50, 30]


def sees(state):
    return Sighting(jnp.int32(0), jnp.asarray(bin_centres()[state or 0]), jnp.bool_(state is not None))


def live(*moments, rules=RULES):
    """Each moment is the state seen, or None, and the gain that follows."""
    learner = new_learner()._replace(table=jnp.asarray(TABLE))
    for state, gain in moments:
        learner, _ = decide(learner, sees(state), COIN_SAYS_GO, rules)
        learner, ending = conclude(learner, gain, 12.5, rules)
    return learner, ending


def changes(table):
    return {tuple(place): pytest.approx(float(table[tuple(place)])) for place in np.argwhere(table != TABLE).tolist()}


def test_the_update():
    table = learn(TABLE, Transition(10, 1, 3.0, 20, False), Learning())
    assert changes(table) == {(10, 1): 0.99 * 2 + 0.01 * (3 + 0.9 * 50)}


def test_the_update_waits_for_the_next_particle_and_is_discounted_once():
    assert changes(live((10, 1.0), (None, 0.0), (None, 0.0))[0].table) == {}
    assert changes(live((10, 1.0), (None, 0.0), (None, 0.0), (20, 0.0))[0].table) == {(10, 1): 1.98 + 0.45}


@pytest.mark.parametrize("sign", [1, -1])
def test_the_terminal_step_pays_and_does_not_bootstrap(sign):
    learner, ending = live((20, sign * 12.5))
    assert changes(learner.table) == {(20, 1): 0.99 * 30 + sign}
    assert tuple(ending) == (True, sign, 1)


def test_nothing_pending_crosses_into_the_next_episode():
    assert changes(live((10, 13.0), (20, 0.0))[0].table) == {(10, 1): 1.98 + 1}


def test_a_timeout_makes_no_update():
    moments = [(10, 1.0)] + [(None, 0.0)] * 4
    assert tuple(live(*moments)[1]) == (True, 0, 5)
    learner, _ = live(*moments, (20, 0.0))
    assert changes(learner.table) == {}
    assert (learner.episode, learner.decisions, learner.progress) == (1, 1, 0)


def test_a_finished_cycle_stops_learning():
    learner, ending = live((10, 13.0), (20, 13.0), (10, 0.0), rules=Learning(episodes=1))
    assert changes(learner.table) == {(10, 1): 2.98}
    assert learner.episode == 1
    assert not ending.ended


def test_epsilon_falls_from_one_to_zero():
    assert_allclose(Learning().exploration(np.array([0, 333, 999])), [1, 2 / 3, 0], atol=1e-7)


@pytest.mark.parametrize(
    ("values", "epsilon", "chance"),
    [([0, 1], 0, 1), ([1, 0], 0, 0), ([2, 2], 0, 0.5), ([0, 1], 0.4, 0.8), ([1, 0], 1, 0.5)],
)
def test_epsilon_greedy(values, epsilon, chance):
    uniform = np.stack(np.meshgrid(*[(np.arange(20) + 0.5) / 20] * 2), axis=-1).reshape(-1, 2)
    assert jax.vmap(epsilon_greedy, (None, None, 0))(jnp.array(values), epsilon, uniform).mean() == pytest.approx(
        chance
    )


def test_the_bins():
    assert_array_equal(angle_bin(bin_centres() + 2 * np.pi), np.arange(360))
    assert_array_equal(angle_bin(np.array([-1e-9, 0.0, -3.1415, 3.1415])), [179, 180, 0, 359])
    assert set(angle_bin(np.array([-np.pi, np.pi])).tolist()) <= {0, 359}


def test_a_tie_counts_one_half():
    assert go_frequency(np.array([[[0, 1]], [[1, 0]], [[3, 3]], [[-2, -1]]])) == [0.625]


@pytest.mark.parametrize("centre", [0, 40, -75, 170, 180])
def test_the_arc_of_a_diagram_also_across_pi(centre):
    arc = Arc(go_angle=np.radians(100), anticipation_angle=np.radians(centre))
    frequency = np.where(np.cos(bin_centres() - np.radians(centre)) > np.cos(np.radians(50)), 0.51, 0.5)
    assert_array_equal(arc.contains(bin_centres()), frequency > 0.5)
    for found in decision_arc(frequency), jax.jit(decision_arc)(frequency):
        assert found.go_angle == pytest.approx(arc.go_angle)
        assert abs(np.exp(1j * found.anticipation_angle) - np.exp(1j * arc.anticipation_angle)) < 1e-5
    assert stray_share(frequency) == 0


def test_a_diagram_of_two_arcs_is_noticed():
    frequency = np.zeros(360)
    frequency[150:210], frequency[:10], frequency[-10:] = 1, 1, 1
    assert stray_share(frequency) == 0.25


@pytest.mark.parametrize("value", [0, 1])
def test_an_empty_or_full_diagram(value):
    arc = decision_arc(np.full(360, float(value)))
    assert (arc.go_angle, arc.anticipation_angle) == (2 * np.pi * value, 0)
    assert np.all(arc.contains(np.array([-np.pi, 0, 1, np.pi])) == value)
