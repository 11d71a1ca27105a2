"""Really kill the command, and see the same numbers come out."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

from ihpjax.jobs.status import status_of

from small_jobs import COMMAND, command, flags, rows, wait_for

pytestmark = pytest.mark.end_to_end

JOB = flags(
    {
        "bath.box_length": 12, "bath.D_r": [0.05, 0.3], "training.cycles": 303, "training.episodes": 500,
        "evaluation.model": "q_learning", "evaluation.duration": 300,
    }
)  # fmt: skip
MAIN = "from ihpjax.cli.main import main; main()"
OFTEN = flags({"devices.checkpoint_seconds": 0})


def numbers(folder):
    return [xr.load_dataset(folder / name) for name in ("training.nc", "evaluation.nc")]


def assert_same_numbers(folder, unbroken):
    for ours, theirs in zip(numbers(folder), numbers(unbroken), strict=True):
        xr.testing.assert_equal(ours, theirs)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    done = command("run", "paper", "--out", folder, *JOB)
    assert done.returncode == 0, done.stderr
    return folder


def interrupt(folder, number, once, *extra, after=0.0):
    """Send a signal some time after a file appears. Returns the exit status and standard error."""
    with subprocess.Popen(
        [*COMMAND, "run", "paper", "--out", folder, *JOB, *extra], stderr=subprocess.PIPE, text=True
    ) as process:
        wait_for(once, folder, process)
        time.sleep(after)
        process.send_signal(number)
        said = process.communicate(timeout=60)[1]
    return process.returncode, said


def test_killed_again_and_again(tmp_path, unbroken):
    assert interrupt(tmp_path, signal.SIGINT, "config.toml")[0] == 130
    assert interrupt(tmp_path, signal.SIGKILL, ".ihpjax/checkpoints/training*", *OFTEN)[0] == -9

    status, said = interrupt(tmp_path, signal.SIGTERM, "training.csv", after=0.1)
    assert status == 143
    assert "Resuming from" in said
    assert "same command resumes" in said
    assert rows(tmp_path / "training.csv")[0] == rows(unbroken / "training.csv")[0]

    assert interrupt(tmp_path, signal.SIGKILL, ".ihpjax/checkpoints/evaluation*", *OFTEN)[0] == -9
    assert interrupt(tmp_path, signal.SIGKILL, "training.nc")[0] == -9
    assert command("run", "paper", "--out", tmp_path, *JOB).returncode == 0
    assert_same_numbers(tmp_path, unbroken)
    assert not list(tmp_path.rglob(".ihpjax-partial*"))
    assert not list(tmp_path.glob(".ihpjax/checkpoints/*"))


@pytest.mark.slow
def test_a_damaged_checkpoint_a_full_disk_and_other_devices(tmp_path, unbroken):
    interrupt(tmp_path, signal.SIGKILL, ".ihpjax/checkpoints/training*", *OFTEN)
    checkpoint = next(tmp_path.glob(".ihpjax/checkpoints/training*"))
    damaged = bytearray(checkpoint.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    checkpoint.write_bytes(damaged)

    # A limit on file size fails a write halfway, as a full disk does: first a point's, then the dataset's.
    for size, victim in (10**6, ".npz"), (2_500_000, "training.nc"):
        limited = f"from resource import *; setrlimit(RLIMIT_FSIZE, ({size}, {size})); {MAIN}"
        arguments = "run", "paper", "--out", tmp_path, *JOB, *flags({"devices.count": 4})
        done = subprocess.run([sys.executable, "-c", limited, *arguments], capture_output=True, text=True)
        assert done.returncode == 1
        assert f"{victim}: File too large" in done.stderr
        assert "Traceback" not in done.stderr
        assert f"{checkpoint} is damaged" in done.stderr
        assert "4 CPU devices" in done.stderr
    done = command("run", "paper", "--out", tmp_path, *JOB)
    assert done.returncode == 0
    assert "Nothing to compute" in done.stderr
    assert_same_numbers(tmp_path, unbroken)


@pytest.mark.slow
def test_one_device_gives_the_same_numbers(tmp_path, unbroken):
    done = command("run", "paper", "--out", tmp_path, *JOB, env={"JAX_NUM_CPU_DEVICES": "1"})
    assert "1 CPU device." in done.stderr
    assert_same_numbers(tmp_path, unbroken)


@pytest.mark.parametrize("signals", [1, 2])
def test_a_slow_save_is_finished_unless_a_second_signal_comes(tmp_path, signals):
    slow_disk = "import os, time; os.fsync = lambda file: time.sleep(1.5 * (os.fstat(file).st_size > 20_000))"
    wide = flags({"seed": list(range(24)), "devices.batch": 48, "training.cycles": 30, "training.episodes": 10**5})
    words = [sys.executable, "-c", f"{slow_disk}; {MAIN}", "run", "paper", "--out", tmp_path, *wide]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        while not (tmp_path / ".ihpjax").exists() or not status_of(tmp_path).seconds_left:
            assert process.poll() is None
            time.sleep(0.1)
        assert status_of(tmp_path)[:4] == (0, 24, 0, 0)
        process.send_signal(signal.SIGINT)
        assert "Saving" in next(line for line in process.stderr if "Interrupted" in line)
        assert not list(tmp_path.glob(".ihpjax/checkpoints/training*"))
        time.sleep(0.2)
        if signals == 2:
            process.send_signal(signal.SIGINT)
        process.communicate(timeout=60)
    saved = len(list(tmp_path.glob(".ihpjax/checkpoints/training*")))
    assert process.returncode == 130
    assert (saved == 24) == (signals == 1)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak in Linux's units")
@pytest.mark.parametrize("sweep", [{}, {"seed": list(range(100)), "devices.batch": 200}])
def test_the_memory_estimate_is_above_the_peak_by_less_than_half(tmp_path, sweep, full_optimisation):
    job = "paper", *flags(sweep | {"devices.checkpoint_seconds": 0, "devices.count": 2})
    estimate = float(re.search(r"about (\S+) GB", command("check", *job).stderr)[1])
    process = subprocess.Popen([*COMMAND, "run", *job, "--out", tmp_path])
    if sweep:
        while len(list(tmp_path.glob(".ihpjax/checkpoints/training*"))) < 100:
            wait_for(".ihpjax/checkpoints/training*", tmp_path, process)
        process.terminate()
    # Linux counts the parent's memory into ru_maxrss, so the child's own peak is read while it lasts.
    peak = 0
    while process.poll() is None:
        peak = max([peak, *map(int, re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()))])
        time.sleep(0.02)
    assert 1 <= estimate / (peak * 1024e-9) <= 1.5
