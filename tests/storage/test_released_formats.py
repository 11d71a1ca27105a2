"""Folders written in a released format open for ever. Never regenerate them: add a new one for a new version."""

import shutil

import numpy as np
import pytest

import ihpjax
from ihpjax.storage.files import read_archive

from small_jobs import ROOT, rows

of_every_release = pytest.mark.parametrize("copy", ["format-1", "release-0.2"], indirect=True)


@pytest.fixture
def copy(request, tmp_path, monkeypatch):
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)
    return shutil.copytree(ROOT / "tests" / "data" / getattr(request, "param", "format-1"), tmp_path / "copy")


def config_of(folder):
    """A saved config names a user's code by its whole path, so such a job keeps its own config and code beside it."""
    return next(folder.parent.glob("job.toml"), folder / "config.toml")


@of_every_release
def test_a_finished_folder_opens_whole_and_needs_no_computing(copy, capsys):
    folder = copy / "finished"
    before, table = ihpjax.load(folder), rows(folder / "evaluation.csv")
    assert before.evaluation["drift_speed"].values.tolist() == [float(row["drift_speed"]) for row in table]
    after = ihpjax.run(config_of(folder), out=folder)
    assert "Nothing to compute" in capsys.readouterr().err
    for stage in (path.stem for path in folder.glob("*.nc")):
        for name, values in getattr(before, stage).variables.items():
            assert values.equals(getattr(after, stage).variables[name]), name
    assert after.table()["arrival_time"].isna().all()


@pytest.mark.end_to_end
@of_every_release
def test_a_checkpoint_of_every_stage_resumes(copy, capsys):
    folder = copy / "unfinished"
    checkpoints = sorted(folder.glob(".ihpjax/checkpoints/*.npz"))
    assert {path.name.partition("-")[0] for path in checkpoints} == {path.stem for path in copy.glob("finished/*.nc")}
    histories = [read_archive(path)[1]["history"][0] for path in checkpoints if path.name.startswith("training")]
    results = ihpjax.run(config_of(folder), out=folder)
    said = capsys.readouterr().err
    assert all(f"Resuming from {path}" in said for path in checkpoints)
    table = results.table()
    begun = sum(path.name.startswith("evaluation") for path in checkpoints)
    assert table["arrival_share"].isna().sum() == begun  # Nobody noted who had arrived so far.
    assert table["drift_speed"].notna().all()
    lengths = results.training["episode_length"].values
    for history in histories:
        done = history > 0
        assert done.any()
        assert not done.all()
        assert (lengths[..., : len(history), :][..., done] == history[done] // 4).all(axis=-1).any()


@pytest.mark.end_to_end
@pytest.mark.parametrize("stage", ["training", "evaluation"])
def test_a_load_that_began_with_a_bath_each_ends_so(copy, capsys, stage):
    folder = copy / f"loaded-{stage}"
    (checkpoint,) = folder.glob(".ihpjax/checkpoints/*.npz")
    saved = read_archive(checkpoint)[1]
    results = getattr(ihpjax.run(folder / "config.toml", out=folder), stage)
    assert f"Resuming from {checkpoint}" in capsys.readouterr().err
    if stage == "training":
        done = saved["history"][0] > 0
        assert done.any()
        assert not done.all()
        np.testing.assert_array_equal(results["episode_length"].values[done], saved["history"][0][done] // 4)
    else:
        assert results["independent_baths"] == 4
        assert results["drift_speed"] > 0
        assert results["bits_per_decision"] > 0


@pytest.mark.parametrize("change", [{"training.bins": 36}, {"evaluation.bath.omega": 1}])
def test_a_key_that_came_later_makes_another_job(copy, change):
    with pytest.raises(ihpjax.InputError, match=f"different job: {next(iter(change))}"):
        ihpjax.run(copy / "finished" / "config.toml", change, out=copy / "finished")


def test_a_finished_folder_needs_no_cluster(copy, monkeypatch):
    pytest.importorskip("submitit")
    monkeypatch.setenv("PATH", "")
    assert ihpjax.run(copy / "finished" / "config.toml", {"slurm.minutes": 5}, out=copy / "finished").table().size
