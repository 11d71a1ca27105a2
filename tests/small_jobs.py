"""Small jobs, and the command line as a user runs it."""

import csv
import os
import runpy
import subprocess
import sys
import time
from pathlib import Path

import ihpjax

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "ihpjax"]
SMALL = {"bath.box_length": 8, "bath.density": 0.5, "training.cycles": 7, "training.episodes": 30}
EVALUATED = {"evaluation.runs": 12, "evaluation.runs_per_bath": 4, "evaluation.duration": 20}


def flags(overrides):
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]


def command(*arguments, env=None, timeout=600, **options):
    words = [*COMMAND, *map(str, arguments)]
    env = os.environ | (env or {})
    return subprocess.run(words, capture_output=True, text=True, env=env, timeout=timeout, **options)


def small(overrides=None, **options):
    return ihpjax.run({}, SMALL | (overrides or {}), progress=False, **options)


def rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    """Every file below a folder, with when it was changed."""
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*") if path.is_file()}


def wait_for(pattern, folder, process):
    """Until a file appears, while a process runs."""
    while not list(folder.glob(pattern)):
        assert process.poll() is None
        time.sleep(0.005)


def example(file, name):
    """A class from one of the files in configs/."""
    return runpy.run_path(ROOT / "configs" / file)[name]
