"""Compare a training's standard errors, less the bins' part, with the scatter between seeds, as in docs/model.md."""

import argparse

import numpy as np

from ihpjax.ensembles import Training
from ihpjax.jobs.config.job import resolve
from ihpjax.jobs.devices import claim_process
from ihpjax.kernels import BrownianBath
from ihpjax.kernels.diagram import binning_errors

RESULTS = "go_angle", "anticipation_angle", "mean_go_frequency", "decisions_per_cycle"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=30)
parser.add_argument("--baths", type=int, default=2)
parser.add_argument("--D_r", type=float, default=BrownianBath().D_r)
arguments = parser.parse_args()

claim_process(resolve({}))
training = Training(bath=BrownianBath(D_r=arguments.D_r), baths=arguments.baths)
runs = [training.run(seed) for seed in range(arguments.seeds)]
for name in RESULTS:
    values, errors = ([run[column] for run in runs] for column in (name, f"{name}_error"))
    stated = np.sqrt(np.mean(np.square(errors)) - binning_errors(training.learning.bins).get(name, 0) ** 2)
    print(f"{name:20} mean {np.mean(values):10.5g}   scatter {np.std(values, ddof=1):8.3g}   stated {stated:8.3g}")
