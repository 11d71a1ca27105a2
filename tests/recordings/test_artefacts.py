"""What a tracker gets wrong is left out or noted, and what swimmers really do is kept."""

import numpy as np
import pandas as pd
import pytest

from ihpjax import InputError, read_recording

from known_motion import filmed, tracks

RANDOM = np.random.default_rng


def read(table, **options):
    return read_recording(table, frames_per_decision=1, **options)


def said(recording):
    return " ".join(recording.notes)


def longest_ride(recording):
    """The longest step that would carry a hitchhiker."""
    bath = recording.bath
    present = np.ones(bath.angle.shape, bool) if bath.present is None else bath.present
    return np.linalg.norm(np.diff(bath.position, axis=0), axis=-1)[present[1:] & present[:-1]].max()


def detections(recording):
    return recording.bath.angle.size if recording.bath.present is None else recording.bath.present.sum()


def walked(lengths, turns, seed=0):
    """The table of particles with these steps and turns, both of the shape (frames, particles)."""
    rng = RANDOM(seed)
    angle = rng.uniform(0, 2 * np.pi, lengths.shape[1]) + turns.cumsum(axis=0)
    steps = lengths[..., None] * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    return tracks(
        rng.uniform(0, 60, (lengths.shape[1], 2)) + steps.cumsum(axis=0) - steps, np.angle(np.exp(1j * angle))
    )


@pytest.mark.parametrize("per_frame", [0.1, 1, 5])
@pytest.mark.parametrize("label", [-1, -1.0, "−1"])
def test_detections_without_a_track_are_no_host(per_frame, label):
    table, count = filmed(60, 10).drop(columns="angle"), round(60 * per_frame)
    x, y = RANDOM(0).uniform(0, 100, (2, count))
    strays = pd.DataFrame({"frame": np.arange(count) // per_frame // 1, "particle": label, "x": x, "y": y})
    recording = read(pd.concat([table, strays]))
    np.testing.assert_array_equal(recording.bath.position, read(table).bath.position)
    assert f"numbered -1 belong to no track, and are left out ({count} in all)" in said(recording)


def test_a_swimmer_may_have_the_number_minus_one():
    assert read(filmed(60, 10).eval("particle = particle - 1")).bath.particles == 10


@pytest.mark.parametrize(("share", "distance"), [(0.002, 1e4), (0.01, 40), (0.01, 10), (0.05, 40)])
@pytest.mark.parametrize("camera", [{}, {"noise": 0.3}, {"longest": 10}, {"missed": 0.1}])
def test_far_off_positions_are_left_out(share, distance, camera):
    table, rng = filmed(200, 20, **camera), RANDOM(1)
    is_off = rng.random(len(table)) < share
    offset = is_off * distance * rng.uniform(0.8, 1.5, len(table)) * np.exp(2j * np.pi * rng.random(len(table)))
    recording, clean = read(table.assign(x=table["x"] + offset.real, y=table["y"] + offset.imag)), read(table)
    assert recording.speed == pytest.approx(clean.speed, rel=0.02)
    assert recording.fit.D_r == pytest.approx(clean.fit.D_r, abs=3 * clean.fit.D_r_error)
    assert detections(recording) == pytest.approx(np.sum(~is_off), abs=0.2 * is_off.sum())
    assert "far off their tracks" in said(recording)
    if share <= 0.01:  # Beyond that, two in a row can lie close together, and pass for a burst.
        assert longest_ride(recording) <= longest_ride(clean) + 1e-3
        np.testing.assert_allclose(recording.extent, clean.extent, rtol=0.05)


def test_no_ride_follows_two_tracks_that_swap_their_numbers():
    table = filmed(100, 20)
    table["particle"] = np.where(
        (table["frame"] >= 50) & (table["particle"] < 2), 1 - table["particle"], table["particle"]
    )
    recording = read(table)
    assert longest_ride(recording) == pytest.approx(1, abs=1e-3)
    assert "each leap, first in frame 50 (2 in all)" in said(recording)
    assert detections(recording) == len(table)


def motions():
    rng, shape = RANDOM(2), (200, 40)
    ones, wander, draw = np.ones(shape), rng.normal(0, 0.2, shape), rng.random(shape)
    is_fast, anywhere = np.arange(40) < 3, rng.uniform(-np.pi, np.pi, shape)
    in_burst = (np.arange(200)[:, None] + 7 * np.arange(40)) % 50 < 3
    return {
        "a few fast swimmers": (ones + 19 * is_fast, wander),
        "fast ones that tumble": (ones + 19 * is_fast, np.where(draw < 0.2, anywhere, wander)),
        "fast ones that reverse": (ones + 19 * is_fast, np.where(draw < 0.2, np.pi, wander)),
        "one that shoots across the view": (0.1 + 30 * (np.arange(40) == 0) * (np.arange(200)[:, None] < 4), wander),
        "tumbles": (ones, np.where(draw < 0.1, anywhere, wander)),
        "reversals": (ones, np.where(draw < 0.1, np.pi, wander)),
        "bursts": (0.2 + 8 * in_burst, wander),
        "short hops": (0.05 + 2 * (draw < 0.03), wander),
        "most are stuck": (np.where(is_fast, 1, 0.01 * draw), np.where(is_fast, wander, anywhere)),
        "diffusers of two sizes": (rng.rayleigh(1, shape) * (1 + 4 * is_fast), anywhere),
    }


@pytest.mark.parametrize("name", motions())
def test_real_motion_survives(name):
    lengths, turns = motions()[name]
    recording = read(walked(lengths, turns))
    assert recording.bath.present is None
    assert recording.speed == pytest.approx(lengths[:-1].mean(), rel=1e-9)
    assert "reversed" not in said(recording)
    assert ("hops of up to 2.05 are taken as real" in said(recording)) == (name == "short hops")


def test_the_user_can_say_what_a_leap_is():
    lengths = np.where(np.arange(100)[:, None] == 50, 80.0, np.ones((100, 40)))
    table = walked(lengths, RANDOM(0).normal(0, 0.2, lengths.shape))
    assert "set longest_step" in said(read(table))
    assert longest_ride(read(table)) == pytest.approx(1, abs=1e-3)
    assert longest_ride(read(table, longest_step=81)) == pytest.approx(80)
    assert longest_ride(read(table.eval("x = x + 2 * (frame > 20)"), longest_step=1.01)) < 1.01


@pytest.mark.parametrize("share", [0.02, 0.15, 0.5])
@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("spell", [1, 10])
def test_reversed_headings_are_noticed_and_leave_the_fit_alone(share, noise, spell):
    table = filmed(400, noise=noise)
    flipped = np.repeat(RANDOM(3).random((400 // spell, 30)) < share, spell, axis=0).ravel()
    recording = read(table.assign(angle=(table["angle"] + np.pi * flipped) % (2 * np.pi)))
    assert "of the headings are reversed" in said(recording)
    assert recording.fit == read(table).fit
    assert "reversed" not in said(read(table))


def test_strays_far_outside_do_not_set_the_density_in_silence():
    table = filmed(100, 20).drop(columns="angle")
    lone = pd.DataFrame({"frame": [5], "particle": 99, "x": 5000, "y": 5000})
    assert read(pd.concat([table, lone])).density == read(table).density
    lost = (table["particle"] == 3) & table["frame"].between(40, 49)
    recording = read(table.assign(x=table["x"].mask(lost, -999), y=table["y"].mask(lost, -999)))
    assert "far outside the others, first -999, -999 in frame 40 (10 in all)" in said(recording)
    assert "far outside" not in said(read(table))


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (filmed(20, 5), {"longest_step": 0.5}, "every step is longer"),
        ({"frame": [0, 1], "particle": [1, 1], "x": [0, 0], "y": [0, 0]}, {}, "no position is left.*0, 0"),
        ({"frame": [0, 0, 1, 1], "particle": [-1] * 4, "x": [1, 5, 2, 6], "y": [1, 5, 2, 6]}, {}, "is left.*no track"),
    ],
)
def test_if_nothing_is_left_the_cause_is_named(table, options, cause):
    with pytest.raises(InputError, match=cause):
        read(pd.DataFrame(table), **options)
