"""Nothing sees, boards or moves through a side that a bath declares closed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ihpjax import kernels
from ihpjax.ensembles import Environment, Evaluation, NeuralTraining, Trajectories
from ihpjax.errors import InputError
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.kernels.baths.flow import passive_steps
from ihpjax.testing import check_bath

from small_jobs import example

KEY, L = jax.random.key(0), 6.0
Channel, Motor = example("channel.py", "Channel"), example("motor.py", "Motor")
ANY = kernels.Arc(go_angle=2 * np.pi)
STILL = Channel(particles=1, box_length=L, speed=0.0, steps_per_decision=2)
# One hitchhiker faces the particle across the wall, and the other across the periodic side.
STATE = kernels.BathState(jnp.array([[0.2, 0.2]]), jnp.zeros(1))
POSES = kernels.Pose(jnp.array([[0.2, L - 0.2], [L - 0.2, 0.2]]), jnp.zeros(2))


@pytest.mark.parametrize(
    "hitchhiker",
    [
        kernels.RidingHitchhiker(policy=ANY),
        kernels.RidingHitchhiker(policy=kernels.TablePolicy(go_frequency=np.ones(360))),
        kernels.RidingHitchhiker(policy=kernels.GreedyPolicy()),
        kernels.PotentialHitchhiker(arc=ANY),
        kernels.CarrierHitchhiker(arc=ANY),
    ],
    ids=["arc", "table", "greedy", "potential", "carrier"],
)
def test_no_hitchhiker_boards_across_a_wall(hitchhiker):
    def host(pose):
        return kernels.travel(KEY, STILL, STATE, hitchhiker, jax.tree.map(lambda it: it[None], pose))[2].host[0, 0]

    assert jax.jit(lambda: jax.lax.map(host, POSES))().tolist() == [-1, 0]


@pytest.mark.long
def test_neither_a_learner_nor_an_environment_sees_across_a_wall():
    eager = kernels.Trainer(bath=STILL, cycles=2)
    state = eager.init(KEY)._replace(bath=STATE, poses=POSES)
    assert jax.jit(eager.step)(KEY, state)[0].learners.pending.waiting.tolist() == [False, True]
    environment = Environment(bath=STILL)
    start = environment.reset(KEY)[1]._replace(bath=STATE)
    assert jax.vmap(lambda pose: environment.observe(start._replace(pose=pose))[0])(POSES).tolist() == [0, 1]


def test_a_motor_stops_at_the_wall_and_slides_along_it():
    motor, far = Motor(policy=ANY, motor_speed=np.sqrt(2)), STATE._replace(position=jnp.full((1, 2), 3.0))
    poses = kernels.Pose(jnp.array([[0.5, L - 0.7]]), jnp.array([np.pi / 4]))
    _, after, leg = kernels.travel(KEY, STILL, far, motor, poses)
    np.testing.assert_allclose(leg.steps[:, 0], [[-0.5, 0.5], [-0.5, 0.2]], atol=1e-5)
    np.testing.assert_allclose(after.position[0], [L - 0.5, L], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"hitchhiker": kernels.RidingHitchhiker(policy=ANY, boarding="keep_offset")},
        {"hitchhiker": ANY, "host_speed_factor": 0.5, "opposing_speed": 3.0},
        {"hitchhiker": kernels.CarrierHitchhiker(arc=ANY)},
        {"hitchhiker": kernels.PotentialHitchhiker(arc=ANY, pull_cap="each")},
    ],
)
def test_paths_and_particles_stay_between_the_walls(options):
    results = Trajectories(
        bath=Channel(particles=30, box_length=L), runs=3, duration=40, with_bath=True, **options
    ).run(0)
    for y in results["path"][..., 1] + results["origin"][:, None, 1], results["bath_position"][..., 1]:
        assert y.min() > -1e-4
        assert y.max() < L + 1e-4
    assert np.abs(np.diff(results["bath_position"][..., 1], axis=1)).max() < 1


def test_discs_do_not_push_each_other_across_a_wall():
    @kernels.parameters
    class Discs(kernels.RepellingBath):
        periodic = (True, False)

    state = kernels.BathState(jnp.array([[0.2, 0.2], [0.2, L - 0.2], [3.0, 3.0], [3.5, 3.0]]), jnp.zeros(4))
    displacement = jax.jit(Discs(particles=4, box_length=L, speed=0.0).step)(KEY, state)[1]
    assert np.abs(displacement).sum(axis=1).astype(bool).tolist() == [False, False, True, True]


def test_by_default_every_goal_lies_between_the_walls_and_starts_fill_the_periodic_axis():
    (runs,) = Evaluation(hitchhiker=ANY, bath=Channel(box_length=L), runs=999, runs_per_bath=999).simulations(0)
    position, direction = runs.starts(KEY)
    goal = position + L / 2 * kernels.heading(direction)
    assert goal[:, 1].min() >= 0
    assert goal[:, 1].max() <= L
    assert goal[:, 0].min() < 0
    with pytest.raises(InputError, match="between the walls"):
        plan(resolve({"bath.kind": Channel, "goal.distance": 30}))


@pytest.mark.long
def test_check_bath_notices_walls_that_are_not_declared_and_those_that_are_not_there():
    def variant(base, **attributes):
        return kernels.parameters(type("Variant", (base,), attributes))(particles=20, box_length=L)

    assert check_bath(variant(Channel)) is None
    with pytest.raises(AssertionError, match=r"declare periodic = \(True, False\)"):
        check_bath(variant(Channel, periodic=None))
    with pytest.raises(AssertionError, match="declares closed"):
        check_bath(variant(kernels.BrownianBath, periodic=False))


def test_a_hitchhiker_at_a_wall_feels_the_flow_on_its_own_side():
    @kernels.parameters
    class Sheared(Channel):
        def flow_at(self, position):
            return position[..., ::-1] * jnp.array([1.0, 0.0])

    steps = passive_steps(Sheared(box_length=L), jnp.array([1.0, L]), jnp.zeros(2), 6)
    np.testing.assert_allclose(steps.sum(axis=0), [L, 0], atol=1e-5)


def test_the_neural_trainings_default_goal_lies_between_the_walls():
    (simulation,) = NeuralTraining(bath=Channel(box_length=L)).simulations(0)
    assert (simulation.course.distance, simulation.course.area.tolist()) == (L / 2, [np.inf, L])
