"""The job array, end to end, on a stand-in for Slurm and on submitit's local executor."""

import signal
import subprocess
import sys

import psutil
import pytest
import xarray as xr

from ihpjax.jobs.status import status_of

from small_jobs import COMMAND, EVALUATED, SMALL, command, flags, small, wait_for

pytest.importorskip("submitit")

pytestmark = pytest.mark.end_to_end

LOCAL = {"slurm.executor": "local", "slurm.cpus": 1}
LONG = {"training.episodes": 30_000}


def test_submit_come_back_and_gather(cluster, tmp_path):
    sweep = EVALUATED | {"seed": [0, 1, 2]}
    arguments = "run", "paper", "--out", tmp_path, *flags(SMALL | sweep | {"slurm.tasks": 2})
    done = command(*arguments, "--no-wait")
    assert done.returncode == 0, done.stderr
    assert "Submitted 6 points as 2 tasks" in done.stderr, done.stderr
    assert "0 done, 6 running, 0 failed, 0 missing" in command("status", tmp_path).stdout

    assert [cluster.start(task).wait() for task in cluster.tasks] == [0, 0]
    cluster.behave("forgetful")
    assert "6 done, 0 running, 0 failed, 0 missing\nTo gather" in command("status", tmp_path).stdout
    assert command(*arguments).returncode == 0
    assert len(cluster.scripts) == 1
    assert status_of(tmp_path).is_gathered
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "evaluation.nc"), small(sweep).evaluation)


def test_sigterm_saves_and_only_pre_emption_requeues(cluster, tmp_path):
    arguments = "run", "paper", "--out", tmp_path, *flags(SMALL | LONG | {"slurm.cpus": 1})
    assert command(*arguments, "--no-wait").returncode == 0
    saved = []
    for way, state in ("pre-empting", "PENDING"), ("", "RUNNING"):
        cluster.behave(way)
        (note := tmp_path / ".ihpjax/workers/100.json").unlink(missing_ok=True)
        task = cluster.start("100")
        while not note.exists() or '"shares": {"' not in note.read_text():
            assert task.poll() is None
        task.terminate()
        assert (task.wait(timeout=30) == 143) == (way == "")
        assert (cluster.home / "queue/100").read_text() == state
        saved += [path.read_bytes() for path in tmp_path.glob(".ihpjax/checkpoints/training*")]
    assert len(set(saved)) == 2
    assert cluster.start("100").wait() == 0
    assert command(*arguments).returncode == 0
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "training.nc"), small(LONG).training)


@pytest.mark.slow
def test_local_tasks_are_requeued_on_the_warning_and_saved_on_ctrl_c(tmp_path):
    arguments = "run", "paper", "--out", tmp_path, *flags(SMALL | LONG | LOCAL | {"devices.checkpoint_seconds": 0})
    with subprocess.Popen([*COMMAND, *arguments]) as process:
        wait_for(".ihpjax/checkpoints/training*", tmp_path, process)
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130
    assert status_of(tmp_path)[:4] == (0, 0, 0, 1)

    next(tmp_path.glob(".ihpjax/checkpoints/training*")).unlink()
    with subprocess.Popen([*COMMAND, *arguments]) as process:
        wait_for(".ihpjax/checkpoints/training*", tmp_path, process)
        children = psutil.Process(process.pid).children(recursive=True)
        next(child for child in children if "submitit.core._submit" in child.cmdline()).send_signal(signal.SIGUSR2)
        assert process.wait(timeout=300) == 0
    assert "Requeued job" in "".join(path.read_text() for path in tmp_path.glob(".ihpjax/slurm/*.out"))
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "training.nc"), small(LONG).training)


@pytest.mark.parametrize("asking", [{"slurm.gpus": 1}, {"slurm.options": ["gres=gpu:1"]}, {"devices.platform": "gpu"}])
def test_a_task_without_its_gpu_fails_at_once(tmp_path, asking):
    done = command("run", "paper", "--out", tmp_path, *flags(SMALL | LOCAL | asking), env={"JAX_PLATFORMS": "cpu"})
    assert done.returncode == 1, done.stderr
    assert "no GPU: JAX has no GPU here. JAX_PLATFORMS=cpu" in done.stderr, done.stderr
    assert status_of(tmp_path)[:4] == (0, 0, 1, 0)


def test_local_tasks_get_the_setup_and_the_users_cards(tmp_path):
    setup = [f"echo $CUDA_VISIBLE_DEVICES > {tmp_path}/cards  # a comment", "export JAX_NUM_CPU_DEVICES=3"]
    arguments = "run", "paper", "--out", tmp_path, *flags(SMALL | LOCAL | {"slurm.setup": setup})
    assert command(*arguments, "--no-wait", env={"CUDA_VISIBLE_DEVICES": "5,2"}).returncode == 0
    assert status_of(tmp_path).running == 1
    assert command(*arguments).returncode == 0
    assert (tmp_path / "cards").read_text() == "5,2\n"
    (log,) = tmp_path.glob(".ihpjax/slurm/*.err")
    assert "3 CPU devices" in log.read_text()


@pytest.mark.slow
def test_the_submitter_starts_no_backend_but_the_cpu(tmp_path):
    """This JAX_PLATFORMS makes any start of JAX fail, unless the CPU was chosen first. The tasks unset it."""
    job = SMALL | EVALUATED | LOCAL | {"slurm.setup": ["unset JAX_PLATFORMS"]}
    script = f"import ihpjax; ihpjax.run({{}}, {job}, out='python')"
    for words in [*COMMAND, "run", "paper", "--out", "command", *flags(job)], [sys.executable, "-c", script]:
        subprocess.run(["env", "JAX_PLATFORMS=absent", *words], cwd=tmp_path, check=True)
    assert len(list(tmp_path.glob("*/msd.png"))) == 2


def test_what_needs_slurm_says_so(tmp_path):
    done = command("run", "cluster", "--out", tmp_path, env={"PATH": ""})
    assert done.returncode == 2
    assert "sbatch" in done.stderr
    done = command("run", "paper", "--out", tmp_path, "--no-wait")
    assert done.returncode == 2
    assert "needs a [slurm] table" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("executor", ["local", "slurm"])
def test_a_folder_may_have_any_name_and_a_task_gets_the_submitters_precision(cluster, tmp_path, monkeypatch, executor):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    out, outer = tmp_path / "results" / "a b%j$x%t'", {"SLURM_MEM_PER_CPU": "1", "SBATCH_PARTITION": "theirs"}
    job = SMALL | {
        "slurm.executor": executor,
        "slurm.cpus": 1,
        "slurm.partition": "ours",
        "slurm.setup": ["unset JAX_ENABLE_X64"],
    }
    arguments, env = ("run", "paper", "--out", out, *flags(job)), outer | {"JAX_ENABLE_X64": "1"}
    if executor == "slurm":
        assert command(*arguments, "--no-wait", env=env).returncode == 0
        assert cluster.start("100").wait() == 0
        assert not any(name in (cluster.home / "environment").read_text() for name in outer)
    assert command(*arguments, env=env).returncode == 0
    assert list(out.parent.iterdir()) == [out]
    assert len(list(out.glob(".ihpjax/slurm/*.err"))) == 1
    assert xr.load_dataset(out / "training.nc").attrs["precision"] == "float64"
