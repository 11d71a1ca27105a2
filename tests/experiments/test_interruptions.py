"""Really kill the command, and see the same numbers come out."""

import signal
import subprocess
import sys
import time

import pytest
import xarray as xr

from jobs import COMMAND, command, flags, rows

JOB = flags(
    {
        "bath.box_length": 12, "bath.D_r": [0.05, 0.3], "training.cycles": 303, "training.episodes": 500,
        "evaluation.model": "q_learning", "evaluation.duration": 300,
    }
)  # fmt: skip
MAIN = "from ihpjax.presentation.cli import main; main()"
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
        while not list(folder.glob(once)):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
        time.sleep(after)
        process.send_signal(number)
        said = process.communicate(timeout=60)[1]
    return process.returncode, said


def test_killed_again_and_again(tmp_path, unbroken):
    assert interrupt(tmp_path, signal.SIGINT, "config.toml")[0] == 130
    assert interrupt(tmp_path, signal.SIGKILL, ".ihpjax/checkpoints/training*", *OFTEN)[0] == -9

    status, said = interrupt(tmp_path, signal.SIGTERM, "training.csv", after=0.1)
    assert status == 143 and "Resuming from" in said and "same command resumes" in said
    assert rows(tmp_path / "training.csv")[0] == rows(unbroken / "training.csv")[0]

    assert interrupt(tmp_path, signal.SIGKILL, ".ihpjax/checkpoints/evaluation*", *OFTEN)[0] == -9
    assert interrupt(tmp_path, signal.SIGKILL, "training.nc")[0] == -9
    assert command("run", "paper", "--out", tmp_path, *JOB).returncode == 0
    assert_same_numbers(tmp_path, unbroken)
    assert not list(tmp_path.rglob(".ihpjax-partial*")) and not list(tmp_path.glob(".ihpjax/checkpoints/*"))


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
        assert done.returncode == 1 and f"{victim}: File too large" in done.stderr and "Traceback" not in done.stderr
        assert f"{checkpoint} is damaged" in done.stderr and "4 CPU devices" in done.stderr
    done = command("run", "paper", "--out", tmp_path, *JOB)
    assert done.returncode == 0 and "Nothing to compute" in done.stderr
    assert_same_numbers(tmp_path, unbroken)


def test_one_device_gives_the_same_numbers(tmp_path, unbroken):
    done = command("run", "paper", "--out", tmp_path, *JOB, env={"JAX_NUM_CPU_DEVICES": "1"})
    assert "1 CPU device." in done.stderr
    assert_same_numbers(tmp_path, unbroken)
