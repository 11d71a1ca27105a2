"""Training, evaluation and policy optimisation as scans and vmaps of the kernels, for any bath and any policy."""

from ihpjax.ensembles.best_arc import best_arc
from ihpjax.ensembles.environment import Environment
from ihpjax.ensembles.evaluation import Evaluation
from ihpjax.ensembles.neural_training import NeuralTraining
from ihpjax.ensembles.training import Training
from ihpjax.ensembles.trajectories import Trajectories

__all__ = ["Environment", "Evaluation", "NeuralTraining", "Training", "Trajectories", "best_arc"]
