import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ihpjax.kernels import BathState, Pose
from ihpjax.kernels.neural import TEMPERATURE, GreedyPolicy, NeuralPolicy, explore, random_weights

HERE = Pose(jnp.array([5.0, 5.0]), jnp.array(0.0))


def network(seed=0, hidden=5):
    rng = np.random.default_rng(seed)
    shapes = {"hidden": (14, hidden), "hidden_bias": (hidden,), "output": (hidden,)}
    weights = {name: jnp.asarray(rng.normal(size=shape) / 2) for name, shape in shapes.items()}
    return NeuralPolicy(weights=weights | {"output_bias": jnp.asarray(0.8)})


def literal_score(policy, one, companion=None):
    """Particles are (x, y, φ) in the goal's frame."""
    if isinstance(policy, GreedyPolicy):
        return one[1] + policy.heading_weight * np.cos(one[2])
    direction = np.array([-np.sin(one[2]), np.cos(one[2])])
    features = np.zeros(14)
    features[:6] = 1, one[0], one[1], np.hypot(one[0], one[1]), *direction
    if companion is not None:
        other = np.array([-np.sin(companion[2]), np.cos(companion[2])])
        gap, parting = companion[:2] - one[:2], other - direction
        features[6:] = 1, *companion[:2], *other, gap @ gap, gap @ parting, parting @ parting
    hidden, bias, output, offset = (
        np.asarray(policy.weights[name]) for name in ("hidden", "hidden_bias", "output", "output_bias")
    )
    return np.tanh(features @ hidden + bias) @ output + offset


def literal_scores(policy, seen):
    ranking = np.argsort([-literal_score(policy, one) for one in seen])
    companions = [next((seen[j] for j in ranking if j != i), None) for i in range(len(seen))]
    return [literal_score(policy, *pair) for pair in zip(seen, companions, strict=True)]


def literal_choice(policy, position, goal, state, box):
    offset = np.asarray(state.position, float) - position
    dx, dy = (offset - box * np.round(offset / box)).T
    x, y = dx * np.cos(goal) + dy * np.sin(goal), -dx * np.sin(goal) + dy * np.cos(goal)
    (hosts,) = np.nonzero((np.hypot(dx, dy) <= 1) & np.asarray(state.present))
    seen = np.column_stack([x, y, np.asarray(state.angle) - goal])[hosts]
    return [-1, *hosts][np.argmax([0, *literal_scores(policy, seen)])]


@jax.jit
def hosts_of(policy, poses, state, box):
    choices = jax.vmap(lambda pose: policy.choose(pose, state, box))(poses)
    return jnp.where(choices.go, choices.host, -1)


def check_against_literal_search(policy, particles, box):
    rng = np.random.default_rng(particles)
    position, angle = rng.random((particles, 2)) * box, rng.uniform(-np.pi, np.pi, particles)
    state = BathState(jnp.asarray(position), jnp.asarray(angle), jnp.asarray(rng.random(particles) < 0.8))
    poses = Pose(rng.random((100, 2)) * box, rng.uniform(-np.pi, np.pi, 100))
    expected = [literal_choice(policy, *pose, state, box) for pose in zip(*poses, strict=True)]
    assert len(set(expected)) > 5
    np.testing.assert_array_equal(hosts_of(policy, poses, state, box), expected)


@pytest.mark.long
@pytest.mark.parametrize(
    ("policy", "particles", "box"),
    [(GreedyPolicy(), 33, np.array([9.0, 4.0])), (network(), 200, 10.0), (network(), 500, 2.5)],
    ids=["rectangle", "density 2", "200 in range"],
)
def test_choice_is_the_best_of_all_in_range(policy, particles, box):
    check_against_literal_search(policy, particles, box)


def test_choice_in_64_bits(x64):
    check_against_literal_search(network(1), 64, 6.0)


def test_greedy_rule_by_hand():
    # Ahead but heading back; behind but heading on; best of all but out of range.
    state = BathState(jnp.array([[5.0, 5.9], [5.0, 4.5], [5.0, 6.1]]), jnp.array([np.pi, 0.0, 0.0]))
    poses = Pose(jnp.array([[5.0, 5.0], [5.0, 5.0], [5.0, 3.6]]), jnp.array([0.0, np.pi, np.pi]))
    assert hosts_of(GreedyPolicy(heading_weight=2.0), poses, state, 10.0).tolist() == [1, 0, -1]
    assert hosts_of(GreedyPolicy(heading_weight=0.1), poses, state, 10.0).tolist() == [0, 1, -1]


def test_order_does_not_matter_even_when_scores_tie():
    position = np.array([[4.5, 5.5], [5.5, 5.5], [5.5, 5.5], [5.0, 5.5], [5.0, 4.5]])
    angle = np.array([0.5, 0.5, -0.5, -0.5, 0.5])
    choose = jax.jit(lambda state: GreedyPolicy().choose(HERE, state, 10.0).host)
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(5), (30, 1)), axis=1)
    assert len({order[choose(BathState(position[order], angle[order]))] for order in orders}) == 1


@pytest.mark.parametrize("policy", [GreedyPolicy(), network()])
def test_rests_in_an_empty_bath(policy):
    assert not policy.choose(HERE, BathState(jnp.zeros((0, 2)), jnp.zeros(0)), 10.0).go


def test_score_broadcasts_offsets_against_angles():
    offset, angle = np.random.default_rng(0).uniform(-1, 1, (3, 1, 2)), np.linspace(-3, 3, 4)
    expected = [[literal_score(network(), (*row[0], turn)) for turn in angle] for row in offset]
    np.testing.assert_allclose(jax.jit(network().score)(offset, angle), expected, atol=1e-5)


def test_first_weights_prefer_nothing_much():
    policy = NeuralPolicy(weights=random_weights(jax.random.key(0), 16))
    assert np.abs(policy.score(np.zeros(2), np.linspace(-3, 3, 20))).max() < 1


def test_exploration_draws_twice_independently_from_a_softmax():
    weights, draws = network(2).weights, 20_000
    policy = NeuralPolicy(weights=weights | {name: weights[name] / 10 for name in ("output", "output_bias")})
    particles = np.array([[0.3, 0.6, 0.2], [-0.5, 0.1, 2.0], [0.0, -0.8, -1.0], [3.0, 0.0, 0.0]])
    state = BathState(HERE.position + particles[:, :2], jnp.asarray(particles[:, 2]))
    odds = np.exp(np.array([*literal_scores(policy, particles[:3]), -np.inf, 0]) / TEMPERATURE)

    sample = jax.jit(jax.vmap(lambda key: explore(key, policy, HERE, state, 10.0)[0]))
    choices = sample(jax.random.split(jax.random.key(0), draws))
    first, second = np.eye(5)[np.where(choices.go, choices.host, 4).T]
    expected = np.outer(odds, odds) / odds.sum() ** 2
    assert np.all(np.abs(first.T @ second / draws - expected) <= 4 * np.sqrt(expected / draws))


def test_the_range_ends_exactly_at_the_scan_radius():
    state = BathState(jnp.array([[5.0, 6.0], [15.0, 6.00001]]), jnp.zeros(2))
    poses = Pose(jnp.array([[5.0, 5.0], [15.0, 5.0]]), jnp.zeros(2))
    assert hosts_of(GreedyPolicy(), poses, state, 25.0).tolist() == [0, -1]
