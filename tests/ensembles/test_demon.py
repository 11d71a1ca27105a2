"""Power and information, against closed forms."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import entr
from scipy.stats import norm

from ihpjax import kernels
from ihpjax.ensembles import Evaluation
from ihpjax.ensembles.information import mutual_information
from ihpjax.figures.demon_plots import peak, stall
from ihpjax.kernels import Arc, BrownianBath, RidingHitchhiker

# Angles are drawn anew at every step, and nobody moves. So the truth at a look is uniform, whatever came before.
SCRAMBLED = BrownianBath(particles=10, box_length=6.0, D_r=1e3, speed=0.0, steps_per_decision=1)
IN_RANGE = 1 - (1 - np.pi / 36) ** 10


def entropy(share):
    return (entr(share) + entr(1 - share)) / np.log(2)


def evaluated(policy, **options):
    hitchhiker = RidingHitchhiker(policy=policy, boarding="keep_offset")
    return Evaluation(hitchhiker=hitchhiker, bath=SCRAMBLED, runs=3000, duration=60, **options).run(progress=False)


def assert_measures(results, name, expected):
    assert abs(results[name] - expected) < 4 * results[f"{name}_error"] < 0.06


@pytest.mark.long
@pytest.mark.parametrize("noise", [None, 0.7, 50.0])
def test_bits_of_an_arc_from_a_perfect_sensor_to_a_blind_one(noise):
    results = evaluated(Arc(go_angle=3.0), angle_noise=noise)
    images = np.linspace(-np.pi, np.pi, 2001)[:, None] + 2 * np.pi * np.arange(-50, 51)
    go = (norm.cdf(1.5, images, noise or 1e-9) - norm.cdf(-1.5, images, noise or 1e-9)).sum(axis=1)
    assert_measures(results, "bits_per_decision", entropy(IN_RANGE * go.mean()) - IN_RANGE * entropy(go).mean())
    assert results["power"] == results["work_per_bit"] == 0


@kernels.parameters
class Coin:
    def choose(self, pose, state, box_length, key):
        host, _, seen = kernels.look(pose, state, box_length)
        return kernels.Choice(host, seen & jax.random.bernoulli(key))


@pytest.mark.end_to_end
def test_a_coin_knows_only_whether_anything_is_there_and_slides_back_half_the_time():
    results = evaluated(Coin(), opposing_speed=0.5)
    riding = results["riding_share"][results["time"] > 30].mean()
    assert_measures(results, "bits_per_decision", entropy(riding) - 2 * riding)
    assert_measures(results, "power", -0.25 * (1 - riding))
    assert results["jump_power"] == 0
    assert results["ride_power"] == results["power"] == results["drift_speed"] / 2
    assert_allclose(results["work_per_bit"], results["power"] / results["bits_per_decision"])


def test_chance_alone_carries_no_information():
    tallies = np.random.default_rng(0).multinomial(20_000, np.full(722, 1 / 722), 200).reshape(200, 361, 2)
    bits = mutual_information(tallies.astype(float))
    assert abs(bits.mean()) < 4 * bits.std() / np.sqrt(200) < 0.001


def test_the_stall_and_the_peak_of_a_straight_line():
    force = np.array([0, 0.3, 0.7, 1.2, 2])
    assert_allclose([stall(force, 1 - force), *peak(force, force * (1 - force))], [1, 0.5, 0.25])
    assert np.isnan([stall(force, 3 - force), *peak(force, force)]).all()
