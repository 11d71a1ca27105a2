"""Submitting and following tasks on a stand-in for Slurm, without running them."""

import json
import re
import shutil
import time

import pytest

from ihpjax import InputError, RunError
from ihpjax.cli.job_reports import describe_status
from ihpjax.errors import LeftRunning, Stopped
from ihpjax.jobs import workers
from ihpjax.jobs.cluster import waiting
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.jobs.runner import execute
from ihpjax.jobs.status import status_of
from ihpjax.jobs.stopping import Stop
from ihpjax.storage.folder import Folder

from small_jobs import ROOT, SMALL, contents, small


def checked(overrides=None):
    return plan(resolve({}, (SMALL | {"seed": [0, 1, 2, 3], "slurm.tasks": 2} | (overrides or {})).items()))


def submit(folder, overrides=None):
    with pytest.raises(LeftRunning):
        execute(checked(overrides), folder, Stop(), lambda share: None, wait=False)


def options_in(script):
    return dict(re.findall(r"^#SBATCH --([\w-]+)=?(.*)$", script, re.MULTILINE))


@pytest.mark.parametrize("way", ["", "hidden", "federated", "silent", "down", "accounting"])
def test_nothing_is_submitted_twice(cluster, tmp_path, monkeypatch, way):
    monkeypatch.setattr(workers, "_SECONDS_TO_APPEAR", 0)
    monkeypatch.setenv("SQUEUE_PARTITION", "other")
    cluster.behave(way)
    submit(tmp_path)
    submit(tmp_path)
    assert len(cluster.scripts) == 1
    assert status_of(tmp_path).not_begun == {"unseen" if way in ("silent", "down") else "queued": 4}


def test_a_task_that_slurm_denies_is_given_time_to_appear(cluster, tmp_path, monkeypatch):
    cluster.behave("forgetful")
    submit(tmp_path)
    submit(tmp_path)
    assert len(cluster.scripts) == 1
    monkeypatch.setattr(workers, "_SECONDS_TO_APPEAR", 0)
    submit(tmp_path)
    assert len(cluster.scripts) == 2


def test_the_cluster_at_hand_cannot_deny_the_task_of_another(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_SECONDS_TO_APPEAR", 0)
    cluster.behave("other is down")
    for _ in range(2):
        submit(tmp_path, {"slurm.options": ["clusters=other"]})
    assert len(cluster.scripts) == 1


def test_a_harmless_complaint_does_not_end_a_task(cluster, tmp_path):
    cluster.behave("silent")
    submit(tmp_path)
    (Folder(tmp_path).logs / "100_0_0_log.err").write_text("line 9: module: command not found\n")
    assert status_of(tmp_path).running == 4


def test_cancelling_ends_a_command_that_waits_for_earlier_tasks(cluster, tmp_path, caplog):
    submit(tmp_path)
    with pytest.raises(RunError, match="it was cancelled"):
        execute(checked(), tmp_path, Stop(), lambda _: [cluster.set_state(it, "CANCELLED") for it in cluster.tasks])
    assert len(cluster.scripts) == 1
    submit(tmp_path)
    assert len(cluster.scripts) == 2
    assert "submitted again: it was cancelled" in caplog.text


def test_an_interrupted_command_submits_nothing(cluster, tmp_path):
    (stop := Stop()).set()
    with pytest.raises(Stopped):
        execute(checked(), tmp_path, stop, lambda share: None)
    assert not cluster.scripts


def test_a_direct_run_gives_way_to_queued_tasks(cluster, tmp_path):
    submit(tmp_path)
    with pytest.raises(InputError, match="cluster tasks"):
        small(out=tmp_path)


def test_a_long_silence_ends_the_wait_with_advice(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(waiting, "_SECONDS_UNSEEN", 0.5)
    cluster.behave("silent")
    with pytest.raises(RunError, match=r"not submitted again\n.*tasks\.json"):
        execute(checked(), tmp_path, Stop(), lambda share: None)
    assert len(cluster.scripts) == 1


def test_only_new_points_and_those_of_ended_tasks_are_submitted(cluster, tmp_path):
    submit(tmp_path)
    cluster.set_state("100_1", "CANCELLED")
    submit(tmp_path, {"seed": [0, 1, 2, 3, 4], "evaluation.runs": 5})
    first, *others = workers.cluster_tasks(Folder(tmp_path))
    later = [name for task in others for name in task.points]
    # The evaluations of the two trainings that are still queued have to wait for them.
    assert first.name == "100_0"
    assert len(later) == 6
    assert not {*later} & {*first.points}


def test_the_tasks_of_the_first_release_are_waited_for(cluster, tmp_path):
    Folder(tmp_path).logs.mkdir(parents=True)
    (Folder(tmp_path).logs / "tasks.json").write_text(json.dumps(["7_0"]))
    cluster.set_state("7_0", "RUNNING")
    submit(tmp_path)
    assert not cluster.scripts


TRACEBACK = (
    'Traceback (most recent call last):\n  File "x.py", line 1\n    import jax\nImportError: libz.so is missing\n'
)
LAST_WORDS = "srun: error: node7: task 0: Exited with exit code 1\n"


@pytest.mark.parametrize(
    ("state", "log", "cause"),
    [
        ("OUT_OF_MEMORY", "", "out of memory. Raise slurm.memory_gb"),
        ("FAILED", "slurmstepd: error: Detected 1 oom_kill event in StepId=100.0\n" + LAST_WORDS, "out of memory"),
        ("TIMEOUT", LAST_WORDS, "time limit. Raise slurm.minutes"),
        ("FAILED", TRACEBACK + LAST_WORDS, "ImportError: libz.so is missing"),
        ("FAILED", "slurm_script: line 9: module: command not found\n" + LAST_WORDS, "module: command not found"),
        (None, "slurmstepd: error: *** JOB 100 ON node7 CANCELLED AT 12:00 DUE TO TIME LIMIT ***\n", "time limit"),
        ("FAILED", "", "it failed"),
    ],
)
def test_a_failure_is_named_by_its_cause(cluster, tmp_path, state, log, cause):
    def fail(share):
        for task in cluster.tasks:
            cluster.set_state(task, state or "")
            cluster.behave("" if state else "silent")
            (Folder(tmp_path).logs / f"{task}_0_log.err").write_text(log)

    with pytest.raises(RunError, match=f"4 points were not finished\nTask 100_0 and 1 more: .*{cause}"):
        execute(checked(), tmp_path, Stop(), fail)
    assert len(cluster.scripts) == 1
    assert status_of(tmp_path)[:4] == (0, 0, 4, 0)


def test_every_option_can_be_changed_or_left_out(cluster, tmp_path):
    submit(tmp_path / "ours", {"slurm.gpus": 1, "slurm.partition": "gpu", "slurm.account": "lab"})
    ours = options_in(cluster.scripts[0]).keys() - {"array"}
    assert {"mem", "gpus-per-node", "time", "requeue", "signal"} <= ours
    submit(tmp_path / "none", {"slurm.gpus": 1, "slurm.options": [f"{name}=" for name in ours]})
    assert options_in(cluster.scripts[1]).keys() == {"array"}
    submit(tmp_path / "all", {"slurm.gpus": 1, "slurm.options": [f"--{name}=7" for name in ours]})
    assert options_in(cluster.scripts[2]) == dict.fromkeys(ours, "7") | {"array": "0-1%2"}
    assert cluster.scripts[2].count("#SBATCH") == len(ours) + 1


def test_an_option_displaces_ours_if_slurm_would_refuse_both(cluster, tmp_path):
    submit(tmp_path, {"slurm.gpus": 1, "slurm.options": ["gres=gpu:a100:1", "mem_per_cpu=2G", "no-requeue", "-q long"]})
    options = options_in(cluster.scripts[0])
    assert not options.keys() & {"gpus-per-node", "mem", "requeue"}
    assert options.items() >= {"gres": "gpu:a100:1", "mem-per-cpu": "2G", "no-requeue": "", "qos": "long"}.items()


def test_a_refusal_says_how_to_leave_an_option_out(cluster, tmp_path):
    cluster.behave("refusing")
    with pytest.raises(RunError, match=r'(?s)Memory specification.*"mem="'):
        submit(tmp_path)
    submit(tmp_path, {"slurm.options": ["mem="]})
    assert len(cluster.scripts) == 1


def test_status_counts_points_and_tells_the_time_left(cluster, tmp_path, monkeypatch):
    small({"seed": [0]}, out=tmp_path)
    submit(tmp_path, {"seed": [0, 1, 2, 3], "slurm.tasks": 3})
    cluster.set_state("100_0", "RUNNING")
    cluster.set_state("100_2", "NODE_FAIL")
    (name,) = workers.cluster_tasks(Folder(tmp_path))[0].points
    with workers.working(Folder(tmp_path), "100_0", {name: checked().demands[name].effort}) as progress:
        for now, share in (1000, 0.2), (1060, 0.3):
            with monkeypatch.context() as patched:
                patched.setattr(time, "monotonic", lambda now=now: now)
                progress.update({name: share})
        before = {path: data for path, data in contents(tmp_path).items() if path.suffix != ".lease"}
        status = status_of(tmp_path)
        assert contents(tmp_path).items() >= before.items()
        assert len(contents(tmp_path)) == len(before) + 1
    # A tenth of a point takes a minute, and 0.7 of the running one and all of the queued one are left.
    assert status.seconds_left == pytest.approx(17 * 60)
    assert describe_status(status).startswith("4 points: 1 done, 2 running, 1 failed, 0 missing\n")
    assert "1 point: its node failed" in describe_status(status)
    assert "about 17 min" in describe_status(status)


def test_the_records_of_the_second_release_are_understood(cluster, tmp_path):
    records = {
        "expected.json": {"efforts": {"a": 10, "b": 10, "c": 10}, "are_gathered": False},
        "slurm/tasks.json": {
            "tasks": [
                {"name": f"7_{index}", "points": [point], "time": 0, "machine": "", "clusters": ""}
                for index, point in enumerate("abc")
            ]
        },
        "workers/7_0.json": {"points": ["a"], "state": "working", "cause": "", "shares": {"a": 0.5}, "pace": 1},
        "workers/7_1.json": {"points": ["b"], "state": "failed", "cause": "no GPU", "shares": {}, "pace": 0},
    }
    for name, record in records.items():
        (path := tmp_path / ".ihpjax" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"format_version": 1} | record))
    cluster.set_state("7_0", "RUNNING")
    cluster.set_state("7_2", "PENDING")
    assert status_of(tmp_path) == (0, 2, 1, 0, {"queued": 1}, {"no GPU": 1}, 15, False)


def test_status_reads_the_folders_of_the_first_release(tmp_path):
    shutil.copytree(ROOT / "tests" / "data" / "format-1", tmp_path, dirs_exist_ok=True)
    statuses = [status_of(store.parent) for store in tmp_path.glob("*/.ihpjax")]
    assert {(status.missing == 0, status.is_gathered) for status in statuses} == {(True, True), (False, False)}


def test_status_runs_no_code_and_refuses_other_folders(tmp_path):
    with pytest.raises(InputError, match="holds no job"):
        status_of(tmp_path)
    (tmp_path / ".ihpjax").mkdir()
    (tmp_path / "config.toml").write_text('[bath]\nkind = "mine.py:Bath"')
    (tmp_path / "mine.py").write_text("raise SystemExit")
    with pytest.raises(InputError, match="lacks the list of its points"):
        status_of(tmp_path)
