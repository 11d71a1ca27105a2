"""What a learner may ask to see, in cases worked by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ihpjax import kernels
from ihpjax.kernels.baths.velocities import velocities_in

KEY = jax.random.key(0)
# Two discs head-on along x, which overlap by 0.1 R_s, and a third beyond the hitchhiker's range.
STATE = kernels.BathState(jnp.array([[5.0, 5.0], [5.9, 5.0], [5.0, 7.0]]), jnp.array([-1, 1, 0]) * np.pi / 2)
DISCS = kernels.RepellingBath(particles=3, stiffness=10.0, D_t=0.5, warmup=0.0, steps_per_decision=16 * 2)
POSES = kernels.Pose(jnp.array([[5.2, 5.0], [4.5, 5.0]]), jnp.array([0.0, -np.pi / 2]))


@kernels.parameters
class Noting(kernels.Learning):
    def first_memory(self):
        return jnp.zeros(2), jnp.int32(0)

    def observe(self, nearest, memory, in_range, velocity):
        return kernels.angle_bin(nearest.angle), (velocity, in_range)


@pytest.mark.long
def test_a_learner_sees_the_velocity_under_the_forces_in_its_goals_frame_and_the_count_in_range():
    """The first disc swims to +x at 1.5, and is pushed back at k × 0.1 = 1. Its thermal motion is left out."""
    trainer = kernels.Trainer(bath=DISCS, learning=Noting(), cycles=2)
    state = trainer.init(KEY)._replace(bath=STATE, poses=POSES)
    velocity, in_range = jax.jit(trainer.step)(KEY, state)[0].learners.pending.memory
    assert_allclose(velocity, [[0.5, 0], [0, 0.5]], atol=1e-4)
    assert in_range.tolist() == [2, 1]


def test_a_table_follows_what_its_learner_sees():
    @kernels.parameters
    class Forward(kernels.Learning):
        bins: int = kernels.static(default=2)

        def observe(self, nearest, memory, velocity):
            return (velocity[1] > 0.4).astype(int), memory

    policy = kernels.TablePolicy(go_frequency=jnp.array([0.0, 1.0]), learning=Forward())
    leg = jax.jit(kernels.travel)(KEY, DISCS, STATE, kernels.RidingHitchhiker(policy=policy), POSES)[2]
    assert leg.host[0].tolist() == [-1, 0]
    with pytest.raises(ValueError, match="no velocities"):
        policy.choose(kernels.Pose(jnp.zeros(2), 0.0), STATE, 25.0)


def test_a_recording_gives_the_velocity_of_the_step_before_and_not_of_the_next():
    position = np.array([0.0, 1, 3, 6, 10])[:, None, None] * [0.1, 0]
    bath = kernels.RecordedBath(position=position, angle=np.zeros((5, 1)), box_length=9.0, steps_per_decision=2)
    assert_allclose(velocities_in(bath, bath._state_at(jnp.int32(2))), [[0.2 * 2, 0]], atol=1e-6)


def test_a_flow_adds_to_the_velocity():
    bath = kernels.VortexBath(particles=3, steps_per_decision=600)
    expected = 1.5 * kernels.heading(STATE.angle) + bath.flow_at(STATE.position)
    assert_allclose(velocities_in(bath, STATE), expected, atol=5e-3)
