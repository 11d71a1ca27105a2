"""A kernel object stands for its table, and comes back from the results."""

import numpy as np
import pytest

import ihpjax
from ihpjax import InputError, kernels
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.kernels import Arc, BrownianBath

from small_jobs import EVALUATED, small

ARC = Arc(go_angle=2.5, anticipation_angle=-0.25)
ANGLES = {"go_angle": 2.5, "anticipation_angle": -0.25}


@kernels.parameters
class Windy(BrownianBath):
    wind: float = 0.0
    gusts: tuple[float, ...] = (1.0, 2.0)


def points(config, overrides=None):
    return plan(resolve(config, (overrides or {}).items())).points


SAME = [
    ({"bath": BrownianBath(omega=0.2)}, {"bath": {"omega": 0.2}}),
    ({"bath": BrownianBath(box_length=10.0, D_t=0.5)}, {"bath": {"box_length": 10, "density": 3.75, "D_t": 0.5}}),
    ({"bath": kernels.AligningBath(D_r=np.float32(0.5))}, {"bath": {"kind": "aligning", "D_r": 0.5}}),
    ({"bath": Windy(wind=1.0, gusts=(3.0,))}, {"bath": {"kind": Windy, "wind": 1, "gusts": [3]}}),
    ({"training": kernels.Learning(bins=12)}, {"training": {"bins": 12}}),
    ({"goal": kernels.Course(distance=5.0)}, {"goal": {"distance": 5, "direction": "random"}}),
    ({"policy": ARC}, {"policy": ANGLES}),
    ({"policy": kernels.GreedyPolicy()}, {"evaluation": {"model": "greedy"}}),
    ({"hitchhiker": kernels.RidingHitchhiker(policy=ARC)}, {"policy": ANGLES}),
    ({"hitchhiker": kernels.PotentialHitchhiker(arc=ARC)}, {"policy": ANGLES, "evaluation": {"model": "potential"}}),
    (
        {"hitchhiker": kernels.CarrierHitchhiker(arc=ARC, capacity=2)},
        {"policy": ANGLES, "hitchhiker": {"capacity": 2}, "evaluation": {"model": "carrier"}},
    ),
    ({"evaluation": {"bath": BrownianBath(D_r=0.5)}}, {"evaluation": {"bath": {"D_r": 0.5}}}),
    ({"cases": [{"bath": BrownianBath(omega=it)} for it in (0.0, 1.0)]}, {"bath": {"omega": [0, 1]}}),
]


@pytest.mark.parametrize(("objects", "tables"), SAME)
def test_an_object_gives_the_points_of_its_table(objects, tables):
    assert [it.name for it in points(objects)] == [it.name for it in points(tables)]


@pytest.mark.parametrize("particles", [1, 37, 375, 1001])
def test_an_object_replaces_every_key_of_the_table_that_it_overrides(particles):
    bath = BrownianBath(particles=particles, box_length=7.3)
    (point,) = points({"bath": {"omega": [1, 2], "steps_per_decision": 12, "D_t": 1}}, {"bath": bath})
    assert point.bath_info.bath == bath


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"bath": BrownianBath(box_length=np.array([20.0, 10.0]))}, "no key of a job can hold this box_length"),
        ({"hitchhiker": kernels.PotentialHitchhiker(arc=ARC, pull_speed=1.0)}, "hold this pull_speed"),
        ({"policy": kernels.TablePolicy(go_frequency=np.ones(360))}, "hold this go_frequency"),
        ({"bath": ARC}, "none of the classes that bath.kind chooses"),
        ({"bath": [BrownianBath(), BrownianBath()]}, '"cases"'),
        ({"evaluation": ARC}, "give its keys"),
    ],
)
def test_an_object_that_no_keys_can_describe_is_refused(config, cause):
    with pytest.raises(InputError, match=cause):
        points(config)


@pytest.fixture(scope="module")
def results():
    return small(EVALUATED | {"bath.omega": [0, 0.5], "evaluation.density": 1})


def test_a_points_bath_comes_back(results):
    assert results.bath(omega=0.5) == BrownianBath(omega=0.5, box_length=8.0, particles=64)
    assert results.bath("training", omega=0) == BrownianBath(box_length=8.0, particles=32)
    with pytest.raises(InputError, match=r"several baths\. Choose one by omega"):
        results.bath()


def test_a_policy_is_filmed_in_the_bath_that_it_was_trained_in(results):
    policy, other = results.policy(omega=0.5), BrownianBath(box_length=8.0, particles=32)
    assert ihpjax.animate(policy, duration=1)._bath == results.bath("training", omega=0.5)
    assert ihpjax.animate(policy, bath=other, duration=1)._bath == other


def test_a_policy_from_several_baths_asks_which_to_film():
    policy = small(EVALUATED | {"policy.go_angle": 2, "bath.omega": [0, 0.5]}).policy()
    with pytest.raises(InputError, match=r"give one as `bath`.*by omega"):
        ihpjax.animate(policy)
