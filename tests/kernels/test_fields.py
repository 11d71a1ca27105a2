"""A field is declared once, and Python checks what a config checks."""

import dataclasses
import inspect
import math

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ihpjax import InputError, kernels
from ihpjax.ensembles import Environment, NeuralTraining, Training
from ihpjax.jobs.config.job import resolve
from ihpjax.kernels import Arc, BrownianBath, Learning
from ihpjax.kernels.conditions import Conditions
from ihpjax.kernels.fields import declarations_of

CONFIGS = {
    kernels.InertialBath: ("bath", {"bath.kind": "inertial"}),
    kernels.RepellingBath: ("bath", {"bath.kind": "repelling"}),
    kernels.AligningBath: ("bath", {"bath.kind": "aligning"}),
    kernels.VortexBath: ("bath", {"bath.kind": "vortices"}),
    kernels.GradientBath: ("bath", {"bath.kind": "gradient"}),
    Arc: ("policy", {"policy.go_angle": 1}),
    Learning: ("training", {}),
    Training: ("training", {}),
    NeuralTraining: ("neural", {"evaluation.model": "neural"}),
}


@pytest.mark.parametrize("cls", CONFIGS)
def test_python_and_configs_refuse_the_same_numbers(cls):
    (table, config), refused = CONFIGS[cls], 0
    for name, declared in declarations_of(cls).items():
        if declared.is_bounded and name not in ("particles", "record_episodes", *declarations_of(Conditions)):
            for value in max(declared.at_least, declared.above) - 1, 2 * declared.at_most, math.nan:
                with pytest.raises(ValueError, match=f"{name} = .*(must be|limit)"):
                    cls(**({"go_angle": 1} if cls is Arc else {}) | {name: value})
                with pytest.raises(InputError, match=f"{name} = .*(must be|limit)"):
                    resolve(config | {f"{'bath' if name == 'replay' else table}.{name}": value})
                refused += 1
    assert refused >= 6


@pytest.mark.parametrize("array", [np.array, jnp.array])
def test_every_entry_of_an_array_is_checked(array):
    with pytest.raises(ValueError, match=r"D_r = .*at least 0 \(D_r: Rotational diffusivity, in 1/τ_Q"):
        BrownianBath(D_r=array([0.1, -0.1]))


def test_jax_may_rebuild_a_class_with_any_leaves():
    slope = jax.grad(lambda bath: -bath.D_r - 1e9 * bath.box_length)(BrownianBath())
    assert (slope.D_r, slope.box_length) == (-1, -1e9)
    assert jax.tree.map(lambda _: 0, BrownianBath()).box_length == 0
    assert jax.jit(lambda rate: BrownianBath(D_r=rate).D_r)(-1.0) == -1


def test_a_new_default_keeps_the_range():
    @kernels.parameters
    class Slow(BrownianBath):
        speed: float = 0.1
        mood: str = kernels.field("calm", choices=("calm", "wild"), help="How it swims")

    assert len(jax.tree.leaves(Slow())) == 4
    assert "mood: How it swims." in Slow.__doc__
    for wrong in {"speed": -1}, {"mood": "odd"}, {"particles": 2.5}:
        with pytest.raises(ValueError, match=next(iter(wrong))):
            dataclasses.replace(Slow(), **wrong)


def test_limiting_cases_stay_open_to_kernels():
    assert (BrownianBath(speed=0).speed, Learning(learning_rate=0, max_decisions=1e3).max_decisions) == (0, 1000)
    with pytest.raises(InputError, match="above 0"):
        resolve({"bath.speed": 0})


def test_a_bath_on_its_own_may_fill_a_unit_box():
    bath = kernels.RepellingBath(box_length=1.0, diameter=0.02)
    for with_a_hitchhiker in Training, Environment:
        with pytest.raises(ValueError, match="wider than the scan circle"):
            with_a_hitchhiker(bath=bath)
    with pytest.raises(InputError, match="above 2"):
        resolve({"bath.box_length": 1})


def test_a_new_value_traces_nothing_anew():
    chex.clear_trace_counter()
    step = jax.jit(chex.assert_max_traces(lambda bath, key: bath.step(key, bath.init(key))[1], n=1))
    slow, fast = (step(BrownianBath(particles=5, speed=speed), jax.random.key(0)) for speed in (1.0, 2.0))
    chex.assert_trees_all_close(2 * slow, fast)


def test_a_bath_from_its_density():
    assert BrownianBath.from_density(0.6) == BrownianBath()
    assert kernels.InertialBath.from_density(0.5, box_length=np.array([3, 5])).particles == 8
    with pytest.raises(ValueError, match="density = -1"):
        BrownianBath.from_density(-1)


@pytest.mark.parametrize(
    ("docstring", "after"),
    [
        ("Title.\n\nAttributes:\n    first: by hand.\n\nExample:\n    code", "\n\nExample:\n    code"),
        ("Title.\n\nExample:\n    code\n\nAttributes:\n    first: by hand.", ""),
    ],
)
def test_declared_fields_join_the_attributes_wherever_an_example_stands(docstring, after):
    @kernels.parameters
    class Described:
        __doc__ = docstring
        first: float = kernels.field(1.0, help="Not repeated")
        second: float = kernels.field(2.0, unit="R_s", help="Declared")

    assert Described.__doc__.endswith(f"Attributes:\n    first: by hand.\n    second: Declared, in R_s.{after}")
    assert str(inspect.signature(Described)) == "(*, first=1.0, second=2.0)"


def test_an_example_is_not_taken_for_the_attributes():
    assert "(375, 2) 0.25\n\nAttributes:\n    particles: " in BrownianBath.__doc__
