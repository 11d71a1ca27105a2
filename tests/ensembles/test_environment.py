import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ihpjax.ensembles.environment import Environment, EnvironmentState
from ihpjax.kernels import Arc, BathState, BrownianBath, Course, Pose, RidingHitchhiker, travel
from ihpjax.kernels.neural import GreedyPolicy

KEY = jax.random.key(0)
STRAIGHT = BrownianBath(particles=4, box_length=10.0, D_r=0.0)
step = jax.jit(Environment.step)


def scene(progress=0.0, time=0):
    """Across the seam and heading back; nearest and heading on; out of range; absent."""
    position = jnp.array([[5.0, 0.3], [5.3, 9.9], [7.0, 9.5], [5.0, 9.6]])
    bath = BathState(position, jnp.array([np.pi, 0.0, 0.0, 1.0]), jnp.array([True, True, True, False]))
    return EnvironmentState(bath, Pose(jnp.array([5.0, 9.5]), jnp.zeros(())), jnp.asarray(progress), jnp.int32(time))


def test_observations_by_hand():
    turned = scene()._replace(pose=scene().pose._replace(goal=jnp.asarray(np.pi / 2)))
    observe = jax.jit(Environment.observe)
    np.testing.assert_allclose(observe(Environment(bath=STRAIGHT), turned), [1, -np.pi / 2], atol=1e-5)
    rows = [[1, 0.4, -0.3, 1, 0], [1, 0.8, 0, -1, 0], *[[0] * 5] * 4]
    for limit, count in ((None, 4), (1, 1), (6, 6)):
        environment = Environment(bath=STRAIGHT, view="all", rows=limit)
        np.testing.assert_allclose(observe(environment, turned), rows[:count], atol=1e-5)
        assert environment.actions == count + 1


@pytest.mark.parametrize(
    ("options", "gains"),
    [
        ({}, [0, 0.4 + 1.5, 0.8 - 1.5]),
        ({"boarding": "keep_offset", "host_speed_factor": 0.5}, [0, 0.75, -0.75]),
    ],
)
def test_each_action_by_hand(options, gains):
    environment = Environment(bath=STRAIGHT, view="all", reward="progress", **options)
    steps = [step(environment, KEY, scene(), action) for action in (0, 1, 2, 3, 99, -1)]
    np.testing.assert_allclose([one.reward for one in steps], [*gains, 0, 0, 0], atol=1e-5)
    assert [bool(one.info["riding"]) for one in steps] == [False, True, True, False, False, False]
    assert steps[1].info["jump"] == pytest.approx(0 if options else 0.4, abs=1e-5)


@pytest.mark.parametrize(
    ("progress", "time", "action", "expected"),
    [
        (0.0, 0, 1, (0, False, False)),
        (4.0, 0, 1, (100, True, False)),
        (-4.5, 0, 2, (-100, True, False)),
        (0.0, 9, 1, (0, False, True)),
        (4.0, 9, 1, (100, True, False)),
    ],
)
def test_termination_and_truncation_stay_apart(progress, time, action, expected):
    result = step(Environment(bath=STRAIGHT, view="all", max_decisions=10), KEY, scene(progress, time), action)
    assert (result.reward, result.terminated, result.truncated) == expected


def follow_arc(observation):
    return Arc(go_angle=2.67).contains(observation[1])


def follow_greedy_rule(rows):
    return jnp.argmax(jnp.append(0, rows[:, 2] + 2 * rows[:, 4]))


@pytest.mark.long
@pytest.mark.parametrize(
    ("view", "act", "policy"),
    [("nearest", follow_arc, Arc(go_angle=2.67)), ("all", follow_greedy_rule, GreedyPolicy(heading_weight=2.0))],
)
def test_an_agent_travels_as_the_same_policy_does_in_the_kernels(view, act, policy, x64):
    bath = BrownianBath(particles=40, box_length=jnp.array([6.0, 9.0]), omega=0.3)
    environment = Environment(bath=bath, view=view, course=Course())

    def both(carried, key):
        observation, state, particles, poses = carried
        result = environment.step(key, state, act(observation))
        particles, poses, leg = travel(key, bath, particles, RidingHitchhiker(policy=policy), poses)
        return (*result[:2], particles, poses), (result.state.pose.position, poses.position[0], leg.host[0, 0])

    observation, state = jax.jit(environment.reset)(KEY)
    start = observation, state, state.bath, jax.tree.map(lambda leaf: leaf[None], state.pose)
    _, (ours, theirs, hosts) = jax.lax.scan(both, start, jax.random.split(KEY, 100))
    assert ours.dtype == np.float64
    assert len(np.unique(hosts)) > 5
    np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_vmaps_over_its_own_parameters():
    def gain(speed):
        bath = BrownianBath(particles=4, box_length=10.0, D_r=0.0, speed=speed)
        return Environment(bath=bath, reward="progress").step(KEY, scene(), True).reward

    np.testing.assert_allclose(jax.jit(jax.vmap(gain))(jnp.array([1.0, 2.0])), [1.4, 2.4], atol=1e-5)


@pytest.mark.parametrize("view", ["nearest", "all"])
def test_nothing_happens_in_an_empty_bath(view):
    environment = Environment(bath=BrownianBath(particles=0), view=view)
    result = jax.jit(lambda: environment.step(KEY, environment.reset(KEY)[1], 1))()
    assert not result.observation.any()
    assert result.state.progress == 0
    assert result.state.time == 1


@pytest.mark.parametrize("options", [{"view": "any"}, {"reward": 1}, {"boarding": "hop"}, {"rows": 0}, {"rows": 3}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Environment(**options)


@pytest.mark.parametrize("action", [0.7, [0, 1]])
def test_bad_actions_are_refused(action):
    with pytest.raises(ValueError, match="one whole number"):
        Environment(bath=STRAIGHT).step(KEY, scene(), action)
