"""What the programs would launch on an H100."""

import re
import subprocess
import sys

import pytest
from launch_counts import Module

from small_jobs import ROOT, flags, rows

MOST_LAUNCHES = {"training": 12, "q_learning": 12, "potential": 30}
HALF_OF_JAXS_SHARE = 0.5 * 0.75 * 84_978_434_048

HLO = """HloModule example

%fused (a: f32[]) -> f32[] {
  %a = f32[] parameter(0)
  ROOT %b = f32[] negate(%a)
}

%one (a: f32[]) -> f32[] {
  %a = f32[] parameter(0)
  ROOT %b = f32[] fusion(%a), kind=kLoop, calls=%fused
}

%body (a: (f32[], s32[])) -> (f32[], s32[]) {
  %a = (f32[], s32[]) parameter(0)
  %b = f32[] get-tuple-element(%a), index=0
  %c = f32[] copy(%b)
  ROOT %d = f32[] conditional(%c, %c, %c), branch_computations={%one, %one}
}

ENTRY %main (a: f32[]) -> f32[] {
  %a = f32[] parameter(0)
  %b = (f32[], s32[]) while(%a), condition=%one, body=%body, backend_config={"known_trip_count":{"n":"10"}}
  ROOT %c = f32[] while(%a), condition=%one, body=%one
}
"""


def test_the_counts_of_a_program_worked_by_hand():
    # Ten passes of a copy, a branch and its fusion; then an open loop, which counts its condition and its body.
    assert (Module(HLO).launches, Module(HLO).waits) == (10 * 2 + 2, 10 + 1)


def programs_of(folder, config, overrides=None):
    script = ROOT / "scripts" / "compile_for_gpu.py"
    subprocess.run([sys.executable, script, config, "--out", folder, *flags(overrides or {})], check=True)
    programs = rows(folder / "programs.csv")
    for program in programs:
        assert int(program["host_waits_per_call"]) == 0
        assert int(program["device_bytes"]) <= HALF_OF_JAXS_SHARE
        if program["stage"] == "training":
            assert Module((folder / program["hlo"]).read_text()).total(rewrites_q) == 0
    return programs


def rewrites_q(instruction):
    """Whether a kernel other than a scatter, which works in place, writes all tables."""
    name, _, rest = instruction.text.partition(" = ")
    result = rest.partition(f" {instruction.operation}(")[0]
    return instruction.operation in ("copy", "fusion") and "scatter" not in name and bool(re.search(r"360,2\]", result))


def assert_within_targets(programs):
    for program in programs:
        assert 1 < float(program["launches_per_decision"]) <= MOST_LAUNCHES[program["stage"]], program


@pytest.mark.gpu_compile
@pytest.mark.parametrize(("config", "most"), [("ride", 3), ("sweep_density", 2), ("reproduce", 6)])
def test_the_papers_jobs(tmp_path, config, most):
    programs = programs_of(tmp_path, config)
    assert 2 <= len(programs) <= most
    assert_within_targets(programs)


@pytest.mark.gpu_compile
def test_a_sweep_of_2000_points_fills_the_card(tmp_path):
    sweep = {"bath.D_r": "{start = 0.01, stop = 0.5, count = 2000}", "evaluation.model": "q_learning"}
    training, evaluation = programs = programs_of(tmp_path, "paper", sweep)
    assert_within_targets(programs)
    assert int(training["slots"]) == 4000
    assert int(evaluation["slots"]) < 40_000
    assert int(evaluation["device_bytes"]) > HALF_OF_JAXS_SHARE / 2


@pytest.mark.gpu_compile
@pytest.mark.parametrize(
    ("config", "most"), [("tumbling", 30), ("inertial", 25), ("recorded", 14), ("neural", 50), ("repelling", 200)]
)
def test_other_baths_and_the_neural_policy(tmp_path, config, most):
    training, *_ = programs = programs_of(tmp_path, config)
    assert training["stage"] in ("training", "neural")
    assert all(1 < float(program["launches_per_decision"]) <= most for program in programs), programs
