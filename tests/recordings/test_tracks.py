import gzip
import re
from pathlib import Path

import jax
import numpy as np
import pytest

from ihpjax import read_recording
from ihpjax.ensembles import Evaluation
from ihpjax.errors import InputError
from ihpjax.kernels import Arc, Course, RidingHitchhiker, advance

ROOT = Path(__file__).parents[2]
# Particle 7 swims along +x, and particle 3 along −y.
PLAIN = """frame,particle,x,y,angle
0,7,1000.5,20.25,0.0
0,3,1010.5,30.25,-1.5708
1,7,1002.5,20.25,0.0
1,3,1010.5,28.25,-1.5708
2,7,1004.5,20.25,0.0
2,3,1010.5,26.25,-1.5708
"""
HEADER, *ROWS = PLAIN.splitlines()
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
DEGREES = PLAIN.replace("-1.5708", "270")


def read(tmp_path, text, **options):
    file = tmp_path / "tracks.csv"
    file.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_recording(file, **{"frames_per_decision": 2, "scan_radius": 2} | options)


def table(rows, header="frame,particle,x,y"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


SAVED_AS = {
    "plain": PLAIN,
    "semicolons and decimal commas": GERMAN,
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands": GERMAN.replace(";10", ";1.0"),
    "tabs in UTF-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "aligned with spaces": "# " + PLAIN.replace(",", "   ").replace("\n", " \n  "),
    "Windows": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "gzip": gzip.compress(PLAIN.encode()),
    "title and blank rows": "Run 3, x and y in px,,,\n,,,,\n\n" + PLAIN.replace("\n1,", "\n,,,,\n\n1,"),
    "other names": PLAIN.replace(HEADER, "FRAME, Track ID ,X (µm),Y [µm],Theta_rad"),
    "degrees in a code page": DEGREES.replace("angle", "Angle (°)").encode("cp1252"),
    "degrees, unnamed": DEGREES,
    "radians that wind on": PLAIN.replace("-1.5708", "17.27876"),
    "words as labels": PLAIN.replace(",7,", ",cell b,").replace(",3,", ",cell a,"),
    "joined files": "\n".join([HEADER, *ROWS[:3], HEADER, *ROWS[3:]]),
    "by particle, backward": "\n".join([HEADER, *ROWS[-2::-2], *ROWS[::-2]]),
    "every tenth frame": re.sub(r"^(\d),", r"5\g<1>0.0,", PLAIN, flags=re.M),
    "no angles": re.sub(r",[^,]+$", "", PLAIN, flags=re.M) + "\n",
    "an empty angle": PLAIN.replace("28.25,-1.5708", "28.25,"),
    "a lost particle": PLAIN + "2,9,NaN,,\n",
    "UTF-16 without its mark": PLAIN.encode("utf-16-le"),
    "a row of units": PLAIN.replace(HEADER, f"{HEADER}\n,,(µm),(µm),(rad)"),
    "rounded seconds": re.sub(r"^(\d),", lambda it: f"{int(it[1]) / 30:.2f},", PLAIN, flags=re.M).replace(
        "frame", "t [s]"
    ),
    "lost at the corner": PLAIN + "0,9,0,0,0\n1,9,0,0,0\n",
    "lost at minus one": PLAIN + "3,7,-1,-1,0\n",
    "a spot without a track": PLAIN + "1,None,1003,25,0\n",
    "in a code fence": f"```csv\n{PLAIN}```\n",
    "full-width letters": PLAIN.replace("x,y", "ｘ（px）,y").replace("28.25", "２８．２５"),
    "a last column without a name": PLAIN.replace("\n", ",9\n").replace("angle,9", "angle, "),
    "comments anywhere": PLAIN.replace("\n1,", "\n # refocused\n1,") + "# 6 rows",
    "an empty last column": PLAIN.replace("\n", ",\n").replace("angle,", "angle,remark"),
    "a remark of two lines": PLAIN.replace("\n", ",\n").replace("angle,", "angle,remark").replace("0.0,", '0.0,"a\nb"'),
    "labels that are equal as numbers": PLAIN.replace(",7,", ",1.1,").replace(",3,", ",1.10,"),
    "labels in a code page": PLAIN.replace(",7,", ",Bär,").replace(",3,", ",Bör,").encode("cp1252"),
    "flat z": PLAIN.replace("\n", ",4\n").replace("angle,4", "angle,z"),
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_however_it_is_saved_the_bath_is_the_same(tmp_path, name):
    recording = read(tmp_path, SAVED_AS[name])
    bath = recording.bath
    np.testing.assert_allclose(bath.position, [[[0, 0], [5, 5]], [[1, 0], [5, 4]], [[2, 0], [5, 3]]])
    np.testing.assert_allclose(np.exp(1j * bath.angle), [[-1j, -1]] * 3, atol=1e-4)
    assert recording.area.tolist() == recording.extent.tolist() == [5, 5]
    assert bath.box_length.tolist() == [15, 15]
    assert (recording.speed, recording.density, recording.decisions) == (2, 2 / 25, 1)


def test_options_set_the_angle_convention(tmp_path):
    text = PLAIN.replace("-1.5708", "180").replace(",0.0", ",-90")
    assert "90° to their headings" in read(tmp_path, text, angle_unit="degrees").notes[-1]
    recording = read(tmp_path, text, angle_unit="degrees", angle_zero="+y")
    np.testing.assert_allclose(np.exp(1j * recording.bath.angle[0]), [-1j, -1], atol=1e-6)
    assert not any("headings" in note for note in recording.notes)


def test_clockwise_angles_are_noticed_and_can_be_declared(tmp_path):
    for text in PLAIN.replace("-1.5708", "1.5708"), PLAIN.replace("-1.5708", "-270"):
        assert 'Set angle_sense = "clockwise"' in read(tmp_path, text).notes[-1]
        angle = read(tmp_path, text, angle_sense="clockwise").bath.angle
        np.testing.assert_allclose(np.exp(1j * angle[0]), [-1j, -1], atol=1e-4)


def test_a_mark_that_could_be_decimals_or_thousands(tmp_path):
    text = "frame;particle;x;y\n0;0;1,001;995\n1;0;1,003;997\n2;0;1,005;999\n"
    with pytest.raises(InputError, match=r"line 2: the ',' in '1,001' could .*Set decimal"):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal="point").extent[0] == 2
    assert read(tmp_path, text, decimal="comma").extent[0] == pytest.approx(0.002)


def test_a_decimal_mark_that_comes_late(tmp_path):
    rows = "".join(f"{frame};0;{frame % 2};{frame % 3}\n" for frame in range(3000))
    for mark in ".,":
        assert read(tmp_path, f"frame;particle;x;y\n{rows}3000;0;1{mark}5;1\n").extent[0] == 0.75


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN[:-12], "line 7: .*truncated"),
        (PLAIN.replace(".", ","), "line 2: there are more values"),
        (PLAIN.replace("28.25", "28.2x"), "line 5: y is '28.2x'"),
        (PLAIN.replace("28.25", "inf"), "line 5: one of x and y is missing"),
        (GERMAN.replace("28,25", "28.25"), "line 5: y is '28.25'"),
        ("Title\n\n" + PLAIN.replace("28.25", ""), "line 7: one of x and y is missing"),
        (PLAIN.replace("1,3,", "1,7,"), "frame 1: particle 7 is there twice"),
        (PLAIN.replace("1,3,", "#REF!,3,"), "line 5: frame is '#REF!'"),
        (PLAIN.replace("1,3,", "1.5,3,"), "line 5: frame is not a whole number"),
        (PLAIN.replace("2,3,", "900,3,"), "from frame 2 to frame 900"),
        (PLAIN.replace("angle", "z"), "line 3: .*three-dimensional"),
        (PLAIN.replace("angle", "X"), "line 2: the columns 'x' and 'X' differ"),
        (PLAIN.replace("x,y", "x (px),y (mm)"), "x is in px, but y is in mm"),
        (
            PLAIN.replace("particle", "mass"),
            "frame 0 is there twice.*the particle. There is frame, mass, x.*columns = { particle",
        ),
        (PLAIN.replace("x,y,angle", "x1,y1,x2"), "no column is known to be the x or the y"),
        (PLAIN.replace("1,3,", '1,"3,'), "line 5: a quotation mark is never closed"),
        (PLAIN.replace("0,3,", "# 3\n\n0,3,").replace("28.25", "a"), "line 7: y is 'a'"),
        (PLAIN.replace(",", " ").replace("28.25 -1.5708", "28.25"), "line 5: there are only 4 of the header's 5"),
        (PLAIN.replace("frame", "t").replace("\n2,", "\n2.5,"), "evenly spaced in time"),
        (PLAIN.replace("-1.5708", "1800").replace(",0.0", ","), "Set angle_unit"),
        ("\n".join(ROWS), "no header"),
        (HEADER, "no positions"),
        (table([(frame, 0, frame, 1) for frame in range(3)]), "area is 1 × 0"),
        (table([(frame, frame, frame, frame) for frame in range(3)]), "no particle moves"),
        (b"\xd0\xcf\x11\xe0", "Save the sheet as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_tables_are_refused_with_cause_and_line(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"tracks\.csv: .*{message}"):
        read(tmp_path, text)


def test_trackpys_own_file():
    recording = read_recording(ROOT / "tests/data/recordings/trackpy.csv", frames_per_decision=4, scan_radius=10)
    bath = recording.bath
    # The spots of make_trackpy.py, in trackpy's order. The third is missing from frame 4.
    start, velocity = np.array([[90, 25], [20, 30], [60, 80]]), np.array([[0, 2], [3, 0], [-2, -2]])
    for frame in range(9):
        spots = 2 if frame == 4 else 3
        expected = (start + frame * velocity - [20, 25])[:spots] / 10
        np.testing.assert_allclose(bath.position[frame, bath.present[frame]], expected, atol=0.01)
        np.testing.assert_allclose(bath.angle[frame, bath.present[frame]], np.radians([0, -90, 135])[:spots], atol=0.01)
    assert recording.notes == ("a ride ends at each gap in a track (1 in all)", "headings come from displacements")


def test_a_particle_at_rest_keeps_its_heading_and_stuck_ones_favour_none(tmp_path):
    stuck = [(frame, particle, particle, 9) for frame in range(3) for particle in range(1, 401)]
    angle = read(tmp_path, table([(0, 0, 0, 0), (1, 0, 1, 0), (2, 0, 1, 0), *stuck])).bath.angle
    np.testing.assert_allclose(angle[:, 0], -np.pi / 2)
    np.testing.assert_array_equal(angle[0], angle[2])
    assert abs(np.exp(1j * angle[0, 1:]).mean()) < 3 / np.sqrt(400)


def test_nobody_rides_a_leap_across_the_area(tmp_path):
    recording = read(tmp_path, table([(frame, 0, (frame + 10) % 30, frame / 10) for frame in range(41)]))
    assert recording.speed == pytest.approx(np.hypot(1, 0.1))
    assert "first in frame 20" in recording.notes[0]


@pytest.mark.parametrize("frames_per_decision", [1, 3, 5])
def test_slots_are_reused_but_no_rider_is_handed_on(tmp_path, frames_per_decision):
    # Particle p keeps y = p and moves by 1 in x, so any displacement of another shows.
    random = np.random.default_rng(frames_per_decision)
    seen = np.zeros((61, 300), bool)
    for particle, (first, length) in enumerate(random.integers([-5, 1], [60, 9], (300, 2))):
        seen[max(first, 0) : max(first + length, 0), particle] = True
    seen &= random.random(seen.shape) > 0.1
    seen[0, 0] = seen[60, 0] = True
    text = table((frame, particle, frame, particle) for frame, particle in np.argwhere(seen))
    bath = read(tmp_path, text, frames_per_decision=frames_per_decision, scan_radius=1).bath
    assert bath.particles < 2.2 * seen.sum(axis=1).max()

    state, earlier = bath.init(jax.random.key(0)), None
    for _ in range(bath.decisions):
        frame, present = int(state.extra), np.asarray(state.present)
        who = np.where(present, np.rint(state.position[:, 1]), -1).astype(int)
        assert sorted(who[present]) == np.flatnonzero(seen[frame]).tolist()
        if earlier is not None and frame > 0:
            assert ((who == earlier) | (who < 0) | (earlier < 0)).all()
        state, passage = jax.jit(advance)(jax.random.key(0), bath, state)
        unbroken = np.cumprod(seen[frame + 1 : frame + 1 + frames_per_decision, who[present]], axis=0).sum(axis=0)
        np.testing.assert_allclose(passage.total[present], np.column_stack([unbroken, 0 * unbroken]), atol=1e-4)
        earlier = who


def test_the_example_has_the_bath_that_made_it_and_carries_a_hitchhiker_to_its_goal():
    recording = read_recording(ROOT / "configs/tracks.csv", frames_per_decision=2, scan_radius=20)
    np.testing.assert_allclose(recording.area, [12, 10], atol=0.02)
    assert recording.speed == pytest.approx(1.5, rel=0.02)
    assert recording.density == pytest.approx(0.6, rel=0.1)
    result = Evaluation(
        hitchhiker=RidingHitchhiker(policy=Arc(go_angle=2.67)),
        bath=recording.bath,
        course=Course(distance=8.0, area=recording.area),
        runs=200,
        duration=4,
    ).run(0)
    assert result["drift_speed"] > 10 * result["drift_speed_error"]
