"""The values of `evaluation.model`."""

import math
from typing import Any

import jax
import numpy as np

from ihpjax.ensembles import NeuralTraining, best_arc
from ihpjax.errors import InputError
from ihpjax.jobs.components.component import Component
from ihpjax.jobs.components.point_setup import Setup
from ihpjax.jobs.components.user_code import UserCode
from ihpjax.kernels import (
    Arc,
    CarrierHitchhiker,
    GreedyPolicy,
    NeuralPolicy,
    PotentialHitchhiker,
    RidingHitchhiker,
    TablePolicy,
)
from ihpjax.kernels.hitchhiker import Hitchhiker
from ihpjax.kernels.neural import random_weights
from ihpjax.kernels.traits import has_angle_states
from ihpjax.settings.keys import Key, Settings, key_for, keys_for
from ihpjax.settings.values import PATH, words_or
from ihpjax.storage.variables import ANGLES, Arrays, as_arrays

BEST = "best"
_WIDTH, _CENTRE = keys_for(Arc, "policy").values()
ARC_KEYS = {
    "policy.go_angle": _WIDTH._replace(
        required=False,
        kind=words_or(_WIDTH.kind, BEST),
        meaning=f'{_WIDTH.meaning} "{BEST}" searches for both angles by simulation.',
    ),
    "policy.anticipation_angle": _CENTRE,
    "policy.results": Key(None, PATH, "Instead of the angles: an earlier result folder to take the arc from."),
}
"""The keys that give an arc. A job that has them needs no training."""


class Model(Component):
    """A policy, which rides, or a whole hitchhiker. An `Arc`, or a class with a field `arc`, gets the trained arc."""

    table = "policy"
    taken_names = ("results",)

    def __init__(self, source: type | UserCode, effort: float = 3) -> None:
        """`effort` is the cost of one of its decisions, relative to a training's decision in the same bath."""
        super().__init__(source)
        self.effort = effort

    def declared_keys(self) -> dict[str, Key]:
        if not (hasattr(self.cls, "choose") or hasattr(self.cls, "grip")):
            raise ValueError(f"{self.cls.__name__} is no policy: it needs a method choose")
        own = {name: key for name, key in super().declared_keys().items() if name != f"{self.table}.arc"}
        if getattr(self.cls, "grip", None) is RidingHitchhiker.grip and "policy.policy" in own:
            raise ValueError(f"{self.cls.__name__} has no policy of its own: name it in hitchhiker.kind, to train it")
        return own | ARC_KEYS if self.has_field("arc") or issubclass(self.cls, Arc) else own

    @property
    def takes_arc(self) -> bool:
        return self.keys.keys() >= ARC_KEYS.keys()

    def source(self, settings: Settings) -> str | None:
        """The stage that trains its policy, if any does."""
        return "training" if self.takes_arc and not settings.keys() & {"policy.go_angle", "policy.results"} else None

    def arc_source(self, setup: Setup) -> str | None:
        """Where its arc comes from, if it has one. An arc is carried over if another hitchhiker learned it."""
        if not self.takes_arc:
            return None
        if not (setup.source or setup.earlier):
            return "search" if setup.settings["policy.go_angle"] == BEST else "given"
        return "trained" if self.cls is Arc and _was_trained_as_itself(setup) else "carried_over"

    def policy(self, setup: Setup, trained: Arrays | None) -> Arrays:
        """The arc or the weights that a point uses, with any flags on them. `trained` holds its source's results."""
        if trained is not None:
            return {name: values for name, values in trained.items() if name in (*ANGLES, "flags")}
        given = {name: setup.settings[f"policy.{name}"] for name in ANGLES if self.takes_arc}
        return as_arrays(given | {"flags": setup.earlier.flags if setup.earlier else ""})

    def placeholder_policy(self, setup: Setup) -> Arrays:
        """A policy of the right shape, for use before the true one is known."""
        return as_arrays(dict.fromkeys(ANGLES, 1.0))

    def hitchhiker(self, setup: Setup, policy: Arrays) -> Hitchhiker:
        made = self.build(setup.settings, **self._fields(setup, policy))
        if not hasattr(made, "grip"):
            return setup.rider(made)
        if setup.components["hitchhiker.kind"].code:
            raise InputError(
                f'evaluation.model = "{setup.settings["evaluation.model"]}" moves by rules of its own, and so cannot '
                f'be hitchhiker.kind = "{setup.settings["hitchhiker.kind"]}". Use [[cases]] to compare the two'
            )
        return made

    def _fields(self, setup: Setup, policy: Arrays) -> dict[str, Any]:
        if self.takes_arc and setup.source and not has_angle_states(setup.learning):
            raise InputError(
                f'evaluation.model = "{setup.settings["evaluation.model"]}" needs an arc, but the states of '
                f'{setup.settings["training.learner"]} are not angle bins. Use evaluation.model = "table"'
            )
        angles = {name: float(policy[name]) for name in ANGLES if name in policy}
        if self.has_field("arc"):
            return {"arc": Arc(**angles)}
        return angles if issubclass(self.cls, Arc) else {}


class Potential(Model):
    """The potential hitchhiker, whose pull a config gives in units of the bath's speed."""

    table = "hitchhiker"

    def declared_keys(self) -> dict[str, Key]:
        keys = {name: key for name, key in super().declared_keys().items() if name != "hitchhiker.pull_speed"}
        strength = key_for(5.0, at_least=0, at_most=1e6, help="The pull at distance R_s, in v0")
        return {"hitchhiker.pull_strength": strength} | keys

    def _fields(self, setup: Setup, policy: Arrays) -> dict[str, Any]:
        setup.bath_info.require_within_reach(setup.settings, "hitchhiker.pull_range")
        speed = setup.bath_info.speed
        if math.isnan(speed):
            raise InputError("hitchhiker.pull_strength is in units of the swim speed: the bath needs a field `speed`")
        return super()._fields(setup, policy) | {"pull_speed": setup.settings["hitchhiker.pull_strength"] * speed}


class Carrier(Model):
    """The carrier vesicle. A config has no None, so its capacity may be the word "all"."""

    table = "hitchhiker"

    def declared_keys(self) -> dict[str, Key]:
        keys = super().declared_keys()
        capacity = keys["hitchhiker.capacity"]
        return keys | {"hitchhiker.capacity": capacity._replace(default="all", kind=words_or(capacity.kind, "all"))}

    def _fields(self, setup: Setup, policy: Arrays) -> dict[str, Any]:
        holds_all = setup.settings["hitchhiker.capacity"] == "all"
        return super()._fields(setup, policy) | ({"capacity": None} if holds_all else {})


class BestArc(Model):
    """The arc that the theory finds fastest."""

    def declared_keys(self) -> dict[str, Key]:
        return {}

    def arc_source(self, setup: Setup) -> str:
        return "theory"

    def policy(self, setup: Setup, trained: Arrays | None) -> Arrays:
        bath = setup.bath_info.bath
        best = best_arc(density=setup.bath_info.density, D_r=bath.D_r, omega=bath.omega, speed=bath.speed)
        found = {name: getattr(best, name) for name in ANGLES}
        return as_arrays(
            found | {"flags": "" if best.trusted and setup.follows_the_papers_rules else "theory_untrusted"}
        )

    def _fields(self, setup: Setup, policy: Arrays) -> dict[str, Any]:
        if setup.settings["bath.kind"] != "abp":
            raise InputError('evaluation.model = "best_arc" rests on a theory of bath.kind = "abp" alone')
        return super()._fields(setup, policy)


class Table(Model):
    """The training's majority vote in each state."""

    def declared_keys(self) -> dict[str, Key]:
        return {}

    def source(self, settings: Settings) -> str:
        return "training"

    def policy(self, setup: Setup, trained: Arrays | None) -> Arrays:
        assert trained is not None
        flags = [flag for flag in str(trained["flags"]).split() if flag != "not_one_arc"]
        votes = trained["go_frequency" if "go_frequency" in trained else "state_go_frequency"]
        return as_arrays({"go_frequency": votes, "flags": " ".join(flags)})

    def placeholder_policy(self, setup: Setup) -> Arrays:
        return {"go_frequency": np.zeros(setup.learning.states)}

    def _fields(self, setup: Setup, policy: Arrays) -> dict[str, Any]:
        return {"go_frequency": policy["go_frequency"], "learning": setup.learning}


class Neural(Model):
    """A neural policy. Its keys include those of the neural training that finds its weights."""

    def declared_keys(self) -> dict[str, Key]:
        own = {name: key for name, key in super().declared_keys().items() if name != "policy.weights"}
        names = "updates", "hitchhikers", "hidden", "learning_rate", "discount"
        return own | keys_for(NeuralTraining, "neural", names)

    def source(self, settings: Settings) -> str:
        return "neural"

    def policy(self, setup: Setup, trained: Arrays | None) -> Arrays:
        return {name: values for name, values in (trained or {}).items() if name.startswith(("weights_", "flags"))}

    def placeholder_policy(self, setup: Setup) -> Arrays:
        shapes = jax.eval_shape(lambda: random_weights(jax.random.key(0), setup.settings["neural.hidden"]))
        return {f"weights_{name}": np.zeros(like.shape, like.dtype) for name, like in shapes.items()}

    def _fields(self, setup: Setup, policy: Arrays) -> dict[str, Any]:
        return {"weights": NeuralTraining.policy(policy).weights}


def _was_trained_as_itself(setup: Setup) -> bool:
    """Whether the hitchhiker that learned the arc is of this point's kind, and has the same fields."""
    if setup.earlier is None:
        return True
    row, kind = setup.earlier.row, setup.components["hitchhiker.kind"]
    values = {key.partition(".")[2]: str(setup.settings[key]) for key in kind.keys if key in setup.settings}
    is_alike = all(row.get(f"hitchhiker_{name}", row.get(name)) == value for name, value in values.items())
    return is_alike and row.get("hitchhiker_kind", "riding") == setup.settings["hitchhiker.kind"]


def model_of(setup: Setup) -> Model:
    model = setup.components["evaluation.model"]
    assert isinstance(model, Model)
    return model


def users_model(code: UserCode) -> Model:
    return (Neural if issubclass(code.cls, NeuralPolicy) else Model)(code)


MODELS: dict[str, Model] = {
    "q_learning": Model(Arc, effort=1.5),
    "potential": Potential(PotentialHitchhiker, effort=5),
    "carrier": Carrier(CarrierHitchhiker, effort=10),
    "best_arc": BestArc(Arc, effort=1.5),
    "greedy": Model(GreedyPolicy),
    "neural": Neural(NeuralPolicy, effort=4),
    "table": Table(TablePolicy, effort=2),
}
