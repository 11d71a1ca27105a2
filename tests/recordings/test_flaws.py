"""Recordings that are wrong, incomplete or misleading are refused, mended or noted."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ihpjax import InputError, read_recording

from known_motion import (
    ANGLE,
    BOX,
    LATTICE,
    PATH,
    STEP,
    WALL,
    dump,
    frames,
    saved,
    trackmate,
    tracks,
    xyz,
)


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        ({"position": PATH, "angle": ANGLE.T}, r"angle has the shape \(9, 13\), and x has \(13, 9\)"),
        ({"position": PATH.T}, r"position has the shape \(2, 9, 13\)"),
        ({"place": PATH}, "There is place. Name yours with columns"),
        ({"position": PATH, "box": np.eye(2)}, "two sides"),
        (tracks().assign(x="left"), "x must hold numbers"),
        (tracks().assign(particle=range(117)), "none is in two frames running"),
        (pd.read_csv(io.StringIO(trackmate(pd.concat([tracks()] * 2))), skiprows=[1, 2, 3]), "several movies"),
        (7, "it must be a path"),
    ],
)
def test_bad_data_are_refused(data, complaint):
    with pytest.raises(InputError, match=complaint):
        read_recording(data, frames_per_decision=1)


def test_a_type_that_starts_late_is_no_wall(tmp_path):
    recording = read_recording(saved(tmp_path, dump(wall=lambda frame: WALL + (frame == 12))), frames_per_decision=1)
    assert recording.bath.particles == 14
    assert "To choose the swimmers, set types" in recording.notes[0]


@pytest.mark.parametrize("placeholder", [0, -1, np.inf, np.nan])
def test_a_lost_detection_is_absent_but_a_visit_to_the_origin_is_not(placeholder):
    through_origin, lost = PATH - PATH[5, 2], np.zeros(ANGLE.shape, bool)
    assert read_recording(through_origin, frames_per_decision=1).bath.present is None
    lost[[3, 4, 9], [1, 1, 6]] = True
    recording = read_recording(np.where(lost[..., None], placeholder, PATH + 20), frames_per_decision=1)
    assert recording.bath.present.sum(axis=1).tolist() == (~lost).sum(axis=1).tolist()
    assert recording.speed == pytest.approx(STEP, rel=1e-4)
    assert_allclose(recording.extent, np.ptp(PATH[~lost], axis=0), rtol=1e-5)


def test_a_ride_follows_the_nearer_branch_of_a_split(tmp_path):
    daughter = tracks().query("particle == 3 and frame >= 6").eval("x = x + 2")
    recording = read_recording(saved(tmp_path, trackmate(pd.concat([daughter, tracks()]))), frames_per_decision=1)
    assert recording.bath.present.sum(axis=1).tolist() == [9] * 6 + [10] * 7
    assert recording.speed == pytest.approx(STEP, rel=1e-4)
    assert "split, first in frame 6" in recording.notes[0]


def test_unwrapped_tracks_without_their_box_get_a_warning():
    assert "set box" in read_recording(PATH + BOX * np.arange(9)[:, None], frames_per_decision=1).notes[0]


def test_masked_and_transposed_arrays_are_noticed():
    masked = np.ma.masked_equal(np.where(np.arange(9)[:, None] == 4, -999, PATH), -999)
    assert read_recording(masked, frames_per_decision=1).bath.particles == 8
    assert "mixed up" in read_recording(PATH.swapaxes(0, 1), frames_per_decision=1).notes[-1]


def test_frames_too_far_apart_are_noticed():
    flock = PATH[0] + np.arange(13)[:, None, None] * np.array([0.72 * BOX[0], 0])
    with pytest.raises(InputError, match=r"against their headings.*far apart"):
        read_recording({"position": flock % BOX, "angle": 0 * ANGLE}, frames_per_decision=1, box=BOX)
    assert "far apart" in read_recording(flock % BOX, frames_per_decision=1, box=BOX).notes[-1]


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ({}, "no file matches"),
        ({"part1": frames([0]), "part2": "x,y\n1,2"}, "part2: this is not a LAMMPS dump"),
        ({"part1": frames([0]), "part2": frames([1])[:-90]}, "part2: line .*truncated"),
    ],
)
def test_a_bad_file_of_a_pattern_is_named(tmp_path, files, complaint):
    with pytest.raises(InputError, match=complaint):
        read_recording(saved(tmp_path, files), frames_per_decision=1)


def test_an_xyz_frame_may_be_empty_and_its_dipoles_have_no_zero(tmp_path):
    comment = f"{LATTICE} Properties=id:I:1:species:S:1:pos:R:3:dipoles:R:3"
    (path := tmp_path / "run.xyz").write_text(xyz(comment, "id element x y z mux muy z") + f"0\n{comment}\n")
    assert not read_recording(path, frames_per_decision=1).bath.present[-1].any()
    with pytest.raises(InputError, match=r"angle_zero.*dipoles"):
        read_recording(path, frames_per_decision=1, angle_zero="+y")


def test_a_column_named_box_is_no_periodic_box():
    table = pd.DataFrame({"frame": [0, 1, 2, 3], "particle": 0, "x": [0, 1, 2, 3], "y": [0, 1, 2, 4], "box": 7})
    assert read_recording(table, frames_per_decision=1).area is not None
