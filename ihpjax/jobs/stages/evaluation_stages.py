"""The stages that measure a hitchhiker."""

import logging
import math
from dataclasses import replace
from typing import Any, ClassVar

from ihpjax import theory
from ihpjax.ensembles import Evaluation, Trajectories
from ihpjax.ensembles.arc_search import search_arc
from ihpjax.errors import RunError
from ihpjax.jobs.components.baths import REPLAY
from ihpjax.jobs.components.models import BEST, model_of
from ihpjax.jobs.components.observers import OBSERVABLES
from ihpjax.jobs.components.point_setup import Setup
from ihpjax.jobs.stages.stage import Stage, course_of
from ihpjax.kernels import Arc, RidingHitchhiker
from ihpjax.kernels.traits import holds_particles, keeps_direction
from ihpjax.settings.keys import Settings, key_for, keys_for, table, table_of
from ihpjax.storage.variables import ANGLES, Arrays, as_arrays

_log = logging.getLogger("ihpjax")
_STATISTICS = keys_for(Evaluation, "evaluation", ["runs", "duration", "runs_per_bath"])
_PATHS = {
    "evaluation.trajectories": key_for(0, at_least=0, at_most=1000, help="Further runs whose paths are kept"),
    "evaluation.trajectory_duration": keys_for(Trajectories, "of", ["duration"])["of.duration"],
    "evaluation.export": key_for(False, help="Also write each of them, with its bath, as GSD"),
    "evaluation.snapshot": key_for(False, help="Also keep the bath at the end of each, and draw the first"),
}


class _MeasuringStage(Stage):
    phase = 1

    def uses(self, key: str, source: str | None) -> bool:
        if key in _STATISTICS or key in _PATHS:
            return key in self.keys
        if key == OBSERVABLES:
            return self.name == "evaluation"
        tables = "", "bath", "hitchhiker", "goal", "policy", "evaluation", source
        return table_of(key) in tables and key != "training.record_episodes"

    def policy(self, setup: Setup, trained: Arrays | None) -> Arrays:
        if setup.settings.get("policy.go_angle") != BEST:
            return model_of(setup).policy(setup, trained)

        def angles_of(arc: Arc) -> Arrays:
            return as_arrays({name: getattr(arc, name) for name in ANGLES})

        def evaluation_with(arc: Arc) -> Evaluation:
            return Evaluation(**self._arguments(setup, angles_of(arc), along_y=False))

        try:
            arc = search_arc(evaluation_with, setup.settings["seed"])
        except ArithmeticError as error:
            raise RunError(f"in the search for the best arc, {error}") from None
        _log.info("Found a best arc: %g wide, about %g", arc.go_angle, arc.anticipation_angle)
        return angles_of(arc)

    def placeholder_policy(self, setup: Setup) -> Arrays:
        return model_of(setup).placeholder_policy(setup)

    def columns(self, setup: Setup, policy: Arrays) -> dict[str, Any]:
        columns, settings = list(super().columns(setup, policy).items()), setup.settings
        trained = setup.source.bath_info if setup.source else setup.earlier
        trained_at = trained.density if trained else settings.get("bath.density", setup.bath_info.density)
        columns[4:4] = ("training_density", trained_at), ("model", settings["evaluation.model"])
        columns.append(("goal_distance", course_of(setup, setup.bath_info).distance))
        return dict(columns) | {name: float(policy.get(name, math.nan)) for name in ANGLES}

    def further_columns(self, setup: Setup) -> dict[str, Any]:
        return {"arc_source": source} if (source := model_of(setup).arc_source(setup)) else {}

    def as_run(self, setup: Setup, ensemble: Any) -> Settings:
        course = ensemble.course
        has_effect = {
            "hitchhiker.boarding": isinstance(ensemble.hitchhiker, RidingHitchhiker),
            "goal.distance": self.name == "evaluation" or course.area is not None or not keeps_direction(course),
            "policy.anticipation_angle": setup.settings.get("policy.go_angle") != BEST,
            REPLAY: not setup.replay,  # A measurement always simulates its baths anew.
        }
        return {key: None for key, it in has_effect.items() if not it}

    def _arguments(self, setup: Setup, policy: Arrays, along_y: bool) -> dict[str, Any]:
        bath_info = setup.bath_info
        return {
            "hitchhiker": model_of(setup).hitchhiker(setup, policy),
            "bath": bath_info.bath,
            "course": course_of(setup, bath_info, along_y),
            **setup.conditions,
        }


class EvaluationStage(_MeasuringStage):
    name = "evaluation"
    keys: ClassVar = _STATISTICS | {
        "evaluation.runs_per_bath": _STATISTICS["evaluation.runs_per_bath"].or_auto(
            "is up to 50: fewer if dilute or under 20 baths"
        )
    }
    sizes = ("evaluation.runs", "evaluation.runs_per_bath")
    headlines = ("drift_speed", "final_msd")
    unshared: ClassVar = {"evaluation.runs_per_bath": 1}

    def is_wanted(self, settings: Settings, source: str | None) -> bool:
        return "evaluation.model" in settings

    def ensemble(self, setup: Setup, policy: Arrays) -> Evaluation:
        options = table({key: setup.settings[key] for key in self.keys if setup.settings[key] != "auto"}, self.name)
        observables = setup.components[OBSERVABLES].build(setup.settings)
        return Evaluation(**options, observables=observables, **self._arguments(setup, policy, along_y=False))

    def further_columns(self, setup: Setup) -> dict[str, Any]:
        # Releases 0.1 and 0.2 saved neither arrivals nor the theory's drift.
        unknown = {name + part: math.nan for name in ("arrival_time", "arrival_share") for part in ("", "_error")}
        return super().further_columns(setup) | unknown | {"theory_drift_speed": math.nan}

    def annotated(self, setup: Setup, policy: Arrays, results: Arrays) -> Arrays:
        return super().annotated(setup, policy, results | as_arrays({"theory_drift_speed": _theory(setup, policy)}))

    def effort(self, setup: Setup) -> float:
        return model_of(setup).effort * setup.settings["evaluation.runs"] * setup.settings["evaluation.duration"]

    def as_run(self, setup: Setup, ensemble: Evaluation) -> Settings:
        return super().as_run(setup, ensemble) | {"evaluation.runs_per_bath": ensemble.division.hitchhikers}

    def first_part(self, ensemble: Evaluation) -> Evaluation:
        runs = ensemble.division.hitchhikers
        return replace(ensemble, runs=runs, runs_per_bath=runs)

    def bytes_per_hitchhiker(self, ensemble: Evaluation, particles: int) -> int:
        if holds_particles(ensemble.hitchhiker):
            return 8 * (3 + ensemble.bath.steps_per_decision) * particles  # Its lags, and each step's weighted terms.
        # Five floats for each pull, and as many for what an observable makes of each particle.
        return particles * (1 + 20 * (len(ensemble.observables) + (not ensemble.hitchhiker.carried)))

    def duration(self, results: Arrays) -> int:
        return int(results["time"][-1])

    def flags(self, setup: Setup) -> list[str]:
        bath_info = setup.bath_info
        reach: Any = bath_info.speed * setup.settings["evaluation.duration"]
        return ["may_leave_area"] if bath_info.area is not None and reach > course_of(setup, bath_info).distance else []


def _theory(setup: Setup, policy: Arrays) -> float:
    """The Markov chain's drift speed, or NaN where that does not describe the hitchhiker."""
    if model_of(setup).cls is not Arc or not setup.follows_the_papers_rules:
        return math.nan
    bath, (width, centre) = setup.bath_info.bath, (float(policy[name]) for name in ANGLES)
    of_the_bath = {name: getattr(bath, name) for name in ("D_r", "omega", "speed", "box_length", "steps_per_decision")}
    arc: dict[str, Any] = {"go_angle": min(width, math.tau), "anticipation_angle": centre}
    return float(theory.drift_speed(density=setup.bath_info.density, **arc, **of_the_bath))


class TrajectoriesStage(_MeasuringStage):
    name = "trajectories"
    keys: ClassVar = {
        name: key._replace(sweepable=False, only_observes=name != "evaluation.trajectory_duration")
        for name, key in _PATHS.items()
    }
    sizes = ("evaluation.trajectories", "evaluation.trajectory_duration")

    def is_wanted(self, settings: Settings, source: str | None) -> bool:
        return bool(settings.get("evaluation.trajectories"))

    def ensemble(self, setup: Setup, policy: Arrays) -> Trajectories:
        runs, duration, export, snapshot = (setup.settings[key] for key in self.keys)
        arguments = self._arguments(setup, policy, along_y=True)
        return Trajectories(runs=runs, duration=duration, with_bath=export, snapshot=snapshot, **arguments)

    def effort(self, setup: Setup) -> float:
        return 2 * setup.settings["evaluation.trajectories"] * setup.settings["evaluation.trajectory_duration"]

    def first_part(self, ensemble: Trajectories) -> Trajectories:
        return replace(ensemble, runs=1)

    def duration(self, results: Arrays) -> int:
        return int(results["path_time"][-1])
