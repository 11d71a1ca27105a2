"""The job array, end to end, on submitit's local executor."""

import shutil
import signal
import subprocess
import time

import psutil
import pytest
import xarray as xr

from jobs import COMMAND, EVALUATED, SMALL, command, flags, small

pytest.importorskip("submitit")

pytestmark = pytest.mark.end_to_end

LOCAL = {"slurm.executor": "local", "slurm.cpus": 1}


def test_an_array_gives_the_numbers_of_a_local_run(tmp_path):
    sweep = EVALUATED | {"seed": [0, 1, 2]}
    done = command("run", "paper", "--out", tmp_path, *flags(SMALL | sweep | LOCAL | {"slurm.tasks": 2}))
    assert done.returncode == 0 and "Submitted 6 points as 2 tasks" in done.stderr, done.stderr
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "evaluation.nc"), small(sweep).evaluation)


def test_a_pre_empted_task_saves_is_requeued_and_resumes(tmp_path):
    long = {"training.episodes": 30_000}
    job = flags(SMALL | long | LOCAL | {"devices.checkpoint_seconds": 0})
    with subprocess.Popen([*COMMAND, "run", "paper", "--out", tmp_path, *job]) as process:
        while not list(tmp_path.glob(".ihpjax/checkpoints/training*")):
            assert process.poll() is None
            time.sleep(0.01)
        children = psutil.Process(process.pid).children(recursive=True)
        next(child for child in children if "submitit.core._submit" in child.cmdline()).send_signal(signal.SIGUSR2)
        assert process.wait(timeout=300) == 0
    assert "Requeued job" in "".join(path.read_text() for path in tmp_path.glob(".ihpjax/slurm/*.out"))
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "training.nc"), small(long).training)


def test_a_failed_task_is_reported_with_its_cause(tmp_path):
    done = command(
        "run", "paper", "--out", tmp_path, *flags(SMALL | LOCAL | {"devices.count": 2, "devices.platform": "gpu"})
    )
    assert done.returncode == 1 and "1 points were not finished" in done.stderr and "JAX has no GPU" in done.stderr


@pytest.mark.skipif(shutil.which("sbatch") is not None, reason="this machine has Slurm")
def test_without_slurm_it_says_so(tmp_path):
    done = command("run", "cluster", "--out", tmp_path)
    assert done.returncode == 2 and "sbatch" in done.stderr
