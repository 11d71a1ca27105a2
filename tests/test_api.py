"""What a notebook does with a `Results`."""

import logging
import shutil
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import ihpjax
from ihpjax import InputError
from ihpjax.ensembles import Evaluation
from ihpjax.jobs import computing
from ihpjax.jobs.progress import reporting
from ihpjax.kernels import Arc, BrownianBath, PotentialHitchhiker, TablePolicy
from ihpjax.storage.averaging import over_seeds

from small_jobs import EVALUATED, ROOT, contents, small


@pytest.fixture(scope="module")
def results():
    return small(EVALUATED | {"bath.D_r": ["0.1/3", 0.5], "seed": [0, 1, 2], "training.bins": 12})


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("ihpjax.api.draw_folder", lambda *_: [])
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)


def test_the_average_over_seeds_is_that_of_pandas(results):
    table, averaged = results.table(), results.over_seeds()
    assert len(table) == 6
    assert "seed" not in averaged
    assert averaged["seeds"].tolist() == [3, 3]
    assert_allclose(averaged["drift_speed"], table.groupby("D_r")["drift_speed"].mean())
    assert_allclose(averaged["drift_speed_error"], table.groupby("D_r")["drift_speed"].sem())
    assert "decisions_per_cycle" in results.over_seeds("training")


def test_an_average_skips_failures_and_knows_that_angles_wrap():
    nan, axes = np.nan, ("omega", "seed")
    seeds = xr.Dataset(
        {
            "flags": (axes, [["", "timed_out", ""], ["unstable", "", "unstable"]]),
            "anticipation_angle": (axes, [[np.pi - 0.3, 0.1 - np.pi, np.pi - 0.1], [nan, 1, nan]]),
            "anticipation_angle_error": (axes, [[9, 9, 9], [nan, 0.25, nan]]),
        },
        {"omega": [0, 1], "seed": [0, 1, 2]},
    )
    averaged = over_seeds(seeds)
    assert_allclose(averaged["anticipation_angle"], [np.pi - 0.1, 1])
    assert_allclose(averaged["anticipation_angle_error"], [0.2 / np.sqrt(3), 0.25])
    assert averaged["seeds"].values.tolist() == [3, 1]
    assert averaged["flags"].values.tolist() == ["timed_out", "unstable"]


def test_seeds_that_agree_on_an_angle_still_have_the_error_of_their_bins():
    axes = "bins", "seed"
    seeds = {"flags": (axes, [["", ""]] * 2), "go_angle": (axes, [[3, 3]] * 2), "go_angle_error": (axes, [[9, 9]] * 2)}
    averaged = over_seeds(xr.Dataset(seeds, {"bins": [12, 24], "seed": [0, 1]}))
    assert_allclose(averaged["go_angle_error"], 2 * np.pi / np.array([12, 24]) / 3**0.5)


def test_a_saved_run_is_a_folder_like_any_other(results, tmp_path, monkeypatch):
    results.save(tmp_path / "kept")
    loaded = ihpjax.load(tmp_path / "kept")
    xr.testing.assert_identical(loaded.evaluation, results.evaluation)
    written, table = pd.read_csv(tmp_path / "kept" / "evaluation.csv"), results.table()
    assert set(written) == set(table)
    assert_allclose(written[["D_r", "seed", "drift_speed"]], table[["D_r", "seed", "drift_speed"]])
    loaded.save(tmp_path / "copy")
    monkeypatch.setattr(computing, "_PointRun", None)  # Nothing may be computed again.
    again = ihpjax.run(results.config, out=tmp_path / "copy", progress=False)
    xr.testing.assert_identical(again.training, results.training)


def test_saving_overwrites_nothing_of_the_users(results, tmp_path):
    (tmp_path / "training.csv").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"training\.csv"):
        results.save(tmp_path)
    assert contents(tmp_path) == before


def test_a_policy_is_ready_to_be_evaluated(results):
    arc = results.policy(D_r=0.0333, seed=1)
    trained = results.training.isel(D_r=0, seed=1)
    assert isinstance(arc, Arc)
    assert (arc.go_angle, arc.anticipation_angle) == (trained["go_angle"], trained["anticipation_angle"])
    assert Evaluation(hitchhiker=arc).hitchhiker.policy is arc


@pytest.mark.parametrize(
    ("where", "complaint"),
    [
        ({"D_r": 0.1 / 3}, "several policies. Choose one by seed"),
        ({"D_r": 0.4}, "no point has D_r = 0.4. There is 0.03333, 0.5"),
        ({"Dr": 0.5}, "no Dr to select by.*D_r"),
    ],
)
def test_a_choice_that_is_not_one_policy_is_refused(results, where, complaint):
    with pytest.raises(InputError, match=complaint):
        results.policy(**where)


@pytest.mark.end_to_end
def test_every_model_gives_its_policy():
    results = small(EVALUATED | {"evaluation.model": ["table", "potential"], "hitchhiker.pull_strength": 2})
    table, potential = results.policy(model="table"), results.policy(model="potential")
    assert isinstance(table, TablePolicy)
    assert isinstance(potential, PotentialHitchhiker)
    assert_allclose(table.go_frequency, results.training["go_frequency"])
    assert potential.pull_speed == 2 * 1.5
    assert potential.arc.go_angle == results.policy().go_angle
    for policy in table, potential:
        assert (
            "base64"
            in ihpjax.animate(policy, bath=BrownianBath(particles=20, box_length=6.0), duration=1)._repr_html_()
        )


def test_results_show_their_flags():
    with pytest.warns(UserWarning, match="timed_out"):
        flagged = small({"training.max_decisions": [2, 60000], "training.bins": 12})
    for shown in repr(flagged), flagged._repr_html_():
        assert "max_decisions" in shown
        assert "timed_out in 1 of 2 training points" in shown


def test_a_released_folder_has_tables_and_policies(tmp_path):
    released = ihpjax.load(shutil.copytree(ROOT / "tests" / "data" / "format-1" / "finished", tmp_path / "old"))
    written = pd.read_csv(tmp_path / "old" / "evaluation.csv")
    assert_allclose(released.table()["drift_speed"], written["drift_speed"])
    released.save(tmp_path / "new")
    xr.testing.assert_identical(ihpjax.load(tmp_path / "new").evaluation, released.evaluation)


def test_runs_that_overlap_say_each_thing_once_and_leave_logging_as_it_was(capsys):
    log = logging.getLogger("ihpjax")
    before = log.level, log.propagate, log.handlers.copy()
    with ExitStack() as first, ExitStack() as second:  # As in two threads, the first to begin is the first to end.
        first.enter_context(reporting())
        second.enter_context(reporting(shown=False))
        log.info("both run")
        first.close()
        log.info("not shown")
        log.warning("one runs")
    assert capsys.readouterr().err == "both run\nWarning: one runs\n"
    assert (log.level, log.propagate, log.handlers) == before
