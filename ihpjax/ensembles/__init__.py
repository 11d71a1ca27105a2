"""Training and evaluation as scans and vmaps of the kernels, for any bath and any policy."""

from ihpjax.ensembles.evaluation import Evaluation
from ihpjax.ensembles.training import Training
from ihpjax.ensembles.trajectories import Trajectories

__all__ = ["Evaluation", "Training", "Trajectories"]
