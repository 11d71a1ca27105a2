"""The checkers pass our components, and name each way of breaking the protocols."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ihpjax
from ihpjax import kernels
from ihpjax.ensembles import Evaluation
from ihpjax.kernels import BrownianBath, Choice, Motion
from ihpjax.kernels.neural import random_weights
from ihpjax.testing import check_bath, check_hitchhiker, check_observable, check_policy

from small_jobs import ROOT

SMALL = {"particles": 20, "box_length": 6.0}
ARC = kernels.Arc(go_angle=2.0)


def example(path, name):
    return runpy.run_path(ROOT / path)[name]


@pytest.mark.end_to_end
@pytest.mark.parametrize(
    "make",
    [
        lambda: BrownianBath(**SMALL, D_r=0.0),
        lambda: kernels.InertialBath(**SMALL, D_t=0.1),
        lambda: kernels.RepellingBath(**SMALL, warmup=1),
        lambda: kernels.AligningBath(**SMALL, warmup=1),
        lambda: kernels.VortexBath(**SMALL),
        lambda: kernels.GradientBath(**SMALL, D_t=0.1, warmup=1),
        lambda: ihpjax.read_recording(ROOT / "configs/tracks.csv", frames_per_decision=40).bath,
        lambda: example("configs/tumbling.py", "TumblingBath")(**SMALL),
    ],
    ids=["abp", "inertial", "repelling", "aligning", "vortices", "gradient", "recorded", "tumbling"],
)
def test_our_baths_pass(make):
    assert check_bath(make()) is None


@pytest.mark.end_to_end
def test_our_policies_pass():
    neural = kernels.NeuralPolicy(weights=random_weights(jax.random.key(0), 4))
    table = kernels.TablePolicy(go_frequency=np.linspace(0, 1, 360))
    for policy in ARC, kernels.GreedyPolicy(), neural, table, example("configs/rules.py", "Cautious")(arc=ARC):
        assert check_policy(policy) is None


def changed(**fields):
    return lambda step, key, state: (step(key, state)[0]._replace(**fields), step(key, state)[1])


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda step, key, state: step(key, state)[0], "must return a BathState and the displacements"),
        (lambda step, key, state: (step(key, state)[0], state.angle), r"displacements.*shape \(20, 2\)"),
        (changed(extra=jnp.zeros(3)), r"changes the type of state\.extra from None to float32"),
        (changed(angle=jnp.zeros(20, int)), r"state\.angle from float32.*to int32"),
        (lambda step, key, state: (step(key, state)[0], 6 * step(key, state)[1]), "disagree with its positions"),
        (changed(position=jnp.full((20, 2), 7.0, "float32")), "leaves the box"),
        (changed(position=jnp.full((20, 2), jnp.nan, "float32")), "NaN"),
        (lambda step, key, state: step(jax.random.key(0), state), "step ignores its key"),
        (lambda step, key, state: step(key, state._replace(speed_factor=None)), "ignores a hitchhiker's load"),
    ],
)
def test_a_faulty_step_is_named(fault, message):
    @kernels.parameters
    class Faulty(BrownianBath):
        def step(self, key, state):
            return fault(super().step, key, state)

    with pytest.raises(AssertionError, match=message):
        check_bath(Faulty(**SMALL))


def test_a_faulty_class_is_named():
    @kernels.parameters
    class Same(BrownianBath):
        def init(self, key):
            return super().init(jax.random.key(0))

    @kernels.parameters
    class Traced(BrownianBath):
        steps_per_decision: int = 6

    class Undecorated(BrownianBath):
        pass

    for cls, message in (Same, "init ignores its key"), (Traced, "kernels.static"), (Undecorated, "no pytree"):
        with pytest.raises(AssertionError, match=message):
            check_bath(cls(**SMALL))
    with pytest.raises(AssertionError, match=r"such as Same\(\), and not the class"):
        check_bath(Same)


@pytest.mark.parametrize(
    ("choose", "message"),
    [
        (lambda *view: tuple(ARC.choose(*view)), "must return a Choice"),
        (lambda pose, state, box: Choice(0, state.angle > 0), r"go must have shape \(\)"),
        (lambda *view: Choice(ARC.choose(*view).host, True), "beyond R_s"),
        (lambda *view: Choice(-1, False), "no valid index"),
        (lambda pose, state, box: ARC.choose(pose, state._replace(present=None), box), "absent"),
    ],
)
def test_a_faulty_policy_is_named(choose, message):
    with pytest.raises(AssertionError, match=message):
        check_policy(kernels.parameters(type("Faulty", (), {"choose": staticmethod(choose)}))())


@pytest.mark.end_to_end
def test_our_hitchhikers_and_observables_pass():
    for hitchhiker in example("configs/motor.py", "Motor")(), kernels.CarrierHitchhiker(arc=ARC, capacity=2):
        assert check_hitchhiker(hitchhiker) is None
    assert check_observable(example("configs/crowding.py", "Crowding")()) is None
    lowest = {"measure": lambda self, moment: {"lowest": moment.bath.position.min()}}
    assert check_observable(kernels.parameters(type("Lowest", (), lowest))()) is None


@pytest.mark.parametrize(
    ("motion", "holds", "message"),
    [
        (lambda grip, state: Motion(grip), False, "must return a Motion and the memory"),
        (lambda grip, state: (Motion(grip, 0.5), None), False, r"rest_velocity must have shape \(2"),
        (lambda grip, state: (Motion(grip), 1.0), False, "built like that of first_memory"),
        (lambda grip, state: (Motion(grip, weights=state.angle), None), False, "holds_particles = True"),
        (lambda grip, state: (Motion(grip, weights=state.angle), None), True, "reaches beyond R_s"),
        pytest.param(
            lambda grip, state: (Motion(grip, jnp.full(2, jnp.nan)), None), False, "NaN", marks=pytest.mark.slow
        ),
        pytest.param(
            lambda grip, state: (Motion(grip._replace(host=jnp.int32(1))), None),
            False,
            "absent",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_faulty_hitchhiker_is_named(motion, holds, message):
    @kernels.parameters
    class Faulty(kernels.RidingHitchhiker):
        holds_particles = holds

        def motion(self, grip, pose, state, bath, memory):
            return motion(grip, state)

    with pytest.raises(AssertionError, match=message):
        check_hitchhiker(Faulty())


def test_a_motion_that_would_be_ignored_is_refused():
    @kernels.parameters
    class Pulled(kernels.PotentialHitchhiker):
        def motion(self, grip, pose, state, bath, memory):
            return Motion(grip, jnp.ones(2)), memory

    with pytest.raises(AssertionError, match="carried = False"):
        check_hitchhiker(Pulled(arc=ARC))
    with pytest.raises(ValueError, match="carried = False"):
        Evaluation(hitchhiker=Pulled(arc=ARC), runs=1, duration=2).run(0)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        (lambda moment: moment.time, "must return its values by name"),
        (lambda moment: {"two words": 1}, "a name is a word"),
        (lambda moment: {"phase": 1j * moment.time}, "must be a real number"),
        (lambda moment: {"rate": 1 / moment.time}, "rate from Faulty.measure is infinite"),
    ],
)
def test_a_faulty_observable_is_named(measure, message):
    with pytest.raises(AssertionError, match=message):
        check_observable(kernels.parameters(type("Faulty", (), {"measure": staticmethod(measure)}))())


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_jax_md_integrator_is_a_bath():
    pytest.importorskip("jax_md")
    discs = example("docs/examples/jax_md_bath.py", "SoftDiscs")
    check_bath(discs(**SMALL))
    free = {"particles": 40, "box_length": 8.0, "steps_per_decision": 6, "D_r": 0.06, "D_t": 0.01}
    theirs, ours = (
        Evaluation(hitchhiker=kernels.RidingHitchhiker(policy=ARC), bath=bath, runs=400, duration=60).run(0)
        for bath in (discs(stiffness=0.0, **free), BrownianBath(**free))
    )
    error = np.hypot(theirs["drift_speed_error"], ours["drift_speed_error"])
    assert abs(theirs["drift_speed"] - ours["drift_speed"]) < 4 * error < ours["drift_speed"] / 3


def test_a_wrapper_that_ignores_its_key_is_named():
    @kernels.parameters
    class Wrapper:
        inner: BrownianBath
        box_length = property(lambda self: self.inner.box_length)
        steps_per_decision = property(lambda self: self.inner.steps_per_decision)

        def init(self, key):
            return self.inner.init(key)

        def step(self, key, state):
            return self.inner.step(jax.random.key(0), state)

    with pytest.raises(AssertionError, match="step ignores its key"):
        check_bath(Wrapper(inner=BrownianBath(**SMALL)))
