"""The dumps in tests/data/recordings are LAMMPS's own, of one run: see abp.in there."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ihpjax import read_recording
from ihpjax.ensembles import Training
from ihpjax.errors import InputError

DATA = Path(__file__).parents[1] / "data" / "recordings"
WRAPPED = (DATA / "wrapped.dump").read_text()
LINES_PER_FRAME = 21


def read(tmp_path, text, **options):
    file = tmp_path / "run.dump"
    file.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_recording(file, **{"frames_per_decision": 2} | options)


def with_line(number, new):
    lines = WRAPPED.splitlines(keepends=True)
    lines[number - 1] = new
    return "".join(lines)


def steps_of(bath):
    steps = np.diff(bath.position, axis=0)
    return steps - bath.box_length * np.rint(steps / bath.box_length)


def test_units_and_conventions_by_hand():
    recording = read_recording(DATA / "wrapped.dump", frames_per_decision=3, scan_radius=2)
    bath = recording.bath
    # The file begins with "4 1 -0.0772906 11.4822 0.421178 -0.906978", in a box from (−3, 10) to (5, 16).
    np.testing.assert_allclose(bath.position[0, 3], [2.9227094 / 2, 1.4822 / 2], rtol=1e-6)
    np.testing.assert_allclose([-np.sin(bath.angle[0, 3]), np.cos(bath.angle[0, 3])], [0.421178, -0.906978], atol=2e-6)
    assert bath.position.shape == (7, 12, 2)
    assert bath.position.dtype == bath.angle.dtype == np.float32
    assert bath.box_length.tolist() == recording.extent.tolist() == [4, 3]
    assert (recording.decisions, recording.density, recording.notes) == (2, 1, ())
    assert recording.area is None
    assert bath.present is None
    assert recording.speed == pytest.approx(3 * 0.2 * 3 / 2, rel=0.01)


@pytest.mark.parametrize("name", ["scaled.dump", "unwrapped.dump.gz", "images.dump.gz", "scaled_unwrapped.dump.gz"])
def test_every_kind_of_coordinates_gives_the_same_bath(name):
    expected = read_recording(DATA / "wrapped.dump", frames_per_decision=2).bath
    assert np.abs(np.diff(expected.position, axis=0)).max() > 4, "some atom must cross the boundary"
    recording = read_recording(DATA / name, frames_per_decision=2)
    np.testing.assert_allclose(recording.bath.position, expected.position, atol=1e-4)
    if name == "scaled.dump":
        named = read_recording(DATA / name, frames_per_decision=2, columns={"x": "xs", "y": "ys"})
        np.testing.assert_array_equal(named.bath.position, recording.bath.position)
    else:
        np.testing.assert_array_equal(recording.bath.angle, expected.angle)


def test_without_dipoles_a_heading_is_that_of_the_step_just_made():
    recording = read_recording(DATA / "scaled.dump", frames_per_decision=2)
    assert recording.notes == ("headings come from displacements",)
    steps, angle = steps_of(recording.bath), recording.bath.angle
    directions = steps / np.linalg.norm(steps, axis=-1, keepdims=True)
    headings = np.stack([-np.sin(angle), np.cos(angle)], axis=-1)
    np.testing.assert_allclose(headings, [directions[0], *directions], atol=1e-5)


def test_walls_along_one_axis_pad_only_that_axis(tmp_path):
    text = gzip.decompress((DATA / "unwrapped.dump.gz").read_bytes()).decode().replace("pp pp pp", "pp fs pp")
    recording = read(tmp_path, text)
    y = [float(line.split()[1]) for line in text.splitlines() if "Janus" in line]
    height = max(*y, 16) - min(*y, 10)
    assert height > 6
    np.testing.assert_allclose(recording.area, [8, height])
    np.testing.assert_allclose(recording.bath.box_length, [8, height + 10])
    assert recording.bath.position[0, 3, 1] == pytest.approx(11.4822 - min(*y, 10))


def test_a_lost_atom_is_absent(tmp_path):
    lines = WRAPPED.splitlines(keepends=True)
    lines[-LINES_PER_FRAME + 3] = "11\n"
    present = read(tmp_path, "".join(lines[:-1])).bath.present
    assert np.argwhere(~present).tolist() == [[8, int(lines[-1].split()[0]) - 1]]


def test_a_cut_anywhere_but_between_frames_is_noticed(tmp_path):
    last_frame = WRAPPED.rindex("ITEM: TIMESTEP")
    last_number = WRAPPED.rindex(" ")
    for length in range(last_frame + 1, last_number, 7):
        with pytest.raises(InputError, match=r"run\.dump: line \d+.*truncated"):
            read(tmp_path, WRAPPED[:length])
    assert "may be truncated" in read(tmp_path, WRAPPED[:-3]).notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_line(32, "4 1 nan 11 0 1\n"), "line 32: x is 'nan'"),
        (with_line(32, "4 1 0,5 11 0 1\n"), "line 32: x is '0,5'"),
        (with_line(32, ""), "line 42: expected the 6 values"),
        (with_line(11, "4 1 0 11 0 1\n"), "line 1 .*atom 4 is in this frame twice"),
        (with_line(44, "25\n"), r"line 43 \(timestep 25\): frames must be evenly spaced"),
        (with_line(27, "-3 5.1\n"), "line 22 .*box changes"),
        (WRAPPED.replace("-3.0000000000000000e+00 5.0", "3.8 5.0"), "line 22 .*along x .*Save frames more often"),
        (WRAPPED.replace("ATOMS id", "ATOMS mol"), "no id column"),
        (WRAPPED.replace(" x y ", " vx vy "), "no coordinates"),
        (WRAPPED.replace(" muy", " z"), "line 1 .*z varies .*three-dimensional"),
        (WRAPPED.replace(" type ", " muz "), "line 1 .*muz is .*three-dimensional"),
        (WRAPPED.replace(" pp pp pp", ""), "which axes are periodic"),
        (WRAPPED.replace(" pp pp pp", " p p p"), "which axes are periodic"),
        (WRAPPED.replace("BOUNDS", "BOUNDS abc origin"), "triclinic"),
        (WRAPPED[: WRAPPED.index("ITEM: TIMESTEP\n20")], "2 frames.*needs 3"),
        (gzip.compress(WRAPPED.encode())[:-200], "the gzip file is truncated"),
        ("\n", "empty"),
        (b"\x01\x00\x00\x00DUMPCUSTOM", "neither a GSD or NumPy file nor text"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 70 else "",
)
def test_bad_dumps_are_refused_with_cause_and_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_triclinic_box_is_read_only_without_tilt(tmp_path):
    def tilted(xy):
        lines = WRAPPED.replace("BOUNDS", "BOUNDS xy xz yz").splitlines()
        for first in range(5, len(lines), LINES_PER_FRAME):
            lines[first : first + 3] = f"-3 5 {xy}", "10 16 0", "-0.5 0.5 0"
        return "\n".join(lines) + "\n"

    assert read(tmp_path, tilted(0)).area is None
    with pytest.raises(InputError, match="tilted"):
        read(tmp_path, tilted(0.5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frames_per_decision": 0}, "frames_per_decision = 0"),
        ({"frames_per_decision": 1.5}, "frames_per_decision = 1.5"),
        ({"scan_radius": None}, "scan_radius = None"),
        ({"scan_radius": -1}, "scan_radius = -1"),
        ({"angle_unit": "turns"}, "choices are auto, radians"),
        ({"angle_zero": "+y"}, "angle_zero does not apply"),
        ({"angle_sense": "clockwise"}, "angle_sense does not apply"),
        ({"box": [8, 6]}, "box does not apply, since this is a LAMMPS dump"),
        ({"box": [8, 6, 1]}, r"must be \[Lx, Ly\]"),
        ({"types": [3]}, r"types asks for 3, but the file has 1 \(12 of them"),
        ({"types": []}, "at least one type"),
        ({"columns": {"angel": "v_a"}}, 'did you mean "angle"'),
        ({"columns": {"angle": "v_a"}}, 'angle = "v_a", but there is only id, type'),
    ],
)
def test_bad_options_are_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, WRAPPED, **options)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nowhere\.dump: cannot be read"):
        read_recording(tmp_path / "nowhere.dump", frames_per_decision=1)


# The paper's bath, in its units. The huge friction leaves no translational noise: v0 = f/γ_t and D_r = kT/γ_r.
PAPERS_BATH = """
dimension 2
atom_style hybrid dipole sphere
region box block 0 25 0 25 -0.5 0.5
create_box 1 box
create_atoms 1 random 375 1 NULL
mass 1 1
set type 1 dipole/random 2 1.0
comm_modify cutoff 2
fix move all brownian/sphere 1.0 3 rng gaussian gamma_t 1e12 gamma_r $(1/(6e-3*PI^2))
fix swim all propel/self dipole 1.5e12
timestep $(1/60)
dump out all custom 10 abp.dump id x y mux muy
run 200000
"""


@pytest.mark.slow
def test_a_lammps_run_of_the_papers_bath_trains_to_the_papers_go_angle(tmp_path):
    pytest.importorskip("lammps")
    lmp = [sys.executable, "-c", "from lammps.executable import lmp; lmp()", "-log", "none"]
    subprocess.run(lmp, input=PAPERS_BATH, text=True, cwd=tmp_path, check=True)
    recording = read_recording(tmp_path / "abp.dump", frames_per_decision=6)
    (tmp_path / "abp.dump").unlink()
    assert recording.speed == pytest.approx(1.5, rel=0.01)
    result = Training(bath=recording.bath).run(0)
    print(f"GO-angle {result['go_angle']:.3f} ± {result['go_angle_error']:.3f}")
    assert result["go_angle"] == pytest.approx(2.67, abs=0.1)
    assert result["anticipation_angle"] == pytest.approx(0, abs=0.1)
