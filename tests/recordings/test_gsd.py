import sys

import numpy as np
import pytest

from ihpjax import read_recording
from ihpjax.errors import InputError

hoomd = pytest.importorskip("gsd.hoomd")

BOX = np.array([8.0, 6.0])
START = np.array([[3.0, 0.0], [0.0, 2.0], [-1.0, -1.0]])
FROM_X = np.radians([0.0, 90.0, 225.0])
VELOCITY = 0.6 * np.column_stack([np.cos(FROM_X), np.sin(FROM_X)])
OUR_ANGLES = np.radians([-90, 0, 135])


def about_z(angle):
    return np.column_stack([np.cos(angle / 2), 0 * angle, 0 * angle, np.sin(angle / 2)]).astype(np.float32)


def write(tmp_path, change=lambda number, frame: None):
    """Three straight swimmers in seven frames. `change` may alter each frame before it is written."""
    with hoomd.open(tmp_path / "run.gsd", "w") as file:
        for number in range(7):
            frame = hoomd.Frame()
            frame.configuration.step, frame.configuration.box = 100 * number, [*BOX, 0, 0, 0, 0]
            inside = (START + number * VELOCITY + BOX / 2) % BOX - BOX / 2
            frame.particles.N, frame.particles.position = 3, np.pad(inside, ((0, 0), (0, 1)))
            frame.particles.orientation = about_z(FROM_X + 1e-6 * number)
            change(number, frame)
            file.append(frame)
    return tmp_path / "run.gsd"


def test_a_quaternion_turns_the_x_axis_to_the_heading(tmp_path):
    recording = read_recording(write(tmp_path), frames_per_decision=3, scan_radius=2)
    expected = (START + np.arange(7)[:, None, None] * VELOCITY + BOX / 2) % BOX / 2
    np.testing.assert_allclose(recording.bath.position, expected, atol=1e-6)
    np.testing.assert_allclose(recording.bath.angle, np.tile(OUR_ANGLES, (7, 1)), atol=1e-5)
    assert recording.speed == pytest.approx(0.9)
    assert (recording.extent.tolist(), recording.area, recording.notes) == ([4, 3], None, ())


def test_particles_that_swim_along_their_y_axis(tmp_path):
    def turn_back(number, frame):
        frame.particles.orientation = about_z(FROM_X - np.pi / 2 + 1e-6 * number)

    file = write(tmp_path, turn_back)
    assert "90° to their headings" in read_recording(file, frames_per_decision=3).notes[0]
    recording = read_recording(file, frames_per_decision=3, angle_zero="+y")
    np.testing.assert_allclose(recording.bath.angle[2], OUR_ANGLES, atol=1e-5)
    assert recording.notes == ()


def test_without_orientations_headings_come_from_displacements(tmp_path):
    file = write(tmp_path, lambda number, frame: setattr(frame.particles, "orientation", None))
    recording = read_recording(file, frames_per_decision=3)
    np.testing.assert_allclose(recording.bath.angle, np.tile(OUR_ANGLES, (7, 1)), atol=1e-5)
    assert recording.notes == ("headings come from displacements",)


def test_orientations_of_frame_0_hold_for_all(tmp_path):
    file = write(tmp_path, lambda number, frame: setattr(frame.particles, "orientation", about_z(FROM_X)))
    recording = read_recording(file, frames_per_decision=3)
    np.testing.assert_allclose(recording.bath.angle[-1], OUR_ANGLES, atol=1e-5)
    assert "only frame 0" in recording.notes[0]


def test_image_flags_reveal_steps_that_look_short(tmp_path):
    def flag(number, frame):
        frame.particles.image = [[number, 0, 0]] * 3

    with pytest.raises(InputError, match=r"frame 1: a particle moves by 8\.6 along x"):
        read_recording(write(tmp_path, flag), frames_per_decision=3)


@pytest.mark.parametrize(
    ("part", "values", "message"),
    [
        ("particles", {"position": [[0, 0, 0], [0, 0, 1], [1, 0, 0]]}, "three-dimensional"),
        ("particles", {"position": np.full((3, 3), np.nan)}, "not a finite number"),
        ("particles", {"N": 1, "position": [[1, 1, 0]], "orientation": None}, "changes from 3 to 1"),
        ("configuration", {"box": [8, 6, 0, 0.1, 0, 0]}, "tilted"),
        ("configuration", {"box": [8.1, 6, 0, 0, 0, 0]}, "box changes"),
        ("configuration", {"step": 450}, "evenly spaced"),
    ],
)
def test_bad_frames_are_named(tmp_path, part, values, message):
    def spoil(number, frame):
        for name, value in values.items() if number == 4 else ():
            setattr(getattr(frame, part), name, value)

    with pytest.raises(InputError, match=rf"run\.gsd: frame 4: .*{message}"):
        read_recording(write(tmp_path, spoil), frames_per_decision=3)


@pytest.mark.parametrize("kept", [100, 1000, -200, -1])
def test_a_truncated_file_is_refused(tmp_path, kept):
    file = write(tmp_path)
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(InputError, match="truncated"):
        read_recording(file, frames_per_decision=3)


def test_a_missing_package_names_the_extra(tmp_path, monkeypatch):
    file = write(tmp_path)
    monkeypatch.setitem(sys.modules, "gsd", None)
    with pytest.raises(InputError, match=r"\.\[gsd\]"):
        read_recording(file, frames_per_decision=3)


def test_types_that_are_named_by_numbers_go_by_their_names(tmp_path):
    def typed(number, frame):
        frame.particles.types, frame.particles.typeid = ["1", "2"], [0, 1, 1]

    path = write(tmp_path, typed)
    assert [read_recording(path, frames_per_decision=1, types=[name]).bath.particles for name in (1, 2)] == [1, 2]
    assert read_recording(path, frames_per_decision=1, columns={"type": ""}).notes == ()


def test_type_names_may_change_between_frames(tmp_path):
    def renamed(number, frame):
        frame.particles.types, frame.particles.typeid = (
            (["A", "B"], [0, 1, 1]) if number < 3 else (["B", "A"], [1, 0, 0])
        )

    path = write(tmp_path, renamed)
    for name, slots in {"A": [0], "B": [1, 2]}.items():
        expected = read_recording(path, frames_per_decision=1).bath.position[:, slots]
        np.testing.assert_array_equal(read_recording(path, frames_per_decision=1, types=[name]).bath.position, expected)


def test_image_flags_may_begin_partway(tmp_path):
    def flag(number, frame):
        crossed = (START + number * VELOCITY + BOX / 2) // BOX
        frame.particles.image = np.pad(crossed + 5, ((0, 0), (0, 1))) if number > 3 else None

    assert read_recording(write(tmp_path, flag), frames_per_decision=1).speed == pytest.approx(0.6)
