import re
import signal
import subprocess
import time

import psutil
import pytest

from ihpjax import InputError
from ihpjax.cli.benchmark import benchmark_report as report
from ihpjax.cli.benchmark.meters import covered
from ihpjax.cli.benchmark.processes import run_python
from ihpjax.jobs.components.models import MODELS
from ihpjax.jobs.stopping import Stop

from small_jobs import COMMAND, command, wait_for


def table_in(text):
    rows = [[cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]] for line in re.findall(r"^\| .*", text, re.M)]
    return {row[0]: dict(zip(rows[0], row, strict=True)) for row in rows[1:]}


def test_overlapping_spans_count_once():
    assert covered([(5, 6), (1, 3), (2, 4), (2.5, 3)]) == 4


def test_a_report_replaces_no_file_but_a_report_that_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (first := report.report_path(None)).write_text("### ihpjax benchmark, 2026-01-01\n")
    assert report.report_path(None).name == "ihpjax-benchmark-2.md"
    assert report.report_path(first) == first
    first.write_text("mine")
    for path in first, tmp_path, tmp_path / "absent" / "report.md":
        with pytest.raises(InputError, match=re.escape(path.parent.name if "absent" in path.parts else path.name)):
            report.report_path(path)


def test_a_step_that_hangs_is_ended_and_keeps_what_it_said(tmp_path):
    outcome = run_python(["-c", "import time; print('so far', flush=True); time.sleep(99)"], tmp_path, 2, Stop())
    assert outcome.status is None
    assert outcome.output == "so far\n"
    assert "out of time" in outcome.cause


def test_steps_that_fail_are_reported_and_the_others_go_on(tmp_path, monkeypatch):
    def stand_in(arguments, cache, seconds, stop):
        works = """print('{"on_gpu": true, "baseline": 1, "facts": {"device": "a card"}}')"""
        return run_python(["-c", works if "machine" in arguments else "exit('a | b')"], cache, seconds, stop)

    monkeypatch.setattr(report, "run_python", stand_in)
    assert not report.benchmark({}, tmp_path / "report.md", quick=False, stop=Stop())
    text = (tmp_path / "report.md").read_text()
    assert table_in(text)["512 trainings"]["cold (s)"] == r"`a \| b`"
    assert "self-test did not pass" in text
    assert "could not be compared" in text
    assert "12 steps failed" in text


@pytest.mark.end_to_end
def test_a_benchmark_that_is_cut_short_leaves_its_report_and_no_process(tmp_path):
    with subprocess.Popen([*COMMAND, "benchmark", "--quick"], cwd=tmp_path) as process:
        wait_for("*.md", tmp_path, process)
        time.sleep(1)
        steps = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 143
    assert steps
    assert not any(step.is_running() for step in steps)
    assert "- baseline: " in (tmp_path / "ihpjax-benchmark.md").read_text()


@pytest.mark.slow
def test_the_whole_benchmark(tmp_path):
    done = command("benchmark", "--quick", cwd=tmp_path, timeout=1800)
    assert done.returncode == 0, done.stdout + done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == [done.stdout]
    assert str(tmp_path) not in done.stdout
    for words in "CPU device", "jaxlib", "checks passed", "gave the same numbers", "Every step was completed":
        assert words in done.stdout
    assert re.search(r"[1-4] of its 4 trainings went on from a checkpoint", done.stdout)
    table = table_in(done.stdout)
    assert list(table) == ["1 training", "2 trainings", "4 trainings", *(f"evaluating `{name}`" for name in MODELS)]
    for row in table.values():
        assert 0 < float(row["compiling (s)"]) < float(row["cold (s)"])
        assert float(row["× baseline, warm"]) > 0
        assert 0 <= float(row["busy"].rstrip("%")) <= 100
        assert re.fullmatch(r"[\d.]+ \([\d.]+\)", row["host GB"])
