"""Whole evaluations among interacting particles, in ns per particle and step on one core. Prints them as JSON.

It uses only released names, so that benchmark.py can run it with an earlier release too.
"""

import json
import math
import time
import warnings

from ihpjax.ensembles import Evaluation
from ihpjax.kernels import AligningBath, Arc, RepellingBath

DISCS = RepellingBath(
    particles=7000, box_length=math.sqrt(7000 / 0.7), stiffness=40.0, steps_per_decision=128, warmup=20.0
)
CASES = {"stiff discs": (DISCS, 20), "repelling": (RepellingBath(), 1000), "aligning": (AligningBath(), 2000)}


def nanoseconds(bath: RepellingBath | AligningBath, duration: int) -> float:
    evaluation = Evaluation(hitchhiker=Arc(go_angle=2.67), bath=bath, runs=50, runs_per_bath=50, duration=duration)
    evaluation.run(0, progress=False)
    began = time.perf_counter()
    evaluation.run(1, progress=False)
    return 1e9 * (time.perf_counter() - began) / (bath.particles * bath.steps_per_decision * (bath.warmup + duration))


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "few_arrive")  # These evaluations are too short to arrive, on purpose.
    print(json.dumps({name: nanoseconds(*case) for name, case in CASES.items()}))
