import os
import subprocess
import sys
import tomllib

import jax
import pytest

from small_jobs import SMALL, command, flags, rows

no_gpu = pytest.mark.skipif(jax.default_backend() != "cpu", reason="needs a machine without a GPU")


def test_run_then_plot(tmp_path):
    cache, folder = tmp_path / "cache", tmp_path / "results" / "paper"
    done = command(
        "run", "paper", *flags(SMALL), cwd=tmp_path, env={"JAX_COMPILATION_CACHE_DIR": "", "XDG_CACHE_HOME": str(cache)}
    )
    assert done.returncode == 0, done.stderr
    assert "Running on" in done.stderr
    assert "100% |" in done.stderr
    assert "go_angle" in done.stdout
    assert float(rows(folder / "training.csv")[0]["decisions_per_cycle"]) > 30
    assert list((cache / "ihpjax").iterdir())

    (folder / "learning_curve.png").write_text("mine")
    (folder / "decision_diagram.png").unlink()
    done = command("plot", folder)
    assert done.returncode == 0
    assert "learning_curve.png was not drawn by ihpjax" in done.stderr
    assert (folder / "learning_curve.png").read_text() == "mine"
    assert (folder / "decision_diagram.png").read_bytes().startswith(b"\x89PNG")


def test_check_prints_toml_and_the_size_of_the_job(tmp_path):
    done = command("check", "sweep_D_r", "--set", "training.protocol=independent", cwd=tmp_path)
    assert tomllib.loads(done.stdout)["training"]["protocol"] == "independent"
    assert "8 training points" in done.stderr
    assert "GB" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.long
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "papr"], 'Did you mean "paper"'),
        (["run", "paper", "--set", "bath.density=-1"], "bath.density"),
        (["run", "paper", "--set", "density"], "KEY=VALUE"),
        (["plot", "."], "no results"),
        (["reproduce", "--set", "bath.omega=1"], "not bath.omega"),
        (["selftest", "--set", "seed=1"], "not seed"),
        (["benchmark", "--set", "seed=1"], "benchmark can set"),
        pytest.param(["run", "paper", "--set", "devices.platform=gpu"], "JAX has no GPU", marks=no_gpu),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, arguments, cause):
    done = command(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr
    assert len(done.stderr.splitlines()) <= 2
    assert not list(tmp_path.iterdir())


@no_gpu
def test_an_unused_nvidia_card_gets_a_warning(tmp_path, monkeypatch, caplog):
    from ihpjax.jobs.config.job import resolve
    from ihpjax.jobs.devices import hardware_for

    (tool := tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: a stand-in'\n")
    tool.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    hardware_for(resolve({"devices": {"platform": "cpu"}}))
    assert not caplog.text
    hardware_for(resolve({}))
    assert "NVIDIA card" in caplog.text


@pytest.mark.parametrize(
    ("given", "count", "cards", "preallocates"),
    [
        ({}, "auto", None, "false"),
        ({}, 2, "0,1", "false"),
        ({"CUDA_VISIBLE_DEVICES": "5,GPU-7a,3", "XLA_PYTHON_CLIENT_PREALLOCATE": "true"}, 2, "5,GPU-7a", "true"),
        ({"CUDA_VISIBLE_DEVICES": ""}, 1, "", "false"),
    ],
)
def test_a_shared_machine_keeps_its_other_cards_and_its_memory(monkeypatch, given, count, cards, preallocates):
    from ihpjax.jobs.config.job import resolve
    from ihpjax.jobs.devices import claim_process

    monkeypatch.setattr(os, "environ", given | {"XDG_CACHE_HOME": os.devnull})
    monkeypatch.setattr(jax.config, "update", lambda *_: None)
    claim_process(resolve({"devices": {"count": count}}))
    assert (os.environ.get("CUDA_VISIBLE_DEVICES"), os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"]) == (
        cards,
        preallocates,
    )


def test_importing_is_light_and_leaves_jax_alone():
    program = """
import sys, jax
before = dict(jax.config.values)
import ihpjax, ihpjax.kernels, ihpjax.ensembles, ihpjax.theory, ihpjax.cli.commands
assert not {"matplotlib", "xarray", "pandas"} & set(sys.modules)
ihpjax.run
assert before.items() <= jax.config.values.items()
jax.config.update("jax_num_cpu_devices", 3)  # Raises once a backend has started.
"""
    subprocess.run([sys.executable, "-c", program], check=True)
