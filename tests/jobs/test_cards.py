"""What goes wrong with a first card, using the errors and values that JAX really gives."""

import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from ihpjax.engine import grouping
from ihpjax.engine.grouping import Hardware
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.devices import hardware_for

from small_jobs import command

no_gpu = pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has a card")


def test_a_card_without_memory_statistics_is_not_taken_for_a_small_one(caplog):
    card = SimpleNamespace(platform="gpu", memory_stats=lambda: None)
    program = SimpleNamespace(devices=[card], width=1500, device_bytes=5 * 2**30)
    assert grouping._fitted(program, 4000, Hardware([card], "gpu")) is program
    assert "does not say how much memory" in caplog.text
    assert "1500 baths" in caplog.text


@no_gpu
@pytest.mark.parametrize("arguments", [("run", "paper"), ("run", "tumbling"), ("selftest",)])
def test_asking_jax_for_a_card_that_is_not_there(tmp_path, arguments):
    done = command(*arguments, env={"JAX_PLATFORMS": "cuda"}, cwd=tmp_path)
    assert done.returncode == 2
    assert "no GPU: JAX_PLATFORMS=cuda" in done.stderr
    assert "AssertionError" not in done.stderr
    assert not list(tmp_path.iterdir())


@no_gpu
def test_the_same_from_python(monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cuda")
    program = "import ihpjax; ihpjax.ensembles.Training().run()"
    last_line = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr.splitlines()[-1]
    assert last_line.startswith("RuntimeError")
    assert "cuda" in last_line


@pytest.mark.parametrize("package", ["jax_cuda12_plugin", "jax_cuda13_pjrt"])
@pytest.mark.parametrize("version", ["0.7.2", jax.lib.__version__, f"{jax.lib.__version__}.post1"])
def test_a_plugin_that_was_left_behind_gets_the_command_that_mends_it(tmp_path, monkeypatch, caplog, package, version):
    (record := tmp_path / f"{package}-{version}.dist-info").mkdir()
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {version}\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("ihpjax.jobs.devices._forbids_gpus", lambda platforms: False)
    hardware_for(resolve({"devices": {"platform": "cpu"}}))
    assert not caplog.text
    hardware_for(resolve({}))
    assert (f'pip install "jax[{package[4:10]}]=={jax.__version__}"' in caplog.text) == (version == "0.7.2")
