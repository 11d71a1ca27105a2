"""What was written for an earlier release, or begun by it, works with today's code. The releases come from git."""

import os
import signal
import subprocess

import numpy as np
import pytest

import ihpjax
from ihpjax import theory
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.storage.files import read_archive

from examples import blocks, check_commands, check_configs, pages_of, run_notebook, run_python
from small_jobs import COMMAND, ROOT, command, flags, rows, wait_for

pytestmark = pytest.mark.slow

RELEASES = {"0.1.0": "f8977b0", "0.2.0": "11b92d0"}


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    """Its checkout."""
    folder = tmp_path_factory.mktemp(request.param)
    archive = subprocess.check_output(["git", "archive", RELEASES[request.param]], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    return folder


def test_its_configs_and_commands(release, monkeypatch):
    monkeypatch.chdir(release / "configs")
    for page in pages_of(release):
        check_configs(page)
    check_commands(pages_of(release))
    assert sum(len(plan(resolve(path)).points) > 0 for path in (release / "configs").glob("*.toml")) > 15


def test_its_python_examples(release, tmp_path_factory):
    pages = [page for page in pages_of(release) if blocks(page, "python")]
    assert len(pages) > 5
    for page in pages:
        run_python(page, tmp_path_factory.mktemp(page.stem))


@pytest.mark.parametrize("name", ["tour", "explore", "own_bath", "compare"])
def test_its_notebooks(release, name, tmp_path):
    run_notebook(release / "notebooks" / f"{name}.ipynb", tmp_path)


def test_a_sweep_that_it_left_half_done_is_finished(release, tmp_path):
    job = "run", "ride", "--out", tmp_path, *flags({"bath.omega": [0, 0.5], "devices.checkpoint_seconds": 0.1})
    old = os.environ | {"PYTHONPATH": str(release)}
    assert "benchmark" not in command("--help", env=old, cwd=release).stdout  # Or it is not the release that runs.
    with subprocess.Popen([*COMMAND, *job], env=old, cwd=release) as process:
        wait_for("training.csv", tmp_path, process)
        saved = {path.name for path in tmp_path.glob(".ihpjax/points/*")}
        while not {path.name for path in tmp_path.glob(".ihpjax/checkpoints/training-*.npz")} - saved:
            wait_for(".ihpjax/checkpoints/training-*.npz", tmp_path, process)
        process.send_signal(signal.SIGTERM)
    (done,), (checkpoint,) = rows(tmp_path / "training.csv"), tmp_path.glob(".ihpjax/checkpoints/*.npz")
    header, states = read_archive(checkpoint)
    history = states["history"][header["parts"].index(0)]  # The baths are saved in the order of their slots.

    finished = command(*job)
    assert finished.returncode == 0, finished.stderr
    assert f"Resuming from {checkpoint}" in finished.stderr, finished.stderr
    assert done.items() <= rows(tmp_path / "training.csv")[0].items()
    results = ihpjax.load(tmp_path)
    lengths = results.training["episode_length"].sel(omega=0.5).values[: len(history)]
    assert history.any()
    assert not history.all()
    np.testing.assert_array_equal(lengths[history > 0], history[history > 0] // 4)
    assert (lengths > 0).all()
    ridden = results.evaluation.sel(model="q_learning", omega=0.5, density=0.6)
    case = {name: ridden[name].item() for name in ("D_r", "omega", "density", "go_angle", "anticipation_angle")}
    expected = theory.drift_speed(**case)  # Good to a per cent here.
    assert abs(ridden["drift_speed"] - expected) < 0.01 * expected + 4 * ridden["drift_speed_error"]


@pytest.mark.parametrize("stage", ["training", "evaluation"])
def test_a_landscape_that_it_began_with_a_bath_each_ends_so(release, tmp_path, stage):
    if not (release / "configs" / "gradient.toml").exists():
        pytest.skip("it had no landscapes")
    sizes = {"training.cycles": 8, "training.episodes": 100, "evaluation.runs": 100, "evaluation.duration": 2000}
    job = (
        "run",
        release / "configs" / "gradient.toml",
        "--out",
        tmp_path,
        *flags(sizes | {"devices.checkpoint_seconds": 0}),
    )
    with subprocess.Popen([*COMMAND, *job], env=os.environ | {"PYTHONPATH": str(release)}, cwd=release) as process:
        wait_for(f".ihpjax/checkpoints/{stage}-*.npz", tmp_path, process)
        process.send_signal(signal.SIGTERM)
    (checkpoint,) = tmp_path.glob(f".ihpjax/checkpoints/{stage}-*.npz")

    finished = command(*job)
    assert f"Resuming from {checkpoint}" in finished.stderr, finished.stderr
    assert {rows(tmp_path / f"{each}.csv")[0]["protocol"] for each in ("training", "evaluation")} == {"independent"}
    assert rows(tmp_path / "evaluation.csv")[0]["independent_baths"] == ("100" if stage == "evaluation" else "20")
