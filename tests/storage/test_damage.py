"""No flipped bit in a dataset is read as a result. The file is mended from the saved points, or refused."""

import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

import ihpjax
from ihpjax.figures.catalogue import draw_folder

from small_jobs import small


@pytest.fixture(scope="module", params=["one point", "sweep", "saved"])
def intact(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("intact")
    job = {} if request.param == "one point" else {"bath.omega": [0.25, 0.5]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ihpjax.api.update_figures", lambda *_: None)
        patch.setattr("ihpjax.api.draw_folder", lambda *_: None)
        results = small(job, out=None if request.param == "saved" else folder)
        if request.param == "saved":
            results.save(folder)
    return folder, results.training


def flip(intact, folder, value):
    """Copy a result folder, and change one bit wherever these bytes stand in its dataset."""
    shutil.copytree(intact[0], folder, dirs_exist_ok=True)
    content = (folder / "training.nc").read_bytes()
    assert value in content
    (folder / "training.nc").write_bytes(content.replace(value, bytes([value[0] ^ 1]) + value[1:]))


@pytest.mark.parametrize(
    "name", ["decisions_per_cycle", "D_r", "go_frequency", "q_table", "angle", "boarding", "config"]
)
def test_a_flipped_bit_is_mended(intact, tmp_path, caplog, name):
    words = {"boarding": b"jump", "config": b"box_length = "}
    flip(intact, tmp_path, words.get(name) or intact[1][name].values.ravel()[:64].tobytes())
    xr.testing.assert_identical(ihpjax.load(tmp_path).training, intact[1])
    assert "mended from the saved points" in caplog.text
    assert (tmp_path / "training.nc.damaged").exists()
    caplog.clear()
    assert ihpjax.load(tmp_path)
    assert not caplog.text


def test_another_program_notices_it_in_an_array(intact, tmp_path):
    flip(intact, tmp_path, intact[1]["go_frequency"].values.ravel()[:64].tobytes())
    with pytest.raises(OSError), h5py.File(tmp_path / "training.nc") as file:
        file["go_frequency"][()]


def test_without_the_points_it_is_refused_and_left_as_it_is(intact, tmp_path):
    flip(intact, tmp_path, intact[1]["go_frequency"].values.ravel()[:64].tobytes())
    next(tmp_path.glob(".ihpjax/points/*")).unlink()
    before = (tmp_path / "training.nc").read_bytes()
    with pytest.raises(ihpjax.InputError, match=r"training\.nc is damaged"):
        ihpjax.load(tmp_path)
    assert (tmp_path / "training.nc").read_bytes() == before


@pytest.mark.parametrize("intact", ["one point"], indirect=True)
def test_drawing_mends_it_too(intact, tmp_path):
    flip(intact, tmp_path, intact[1]["go_frequency"].values.ravel()[:64].tobytes())
    assert "decision_diagram.png" in draw_folder(tmp_path)
    assert (tmp_path / "training.nc.damaged").exists()


@pytest.mark.parametrize("intact", ["sweep"], indirect=True)
def test_a_part_that_a_user_saved_with_xarray_still_loads(intact, tmp_path):
    xr.load_dataset(intact[0] / "training.nc").isel(omega=[1]).to_netcdf(tmp_path / "training.nc", engine="h5netcdf")
    np.testing.assert_array_equal(ihpjax.load(tmp_path).training["q_table"], intact[1]["q_table"][1:])
