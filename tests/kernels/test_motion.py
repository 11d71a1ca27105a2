"""Hitchhikers with dynamics of their own, and a place as the goal, in cases worked by hand."""

import ast

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ihpjax import kernels
from ihpjax.kernels import Arc, BathState, BrownianBath, CarrierHitchhiker, Motion, Pose, RidingHitchhiker, travel

from small_jobs import ROOT, example

KEY = jax.random.key(0)
MOTOR = example("motor.py", "Motor")
FOUR = BrownianBath(particles=4, box_length=10.0, D_r=0.0)
# The nearest heads away. The next two head up and left. The last is out of range.
AROUND = BathState(jnp.array([[5.1, 5], [5, 5.5], [4.2, 5], [5, 7]]), jnp.array([np.pi, 0, np.pi / 2, 0]))
MIDDLE = Pose(jnp.array([[5.0, 5.0]]), jnp.zeros(1))
ALONE = 1.5 * np.array([[0, -1], [0, 1], [-1, 0], [0, 1]])


@pytest.mark.parametrize(
    ("go_angle", "capacity", "held", "total"),
    [(4, None, [1, 2], [-0.6, 0.6]), (4, 1, [1], [0, 1]), (0, None, [], [0, 0])],
    ids=["all that suit", "the nearest that suits", "none"],
)
def test_a_carrier_by_hand(go_angle, capacity, held, total):
    carrier = CarrierHitchhiker(arc=Arc(go_angle=go_angle), friction=0.5, capacity=capacity)
    state, _, leg = jax.jit(travel)(KEY, FOUR, AROUND, carrier, MIDDLE)
    assert_allclose(leg.steps[:, 0], np.tile(total, (6, 1)) / 6, atol=1e-6)
    assert leg.host[0, 0] == (held[0] if held else -1)
    moved = ALONE.copy()
    moved[held] = total
    assert_allclose(state.position - AROUND.position, moved, atol=1e-5)


@pytest.mark.parametrize("name", ["host_speed_factor", "angle_noise", "opposing_speed"])
def test_a_carrier_refuses_what_is_not_defined_for_it(name):
    with pytest.raises(ValueError, match=f"{name} is not defined for CarrierHitchhiker"):
        travel(KEY, FOUR, AROUND, CarrierHitchhiker(arc=Arc(go_angle=2)), MIDDLE, **{name: 0.5})


def test_a_motor_swims_smoothly_at_rest_and_not_on_a_host():
    poses = Pose(jnp.full((2, 2), 5.0), jnp.array([np.pi / 2, np.pi]))
    motor = MOTOR(policy=Arc(go_angle=1.0), motor_speed=0.6)
    leg = jax.jit(travel)(KEY, FOUR, AROUND, motor, poses)[2]
    assert_allclose(leg.steps[:, 0], np.tile([-0.1, 0], (6, 1)), atol=1e-6)
    assert_allclose(leg.total[1], [0.1, -1.5], atol=1e-5)
    assert_allclose(leg.jump, [[0, 0], [0.1, 0]], atol=1e-6)


def test_a_shift_at_rest_is_no_jump():
    @kernels.parameters
    class Hopper:
        carried = True
        motion: float = 0.3  # A field, and no method.

        def grip(self, pose, state, bath):
            return kernels.Grip(jnp.int32(0), jnp.bool_(False), self.motion * kernels.heading(pose.goal))

    leg = jax.jit(travel)(KEY, FOUR, AROUND, Hopper(), MIDDLE)[2]
    assert_allclose([leg.total[0], leg.jump[0]], [[0, 0.3], [0, 0]], atol=1e-6)


def test_a_hitchhiker_gets_its_own_key_and_forgets_at_the_end_of_an_episode():
    @kernels.parameters
    class Restless(RidingHitchhiker):
        def first_memory(self):
            return 1.0

        def motion(self, grip, pose, state, bath, age, key):
            velocity = age * kernels.heading(jax.random.uniform(key, maxval=7))
            return Motion(kernels.Grip(grip.host, jnp.bool_(False), 0 * grip.shift), velocity), age + 1

    learning, course = kernels.Learning(max_decisions=2), kernels.Course(distance=100.0)
    trainer = kernels.Trainer(bath=FOUR, learning=learning, course=course, cycles=3, hitchhiker=Restless())
    steps = jax.lax.scan(lambda state, key: trainer.step(key, state), trainer.init(KEY), jax.random.split(KEY, 4))[
        1
    ].steps
    moves = np.asarray(steps).sum(axis=2) @ [1, 1j]
    assert_allclose(abs(moves).T, [[1, 2, 1, 2]] * 3, rtol=1e-5)
    assert len(np.unique(np.angle(moves).round(4))) == 12


def test_steering_follows_the_straight_line_to_the_place(x64):
    goal, steps = kernels.PointGoal(distance=3.0), np.random.default_rng(0).normal(0, 2, (200, 2))

    def steer(carried, step):
        gain, bearing = goal.steer(Pose(jnp.zeros(2), carried[1]), carried[0], step)
        return ((carried[0] + gain, bearing),) * 2

    progress, bearing = jax.lax.scan(steer, (0.0, 0.7), steps)[1]
    way = 3 * kernels.heading(0.7) - steps.cumsum(axis=0)
    assert_allclose((3 - progress)[:, None] * kernels.heading(bearing), way, atol=1e-9)


def test_a_journey_to_a_place_ends_at_its_radius_and_at_twice_its_distance():
    left = np.array([0.5, 1.0, 1.01, 7.99, 8.0])
    assert kernels.PointGoal(distance=4.0).outcome(4 - left).tolist() == [1, 1, 0, 0, -1]
    with pytest.raises(ValueError, match="must be below its distance"):
        kernels.PointGoal(distance=1.0, radius=1.0)


@pytest.mark.parametrize("file", ["motor.py", "staying.py", "crowding.py"])
def test_an_example_is_short(file):
    assert len((ROOT / "configs" / file).read_text(encoding="utf-8").splitlines()) < 25


def test_the_carrier_needs_nothing_private():
    tree = ast.parse((ROOT / "ihpjax" / "kernels" / "carrier.py").read_text(encoding="utf-8"))
    imports = [node for node in tree.body if isinstance(node, ast.ImportFrom) and node.module.startswith("ihpjax")]
    names = {alias.name for node in imports for alias in node.names}
    assert "Motion" in names
    assert names - set(kernels.__all__) == set()
