"""The programs that a GPU would run, run here."""

import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ihpjax
from ihpjax.engine.padding import padded_groups
from ihpjax.errors import Stopped
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.jobs.points import in_phases
from ihpjax.jobs.runner import execute
from ihpjax.jobs.stopping import Stop
from ihpjax.reproduction.paper_jobs import plans_of_the_paper
from ihpjax.storage.files import read_archive

from small_jobs import EVALUATED, ROOT, SMALL, small

GPU = {"devices.tuned_for": "gpu"}
HARD = {
    "hitchhiker.host_speed_factor": 0.5,
    "hitchhiker.angle_noise": 0.3,
    "hitchhiker.opposing_speed": 0.2,
    "training.learner": f"{ROOT}/configs/turning.py:LastTurn",
}
GIVEN = EVALUATED | {"policy.go_angle": 2.67}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)


def programs_in(points):
    def simulations_of(point):
        return [
            each.for_gpu() for each in point.stage.ensemble(point, point.stage.placeholder_policy(point)).simulations(0)
        ]

    phases = [[each for point in phase for each in simulations_of(point)] for phase in in_phases(points)]
    return [len(padded_groups(phase)) for phase in phases]


def test_the_built_in_jobs_need_few_programs():
    assert programs_in(plan(resolve("sweep_density")).points) == [1, 1]
    assert programs_in(plan(resolve("ride")).points) == [1, 2]
    points = {point.name: point for each in plans_of_the_paper(False, []).values() for point in each.points}
    assert sum(programs_in(list(points.values()))) <= 6


def assert_same_alone_and_padded(overrides, longer_lists):
    """The first value of each list is the smaller, so its point is padded."""
    alone = small(GPU | overrides | {key: values[0] for key, values in longer_lists.items()})
    among = small(GPU | overrides | longer_lists)
    for stage, dataset in alone._datasets.items():
        padded = among._datasets[stage]
        first = padded.isel({name: 0 for name in padded.dims if name not in dataset.dims})
        first = first.sel({name: dataset[name] for name in dataset.dims})
        for name, values in dataset.data_vars.items():
            assert_array_equal(first[name], values, name)


@pytest.mark.end_to_end
def test_a_training_is_the_same_alone_and_padded():
    lists = {"bath.density": [0.5, 2.1], "training.cycles": [7, 12], "training.episodes": [30, 41]}
    assert_same_alone_and_padded({}, lists | {"training.max_decisions": [20, 90]})


@pytest.mark.end_to_end
def test_an_evaluation_is_the_same_alone_and_padded():
    lists = {"bath.density": [1.5, 2.1], "evaluation.runs_per_bath": [5, 11], "evaluation.duration": [70, 200]}
    paths = {"evaluation.trajectories": 1, "evaluation.trajectory_duration": 9}
    assert_same_alone_and_padded(GIVEN | paths | {"evaluation.model": "potential"}, lists)


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {"training.protocol": "independent", "training.record_episodes": [0, 7]},
        GIVEN | {"bath.kind": "inertial", "bath.D_t": 0.1, "evaluation.trajectories": 2, "evaluation.export": True},
        GIVEN | {"hitchhiker.host_speed_factor": 0.5, "evaluation.runs_per_bath": 1},
        EVALUATED | HARD | {"evaluation.model": "table"},
        EVALUATED | {"evaluation.model": "neural", "neural.updates": 20},
    ],
    ids=["independent", "inertial", "loaded", "hard", "neural"],
)
def test_other_jobs_are_the_same_alone_and_padded(overrides):
    assert_same_alone_and_padded(overrides, {"bath.density": [0.5, 2.1]})


@pytest.mark.long
@pytest.mark.parametrize(
    "overrides",
    [
        GIVEN | {"evaluation.duration": 70, "evaluation.trajectories": 1, "evaluation.trajectory_duration": 70},
        pytest.param(
            EVALUATED | {"evaluation.model": "neural", "neural.updates": 12, "neural.hitchhikers": 8},
            marks=pytest.mark.slow,
        ),
        pytest.param(GIVEN | {"bath.kind": "aligning", "bath.warmup": 2}, marks=pytest.mark.slow),
        pytest.param({"training.record_episodes": [0, 29]} | HARD, marks=pytest.mark.slow),
    ],
    ids=["riding", "neural", "aligning", "training"],
)
def test_in_64_bits_both_forms_give_the_same_numbers(x64, overrides):
    cpu, gpu = (small(overrides | {"devices.tuned_for": form}) for form in ("cpu", "gpu"))
    for stage, dataset in cpu._datasets.items():
        assert gpu._datasets[stage].attrs["tuned_for"] == "gpu"
        xr.testing.assert_allclose(gpu._datasets[stage], dataset, rtol=1e-6, atol=1e-8)


def stop_early(overrides, folder):
    stop = Stop()
    with pytest.raises(Stopped):
        execute(plan(resolve(SMALL | overrides)), folder, stop, lambda share: share > 0 and stop.set())
    return [read_archive(path)[1] for path in folder.glob(".ihpjax/checkpoints/*")]


@pytest.mark.end_to_end
def test_resuming_gives_the_same_numbers_and_may_change_the_form(tmp_path):
    job = {"bath.density": [0.5, 2.1], "training.episodes": 3000}
    unbroken = small(job | GPU).training
    assert len(stop_early(job | GPU, tmp_path / "gpu")) == 2
    shutil.copytree(tmp_path / "gpu", tmp_path / "changed")
    xr.testing.assert_equal(small(job | GPU, out=tmp_path / "gpu").training, unbroken)

    history = [state["history"] for state in stop_early(job, tmp_path / "changed") if state["bath.angle"].size == 64]
    lengths = small(job | GPU, out=tmp_path / "changed").training["episode_length"].values[0]
    done = np.concatenate(history[0])[:7]
    assert 0 < np.mean(done > 0) < 1
    assert lengths.min() > 0
    assert_array_equal(lengths[done > 0], done[done > 0] // 4)


@pytest.mark.slow
def test_format_1_checkpoints_go_on_in_the_gpu_form(tmp_path, capsys):
    folder = shutil.copytree(ROOT / "tests/data/format-1/unfinished", tmp_path / "job")
    saved = {path.name.partition("-")[0]: read_archive(path)[1] for path in folder.glob(".ihpjax/checkpoints/*")}
    results = ihpjax.run(folder / "config.toml", GPU, out=folder)
    assert capsys.readouterr().err.count("Resuming from") == 4

    history, drift = saved["training"]["history"][0], saved["neural"]["drift"][0]
    assert_array_equal(results.training["episode_length"].values[history > 0], history[history > 0] // 4)
    assert_array_equal(results.neural["training_drift"][:50], drift[:50])
    greedy = results.trajectories.sel(model="greedy")
    assert_allclose(greedy["path"][0, 100], saved["trajectories"]["film.step"][0, :50].sum(axis=(0, 1)), atol=1e-3)
    assert_array_equal(greedy["origin"], saved["trajectories"]["origin"])
    first_msd = saved["evaluation"]["sums.squared"][:, 0, 0]
    assert results.evaluation["msd"].sel(model="greedy")[0] * 4 >= first_msd.sum() * (1 - 1e-6) > 0
    assert np.isfinite(results.evaluation["drift_speed"]).all()
