"""Sweeps and result folders, through the Python interface."""

import errno
import json
import shutil

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import ihpjax
from ihpjax import InputError
from ihpjax.jobs import computing
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.jobs.runner import free_folder
from ihpjax.jobs.workers import working
from ihpjax.storage.files import Damaged, read_archive, write_archive
from ihpjax.storage.folder import Folder

from small_jobs import EVALUATED, SMALL, rows, small


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)


@pytest.fixture
def computed(monkeypatch):
    """The stage of each point that is computed."""
    stages, begin = [], computing._PointRun
    monkeypatch.setattr(computing, "_PointRun", lambda point, at: stages.append(point.stage.name) or begin(point, at))
    return stages


def test_a_sweep_is_one_labelled_dataset_and_one_tidy_table(tmp_path):
    small({"bath.omega": [0.5, 0], "seed": [1, 2, 3]} | EVALUATED, out=tmp_path)
    with (
        xr.open_dataset(tmp_path / "training.nc") as training,
        xr.open_dataset(tmp_path / "evaluation.nc") as evaluation,
    ):
        assert training["q_table"].dims == ("seed", "omega", "cycle", "angle", "action")
        assert evaluation["msd"].dims == ("seed", "omega", "time")
        assert evaluation["msd"].attrs["units"] == "R_s^2"
        assert {"format_version", "config", "jax_version", "device"} <= set(training.attrs)
        assert_array_equal(evaluation["go_angle"], training["go_angle"])
        table = rows(tmp_path / "evaluation.csv")
        for row in table:
            assert evaluation["drift_speed"].sel(seed=int(row["seed"]), omega=float(row["omega"])) == float(
                row["drift_speed"]
            )
    assert len({row["drift_speed"] for row in table}) == 6
    assert {"D_r", "density", "training_density", "box_length", "model", "final_msd_error"} <= set(table[0])


def test_a_point_is_the_same_alone_in_any_list_and_in_any_batch():
    alone = small({"bath.D_r": 0.2}).training
    among = small({"bath.D_r": [0.5, "1/5", 0.1], "devices.batch": 4}).training
    assert_array_equal(among["q_table"].sel(D_r=0.2), alone["q_table"])


def test_recording_episodes_changes_no_number():
    assert_array_equal(small({"training.record_episodes": [0]}).training["q_table"], small().training["q_table"])


@pytest.mark.end_to_end
def test_points_of_different_lengths_share_a_dataset():
    results = small({"training.episodes": [30, 10]} | EVALUATED | {"evaluation.duration": [20, 14]})
    assert_array_equal(results.training["episode_length"].count("episode").max("cycle"), [30, 10])
    shorter = results.evaluation.sel(episodes=30, duration=14)
    assert shorter["msd"].sel(time=14) == shorter["final_msd"]
    assert shorter["msd"].sel(time=20).isnull()


@pytest.mark.end_to_end
def test_only_new_points_are_computed_and_none_is_lost(tmp_path, computed):
    def run(overrides):
        computed.clear()
        small(overrides, out=tmp_path)
        return list(computed)

    assert run({"bath.omega": 0}) == ["training"]
    assert run({"bath.omega": 0, "devices.batch": 2}) == []
    assert run({"bath.omega": [0, 0.5]}) == ["training"]
    assert run({"bath.omega": 0.5}) == []
    assert run({"bath.omega": [0, 0.5]} | EVALUATED) == ["evaluation"] * 2
    assert run({"bath.omega": 0, "evaluation.density": [0.5, 0.25]} | EVALUATED) == ["evaluation"]
    computed.clear()
    ihpjax.run(tmp_path / "config.toml", out=tmp_path, progress=False)
    assert computed == []


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"bath.omega": [1, 2]}, {"training.cycles": 8}, {"evaluation.runs": 8}, {"evaluation.density": 0.1},
     {"policy.go_angle": 2}],
)  # fmt: skip
def test_a_different_job_is_refused_and_changes_nothing(tmp_path, change):
    small(EVALUATED, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match=f"different job: ({next(iter(change))}|the arc)"):
        small(EVALUATED | change, out=tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert free_folder(plan(resolve(SMALL | EVALUATED | change)), tmp_path).name == f"{tmp_path.name}-2"


@pytest.mark.parametrize("name", ["config.toml", "training.csv", "training.nc"])
def test_the_users_file_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} was not written by this job"):
        small(out=tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


def test_a_folder_that_is_being_written_is_refused(tmp_path):
    with Folder(tmp_path).holding({}, []), pytest.raises(InputError, match="another process"):
        small(out=tmp_path)
    with working(Folder(tmp_path), "task", {}), pytest.raises(InputError, match="cluster tasks"):
        small(out=tmp_path)


def test_a_damaged_point_is_named_and_recomputed(tmp_path, capsys):
    first = small(out=tmp_path)
    (saved,) = tmp_path.glob(".ihpjax/points/*")
    saved.write_bytes(saved.read_bytes()[:-200])
    xr.testing.assert_equal(small(out=tmp_path).training, first.training)
    assert f"{saved} is damaged" in capsys.readouterr().err


def test_no_flipped_bit_in_an_archive_goes_unnoticed(tmp_path):
    path, arrays = tmp_path / "archive.npz", {"a": np.arange(3000.0), "b": np.array("word")}
    write_archive(path, {}, arrays)
    whole, noticed = path.read_bytes(), 0
    for place in [*range(0, 900, 3), *range(len(whole) - 700, len(whole))]:
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :])
        try:
            np.testing.assert_equal(read_archive(path)[1], arrays)
        except Damaged:
            noticed += 1
    assert noticed > 500


def test_a_newer_format_is_refused(tmp_path):
    small(out=tmp_path)
    with pytest.importorskip("h5netcdf").File(tmp_path / "training.nc", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match="format version 2"):
        ihpjax.load(tmp_path)
    write_archive(next(tmp_path.glob(".ihpjax/points/*")), {"format_version": 2}, {})
    with pytest.raises(InputError, match=r"npz has format version 2"):
        small(out=tmp_path)
    (tmp_path / ".ihpjax/job.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match=r"json has format version 2"):
        small(out=tmp_path)


def test_doubtful_points_are_flagged_and_the_others_go_on():
    with pytest.warns(UserWarning, match="timed_out|not_one_arc") as caught:
        training = small({"training.max_decisions": [5, 60_000]}).training
    assert ["timed_out" in flags for flags in training["flags"].values] == [True, False]
    assert ["not_one_arc" in flags for flags in training["flags"].values] == list(training["stray_share"].values > 0.1)
    assert "timed_out in 1 of 2" in str(caught[0].message)


def test_the_policy_of_an_earlier_folder(tmp_path, computed):
    trained = small({"bath.omega": [0, 0.5]}, out=tmp_path).training
    computed.clear()
    reused = small({"policy.results": tmp_path, "bath.omega": 0.5} | EVALUATED).evaluation
    assert computed == ["evaluation"]
    assert reused["go_angle"] == trained["go_angle"].sel(omega=0.5)
    with pytest.raises(InputError, match=r"has 0 trainings with omega = 0\.7"):
        small({"policy.results": tmp_path, "bath.omega": 0.7})
    # As after an interruption, only the first row is there.
    (tmp_path / "training.csv").write_text("\n".join((tmp_path / "training.csv").read_text().splitlines()[:2]))
    with pytest.raises(InputError, match=r"has 0 trainings with omega = 0\.5"):
        small({"policy.results": tmp_path, "bath.omega": 0.5})


def test_an_earlier_policy_is_chosen_by_the_baths_density_not_the_evaluations(tmp_path):
    trained = small({"bath.density": [0.5, 0.505]}, out=tmp_path).training
    reused = small({"policy.results": tmp_path, "evaluation.density": 0.505} | EVALUATED).evaluation
    assert (reused["go_angle"], reused["training_density"]) == (trained["go_angle"].sel(density=0.5), 0.5)


def test_a_recording_is_known_by_its_contents(tmp_path, computed):
    overrides = {"training.cycles": 4, "training.episodes": 40, "bath.file": tmp_path / "moved.csv"}
    shutil.copy(resolve("recorded")["bath.file"], overrides["bath.file"])
    with pytest.warns(UserWarning) as caught:
        for file in resolve("recorded")["bath.file"], overrides["bath.file"]:
            ihpjax.run("recorded", overrides | {"bath.file": file}, out=tmp_path / "out", progress=False)
    assert computed == ["training"]
    assert any("reused it up to" in str(warning.message) for warning in caught)
    overrides["bath.file"].write_text("\n".join(overrides["bath.file"].read_text().splitlines()[:-1]))
    with pytest.raises(InputError, match=r"different job: bath\.file"):
        ihpjax.run("recorded", overrides, out=tmp_path / "out", progress=False)


@pytest.mark.end_to_end
def test_a_bath_that_blows_up_spares_the_other_points(tmp_path):
    crushed = {"bath.kind": "repelling", "bath.warmup": 1, "bath.steps_per_decision": 30, "policy.go_angle": 2}
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ihpjax.RunError, match=r"1 of 2 points.*stiffness = 500"):
        patch.setattr(ihpjax.kernels.RepellingBath, "fewest_steps_per_decision", lambda bath: 1)
        small(crushed | {"bath.stiffness": [500, 5]} | EVALUATED, out=tmp_path)
    assert [row["stiffness"] for row in rows(tmp_path / "evaluation.csv")] == ["5.0"]
    results = ihpjax.load(tmp_path)
    assert results.evaluation["flags"].values.tolist() == ["unstable", ""]
    assert results.evaluation["drift_speed"].isnull().values.tolist() == [True, False]
    assert "Failed, and left out: 1 of 2 points" in results.plot("msd")["msd"].get_suptitle()


def test_an_axis_does_not_hide_the_value_that_was_used():
    training = small({"bath.steps_per_decision": ["auto", 6], "bath.omega": [0]}).training
    assert training["steps_per_decision_used"] == 6
    assert "omega_used" not in training.variables


def test_a_fixed_goal_is_never_trained_in_a_shared_bath():
    (point,) = plan(resolve({"goal": {"direction": 1}})).points
    assert point.stage.ensemble(point, {}).protocol == "independent"


def test_a_list_that_affects_nothing_is_mentioned(caplog):
    plan(resolve({"hitchhiker.pull_range": [0.5, 1], "training.discount": [0.5, 0.9], "policy.go_angle": 2}))
    assert "hitchhiker.pull_range is a list" in caplog.text
    assert "training.discount is a list" in caplog.text


def test_a_dataset_of_an_earlier_config_is_not_passed_off_as_current(tmp_path, caplog):
    small(EVALUATED, out=tmp_path)
    assert not hasattr(small(out=tmp_path), "evaluation")
    assert hasattr(ihpjax.load(tmp_path), "evaluation")
    assert "evaluation.nc is from an earlier config" in caplog.text


def test_a_passing_read_error_destroys_nothing(tmp_path, monkeypatch):
    small(out=tmp_path)
    (saved,) = tmp_path.glob(".ihpjax/points/*")

    real = type(saved).read_bytes
    saved.touch()  # Or else it would not be read.

    def read_bytes(path):
        if path == saved:
            raise OSError(errno.ESTALE, "Stale file handle")
        return real(path)

    monkeypatch.setattr(type(saved), "read_bytes", read_bytes)
    with pytest.raises(OSError, match="Stale"):
        small(out=tmp_path)
    assert saved.exists()


def test_python_is_told_how_to_use_every_core(monkeypatch, capsys):
    monkeypatch.setattr("ihpjax.jobs.runner.cores", lambda: 999)
    ihpjax.run(SMALL)
    assert 'jax.config.update("jax_num_cpu_devices", 999)' in capsys.readouterr().err
