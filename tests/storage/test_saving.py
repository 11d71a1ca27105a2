"""Finished points are saved beside the computation, and gathered and drawn no more often than they must be."""

import errno
import os
import threading
import time

import numpy as np
import pytest
import xarray as xr

import ihpjax
from ihpjax.errors import Stopped
from ihpjax.jobs import computing
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.devices import hardware_for
from ihpjax.jobs.planning import plan
from ihpjax.jobs.stopping import Stop
from ihpjax.storage import files
from ihpjax.storage.files import Unread, read_archive, read_part, write_archive
from ihpjax.storage.folder import Folder
from ihpjax.storage.netcdf import FailSafeFile

from small_jobs import EVALUATED, SMALL, small

POINTS = 14


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("ihpjax.api.update_figures", lambda *_: None)


@pytest.fixture
def unpacked(monkeypatch):
    """The files from which a Q table is read."""
    paths, array_in = [], files._array_in

    def spy(archive, name):
        paths.extend([archive.filename] * (name == "q_table"))
        return array_in(archive, name)

    monkeypatch.setattr(files, "_array_in", spy)
    return paths


def computed(path, watch, stop=None):
    checked, folder = plan(resolve(SMALL | {"seed": list(range(POINTS))})), Folder(path)
    with folder.holding({}, []):
        computing.compute(
            checked.job, checked.points, lambda _: folder, hardware_for(checked.job), stop or Stop(), watch
        )


def before_each_write(monkeypatch, action):
    def write(*arguments, **options):
        action()
        write_archive(*arguments, **options)

    monkeypatch.setattr(computing, "write_archive", write)


def top_files(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.iterdir() if path.is_file()}


def test_the_device_works_on_while_the_disk_is_stuck_but_only_so_far(tmp_path, monkeypatch):
    disk, begun, begun_while_stuck, begin = threading.Event(), [], [], computing._PointWriter.begin

    def counting(saves, run):
        begun.append(begin(saves, run))
        if len(begun) == computing.WRITERS + 1:  # Time enough for the other points, if nothing held them back.
            threading.Timer(1.5, lambda: (begun_while_stuck.append(len(begun)), disk.set())).start()

    monkeypatch.setattr(computing._PointWriter, "begin", counting)
    before_each_write(monkeypatch, lambda: disk.wait(60))
    computed(tmp_path, lambda shares: None)
    assert computing.WRITERS < begun_while_stuck[0] < POINTS == len(Folder(tmp_path).saved_names())


def test_a_point_is_reported_once_and_only_when_it_is_on_the_disk(tmp_path, monkeypatch):
    reported = []

    def watch(shares):
        reported.extend(name for name, share in shares.items() if share >= 1)
        assert set(reported) <= Folder(tmp_path).saved_names()

    before_each_write(monkeypatch, lambda: time.sleep(0.1))
    computed(tmp_path, watch)
    assert len(reported) == len(set(reported)) == POINTS


def test_a_failed_write_stops_the_run_with_its_cause(tmp_path, monkeypatch):
    writes = []

    def full():
        writes.append(1)
        raise OSError(errno.ENOSPC, "No space left on device")

    before_each_write(monkeypatch, full)
    with pytest.raises(OSError, match="No space left"):
        computed(tmp_path, lambda shares: None)
    assert len(writes) < POINTS


def test_a_stop_saves_the_points_in_the_queue(tmp_path, monkeypatch):
    stop, moved, was_deferred = Stop(), set(), []

    def slow():
        stop.set()
        time.sleep(0.3)
        was_deferred.append(stop.has_unsaved_work)

    before_each_write(monkeypatch, slow)
    with pytest.raises(Stopped):
        computed(tmp_path, moved.update, stop)
    saved, paused = Folder(tmp_path).saved_names(), {path.stem for path in tmp_path.glob(".ihpjax/checkpoints/*")}
    assert len(saved) == len(was_deferred) > 0
    assert all(was_deferred)
    assert not stop.has_unsaved_work
    assert moved == saved | paused
    assert not saved & paused


def test_a_point_that_is_complete_in_its_checkpoint_is_saved_and_not_computed(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:  # As release 0.2 did once it was asked to stop.
        patch.setattr(computing._PointRun, "save", lambda run, provenance: run.checkpoint())
        computed(tmp_path, lambda shares: None)
    scheduled = []
    monkeypatch.setattr(computing, "schedule", lambda tasks, _: time.sleep(0.5) or scheduled.extend(tasks) or [])
    computed(tmp_path, lambda shares: None)
    assert not scheduled
    assert len(Folder(tmp_path).saved_names()) == POINTS


def test_a_rerun_touches_only_what_is_missing(tmp_path, unpacked):
    small(out=tmp_path)
    first = top_files(tmp_path)
    unpacked.clear()
    small(out=tmp_path)
    assert top_files(tmp_path) == first
    assert not unpacked

    (tmp_path / "learning_curve.png").unlink()
    small(out=tmp_path)
    assert top_files(tmp_path).keys() == first.keys()
    assert top_files(tmp_path)["training.nc"] == first["training.nc"]

    expected = ihpjax.load(tmp_path).training
    (tmp_path / "training.nc").write_text("spoilt")
    xr.testing.assert_identical(small(out=tmp_path).training, expected)
    assert top_files(tmp_path)["decision_diagram.png"] > first["decision_diagram.png"]


def test_a_rerun_exports_nothing(tmp_path, no_figures):
    pytest.importorskip("gsd")
    job = EVALUATED | {"evaluation.trajectories": 2, "evaluation.trajectory_duration": 3, "evaluation.export": True}
    small(job, out=tmp_path)
    first = top_files(tmp_path)
    small(job, out=tmp_path)
    assert top_files(tmp_path) == first
    (tmp_path / "trajectory-1.gsd").unlink()
    small(job, out=tmp_path)
    assert top_files(tmp_path).keys() == first.keys()


def test_more_points_are_all_that_is_written_and_a_reader_is_not_disturbed(tmp_path, unpacked, no_figures):
    lists, path = {"seed": [0, 1], "bath.omega": [0, 0.25, 0.5, 1]}, tmp_path / "training.nc"
    first, inode = small(lists, out=tmp_path).training, path.stat().st_ino
    with path.open("rb") as file, xr.open_dataset(file, engine="h5netcdf", cache=False) as reader:
        reader["q_table"][0, 0].load()
        for more, added in ({"bath.omega": [0, 0.25, 0.5, 1, 2]}, 2), ({"seed": [0, 1, 2]}, 5):
            unpacked.clear()
            lists |= more
            grown = small(lists, out=tmp_path).training
            assert len(unpacked) == added
            assert path.stat().st_ino == inode
        del reader.attrs["checksum"]
        xr.testing.assert_identical(reader.load(), first)
    xr.testing.assert_identical(grown, small(lists).training)


@pytest.mark.parametrize("omegas", [[0, 0.25, 0.5], [0.5, 0], [0], [0, 0.5, 1, 2, 3], [0, 0.5, 1]])
def test_a_dataset_that_cannot_grow_in_place_is_written_anew(tmp_path, omegas, no_figures):
    small({"bath.omega": [0, 0.5]}, out=tmp_path)
    before = (tmp_path / "training.nc").read_bytes()
    if is_backed_up := omegas == [0, 0.5, 1]:
        os.link(tmp_path / "training.nc", tmp_path / "backup.nc")
    changed = small({"bath.omega": omegas}, out=tmp_path).training
    xr.testing.assert_identical(changed, small({"bath.omega": omegas}).training)
    assert not is_backed_up or (tmp_path / "backup.nc").read_bytes() == before


@pytest.mark.end_to_end
def test_a_dataset_that_grew_and_shrank_is_the_one_that_is_gathered_afresh(tmp_path, no_figures):
    for lists in (
        {"seed": 0, "training.episodes": 30, "evaluation.duration": 20},
        {"seed": [1, 0], "training.episodes": [10, 30], "evaluation.duration": [14, 20]},
        {"seed": [1, 0, 2], "training.episodes": [10, 30], "evaluation.duration": [14, 20]},
        {"seed": [1, 0, 2], "training.episodes": [10, 30], "evaluation.duration": [14, 20, 9]},
        {"seed": [0, 2, 1], "training.episodes": 10, "evaluation.duration": 14},
    ):
        extended, afresh = small(EVALUATED | lists, out=tmp_path), small(EVALUATED | lists)
        for stage in "training", "evaluation":
            xr.testing.assert_identical(ours := getattr(extended, stage), theirs := getattr(afresh, stage))
            assert ours.dtypes == theirs.dtypes


@pytest.mark.parametrize("change", [EVALUATED, {"seed": [1, 0]}])
def test_decay_that_leaves_no_date_is_found_when_the_point_is_needed(tmp_path, capsys, change, no_figures):
    first = small(out=tmp_path).training
    (saved,) = tmp_path.glob(".ihpjax/points/*")
    status, data = saved.stat(), bytearray(saved.read_bytes())
    data[data.index(b"q_table.npy") + 500] ^= 1
    saved.write_bytes(data)
    os.utime(saved, ns=(status.st_atime_ns, status.st_mtime_ns))
    if "seed" in change:
        with pytest.raises(ihpjax.RunError, match=r"damaged.*same command"):
            small(change, out=tmp_path)
    mended = small(change, out=tmp_path).training
    np.testing.assert_array_equal((mended.sel(seed=0) if "seed" in change else mended)["q_table"], first["q_table"])
    assert f"{saved} is damaged" in capsys.readouterr().err


def test_a_large_dataset_stays_in_its_file(tmp_path, monkeypatch, no_figures):
    monkeypatch.setattr("ihpjax.api._LARGEST_IN_MEMORY", 1000)
    with small(out=tmp_path).training as training:
        assert not training["q_table"].variable._in_memory
        xr.testing.assert_identical(training, ihpjax.load(tmp_path).training)


@pytest.mark.parametrize("extreme", [0, 127, 128, -128, -129, 2**15, -(2**31), 2**31 - 1])
def test_narrowed_integers_come_back_whole(tmp_path, extreme):
    values = np.zeros((300, 100), np.int32)
    values[7, 7] = extreme
    arrays = {"many": values, "one": np.array(np.float32(0.1)), "none": np.array(np.nan), "word": np.array("ω")}
    write_archive(path := tmp_path / "point.npz", {}, arrays, narrow=True)
    for found in read_archive(path)[1], read_part(path, lambda _: True)[1]:
        for name, expected in arrays.items():
            np.testing.assert_array_equal(found[name], expected, strict=True)
    assert read_part(path, lambda _: False)[1]["many"] == Unread((300, 100), np.dtype("int32"))
    with np.load(path) as plain:
        np.testing.assert_array_equal(plain["many"], values)


def test_after_a_failed_write_hdf5_still_reads_what_it_wrote(tmp_path, monkeypatch):
    with pytest.raises(OSError), FailSafeFile(tmp_path / "file") as file:
        file.write(b"abcd")
        file._file.close()
        file._file = (tmp_path / "file").open("rb", buffering=0)
        file.seek(2)
        assert file.write(b"XYZ") == 3
        file.seek(1)
        file.readinto(found := bytearray(b"......"))
    assert found == b"bXYZ\0\0"


def test_the_writers_work_in_the_callers_precision(x64):
    too_wide_for_32_bits = {"bath.box_length": 9000, "bath.density": 1e-7, "bath.steps_per_decision": 30}
    results = ihpjax.run({"policy.go_angle": 2, "evaluation.runs": 2, "evaluation.duration": 2} | too_wide_for_32_bits)
    assert results.evaluation.attrs["precision"] == "float64"
