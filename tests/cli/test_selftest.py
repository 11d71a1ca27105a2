import subprocess
import sys
from argparse import Namespace

import pytest

from ihpjax.cli import main as cli
from ihpjax.cli import selftest as checks
from ihpjax.kernels._xla import argmin_distance

from small_jobs import command


@pytest.mark.parametrize(
    ("check", "module", "kernel", "broken"),
    [
        (checks.bath, checks, "precompute", lambda precompute: lambda keys, *others: precompute(keys[1:], *others)),
        (checks.search, argmin_distance, "offsets", lambda _: lambda point, x, y, box: (x - point[0], y - point[1])),
        (checks.search, argmin_distance, "offsets", lambda _: None),
    ],
)
def test_a_kernel_that_is_broken_in_one_form_fails_there(monkeypatch, capsys, check, module, kernel, broken):
    monkeypatch.setattr(module, kernel, broken(getattr(module, kernel)))
    monkeypatch.setattr(checks, "CHECKS", [check])
    monkeypatch.setattr("ihpjax.jobs.devices.claim_process", lambda job: None)
    assert cli._status_of(Namespace(command="selftest", set=[]), None) == 1
    verdicts = [line.split()[:3] for line in capsys.readouterr().out.splitlines() if " form " in line]
    assert verdicts == [["ok", check.__name__, "cpu"], ["FAIL", check.__name__, "gpu"]]


@pytest.mark.slow
def test_this_machine_passes():
    done = command("selftest")
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(words in done.stdout for words in ("jaxlib", "CPU device", "driver", "baseline", "All 16 checks passed"))


@pytest.mark.slow
def test_broken_hitchhikers_and_checkpoints_fail():
    program = """
import dataclasses
from ihpjax.kernels import Arc, learner
from ihpjax.engine.batch import Batch
from ihpjax.cli.main import main
from ihpjax.cli import selftest as report

learn, contains, load = learner.learn, Arc.contains, Batch.load
def forgetful(table, transition, learning, *more, **named):
    return learn(table, transition, dataclasses.replace(learning, discount=0.0), *more, **named)
learner.learn = forgetful
Arc.contains = lambda arc, angle: contains(arc, angle + 0.7)
def careless(batch, slot, simulation, state):
    simulation = dataclasses.replace(simulation, seed=simulation.seed + (slot == 4))
    load(batch, slot, simulation, state and state._replace(clock=state.clock + 1))
Batch.load = careless
report.CHECKS = report.CHECKS[2:]
report.get_args = lambda _: ["cpu"]
main()
"""
    done = subprocess.run([sys.executable, "-c", program, "selftest"], capture_output=True, text=True)
    failed = [line.split()[1] for line in done.stdout.splitlines() if line.startswith("FAIL")]
    assert done.returncode == 1
    assert failed == ["straight", "training", "riding", "potential", "resume", "widths"]
    assert "Error" not in done.stdout, "each must fail by its numbers"
