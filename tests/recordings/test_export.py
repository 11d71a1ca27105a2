import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ihpjax import read_recording
from ihpjax.ensembles import Trajectories
from ihpjax.errors import InputError
from ihpjax.kernels import Arc, BrownianBath, RidingHitchhiker
from ihpjax.recordings.export import write_gsd

hoomd = pytest.importorskip("gsd.hoomd")

BOX = np.array([6.0, 4.0])
BATH = BrownianBath(particles=20, box_length=BOX)


@pytest.fixture(scope="module")
def journeys():
    hitchhiker = RidingHitchhiker(policy=Arc(go_angle=2.67))
    return Trajectories(hitchhiker=hitchhiker, bath=BATH, runs=2, duration=20, with_bath=True).run(0)


@pytest.fixture(scope="module")
def file(journeys, tmp_path_factory):
    path = tmp_path_factory.mktemp("export") / "trajectory.gsd"
    write_gsd(path, journeys, run=1, box_length=BOX)
    return path


@pytest.fixture(scope="module")
def frames(file):
    with hoomd.open(file) as trajectory:
        return list(trajectory)


def stacked(frames, name):
    return np.array([getattr(frame.particles, name) for frame in frames])


def swum(journeys):
    """The bath's displacements since t = 0, from its angles alone."""
    angle = journeys["bath_angle"][1, :-1].astype(float)
    steps = BATH.speed / BATH.steps_per_decision * np.stack([-np.sin(angle), np.cos(angle)], axis=-1)
    return np.cumsum(np.insert(steps, 0, 0, axis=0), axis=0)


def test_the_file_follows_hoomds_schema(journeys, frames):
    last = frames[-1]
    assert (last.configuration.dimensions, last.configuration.step) == (2, 120)
    assert [last.particles.types[kind] for kind in last.particles.typeid] == ["bath"] * 20 + ["hitchhiker"]
    assert (np.abs(stacked(frames, "position")[..., :2]) < BOX / 2).all()
    assert last.log["time"] == 20
    assert [frame.log["host"][0] for frame in frames] == journeys["host"][1].tolist()


def test_image_flags_unwrap_and_a_rider_sits_on_its_host(journeys, frames):
    position = stacked(frames, "position")[..., :2]
    unwrapped = position + stacked(frames, "image")[..., :2] * BOX
    np.testing.assert_allclose(unwrapped[:, :-1] - unwrapped[0, :-1], swum(journeys), atol=1e-4)
    host = journeys["host"][1]
    riding = np.flatnonzero(host >= 0)
    assert len(riding) > 30
    np.testing.assert_allclose(position[riding, -1], position[riding, host[riding]], atol=1e-4)


def test_quaternions_turn_the_x_axis_along_the_motion(journeys, frames):
    axes = Rotation.from_quat(frames[7].particles.orientation[:, [1, 2, 3, 0]]).apply([1, 0, 0])[:, :2]
    np.testing.assert_allclose(axes[:-1], (swum(journeys)[8] - swum(journeys)[7]) / 0.25, atol=1e-5)
    np.testing.assert_allclose(axes[-1], [0, 1], atol=1e-6)


def test_freud_gets_our_msd(journeys, frames):
    freud = pytest.importorskip("freud")
    box = freud.Box.from_box(frames[0].configuration.box, dimensions=2)
    position, image = stacked(frames, "position"), stacked(frames, "image")
    msd = freud.msd.MSD(box, mode="direct").compute(position, image).particle_msd
    ours = np.sum(journeys["path"][1] ** 2, axis=-1)
    assert ours[-1] > 2 * BOX @ BOX
    np.testing.assert_allclose(msd[:, -1], ours, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(msd[:, :-1], np.sum(swum(journeys) ** 2, axis=-1), rtol=1e-4, atol=1e-5)


def test_our_reader_gets_the_bath_back_without_the_hitchhiker(journeys, file):
    recording = read_recording(file, frames_per_decision=6)
    np.testing.assert_allclose(recording.bath.position, journeys["bath_position"][1], atol=1e-5)
    np.testing.assert_allclose(np.exp(1j * recording.bath.angle), np.exp(1j * journeys["bath_angle"][1]), atol=1e-5)
    assert recording.speed == pytest.approx(1.5, rel=1e-5)


def test_absent_particles_stay_absent(journeys, tmp_path):
    present = journeys["bath_present"].copy()
    present[:, 50:, 4] = False
    write_gsd(tmp_path / "gaps.gsd", journeys | {"bath_present": present}, run=0, box_length=BOX)
    np.testing.assert_array_equal(read_recording(tmp_path / "gaps.gsd", frames_per_decision=6).bath.present, present[0])


def test_a_hitchhiker_at_a_wall_is_not_wrapped_to_the_other(journeys, tmp_path):
    at_wall = journeys | {"origin": 0 * journeys["origin"] + BOX, "path": 0 * journeys["path"]}
    write_gsd(tmp_path / "wall.gsd", at_wall, run=0, box_length=BOX, periodic=(True, False))
    with hoomd.open(tmp_path / "wall.gsd") as trajectory:
        assert np.sign(trajectory[0].particles.position[-1]).tolist() == [-1, 1, 0]


def test_bad_arguments_are_refused(journeys, tmp_path):
    with pytest.raises(InputError, match="from 0 to 1"):
        write_gsd(tmp_path / "no.gsd", journeys, run=2, box_length=BOX)
    with pytest.raises(InputError, match="with_bath=True"):
        write_gsd(tmp_path / "no.gsd", {"path": journeys["path"]}, run=0, box_length=BOX)
