"""The physics and the learning as pure JAX functions. Each works under jit, vmap, scan and 64-bit mode.

Start at `Trainer.step`, which is the paper's algorithm on one screen. For loops of your own, there are its parts:

- Baths of active particles: `BrownianBath` is the paper's, and `Bath` says what your own needs.
- Sensing and moving: `look`, `board` and `carry`. `travel` does them all, for one τ_Q.
- Q-learning: `Learning` holds the rules, and `decide` and `conclude` apply them to a `Learner`.
- Its result: `go_frequency` is the decision diagram, and `decision_arc` condenses that to an `Arc`.
- Goals: `Course` is a direction, and `PointGoal` a place.
- Hitchhikers: `RidingHitchhiker`, `PotentialHitchhiker` and `CarrierHitchhiker`. Your own returns a `Motion`.
- Measurements: an `Observable` of your own is shown each `Moment`. `PolarOrder` and others describe the bath.

Lengths are in scan radii R_s, times in perception times τ_Q, and angles in radians. A hitchhiker makes one decision
in each τ_Q. Angle 0 points along +y and positive angles turn counter-clockwise, so that a particle swims along
u(φ) = (−sin φ, cos φ). The angles that a hitchhiker sees are measured from the direction of its goal.

In shapes, N counts the particles, H the hitchhikers, and S the time steps Δt in one τ_Q. A `box_length` is the side L
of the periodic box: a scalar, or shape (2,) for a rectangle. Equation numbers are those of the paper,
"A Hitchhiker's Guide To Active Motion".
"""

from ihpjax.kernels.bath_observables import DensityAround, LocalDensity, MeanSwimSpeed, PolarOrder
from ihpjax.kernels.baths.advancing import Passage, advance
from ihpjax.kernels.baths.aligning import AligningBath
from ihpjax.kernels.baths.brownian import BrownianBath
from ihpjax.kernels.baths.gradient import GradientBath
from ihpjax.kernels.baths.inertial import InertialBath
from ihpjax.kernels.baths.pairs import pair_sums
from ihpjax.kernels.baths.protocol import Bath, BathState
from ihpjax.kernels.baths.recorded import RecordedBath
from ihpjax.kernels.baths.repelling import RepellingBath
from ihpjax.kernels.baths.vortices import VortexBath
from ihpjax.kernels.baths.walls import periodic_lengths
from ihpjax.kernels.carrier import CarrierHitchhiker
from ihpjax.kernels.course import Course, PointGoal
from ihpjax.kernels.diagram import decision_arc, go_frequency
from ihpjax.kernels.fields import field, static
from ihpjax.kernels.hitchhiker import (
    Arc,
    Choice,
    Grip,
    Motion,
    Policy,
    Pose,
    RidingHitchhiker,
    Sighting,
    board,
    carry,
    look,
)
from ihpjax.kernels.learner import Ending, Learner, conclude, decide, new_learner
from ihpjax.kernels.neighbours import nearest
from ihpjax.kernels.neural import GreedyPolicy, NeuralPolicy
from ihpjax.kernels.observables import Moment, Observable
from ihpjax.kernels.potential import PotentialHitchhiker
from ihpjax.kernels.pytree import parameters
from ihpjax.kernels.qlearning import Learning, Transition, angle_bin, epsilon_greedy, learn
from ihpjax.kernels.space import heading, minimum_image, toward_goal, wrap, wrap_angle
from ihpjax.kernels.surroundings import Candidate
from ihpjax.kernels.table import TablePolicy
from ihpjax.kernels.trainer import Trainer
from ihpjax.kernels.travel import Leg, travel

__all__ = [
    "AligningBath",
    "Arc",
    "Bath",
    "BathState",
    "BrownianBath",
    "Candidate",
    "CarrierHitchhiker",
    "Choice",
    "Course",
    "DensityAround",
    "Ending",
    "GradientBath",
    "GreedyPolicy",
    "Grip",
    "InertialBath",
    "Learner",
    "Learning",
    "Leg",
    "LocalDensity",
    "MeanSwimSpeed",
    "Moment",
    "Motion",
    "NeuralPolicy",
    "Observable",
    "Passage",
    "PointGoal",
    "PolarOrder",
    "Policy",
    "Pose",
    "PotentialHitchhiker",
    "RecordedBath",
    "RepellingBath",
    "RidingHitchhiker",
    "Sighting",
    "TablePolicy",
    "Trainer",
    "Transition",
    "VortexBath",
    "advance",
    "angle_bin",
    "board",
    "carry",
    "conclude",
    "decide",
    "decision_arc",
    "epsilon_greedy",
    "field",
    "go_frequency",
    "heading",
    "learn",
    "look",
    "minimum_image",
    "nearest",
    "new_learner",
    "pair_sums",
    "parameters",
    "periodic_lengths",
    "static",
    "toward_goal",
    "travel",
    "wrap",
    "wrap_angle",
]
