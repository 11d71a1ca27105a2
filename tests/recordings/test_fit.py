"""The fit finds the swimming beneath any noise, and knows how well."""

import numpy as np
import pytest

from ihpjax import read_recording
from ihpjax.ensembles import Evaluation
from ihpjax.kernels import Arc, RidingHitchhiker

from known_motion import filmed, swimmers

CAMERAS = {
    "clean": {},
    "blurred": {"noise": 1},
    "diffusing": {"D_t": 0.5, "noise": 0.3},
    "short": {"noise": 0.5, "longest": 10},
    "gappy": {"noise": 0.7, "missed": 0.4},
    "alone": {"noise": 0.5, "particles": 1, "frames": 6000},
    "fast": {"noise": 2, "D_r": 0.002, "omega": 0.005, "frames": 600},
    "very fast": {"noise": 6, "D_r": 0.0005, "omega": 0.0, "frames": 1500, "particles": 12},
    "turning fast": {"noise": 0.2, "D_r": 0.03, "omega": -0.9},
    "forgetful": {"noise": 0.2, "D_r": 0.25, "omega": 0.2},
}


def read(table, **options):
    return read_recording(table.drop(columns="angle"), **{"frames_per_decision": 1} | options)


@pytest.mark.parametrize("name", CAMERAS)
def test_the_fit_is_unbiased_and_its_errors_are_honest(name):
    camera, films = {"D_r": 0.02, "omega": 0.05, "noise": 0} | CAMERAS[name], 30
    fits = [read(filmed(seed=seed, **camera)).fit for seed in range(films)]
    truths = {"speed": 1, "D_r": camera["D_r"], "omega": camera["omega"], "position_noise": camera["noise"]}
    for quantity, truth in truths.items():
        values, errors = (np.array([getattr(fit, quantity + end) for fit in fits]) for end in ("", "_error"))
        if truth == 0 and quantity == "position_noise":  # It cannot scatter below 0.
            assert np.mean(values < 2 * errors) > 0.8
            continue
        assert abs(values.mean() - truth) < 4 * values.std(ddof=1) / np.sqrt(films), quantity
        # The logarithm of a scatter is known to 1/√(2n).
        assert abs(np.log(values.std(ddof=1) / np.sqrt(np.mean(errors**2)))) < 3.5 / np.sqrt(2 * films), quantity


def test_the_correlation_is_that_of_every_pair_of_steps_in_a_track():
    table = filmed(60, 12, noise=0.3, missed=0.3, longest=25)
    x, y = (table.pivot(index="frame", columns="particle", values=axis).reindex(range(60)) for axis in "xy")
    steps = np.diff(x + 1j * y, axis=0)
    measured = read(table).fit._correlation.measured
    assert len(measured) > 15
    literal = [np.nanmean(steps[lag:] * steps[: len(steps) - lag].conj()) for lag in range(len(measured))]
    np.testing.assert_allclose(measured, literal, atol=1e-12)


def test_the_fit_is_in_our_units_and_the_speed_keeps_its_meaning():
    table = filmed(301, noise=1)
    plain, scaled = read(table), read(table, frames_per_decision=6, scan_radius=4)
    for name, factor in {"speed": 1.5, "D_r": 6, "omega": 6, "position_noise": 0.25}.items():
        for quantity in name, f"{name}_error":
            assert getattr(scaled.fit, quantity) == pytest.approx(factor * getattr(plain.fit, quantity))
    steps = table.groupby("particle")[["x", "y"]].diff()
    assert plain.speed == pytest.approx(np.hypot(steps["x"], steps["y"]).mean())


@pytest.mark.parametrize("noise", [0, 2])
def test_particles_that_only_diffuse_get_no_fit_and_no_averaged_headings(noise):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        path = rng.normal(size=(200, 30, 2)).cumsum(axis=0) + rng.normal(0, noise, (200, 30, 2))
        recording = read_recording(path, frames_per_decision=1)
        assert np.isnan(recording.fit.speed)
        assert recording.heading_frames == 1
        assert any("mostly the noise" in note for note in recording.notes) == bool(noise)


@pytest.mark.parametrize(("omega", "D_r"), [(0.3, 0.005), (0.1, 0.002), (0.6, 0.02), (0.3, 0.03)])
def test_a_mixture_that_turns_both_ways_gets_no_wrong_speed(omega, D_r):
    path = np.hstack([swimmers(300, 20, D_r, sign * omega, seed, step=1)[0] for seed, sign in enumerate([1, -1])])
    recording = read_recording(path, frames_per_decision=1)
    has_note = any("mixture" in note for note in recording.notes)
    assert np.isnan(recording.fit.speed) if has_note else recording.fit.speed == pytest.approx(1, abs=0.1)
    assert recording.heading_frames == 1


def test_a_heading_is_the_displacement_over_the_past_frames():
    path = swimmers(40, 9)[0]
    angle = read_recording(path, frames_per_decision=1, heading_frames=5).bath.angle
    travelled = (path - path[np.maximum(np.arange(40) - 5, 0)]) @ [1, 1j]
    np.testing.assert_allclose(1j * np.exp(1j * angle[1:]), travelled[1:] / np.abs(travelled[1:]), atol=1e-5)


@pytest.mark.parametrize("cut", [1, 2, 7, 20])
def test_an_averaged_heading_knows_nothing_of_the_future(cut):
    table = filmed(40, noise=1, missed=0.2)
    turned = table.assign(x=table["x"] + 0.5 * np.maximum(table["frame"] - cut + 1, 0))
    first, second = (read(it, heading_frames=6).bath.angle for it in (table, turned))
    np.testing.assert_allclose(first[:cut], second[:cut], atol=1e-6)
    assert not np.allclose(first[cut + 1], second[cut + 1], atol=0.01)


@pytest.mark.parametrize(("noise", "missed"), [(0.1, 0), (0.5, 0), (2, 0), (2, 0.4), (5, 0)])
def test_the_number_of_frames_is_near_the_best(noise, missed):
    table = filmed(600, 20, D_r=0.002, omega=0, noise=noise, missed=missed)
    truth = read_recording(table, frames_per_decision=1).bath

    def agreement(recording):
        return np.cos(recording.bath.angle - truth.angle).mean(where=True if truth.present is None else truth.present)

    chosen = read(table)
    assert agreement(chosen) > max(agreement(read(table, heading_frames=it)) for it in (1, 3, 8, 16, 32, 64)) - 0.03
    assert (chosen.heading_frames > 1) == (noise > 0.2)
    assert any(f"the last {chosen.heading_frames} frames" in note for note in chosen.notes) == (noise > 0.2)


def test_true_headings_of_noisy_tracks_are_kept_and_not_doubted():
    table = filmed(600, D_r=0.002, omega=0, noise=4)
    recording = read_recording(table, frames_per_decision=1)
    np.testing.assert_allclose(1j * np.exp(1j * recording.bath.angle.ravel()), np.exp(1j * table["angle"]), atol=1e-5)
    assert not any("headings" in note for note in recording.notes)
    with pytest.raises(ValueError, match="heading_frames does not apply, since the file has headings"):
        read_recording(table, frames_per_decision=1, heading_frames=5)


@pytest.mark.end_to_end
def test_a_fast_cameras_noise_costs_a_hitchhiker_under_a_tenth_of_its_drift():
    """The paper's bath at 30 frames in τ_Q, with steps of half the error of a position."""
    rng = np.random.default_rng(0)
    path = swimmers(30 * 100 + 1, 135, D_r=0.059 / 30, omega=0, step=0.05)[0] + rng.uniform(0, 15, (135, 2))
    noisy = path + rng.normal(0, 0.1, path.shape)

    def drift(position, **options):
        bath = read_recording(position, frames_per_decision=30, box=[15, 15], **options).bath
        hitchhiker = RidingHitchhiker(policy=Arc(go_angle=2.67))
        return Evaluation(hitchhiker=hitchhiker, bath=bath, runs=1000, duration=90).run(0)["drift_speed"]

    clean = drift(path)
    assert drift(noisy) == pytest.approx(clean, rel=0.1)
    assert drift(noisy, heading_frames=1) < 0.5 * clean
