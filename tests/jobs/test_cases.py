"""[[cases]] and [evaluation.bath]: which points a config asks for, and the columns that they get."""

import tomllib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import ihpjax
from ihpjax import InputError
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan

from small_jobs import EVALUATED, SMALL, rows, small

SAME_N = [{"bath": {"density": 0.3, "box_length": 20}}, {"bath": {"density": 1.2, "box_length": 10}}]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)


def points(config, overrides=(), stage=None):
    return [point for point in plan(resolve(config, overrides)).points if stage in (None, point.stage.name)]


def test_cases_are_one_axis_that_multiplies_the_lists():
    found = points({"cases": SAME_N, "seed": [0, 1, 2]})
    assert [point.bath_info.bath.particles for point in found] == [120] * 6
    assert [(it.settings["bath.box_length"], it.settings["seed"]) for it in found] == [
        (length, seed) for length in (20, 10) for seed in range(3)
    ]


def test_a_case_is_the_point_that_its_values_would_be_alone():
    cases = [*SAME_N, {"bath": {"kind": "inertial", "relaxation_time": 2}}, {"evaluation": {"model": "greedy"}}]
    shared = {"bath.omega": 0.3, "evaluation.runs": 40}.items()
    alone = {(it.name, it.seed) for case in cases for it in points(case, shared)}
    assert {(it.name, it.seed) for it in points({"cases": cases}, shared)} == alone


@pytest.mark.parametrize("seed", range(12))
def test_a_resolved_config_resolves_to_itself(seed):
    rng = np.random.default_rng(seed)
    options = {
        "bath.D_r": 0.3, "bath.kind": "inertial", "evaluation.model": "potential", "hitchhiker.boarding": "keep_offset",
        "evaluation.bath.speed": 2, "evaluation.density": 0.2, "training.record_episodes": [0, 3], "policy.go_angle": 2,
    }  # fmt: skip
    cases = [{"seed": n} | {key: options[key] for key in rng.choice(list(options), 3).tolist()} for n in range(3)]
    job = resolve({"cases": cases, "bath": {"omega": [0, 1]}})
    again = resolve(tomllib.loads(job.to_toml()))
    assert tomllib.loads(again.to_toml()) == tomllib.loads(job.to_toml())
    assert [it.name for it in plan(again).points] == [it.name for it in plan(job).points]


@pytest.mark.parametrize(
    ("config", "overrides", "complaint"),
    [
        ({"cases": []}, {}, "a list of tables"),
        ({"cases": SAME_N[0]}, {}, "cases"),
        ({"cases": [{"bath": {"density": [1, 2]}}]}, {}, "case 0: bath.density is a list"),
        ({"cases": [*SAME_N, {"bath": {"densty": 1}}]}, {}, "case 2: .*densty.*density"),
        ({"cases": [*SAME_N, {"bath": {"density": -1}}]}, {}, "case 2: bath.density = -1"),
        ({"cases": [*SAME_N, SAME_N[0]]}, {}, "case 2: .*same values as case 0"),
        ({"cases": [{"bath": {"stiffness": 3}}]}, {}, "case 0: .*only if bath.kind is repelling"),
        ({"cases": [{"devices": {"count": 1}}]}, {}, "outside the cases"),
        ({"cases": SAME_N, "bath": {"density": [1, 2]}}, {}, "also a list outside"),
        ({"cases": SAME_N}, {"bath.density": 1}, "every case sets bath.density"),
        ({}, {"evaluation.bath.stiffness": 3}, "only if bath.kind is repelling"),
        ({}, {"evaluation.bath.kind": "repelling", "bath.stiffness": 3}, "write evaluation.bath.stiffness"),
        ({}, {"evaluation.bath.kind": "recorded"}, "needs evaluation.bath.file"),
        ({}, {"evaluation.bath.D_r": -1}, "evaluation.bath.D_r = -1"),
        ({"evaluation": {"density": 1, "bath": {"density": 2}}}, {}, "twice"),
    ],
)
def test_mistakes_are_named(config, overrides, complaint):
    with pytest.raises(InputError, match=complaint):
        plan(resolve(config, overrides.items()))


def test_each_policy_is_trained_once_for_all_the_baths_it_is_tested_in():
    tested = {
        "bath.D_r": [0.01, 0.1],
        "evaluation.bath.D_r": [0.01, 0.1, 1],
        "evaluation.bath.kind": ["abp", "inertial"],
    }
    assert len(points({}, tested.items(), "training")) == 2
    measured = points({}, tested.items(), "evaluation")
    assert len({it.seed for it in measured}) == 12
    assert {
        (it.source.bath_info.bath.D_r, it.bath_info.bath.D_r, type(it.bath_info.bath).__name__) for it in measured
    } == {
        (trained, D_r, kind)
        for trained in (0.01, 0.1)
        for D_r in (0.01, 0.1, 1)
        for kind in ("BrownianBath", "InertialBath")
    }
    as_trained = points({"bath": {"D_r": [0.01, 0.1]}, "evaluation": {}}, stage="evaluation")
    assert {it.name for it in as_trained} < {it.name for it in measured}


def test_both_spellings_of_the_evaluations_density_are_one_point():
    short, long = (points({}, [(key, [0.1, 0.6])]) for key in ("evaluation.density", "evaluation.bath.density"))
    assert [it.name for it in short] == [it.name for it in long]


@pytest.mark.end_to_end
def test_the_plain_column_is_the_evaluations(tmp_path):
    speeds = {"bath.speed": [1, 1.5], "evaluation.bath.speed": [0.2, 3], "training.episodes": 300, "training.bins": 12}
    results = small(EVALUATED | speeds, out=tmp_path)
    table = rows(tmp_path / "evaluation.csv")
    assert [(float(row["training_speed"]), float(row["speed"])) for row in table] == [
        (1, 0.2),
        (1, 3),
        (1.5, 0.2),
        (1.5, 3),
    ]
    assert (results.evaluation["go_angle"] == results.training["go_angle"].values[:, None]).all()
    # No ride is faster than its host.
    slow, fast = results.evaluation["ride_speed"].transpose("speed", "training_speed").values
    assert (slow <= 0.2).all()
    assert (fast > 1).all()


def test_every_key_of_a_case_is_a_column(tmp_path):
    cases = [{"bath": {"D_r": 0.1, "speed": 1}}, {"bath": {"D_r": 0.2, "speed": 2}, "training": {"discount": 0.8}}]
    results = ihpjax.run({"cases": cases}, SMALL, out=tmp_path, progress=False)
    first, second = rows(tmp_path / "training.csv")
    assert list(first.items())[:4] == [("case", "0"), ("D_r", "0.1"), ("speed", "1.0"), ("discount", "0.9")]
    assert results.training["discount"].dims == ("case",)
    assert second["discount"] == "0.8"
    alone = ihpjax.run(cases[1], SMALL, progress=False)
    assert_array_equal(results.training["q_table"].sel(case=1), alone.training["q_table"])
    (later,) = points(cases[1], (SMALL | {"policy.results": str(tmp_path)}).items())
    assert later.settings["policy.go_angle"] == float(second["go_angle"])
