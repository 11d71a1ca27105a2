"""File systems without locks, homes that cannot be written, damaged caches, and what other systems lack."""

import errno
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from ihpjax import InputError
from ihpjax.jobs import devices
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.planning import plan
from ihpjax.storage import leases
from ihpjax.storage.files import write_text
from ihpjax.storage.leases import is_leased, leased

from small_jobs import COMMAND, SMALL, command, flags, small, wait_for

NO_LOCKS = """
#include <errno.h>
int flock(int file, int how) { errno = %d; return -1; }
"""


@pytest.mark.end_to_end
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="it replaces flock in the C library")
@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, 524])
def test_without_flock_a_run_works_and_keeps_out_a_second(tmp_path, number):
    (tmp_path / "locks.c").write_text(NO_LOCKS % number)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "locks.so", "locks.c"], cwd=tmp_path, check=True)
    site = {"LD_PRELOAD": str(tmp_path / "locks.so")}
    arguments = "run", "paper", "--out", tmp_path / "out", *flags(SMALL)
    with subprocess.Popen([*COMMAND, *arguments], env=os.environ | site) as first:
        wait_for("out/config.toml", tmp_path, first)
        subprocess.run(["kill", "-STOP", str(first.pid)], check=True)
        second = command(*arguments, env=site)
        subprocess.run(["kill", "-CONT", str(first.pid)], check=True)
    assert second.returncode == 2
    assert "being written by another process" in second.stderr
    assert first.returncode == 0
    assert (tmp_path / "out" / "decision_diagram.png").exists()


def test_a_lease_from_another_machine_is_taken_only_once_it_has_run_out(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "_SECONDS", 1.0)
    with leased(path := tmp_path / "lease", ""):
        here = leases._this_machine()
        elsewhere = path.read_text().replace(here, "node7")
    path.write_text(elsewhere)

    def keep_alive():
        while not has_died.wait(0.05):
            path.touch()

    has_died = threading.Event()
    (heart := threading.Thread(target=keep_alive)).start()
    try:
        with pytest.raises(InputError, match="taken, on node7"), leased(path, "taken"):
            pass
        assert is_leased(path)
    finally:
        has_died.set()
        heart.join()
    with leased(path, "taken"):
        assert here in path.read_text()


def test_a_writer_whose_lease_was_taken_stops(tmp_path, monkeypatch):
    monkeypatch.setattr(leases, "_SECONDS", 1.0)
    monkeypatch.setattr(leases._thread, "interrupt_main", (interrupted := threading.Event()).set)
    with leased(path := tmp_path / "lease", ""):
        write_text(path, path.read_text().replace(leases._this_machine(), "node7"))
        assert interrupted.wait(30)


@pytest.mark.end_to_end
def test_a_truncated_cache_entry_costs_only_a_warning(tmp_path):
    def run(folder, **environment):
        done = command("run", "paper", "--out", tmp_path / folder, *flags(SMALL), env=home | environment)
        assert done.returncode == 0, done.stderr
        return done.stderr.count("compilation cache entry"), (tmp_path / folder / "training.csv").read_bytes()

    home = {"JAX_COMPILATION_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path)}
    warnings, table = run("first")
    assert warnings == 0
    (entry,) = tmp_path.glob("ihpjax/jit_advance*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    assert run("second", PYTHONWARNINGS="error:Error reading") == (1, table)


@pytest.mark.end_to_end
@pytest.mark.parametrize("variable", ["HOME", "JAX_COMPILATION_CACHE_DIR"])
def test_a_home_or_cache_that_cannot_be_written_stops_nothing(tmp_path, variable):
    (tmp_path / "file").touch()  # Unlike a folder's permissions, this also stops root.
    site = {"JAX_COMPILATION_CACHE_DIR": "", "XDG_CACHE_HOME": "", variable: str(tmp_path / "file" / "below")}
    done = command("run", "paper", "--out", tmp_path / "out", *flags(SMALL), env=site)
    assert done.returncode == 0, done.stderr
    assert "compilation cache" not in done.stderr, done.stderr


def test_a_file_that_is_open_for_a_moment_is_still_replaced(tmp_path, monkeypatch):
    """Windows refuses to rename over an open file."""
    refusals, replace = [PermissionError(errno.EACCES, "in use")] * 2, Path.replace

    def reluctantly(*paths):
        if refusals:
            raise refusals.pop()
        return replace(*paths)

    monkeypatch.setattr(Path, "replace", reluctantly)
    write_text(tmp_path / "table.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


@pytest.mark.skipif(sys.platform != "linux", reason="it looks into /proc")
def test_a_run_leaves_none_of_its_files_open(tmp_path):
    results = small(out=tmp_path)
    assert not [link for link in Path("/proc/self/fd").iterdir() if link.resolve().is_relative_to(tmp_path)]
    assert results.training["q_table"].values.any()


def test_cores_are_counted_without_affinities(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    assert devices.cores() == os.cpu_count()


def test_exported_files_have_names_that_windows_takes():
    pytest.importorskip("gsd")
    models = ["q_learning", f"{Path(__file__).parents[2] / 'configs' / 'rules.py'}:Cautious"]
    job = resolve({"evaluation": {"model": models, "trajectories": 1, "export": True}})
    assert len(names := plan(job).exports) == 2
    assert not any(":" in name for name in names)
