"""Learners of one's own, the keys that change the task, and tables that are followed as they stand."""

import runpy

import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.collections import LineCollection, QuadMesh
from numpy.testing import assert_allclose, assert_array_equal

import ihpjax
from ihpjax import kernels
from ihpjax.ensembles import Trajectories
from ihpjax.errors import InputError, RunError
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan

from small_jobs import EVALUATED, ROOT, SMALL, rows, small

EXAMPLES = {"sarsa.py": "Sarsa", "ahead.py": "Ahead", "turning.py": "LastTurn"}
AHEAD = f"{ROOT}/configs/ahead.py:Ahead"


def learner(**members):
    return kernels.parameters(type("Mine", (kernels.Learning,), members))


def test_the_examples_are_short():
    assert max(len((ROOT / "configs" / name).read_text(encoding="utf-8").splitlines()) for name in EXAMPLES) < 25


def test_a_reward_and_a_memory_by_hand():
    """It is paid 1 for a ride and the gain, always goes, and takes the count of its looks for the state."""
    rules = learner(
        first_memory=lambda self: 0,
        observe=lambda self, nearest, looks: (looks, looks + 1),
        reward=lambda self, gain, outcome, riding: gain + riding,
        explore=lambda self, values, episode, uniform: True,
    )(bins=4, learning_rate=0.5)
    cycle = kernels.new_learner(rules)
    for seen, gain in (False, 0.5), (True, 1.0), (False, -0.25), (True, 2.0):
        nearest = kernels.Candidate(jnp.int32(0), jnp.zeros(2), jnp.zeros(()), jnp.bool_(seen))
        cycle, choice = kernels.decide(cycle, nearest, jnp.zeros(2), rules)
        cycle, ending = kernels.conclude(cycle, jnp.asarray(gain), 3.0, rules, choice.go)
    assert_allclose(cycle.table, [[0, 0], [0, 0.5 * (1 + 1 - 0.25)], [0, 0], [0, 0.5 * (2 + 1)]])
    assert ending.ended
    assert cycle.pending.memory == 0


@pytest.mark.parametrize("omega", [0.2, -0.2])
def test_an_evaluation_keeps_the_memory(omega):
    """A table that says GO to strangers and to left turns. Its one host circles within reach."""
    rules = runpy.run_path(ROOT / "configs" / "turning.py")["LastTurn"](bins=1)
    policy = kernels.TablePolicy(go_frequency=np.array([0.6, 1, 0.5]), learning=rules)
    bath = kernels.BrownianBath(particles=1, box_length=2.01, D_r=0.0, omega=omega, speed=0.01)
    paths = Trajectories(hitchhiker=kernels.RidingHitchhiker(policy=policy), bath=bath, runs=3, duration=5).run(1)
    hosts = paths["host"][:, 1::6]
    boarded = hosts[:, 0] == 0
    assert boarded.any()
    assert_array_equal(hosts[boarded, 1:], 0 if omega > 0 else -1)


@pytest.mark.slow
def test_a_sweep_over_learners_and_bins(tmp_path):
    lists = {"training.learner": ["q_learning", AHEAD], "training.bins": [1, 5], "training.bands": 2}
    results = small(EVALUATED | lists | {"evaluation.model": "table"}, out=tmp_path)
    training = results.training
    assert_array_equal(training["go_frequency"].count("angle").sel(learner="q_learning"), [1, 5])
    assert_array_equal(training["state_go_frequency"].count("state").isel(learner=1), [2, 10])
    assert training["go_angle"].isel(learner=1).isnull().all()
    assert results.evaluation["drift_speed"].sel(bins=5).min() > 0.2
    assert {"learner", "bins", "bands", "decision_cost", "angle_noise"} <= set(rows(tmp_path / "evaluation.csv")[0])
    assert {"decision_diagram.png", "states.png"} <= {path.name for path in tmp_path.iterdir()}
    drawn = ihpjax.figures.states(results, bins=5, learner=training["learner"][1].item()).lines[0].get_ydata()
    assert_array_equal(drawn, training["state_go_frequency"].isel(learner=1).sel(bins=5))
    with pytest.raises(InputError, match="has no arc"):
        plan(resolve({}, (lists | {"training.learner": AHEAD, "policy.results": str(tmp_path)}).items()))


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ({"hitchhiker.angle_noise": 0.1, "evaluation.model": ["table", "potential"]}, "angle_noise applies only"),
        ({"evaluation.opposing_speed": [0, 1], "evaluation.model": "potential"}, "opposing_speed applies only"),
        ({"training.bins": 12, "evaluation.model": "neural"}, "training.bins applies only to Q-learning"),
        ({"training.decision_cost": 1, "policy.go_angle": 2}, "decision_cost applies only to Q-learning"),
        ({"training.learner": AHEAD, "evaluation.runs": 5}, 'not angle bins. Use evaluation.model = "table"'),
        ({"policy.go_angle": 2, "evaluation.model": "table"}, "gives an arc"),
        ({"training.learner": kernels.Arc}, "must be a subclass of kernels.Learning"),
        ({"training.learner": learner(observe=lambda self, it, memory: it.angle)}, "the state and the memory"),
        ({"training.learner": learner(observe=lambda self, it, memory: (it.angle, None))}, "state .* hold ints"),
        ({"training.learner": learner(observe=lambda self, it, memory: (0, 1))}, "like that of first_memory"),
        (
            {"training.learner": learner(first_memory=lambda self: 0, observe=lambda self, it, _: (0, it.angle))},
            "remembers float32 .* first_memory has int32",
        ),
        ({"training.learner": learner(explore=lambda self, values, *_: values > 0)}, r"Mine\.explore must have shape"),
        ({"training.learner": learner(reward=lambda self, *_: jnp.ones(2))}, r"Mine\.reward must have shape"),
        ({"training.learner": learner(update=lambda self, *_: jnp.ones(2))}, r"Mine\.update must have shape"),
    ],
)
def test_what_cannot_apply_is_refused(overrides, complaint):
    with pytest.raises(InputError, match=complaint):
        plan(resolve({}, (SMALL | overrides).items()))


def test_a_key_that_passes_some_models_by_says_so(caplog):
    plan(resolve({"training": {"bins": 12}, "evaluation": {"model": ["potential", "greedy"]}}))
    assert "training.bins applies only to Q-learning, so it changes nothing for greedy" in caplog.text


def test_a_state_outside_the_table_stops_the_training():
    with pytest.raises(RunError, match="Mine gave a state outside 0 to 359"):
        small({"training.learner": learner(observe=lambda self, it, memory: (360 + it.host, memory))})


def above(one, other, name="drift_speed"):
    """By how many standard errors."""
    return float((one[name] - other[name]) / np.hypot(one[f"{name}_error"], other[f"{name}_error"]))


@pytest.mark.slow
def test_sarsa_learns_an_arc_and_seeing_ahead_stops_jumps_backward():
    results = ihpjax.run("learners", {"training.cycles": 101}, progress=False)
    paper, sarsa, ahead = (results.evaluation.isel(learner=index) for index in range(3))
    assert 1.5 < results.training["go_angle"][1] < 3.5
    assert sarsa["drift_speed"] > 0.9
    assert above(ahead, paper, "jump_speed") > 4
    behind, *_, in_front = results.training["state_go_frequency"][2].values.reshape(5, 36) > 0.5
    assert behind.sum() < 0.75 * in_front.sum()


@pytest.mark.slow
def test_remembering_the_last_turn_pays_in_a_mixed_bath():
    results = ihpjax.run("memory", {"training.cycles": 101}, progress=False)
    assert above(*(results.evaluation.isel(learner=index) for index in (1, 0))) > 4
    _, left, right = kernels.decision_arc(
        results.training["state_go_frequency"][1].values.reshape(3, 24)
    ).anticipation_angle
    assert left < -0.3
    assert right > 0.3


@pytest.mark.slow
def test_the_demon_trains_once_for_each_force_and_is_drawn(tmp_path):
    forces = {"hitchhiker.opposing_speed": [0, 1], "evaluation.opposing_speed": [0, 1, 4]}
    results = ihpjax.run("demon", SMALL | EVALUATED | forces, out=tmp_path, progress=False)
    measured = results.evaluation
    assert measured["power"].dims == ("training_opposing_speed", "opposing_speed")
    assert (measured["go_angle"] == results.training["go_angle"].values[:, None]).all()
    drift = measured["drift_speed"]
    assert drift[0, 0] > 0
    assert (drift.diff("opposing_speed") < 0).all()
    assert (measured["power"][:, -1] < 0).all()
    for axes, name in zip(results.plot("demon")["demon"].axes, ["drift_speed", "power", "work_per_bit"], strict=True):
        under_each_force, under_none = (bars[0].get_ydata().astype(float) for bars in axes.containers)
        assert_array_equal(under_each_force, [*np.diag(measured[name]), np.nan])
        assert_array_equal(under_none, measured[name][0])


@pytest.mark.slow
def test_both_landscapes_run_and_are_drawn(tmp_path):
    paths = {"evaluation.runs": 8, "evaluation.duration": 20, "evaluation.trajectories": 1, "policy.go_angle": 2.5}
    results = small(paths | {"bath.kind": ["vortices", "gradient"], "hitchhiker.host_speed_factor": 0.8}, out=tmp_path)
    assert (results.evaluation["independent_baths"] == 8).all()
    assert (results.evaluation["drift_speed"] > 0.1).all()
    for kind, background in ("vortices", LineCollection), ("gradient", QuadMesh):
        run, axes = results.trajectories.sel(kind=kind).isel(run=0), ihpjax.figures.landscape(results, kind=kind)
        assert_allclose(axes.lines[0].get_xydata(), (run["path"] + run["origin"]).dropna("path_time"))
        assert isinstance(axes.collections[0], background)
