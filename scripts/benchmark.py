"""Measure ihpjax beside the straightforward JAX training in baseline.py, and print the ratios.

Run it on an otherwise idle machine, CPU or GPU. Each round measures the baseline and then every row, each in a
process of its own. A decision is one τ_Q of one hitchhiker that is still training or travelling.
"""

import argparse
import compileall
import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from subprocess import DEVNULL

HERE = Path(__file__).parent
ONE_TRAINING = 16e6
RELEASE_0_2 = "11b92d0"

Figures = dict[str, float]


def in_process(name: str, baseline: float) -> Figures:
    """One of benchmark_cases.py. What it gives in decisions/s becomes a ratio."""
    done = subprocess.run([sys.executable, HERE / "benchmark_cases.py", name], stdout=subprocess.PIPE, check=True)
    figures = json.loads(done.stdout.splitlines()[-1])
    rates = [label for label in figures if label.endswith("decisions/s")]
    return figures | {label.replace("decisions/s", "× baseline"): figures[label] / baseline for label in rates}


def cold(*arguments: str, cache: str = "", checkout: Path = HERE.parent) -> tuple[float, float, float]:
    """A whole command, with an empty compilation cache unless one is given: its seconds, decisions and peak GB."""
    with tempfile.TemporaryDirectory() as scratch:
        out, environment = Path(scratch, "out"), os.environ | {"JAX_COMPILATION_CACHE_DIR": cache or f"{scratch}/cache"}
        environment["PYTHONPATH"] = str(checkout)
        command = [sys.executable, "-m", "ihpjax", *arguments, "--out", str(out)]
        began = time.perf_counter()
        process = subprocess.Popen(command, cwd=scratch, env=environment, stdout=DEVNULL, stderr=DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
        if status:
            sys.exit(f"failed: {' '.join(command)}")
        table = (out / "training.csv").read_text().splitlines() if (out / "training.csv").exists() else []
    decisions = sum(303 * float(row["decisions_per_cycle"]) for row in csv.DictReader(table))
    return seconds, decisions, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def cold_training(config: str, baseline: float) -> Figures:
    seconds, decisions, memory = cold("run", config)
    return {"seconds": seconds, "× baseline": decisions / seconds / baseline, "peak GB": memory}


def landscapes(baseline: float) -> Figures:
    """The paper's full training in each."""
    runs = {kind: cold("run", "paper", "--set", f"bath.kind={kind}") for kind in ("gradient", "vortices")}
    return {f"{kind}, × baseline": decisions / seconds / baseline for kind, (seconds, decisions, _) in runs.items()}


@contextmanager
def release_0_2() -> Iterator[Path]:
    """A folder with that release, taken from git."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE_0_2, "ihpjax", "configs"], cwd=HERE.parent)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        compileall.compile_dir(folder, quiet=1)  # As an installed package is.
        yield Path(folder)


def interacting(baseline: float) -> Figures:
    def measured(checkout: Path) -> Figures:
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        return json.loads(subprocess.check_output([sys.executable, HERE / "benchmark_interacting.py"], env=environment))

    with release_0_2() as release:
        before, now = measured(release), measured(HERE.parent)
    ratios = {f"{name}, speed over 0.2.0's": before[name] / now[name] for name in now}
    return {f"{name}, ns per particle-step": now[name] for name in now} | ratios


def beside_release(arguments: tuple[str, ...], baseline: float) -> Figures:
    with release_0_2() as release:
        before, now = (cold(*arguments, checkout=checkout)[0] for checkout in (release, HERE.parent))
    return {"seconds": now, "speed over 0.2.0's": before / now}


def cold_job(arguments: tuple[str, ...], baseline: float) -> Figures:
    seconds, _, memory = cold(*arguments)
    return {"seconds": seconds, "share of one baseline training": seconds * baseline / ONE_TRAINING, "peak GB": memory}


def evaluation_memory(baseline: float) -> Figures:
    job = "run", "paper", "--set", "policy.go_angle=2.67", "--set", "evaluation.model=[q_learning,potential]"
    return {f"peak GB at {time} τ_Q": cold(*job, "--set", f"evaluation.duration={time}")[2] for time in (1000, 10000)}


def more_points(baseline: float) -> Figures:
    few, many = (cold("run", "paper", "--set", f"seed={list(range(count))}") for count in (3, 30))
    return {"time for 30 over 3": many[0] / few[0], "peak GB for 3": few[2], "peak GB for 30": many[2]}


def host_per_point(baseline: float) -> Figures:
    """Results of full size from almost no physics. Going from 20 points to 220 leaves what each one costs the host."""
    stages = {
        "training": ["goal.distance=0.1", "training.max_decisions=1"],
        "evaluation": ["policy.go_angle=2.67", "evaluation.duration=2"],
    }
    figures = {}
    for stage, settings in stages.items():
        with tempfile.TemporaryDirectory() as cache:
            sweeps = (f"bath.omega={{start = 0, stop = 1, count = {count}}}" for count in (20, 20, 220))
            jobs = ([f"--set={each}" for each in ("bath.box_length=4", *settings, sweep)] for sweep in sweeps)
            _, few, many = (cold("run", "paper", *job, cache=cache) for job in jobs)  # The first one compiles.
        seconds = (many[0] - few[0]) / 200
        figures[f"ms per {stage}"], figures[f"baseline's decisions per {stage}"] = 1000 * seconds, seconds * baseline
        figures[f"peak GB of 220 {stage}s over that of 20"] = many[2] / few[2]
    return figures


ROWS: dict[str, Callable[[float], Figures]] = {
    "training": partial(in_process, "training"),
    "trainer": partial(in_process, "trainer"),
    "cold": partial(cold_training, "paper"),
    "sweep": partial(cold_training, "sweep_D_r"),
    "independent": partial(in_process, "independent"),
    "loaded": partial(in_process, "loaded"),
    "evaluation": partial(in_process, "evaluation"),
    "host": host_per_point,
}
OPTIONAL_ROWS: dict[str, Callable[[float], Figures]] = {
    "scaling": partial(in_process, "scaling"),
    "points": more_points,
    "memory": evaluation_memory,
    "errors": partial(in_process, "errors"),
    "baths": partial(in_process, "baths"),
    "interacting": interacting,
    "landscapes": landscapes,
    "reading": partial(in_process, "reading"),
    "neural": partial(cold_job, ("run", "neural")),
    "reproduce": partial(cold_job, ("reproduce",)),
    "cold-0.2": partial(beside_release, ("run", "paper")),
    "sweep-0.2": partial(beside_release, ("run", "sweep_D_r")),
    "reproduce-0.2": partial(beside_release, ("reproduce",)),
    "peers": partial(in_process, "peers"),
}


def main() -> None:
    rows = ROWS | OPTIONAL_ROWS
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"default: {' '.join(ROWS)}; also: {' '.join(OPTIONAL_ROWS)}")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(rows):
        parser.error(f"there is no row {unknown.pop()}")

    measured = defaultdict(list)
    for number in range(arguments.rounds):
        print(f"round {number + 1} of {arguments.rounds}", file=sys.stderr)
        baseline = float(subprocess.check_output([sys.executable, HERE / "baseline.py"]).split()[0])
        measured["baseline", "decisions/s"].append(baseline)
        for row in arguments.rows or ROWS:
            for label, value in rows[row](baseline).items():
                measured[row, label].append(value)
    print(f"{'':62}{'median':>10}   range")
    for (row, label), values in measured.items():
        print(f"{row:14}{label:48}{statistics.median(values):10.4g}   {min(values):.4g} to {max(values):.4g}")


if __name__ == "__main__":
    main()
