"""A recording in a job and in `ihpjax inspect`."""

import gc
import tomllib
import weakref

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import ihpjax
from ihpjax import read_recording
from ihpjax.cli.inspection import describe_recording
from ihpjax.figures.recording_plot import draw_recording
from ihpjax.jobs import estimates
from ihpjax.jobs.config.config_files import BUILT_IN
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.jobs.summary import with_error
from ihpjax.storage.files import read_archive, write_archive
from ihpjax.storage.folder import Folder

from known_motion import BOX, STEP, WALL, atoms, dumped, filmed, saved, swimmers, tracks
from small_jobs import command


def test_the_options_are_keys_and_their_lists_are_no_axes(tmp_path):
    file = saved(tmp_path, {f"part{n}": dumped(n, atoms(n, WALL + n / 9), "id type x y degrees") for n in range(13)})
    bath = {"kind": "recorded", "file": file, "frames_per_decision": 1, "types": [1], "columns": {"angle": "degrees"}}
    job = resolve({"bath": bath})
    (point,) = plan(resolve(tomllib.loads(job.to_toml()))).points
    assert point.bath_info.speed == pytest.approx(STEP, rel=1e-4)
    assert point.name == plan(job).points[0].name
    (tmp_path / "part12").unlink()
    assert plan(resolve({"bath": bath})).points[0].name != point.name


def test_points_from_other_headings_have_other_names():
    def name(table, **keys):
        bath = {"kind": "recorded", "file": table.drop(columns="angle"), "frames_per_decision": 2} | keys
        (point,) = plan(resolve({"bath": bath})).points
        return point.name

    noisy, clean = filmed(noise=1), filmed()
    frames = read_recording(noisy.drop(columns="angle"), frames_per_decision=2).heading_frames
    assert name(noisy) == name(noisy, heading_frames=frames)
    assert name(noisy) != name(noisy, heading_frames=1)
    assert name(clean) == name(clean, heading_frames=1)


def test_points_from_one_frames_headings_keep_the_names_of_release_0_2():
    assert plan(resolve("recorded")).points[0].name == "training-343762379483966b008f6342"


def test_a_folder_of_release_0_2_takes_only_the_headings_that_it_has(tmp_path):
    def planned(**keys):
        bath = {"kind": "recorded", "file": filmed(noise=1).drop(columns="angle"), "frames_per_decision": 2} | keys
        return plan(resolve({"bath": bath, "policy": {"go_angle": 2}, "evaluation": {"runs": 2}}))

    younger = ("heading_frames", "longest_step")
    with Folder(tmp_path).holding({k: it for k, it in planned().identity.items() if not k.endswith(younger)}, []):
        assert "bath.heading_frames is 1 there" in Folder(tmp_path).conflict(planned().identity, [])
        assert Folder(tmp_path).conflict(planned(heading_frames=1).identity, []) is None


def test_inspect_shows_and_draws_the_fit_and_suggests_by_it():
    recording = read_recording(
        filmed(1500, D_r=0.002, omega=0.01, noise=2).drop(columns="angle"), frames_per_decision=1
    )
    shown = describe_recording(recording, {"file": "fast.csv", "scan_radius": 20})
    assert f"speed      {with_error(recording.fit.speed, recording.fit.speed_error)} per frame" in shown
    assert tomllib.loads(shown[shown.index("[bath]") :])["bath"]["frames_per_decision"] == pytest.approx(30, abs=1)

    draw_recording(recording, "fast.csv", figure := Figure())
    along, fitted, across, fitted_across = (line.get_xydata() for line in figure.axes[2].lines[:4])
    truth = np.exp((0.01j - 0.002) * fitted[:, 0])
    np.testing.assert_allclose(fitted[:, 1] + 1j * fitted_across[:, 1], truth, atol=0.1)
    assert abs(np.mean(along[:, 1] + 1j * across[:, 1] - truth)) < 0.1


@pytest.mark.end_to_end
def test_inspect_suggests_a_table_that_runs(tmp_path):
    path, angle = swimmers(200, 80, step=0.1)
    tracks(40 * path, angle).rename(columns={"particle": "fish"}).to_csv(tmp_path / "fish.csv")
    refused = command("inspect", "fish.csv", cwd=tmp_path)
    assert refused.returncode == 2
    assert "columns = { particle" in refused.stderr
    options = "--set", 'columns={particle="fish"}', "--set", "bath.box=[520, 440]"
    shown = command("inspect", "fish.csv", *options, cwd=tmp_path).stdout
    assert "80 in a frame" in shown
    assert "4 per frame" in shown
    assert (tmp_path / "inspect-fish.csv.png").exists()  # The test above checks what it shows.
    (tmp_path / "fish.toml").write_text(shown[shown.index("[bath]") :], encoding="utf-8")
    (point,) = plan(resolve(tmp_path / "fish.toml")).points
    assert (point.bath_info.density, point.bath_info.speed) == pytest.approx((0.6, 1.5), rel=0.05)


@pytest.mark.end_to_end
def test_a_dataframe_is_run_kept_and_run_again_from_its_copy(tmp_path, capsys):
    recording = read_recording(tracks(*swimmers(41, 80)), frames_per_decision=4, box=BOX)
    config = {"bath": recording, "training": {"cycles": 4, "episodes": 20, "max_decisions": 100}}
    with pytest.warns(UserWarning):
        results = ihpjax.run(config, progress=False)
        assert results.training["speed"] == pytest.approx(4 * STEP, rel=1e-4)
        assert plan(resolve(results.config)).points[0].name == plan(resolve(config)).points[0].name
        results.save(tmp_path)
        again = ihpjax.run(tmp_path / "config.toml", out=tmp_path)
        xr.testing.assert_equal(again.training, results.training)
        assert "Nothing to compute" in capsys.readouterr().err

        (file,) = tmp_path.glob(".ihpjax/points/*.npz")
        header, arrays = read_archive(file)
        write_archive(file, header, arrays | {"speed": np.asarray(0.5)})  # As if a wall had counted.
        ihpjax.run(config, out=tmp_path)
        assert "with the speed 0.5, and now it is 1.2" in capsys.readouterr().err
        with pytest.raises(ihpjax.InputError, match=r"with the speed 0\.5"):
            ihpjax.run(config, {"seed": [0, 1]}, out=tmp_path)

        del header["provenance"]["tuned_for"]
        write_archive(file, header, arrays)
        ihpjax.run(config, {"seed": [0, 1]}, out=tmp_path)
        assert "Release 0.1 saved some points here" in capsys.readouterr().err


@pytest.mark.long
def test_planning_a_sweep_holds_few_of_its_large_recordings(tmp_path, monkeypatch):
    files = [tmp_path / f"{number}.csv" for number in range(8)]
    for number, file in enumerate(files):
        file.write_text((BUILT_IN / "tracks.csv").read_text() + "\n" * number)
    positions, most, shape_of = weakref.WeakValueDictionary(), [], estimates._shape_of

    def watched(point, ensemble):
        positions[id(ensemble.bath.position)] = ensemble.bath.position
        gc.collect()
        most.append(len(positions))
        return shape_of(point, ensemble)

    monkeypatch.setattr(estimates, "_shape_of", watched)
    monkeypatch.setattr("ihpjax.jobs.components.baths._BYTES_KEPT", 0)  # As if each were large.
    plan(
        resolve({"bath": {"kind": "recorded", "file": list(map(str, files)), "frames_per_decision": 2}, "seed": [0, 1]})
    )
    assert len(most) == 16
    assert max(most) <= 5
