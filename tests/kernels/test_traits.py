"""A declared trait holds for as long as the method that it describes is inherited."""

from typing import ClassVar

from ihpjax import kernels
from ihpjax.kernels import Arc, BrownianBath, Learning, RidingHitchhiker, traits


def test_a_subclass_keeps_a_trait_until_it_replaces_the_method():
    @kernels.parameters
    class Slow(BrownianBath):
        speed: float = 0.5

    @kernels.parameters
    class Restepped(Slow):
        def step(self, key, state):
            return super().step(key, state)

    @kernels.parameters
    class Declared(Restepped):
        swims_freely: ClassVar[bool] = True

    assert [traits.swims_freely(each()) for each in (BrownianBath, Slow, Restepped, Declared)] == [
        True,
        True,
        False,
        True,
    ]
    assert traits.is_ideal_gas(BrownianBath())
    assert not traits.is_ideal_gas(Slow())


def test_a_users_field_of_the_same_name_declares_nothing():
    @kernels.parameters
    class Switched(Learning):
        needs_next_action: bool = False

        def update(self, value, reward, next_values, next_action, episode):
            return next_values[next_action]

    assert traits.needs_next_action(Switched())
    assert not traits.needs_next_action(Learning())


def test_a_policy_that_declares_nothing_is_given_a_key_if_it_names_one():
    @kernels.parameters
    class Random(Arc):
        def choose(self, pose, state, box_length, key):
            return key

    assert traits.call_choose(Random(go_angle=1.0), None, None, 25.0, "the key") == "the key"
    assert not traits.skips_absent_particles(RidingHitchhiker(policy=Random(go_angle=1.0)))
    assert traits.skips_absent_particles(RidingHitchhiker(policy=Arc(go_angle=1.0)))
