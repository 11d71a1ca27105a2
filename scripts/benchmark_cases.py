"""The measurements of benchmark.py that are taken once compiled. Prints one as JSON."""

import io
import json
import math
import os
import statistics
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

from ihpjax import read_recording
from ihpjax.engine.batch import Batch
from ihpjax.engine.grouping import Task, hardware_of, plan_programs
from ihpjax.engine.seeds import seed_of
from ihpjax.ensembles import Evaluation, Training
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.devices import claim_process
from ihpjax.kernels import (
    AligningBath,
    Arc,
    BrownianBath,
    InertialBath,
    PotentialHitchhiker,
    RepellingBath,
    RidingHitchhiker,
    Trainer,
)
from ihpjax.kernels._xla.threefry import key_of
from ihpjax.kernels.baths.stepping import warm_up

ARC = Arc(go_angle=2.67)
HITCHHIKERS = {"Q-learning": RidingHitchhiker(policy=ARC), "potential": PotentialHitchhiker(arc=ARC)}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The seconds and the result of a second call, the first having compiled."""
    jax.block_until_ready(work())
    began = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - began, result


def training_rate(training: Training) -> dict[str, float]:
    seconds, results = timed(training.run)
    return {"decisions/s": results["episode_length"].sum() / seconds}


def trainer() -> dict[str, float]:
    """`Trainer.run` under a plain jit, and `Training` with the same cycles in one bath, each on one device."""
    public, tuned, key = Trainer(), Training(baths=1), jax.random.key(0)
    decisions = 40_000  # No cycle has finished by then.
    run = jax.jit(lambda trainer, key: trainer.run(key, trainer.init(key), decisions))
    rate = public.cycles * decisions / timed(lambda: run(public, key))[0]
    # Training also steps cycles that have finished, until the slowest has. Those decisions count here.
    seconds, results = timed(partial(tuned.run, progress=False))
    tuned_rate = tuned.cycles * results["episode_length"].sum(axis=1).max() / seconds
    return {"decisions/s": rate, "speed over Training's": rate / tuned_rate}


def evaluation() -> dict[str, float]:
    return {
        f"{name}, decisions/s": 1e6 / timed(Evaluation(hitchhiker=each).run)[0] for name, each in HITCHHIKERS.items()
    }


def errors() -> dict[str, float]:
    """The drift's stated error over that of 1000 baths. From 20 baths it is itself noisy, so seeds are pooled."""
    ratios = {}
    for name, hitchhiker in HITCHHIKERS.items():
        shared = Evaluation(hitchhiker=hitchhiker)
        variance = sum(shared.run(seed)["drift_speed_error"] ** 2 for seed in range(10)) / 10
        alone = replace(shared, runs_per_bath=1).run()["drift_speed_error"]
        ratios[f"{name}, shared over independent"] = math.sqrt(variance) / alone
    return ratios


def scaling() -> dict[str, float]:
    def seconds_per_step(training: Training) -> float:
        cycles = training.simulations(0)[0]
        (group,) = plan_programs([Task(0, cycles)], hardware_of())
        batch = Batch(group.program)
        return timed(lambda: batch.advance(20))[0] / group.program.example.chunk

    usual = seconds_per_step(Training())
    return {
        "cost of 10 × the cycles": seconds_per_step(Training(cycles=3030)) / usual,
        "cost of 10 × the particles": seconds_per_step(Training(bath=BrownianBath(particles=3750))) / usual,
    }


def bath_rate(bath: Any) -> float:
    """Particle-steps per second of a bare bath."""
    steps, seed = max(30, int(2e7 / bath.particles / getattr(bath, "relative_cost", 1))), seed_of(0)
    run = jax.jit(lambda bath, state: warm_up(key_of(seed, 1), bath, state, steps / bath.steps_per_decision))
    state = jax.jit(lambda bath: bath.init(key_of(seed)))(bath)
    return bath.particles * steps / timed(lambda: run(bath, state))[0]


def baths() -> dict[str, float]:
    kinds = {"abp": BrownianBath(), "inertial": InertialBath()}
    kinds |= {"repelling": RepellingBath(warmup=2.0), "aligning": AligningBath(warmup=2.0)}
    return {
        f"{name}, ns per particle-step at N = {count}": 1e9
        / bath_rate(replace(bath, particles=count, box_length=math.sqrt(count / 0.6)))
        for name, bath in kinds.items()
        for count in (1000, 10_000, 100_000)
    }


def peers() -> dict[str, float]:
    from benchmark_interacting import CASES, nanoseconds
    from benchmark_peers import PEERS

    rates = {"ihpjax, particle-steps/s": bath_rate(BrownianBath())}
    rates["stiff discs in an evaluation, particle-steps/s"] = 1e9 / nanoseconds(*CASES["stiff discs"])
    for name, rate in PEERS.items():
        try:
            rates[f"{name}, particle-steps/s"] = rate()
        except (ImportError, OSError) as error:
            print(f"{name} is left out: {error}", file=sys.stderr)
    return rates


def reading() -> dict[str, float]:
    """A camera's table of 500 swimmers, with one and with ten million rows, beside pandas alone."""
    readers = {
        "pandas": pd.read_csv,  # From release 3.1 on, it parses on several cores, but only if it is given a path.
        "one core": lambda path: pd.read_csv(io.BytesIO(Path(path).read_bytes())),
        "ihpjax": partial(read_recording, frames_per_decision=1),
    }
    rng, seconds, computing = np.random.default_rng(0), {}, {}
    for millions in 1, 10:
        angle = rng.normal(0, 0.2, (2000 * millions, 500)).cumsum(axis=0) + rng.uniform(0, math.tau, 500)
        position = np.exp(1j * angle).cumsum(axis=0).ravel() + rng.normal(0, 0.1, (angle.size, 2)) @ [1, 1j]
        frame, particle = np.indices(angle.shape).reshape(2, -1)
        table = pd.DataFrame({"frame": frame, "particle": particle, "x": position.real, "y": position.imag})
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            table.round(3).to_csv(file.name, index=False)
            for name, read in readers.items():
                once = partial(read, file.name)
                seconds[name, millions] = statistics.median(timeit.repeat(once, number=1, repeat=3))
            computing[millions] = timeit.timeit(once, timer=lambda: os.times().user, number=10 // millions) * millions
    return {
        "seconds for a million rows": seconds["ihpjax", 1],
        "time over pandas.read_csv's": seconds["ihpjax", 1] / seconds["pandas", 1],
        "the same for ten million": seconds["ihpjax", 10] / seconds["pandas", 10],
        "time over that of pandas on one core": seconds["ihpjax", 1] / seconds["one core", 1],
        "time for ten million over one": seconds["ihpjax", 10] / seconds["ihpjax", 1],
        "the same without the system's time": computing[10] / computing[1],
    }


CASES = {
    "training": lambda: training_rate(Training()),
    # Its cycles are run eight to a slot, so a few of them cost as much per decision as all 303.
    "independent": lambda: training_rate(Training(protocol="independent", cycles=8 * jax.local_device_count())),
    "loaded": lambda: training_rate(Training(host_speed_factor=0.5)),
    "trainer": trainer,
    "evaluation": evaluation,
    "errors": errors,
    "scaling": scaling,
    "baths": baths,
    "reading": reading,
    "peers": peers,
}

if __name__ == "__main__":
    claim_process(resolve({}))
    print(json.dumps({label: float(value) for label, value in CASES[sys.argv[1]]().items()}))
