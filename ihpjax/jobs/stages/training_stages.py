"""The stages that learn a policy."""

from dataclasses import replace
from typing import Any, ClassVar

from ihpjax.ensembles import NeuralTraining, Training
from ihpjax.ensembles.actor_critic import DECISIONS_PER_UPDATE
from ihpjax.errors import InputError
from ihpjax.jobs.components.baths import REPLAY, BathInfo
from ihpjax.jobs.components.point_setup import Setup
from ihpjax.jobs.stages.stage import Stage, course_of
from ihpjax.kernels.traits import holds_particles, is_landscape, swims_freely
from ihpjax.settings.keys import Settings, keys_for, table, table_of
from ihpjax.storage.variables import Arrays, as_arrays

DECISIONS_PER_EPISODE = 55
"""The mean length of an episode in the paper's training."""


class _LearningStage(Stage):
    phase = 0

    def is_wanted(self, settings: Settings, source: str | None) -> bool:
        return source == self.name

    def uses(self, key: str, source: str | None) -> bool:
        return table_of(key) in ("", "bath", "hitchhiker", "goal", self.name)

    def _bath_with_particles(self, setup: Setup) -> BathInfo:
        bath_info = setup.bath_info
        if bath_info.density < (least := 0.5 / bath_info.extent.prod()):
            raise InputError(
                f"bath.density = {bath_info.density:g} leaves no particle to learn from: "
                f"it must be at least {least:.2g} in this box"
            )
        return bath_info


class TrainingStage(_LearningStage):
    name = "training"
    keys: ClassVar = {
        **keys_for(Training, name, ["cycles", "protocol", "baths"]),
        **{key: it._replace(default=0.0) for key, it in keys_for(Training, name, ["boarding_cost"]).items()},
        **{key: it._replace(only_observes=True) for key, it in keys_for(Training, name, ["record_episodes"]).items()},
    }
    sizes = ("training.cycles", "training.episodes")
    headlines = ("go_angle", "anticipation_angle", "decisions_per_cycle")
    unshared: ClassVar = {"training.protocol": "independent"}

    def ensemble(self, setup: Setup, policy: Arrays) -> Training:
        bath_info = self._bath_with_particles(setup)
        options = table({key: setup.settings[key] for key in self.keys}, self.name)
        hitchhiker, learning = setup.rider(), setup.learning
        cannot_share = (setup.load is not None or holds_particles(hitchhiker)) and not swims_freely(bath_info.bath)
        course = course_of(setup, bath_info, along_y=options["protocol"] == "independent" or cannot_share)
        if not options["boarding_cost"] or hasattr(learning, "boarding_cost"):  # A user's field means what they like.
            options["boarding_cost"] = None
        options |= {"hitchhiker": hitchhiker, **setup.conditions}
        training = Training(bath=bath_info.bath, learning=learning, course=course, **options)
        if course.direction is not None and bath_info.decisions is None and not training._shares_landscape:
            # With one goal, a shared bath's own anisotropy would be learned.
            training = replace(training, protocol="independent")
        return replace(training, replay=setup.replay) if setup.replay else training

    def effort(self, setup: Setup) -> float:
        return DECISIONS_PER_EPISODE * setup.settings["training.cycles"] * setup.settings["training.episodes"]

    def as_run(self, setup: Setup, ensemble: Training) -> Settings:
        if ensemble._is_shared:
            return {"training.protocol": "shared", "training.baths": ensemble.division.simulations}
        return {"training.protocol": "independent", "training.baths": ensemble.cycles}

    def first_part(self, ensemble: Training) -> Training:
        return (
            ensemble if ensemble._shares_landscape else replace(ensemble, cycles=ensemble.division.hitchhikers, baths=1)
        )

    def further_columns(self, setup: Setup) -> dict[str, Any]:
        """In a landscape, a point saves its protocol. If it has saved none, release 0.2 ran it with a bath each."""
        saves_protocol = is_landscape(setup.bath_info.bath) and self.ensemble(setup, {})._shares_landscape
        return {"protocol": "independent"} if saves_protocol else {}

    def annotated(self, setup: Setup, policy: Arrays, results: Arrays) -> Arrays:
        if "independent_baths" in results:
            results |= as_arrays({"protocol": "shared"})
        if setup.replay:
            results |= as_arrays({"recording_reuses": self.duration(results) // setup.replay})
        return super().annotated(setup, policy, results)

    def duration(self, results: Arrays) -> int:
        return int(results["episode_length"].sum(axis=1).max())


class NeuralStage(_LearningStage):
    name = "neural"
    sizes = ("neural.hitchhikers", "neural.hidden")

    def ensemble(self, setup: Setup, policy: Arrays) -> NeuralTraining:
        options, bath_info = table(setup.settings, self.name), self._bath_with_particles(setup)
        options |= {"hitchhiker": setup.rider(), **setup.conditions}
        return NeuralTraining(bath=bath_info.bath, course=course_of(setup, bath_info), **options)

    def effort(self, setup: Setup) -> float:
        return 200 * setup.settings["neural.updates"] * setup.settings["neural.hitchhikers"]

    def as_run(self, setup: Setup, ensemble: NeuralTraining) -> Settings:
        return {REPLAY: None} if setup.replay else {}

    def first_part(self, ensemble: NeuralTraining) -> NeuralTraining:
        return ensemble

    def bytes_per_hitchhiker(self, ensemble: NeuralTraining, particles: int) -> int:
        return particles + 2000 * ensemble.hidden  # The gradient keeps the activations of a whole update.

    def duration(self, results: Arrays) -> int:
        return len(results["update"]) * DECISIONS_PER_UPDATE
