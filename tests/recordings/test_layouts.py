"""Tables that are not one row for each particle and frame, and files that are only recognised."""

import io
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from ihpjax import InputError, read_recording

from known_motion import ANGLE, BOX, PATH, STEP, saved, tracks


def read(tmp_path, content, **options):
    file = saved(tmp_path, content) if isinstance(content, str) else content
    return read_recording(file, frames_per_decision=1, box=BOX, **options)


def wide(title="{axis}{number}", path=PATH):
    titles = [title.format(axis=axis, number=n + 1, name="abcdefghi"[n]) for n in range(9) for axis in "xy"]
    return pd.DataFrame(path.reshape(13, 18), columns=titles)


def deeplabcut(parts=("body",), likelihood=0.99):
    """Each further part lies one to the right of the one before."""
    columns = {}
    for number in range(9):
        for shift, part in enumerate(parts):
            values = {"x": PATH[:, number, 0] + shift, "y": PATH[:, number, 1], "likelihood": likelihood}
            columns |= {("net", f"fish{number}", part, title): it for title, it in values.items()}
    return pd.DataFrame(columns).rename_axis(columns=["scorer", "individuals", "bodyparts", "coords"])


WIDE = {
    "idtracker.ai": lambda: wide().to_csv(index=False),
    "with its time": lambda: wide().assign(time=np.arange(13) / 30).to_csv(index=False, float_format="%.6f"),
    "with frames, backward": lambda: wide("{axis}_{number} (px)").rename_axis("Frame")[::-1].to_csv(),
    "idTracker": lambda: wide().rename(columns=str.upper).assign(ProbId1=1).to_csv(sep="\t", index=False),
    "numbers first": lambda: wide("fish{number}.{axis}").to_csv(sep=";", decimal=","),
    "names": lambda: "Tank 3\n\n" + wide("{name} {axis}").to_csv(index=False),
    "beside errors": lambda: pd.concat([wide(), wide("{axis}{number}_err") * 0], axis=1).to_csv(),
    "beside velocities": lambda: pd.concat([wide("{name}_{axis}"), wide("{name}_vel_{axis}") * 0], axis=1).to_csv(),
    "one name has a number": lambda: wide("{name}_{axis}").rename(columns=lambda it: it.replace("d_", "d2_")).to_csv(),
    "x and y over and over": lambda: wide("{axis}").to_csv(index=False),
    "those as pandas reads them": lambda: pd.read_csv(io.StringIO(wide("{axis}").to_csv(index=False))),
    "a DataFrame": wide,
    "DeepLabCut": lambda: deeplabcut().to_csv(),
    "DeepLabCut with semicolons": lambda: deeplabcut().to_csv(sep=";", decimal=","),
    "its landmarks": lambda: deeplabcut().T.pipe(with_landmark).T.to_csv(),
}


def with_landmark(table):
    for axis in "xy":
        table.loc[("net", "single", "corner", axis), :] = 1.0
    return table


@pytest.mark.parametrize("name", WIDE)
def test_a_wide_table_gives_the_same_motion(tmp_path, name):
    recording = read(tmp_path, WIDE[name]())
    assert_allclose(recording.bath.position, PATH % BOX, atol=1e-4)
    assert any("each particle has columns of its own" in note for note in recording.notes)


def test_a_wide_table_may_have_angles_and_lose_its_particles(tmp_path):
    table = wide().assign(**{f"angle{number + 1} (deg)": np.degrees(ANGLE[:, number]) for number in range(9)})
    assert_allclose(1j * np.exp(1j * read(tmp_path, table).bath.angle), np.exp(1j * ANGLE), atol=1e-5)
    table.loc[4], table.loc[7, ["x2", "y2"]] = np.nan, np.nan
    for missing in "", "nan":
        recording = read(tmp_path, table.to_csv(index=False, na_rep=missing))
        assert recording.bath.present.sum(axis=1).tolist() == [9, 9, 9, 9, 0, 9, 9, 8, 9, 9, 9, 9, 9]
        assert recording.speed == pytest.approx(STEP)


def test_body_parts_are_no_particles_unless_the_user_says_so(tmp_path):
    text = deeplabcut(["snout", "tail"]).to_csv()
    with pytest.raises(InputError, match=r'snout, tail\. Choose .* columns = { x = "snout" }'):
        read(tmp_path, text)
    assert_allclose(
        read(tmp_path, text, columns={"x": "tail"}).bath.position, (PATH + np.array([1, 0])) % BOX, atol=1e-4
    )
    assert read(tmp_path, text, columns={"particle": "bodyparts"}).bath.particles == 18
    alone = deeplabcut(["snout", "tail"]).xs("fish2", axis=1, level="individuals").to_csv()
    assert_allclose(read(tmp_path, alone, columns={"x": "snout"}).bath.position, PATH[:, 2:3] % BOX, atol=1e-4)


def test_deeplabcuts_guesses_are_left_out(tmp_path):
    recording = read(tmp_path, deeplabcut(likelihood=np.where(np.arange(13) == 5, 0.1, 0.9)).to_csv())
    assert np.flatnonzero(~recording.bath.present.any(axis=1)).tolist() == [5]
    assert "likelihood below 0.6 are left out (9 in all)" in " ".join(recording.notes)


@pytest.mark.parametrize("others", [{}, {"x_error": 0.1, "y_error": 0.2}, {"x2": 3, "y2": 4}])
def test_one_animal_needs_no_name(tmp_path, others):
    table = tracks().query("particle == 4").drop(columns="particle").assign(**others)
    for content in table, table.to_csv(index=False):
        recording = read(tmp_path, content)
        assert_allclose(recording.bath.position, PATH[:, 4:5] % BOX, atol=1e-4)
        assert "all rows are taken to be of one" in recording.notes[0]


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["tracks"] = PATH


def write_pickled_array(path):
    with path.open("wb") as file:
        np.save(file, {"trajectories": PATH})


MOSAIC = "% Configuration:\n% \tKernel radius: 3\n%% Trajectory 1\n% frame x (pixel) y (pixel)\n0 1.5 2.5\n1 1.7 2.9\n"
NOT_READ = {
    "a pickle.*load it in Python": lambda path: path.write_bytes(pickle.dumps({"trajectories": PATH})),
    "pickled object.*allow_pickle=True": write_pickled_array,
    "HDF5.*to_csv": write_hdf5,
    "MATLAB.*loadmat": lambda path: savemat(path, {"tracks": PATH}, appendmat=False),
    "MOSAIC's report.*to Table": lambda path: path.write_text(MOSAIC),
    "XML.*CSV": lambda path: path.write_text('<?xml version="1.0"?>\n<Tracks>\n<detection t="0" x="1" y="2" />'),
    "JSON": lambda path: path.write_text(tracks().to_json()),
}


@pytest.mark.parametrize("message", NOT_READ)
def test_a_layout_that_is_not_read_is_named_with_a_way_on(tmp_path, message):
    NOT_READ[message](tmp_path / "tracks")
    with pytest.raises(InputError, match=message):
        read(tmp_path, tmp_path / "tracks")


def test_the_way_on_from_a_pickled_dictionary_works(tmp_path):
    unpickled = {"trajectories": PATH, "frames_per_second": 30, "setup_points": {"corner": [1, 2]}, "areas": None}
    assert_allclose(read(tmp_path, unpickled).bath.position, PATH % BOX, atol=1e-4)


def test_numbered_groups_can_all_be_particles(tmp_path):
    table = (
        wide().iloc[:, :8].set_axis([f"{name}_{axis}" for name in ("A1", "A2", "B1", "B2") for axis in "xy"], axis=1)
    )
    with pytest.raises(InputError, match='particle = "bodyparts"'):
        read(tmp_path, table)
    assert_allclose(
        read(tmp_path, table, columns={"particle": "bodyparts"}).bath.position, PATH[:, :4] % BOX, atol=1e-4
    )


def test_rows_are_counted_only_if_no_other_column_could_be_the_frame(tmp_path):
    assert read(tmp_path, pd.DataFrame(PATH[:, 0], columns=["x", "y"]).to_csv(index=False)).speed == pytest.approx(STEP)
    table = tracks()[["frame", "particle", "x", "y"]].set_axis(["img", "cell", "x_center", "y_center"], axis=1)
    with pytest.raises(InputError, match="no column is known to be the x"):
        read(tmp_path, table.to_csv(index=False))


def test_a_wide_table_says_why_it_is_refused(tmp_path):
    with pytest.raises(InputError, match='time = "nope"'):
        read(tmp_path, wide().to_csv(), columns={"time": "nope"})
    with pytest.raises(InputError, match="every likelihood is below"):
        read(tmp_path, deeplabcut(likelihood=0.5).to_csv())
