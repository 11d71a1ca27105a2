"""What a config chooses by name: baths, goals, learners, hitchhikers, models and observables, ours or a user's."""

from ihpjax.jobs.components.baths import BATHS, SimulatedKind
from ihpjax.jobs.components.component import Selector
from ihpjax.jobs.components.goals import GOALS, GoalKind
from ihpjax.jobs.components.hitchhikers import HITCHHIKERS, HitchhikerKind
from ihpjax.jobs.components.learners import LEARNERS, LearnerKind
from ihpjax.jobs.components.models import MODELS, users_model
from ihpjax.jobs.components.observers import BUILT_IN_OBSERVABLES, OBSERVABLES, ObservableKind, ObservablesSelector

SELECTORS = {
    "bath.kind": Selector(BATHS, SimulatedKind, "Which particles the hitchhiker rides."),
    "goal.kind": Selector(GOALS, GoalKind, "Whether to travel along a direction, or to reach a place."),
    "training.learner": Selector(
        LEARNERS, LearnerKind, "What it observes and is paid, and how it explores and updates."
    ),
    "hitchhiker.kind": Selector(HITCHHIKERS, HitchhikerKind, "How it moves, in training and with any policy."),
    "evaluation.model": Selector(MODELS, users_model, "Which hitchhiker to measure."),
    OBSERVABLES: ObservablesSelector(
        BUILT_IN_OBSERVABLES, ObservableKind, "What else to measure. The list is one value, and no sweep."
    ),
}
