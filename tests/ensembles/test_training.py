import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ihpjax.engine.simulation import state_like
from ihpjax.ensembles import Training
from ihpjax.ensembles.ensemble import measure
from ihpjax.jobs.estimates import COPIES
from ihpjax.kernels import BrownianBath, Learning

BATH = BrownianBath(particles=60, box_length=10.0)
SMALL = Training(bath=BATH, learning=Learning(episodes=200), cycles=101)


def test_a_seed_fixes_the_result():
    first, again, other = (SMALL.run(key) for key in (jax.random.key(1), jax.random.key(1), jax.random.key(2)))
    jax.tree.map(assert_array_equal, first, again)
    assert not np.array_equal(first["q_table"], other["q_table"])
    assert first["q_table"].shape == (101, 360, 2)
    assert first["episode_length"].min() >= 1


def test_it_learns_to_go_toward_the_goal():
    results = SMALL.run()
    assert results["go_frequency"][170:190].mean() > 0.8 > 0.2 > results["go_frequency"][:20].mean()
    assert (results["episode_outcome"][:, -20:] == 1).mean() > 0.95


@pytest.mark.parametrize("omega", [0.8, -0.8])
def test_the_anticipation_angle_opposes_omega(omega):
    results = replace(SMALL, bath=replace(BATH, omega=omega)).run()
    assert -np.sign(omega) * results["anticipation_angle"] > 10 * results["anticipation_angle_error"]


@pytest.mark.slow
def test_the_stated_errors_match_the_scatter_between_seeds():
    runs = [SMALL.run(seed) for seed in range(40)]
    for name in "go_angle", "anticipation_angle", "mean_go_frequency", "decisions_per_cycle":
        scatter = np.std([run[name] for run in runs], ddof=1)
        stated = np.sqrt(np.mean([run[f"{name}_error"] ** 2 for run in runs]))
        # The logarithm of a standard deviation from n samples has a standard error of 1/√(2(n − 1)).
        assert abs(np.log(stated / scatter)) < 3.5 / np.sqrt(78), name


@pytest.mark.slow
def test_the_two_protocols_agree():
    shared, independent = SMALL.run(), replace(SMALL, protocol="independent").run()
    for name in "go_angle", "mean_go_frequency", "decisions_per_cycle":
        assert abs(shared[name] - independent[name]) < 4 * np.hypot(
            shared[f"{name}_error"], independent[f"{name}_error"]
        )


@pytest.mark.long
@pytest.mark.parametrize("protocol", ["shared", "independent"])
def test_a_recorded_path_is_its_episode(protocol):
    results = replace(SMALL, cycles=8, protocol=protocol, record_episodes=(199, 0, 1)).run()
    for episode, path, host in zip(
        *(results[name] for name in ("recorded_episode", "episode_path", "episode_host")), strict=True
    ):
        end = 6 * results["episode_length"][0, episode]
        assert np.isfinite(path[: end + 1]).all()
        assert np.isnan(path[end + 1 :]).all()
        assert path[end, 1] * results["episode_outcome"][0, episode] >= 5 > np.abs(path[:end:6, 1]).max()
        steps = np.linalg.norm(np.diff(path[: end + 1], axis=0), axis=-1).reshape(-1, 6)
        assert_allclose(steps[:, 1:], 0.25 * (host[1 : end + 1].reshape(-1, 6)[:, 1:] >= 0), atol=1e-5)


@pytest.mark.parametrize(
    "options", [{"cycles": 0}, {"protocol": "alone"}, {"record_episodes": (1000,)}, {"baths": 1.5}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Training(**options)


def test_a_doubtful_training_is_flagged_and_warns():
    training = Training(bath=BrownianBath(particles=9), learning=Learning(episodes=3, max_decisions=2), cycles=2)
    with pytest.warns(UserWarning, match="timed_out in this Training"):
        assert "timed_out" in str(training.run(0)["flags"])
    shares = []
    measure(training, 0, progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1


def final_state(cycles, bins, episodes=2):
    """With tables of small whole numbers, so that there are ties, and a preference that fades round the circle."""
    generator = np.random.default_rng(cycles)
    tables = generator.integers(0, 3, (cycles, bins, 2)).astype(np.float32)
    tables[:, : bins // 3, 1] += 1
    history = np.full((cycles, episodes), 4 * 5 + 2, np.int32)
    return SimpleNamespace(learners=SimpleNamespace(table=tables), history=history, log=None)


@pytest.mark.parametrize("cycles", [2, 303, 5000])
def test_the_summary_is_the_literal_one_at_any_number_of_cycles(cycles):
    state = final_state(cycles, bins=24)
    results = Training(learning=Learning(bins=24), cycles=cycles).summarise([state])
    votes = (1 + np.sign(np.diff(state.learners.table.astype(float))[..., 0])) / 2
    times_drawn = np.random.default_rng(0).multinomial(cycles, np.full(cycles, 1 / cycles), 400)
    go_angles = 2 * np.pi * (times_drawn @ votes > cycles / 2).mean(axis=1)
    np.testing.assert_allclose(results["go_frequency"], votes.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(results["go_frequency_error"], votes.std(axis=0, ddof=1) / cycles**0.5, atol=1e-12)
    assert results["go_angle_error"] == pytest.approx(np.hypot(go_angles.std(), 2 * np.pi / 24 / 3**0.5))
    assert go_angles.std() > 0


def test_the_bootstrap_of_many_cycles_stays_within_the_memory_that_is_announced():
    training, state = Training(learning=Learning(bins=4, episodes=2), cycles=100_000), final_state(100_000, bins=4)
    tracemalloc.start()
    training.summarise([state])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    sizes = (leaf for each in training.simulations(0) for leaf in jax.tree.leaves(state_like(each)))
    assert peak < COPIES * sum(leaf.size * leaf.dtype.itemsize for leaf in sizes) < 3 * peak


@pytest.mark.parametrize("bins", [6, 24, 360])
def test_an_angles_error_covers_what_the_bins_round_away(bins):
    """Cycles that all agree on a true arc, so that a bootstrap finds no error at all."""
    training, state, deviations = Training(learning=Learning(bins=bins), cycles=3), final_state(3, bins), []
    centres = (np.arange(bins) + 0.5) * 2 * np.pi / bins - np.pi
    for width, centre in np.random.default_rng(0).uniform((2, -1), (4, 1), (100, 2)):
        state.learners.table[...] = 0.5
        state.learners.table[..., 1] = np.abs(centres - centre) < width / 2
        found = training.summarise([state])
        truths = {"go_angle": width, "anticipation_angle": centre}
        deviations.append([(found[name] - truth) / found[f"{name}_error"] for name, truth in truths.items()])
    # Two ends that round independently give 1/√2 of the error of two that round together.
    np.testing.assert_allclose(np.std(deviations, axis=0), 0.5**0.5, rtol=4 / 200**0.5)
    assert np.abs(deviations).max() <= 3**0.5 + 1e-9
