"""The keys of a job: a few that every job has, and those of its stages and components."""

from collections.abc import Callable, Iterable

from ihpjax.ensembles import Evaluation
from ihpjax.jobs.components import SELECTORS
from ihpjax.jobs.components.component import Component
from ihpjax.jobs.stages import STAGES
from ihpjax.kernels import Course
from ihpjax.settings.keys import CASE, RESOURCES, Key, in_evaluation, in_training, key_for, keys_for, table_of
from ihpjax.settings.values import TEXT, several, words_or
from ihpjax.storage.variables import VARIABLES, describe

TABLES = ("bath", "hitchhiker", "goal", "training", "policy", "neural", "evaluation", "evaluation.bath", *RESOURCES)
OPTIONAL_TABLES = ("evaluation", "slurm")
"""Tables that switch something on by being there."""


_CONDITIONS = keys_for(Evaluation, "hitchhiker", ["angle_noise", "opposing_speed"])
_ANGLE = key_for(0.0, unit="rad", at_least=-100, at_most=100)
_COMMON = {
    "seed": key_for(0, at_least=0, at_most=2**63 - 1, help="With a point's own values, it fixes its random numbers"),
    **{name: selector.key for name, selector in SELECTORS.items()},
    **{name: key._replace(default=0.0) for name, key in _CONDITIONS.items()},
    "goal.distance": keys_for(Course, "goal", ["distance"])["goal.distance"].or_auto("is half the box"),
    "goal.direction": _ANGLE._replace(
        default="auto",
        kind=words_or(_ANGLE.kind, "auto", "random"),
        meaning='In radians from +y. "auto" is random, but +y in a bath that is not isotropic, and in the independent '
        "protocol. An angle gives each episode a fresh bath, except in landscapes and recordings.",
    ),
    **{name: key for stage in STAGES.values() for name, key in stage.keys.items()},
    "evaluation.opposing_speed": _CONDITIONS["hitchhiker.opposing_speed"]._replace(
        meaning="f for the evaluation, if not the hitchhiker's."
    ),
}
_DEVICES = ("auto", "cpu", "gpu")
_RESOURCE_KEYS = {
    "devices.platform": key_for("auto", choices=_DEVICES, help='"gpu" refuses to run without one'),
    "devices.tuned_for": key_for(
        "auto", choices=_DEVICES, help='The form of the programs. Either runs anywhere; "auto" suits the device'
    ),
    "devices.count": key_for(1, at_least=1, at_most=4096).or_auto("is every GPU, or one device per core"),
    "devices.batch": key_for(1, at_least=1, at_most=1e5, help="Baths side by side on a device").or_auto(
        "is 1 in the CPU form, and what fits in the GPU form"
    ),
    "devices.checkpoint_seconds": key_for(60.0, at_least=0, help="Time between checkpoints of unfinished points"),
    "slurm.executor": key_for("slurm", choices=("slurm", "local"), help='"local" runs the tasks as processes here'),
    "slurm.partition": Key(None, TEXT, "Passed to sbatch."),
    "slurm.account": Key(None, TEXT, "Passed to sbatch."),
    "slurm.minutes": key_for(60, at_least=1, at_most=1e6, help="Time limit of a task. One that reaches it is requeued"),
    "slurm.cpus": key_for(2, at_least=1, at_most=4096, help="Cores of a task"),
    "slurm.gpus": key_for(0, at_least=0, at_most=64, help="GPUs of a task"),
    "slurm.memory_gb": key_for(4.0, above=0, at_most=1e5, help="Memory of a task").or_auto(
        "is a quarter more than the estimate"
    ),
    "slurm.tasks": key_for(1000, at_least=1, at_most=1e5, help="The largest job array").or_auto(
        "is as many as keep a GPU full, or repay a CPU's compiling"
    ),
    "slurm.parallel": key_for(256, at_least=1, at_most=1e5, help="How many tasks may run at once"),
    "slurm.setup": Key((), several(TEXT), 'Shell lines to run first, such as "export OMP_NUM_THREADS=1".'),
    "slurm.options": Key(
        (), several(TEXT), 'Further sbatch options, such as "qos=long". "mem=" leaves one of ours out.'
    ),
}

# The order of keys is that of a dataset's dimensions, so these keep the places that they were released in.
_FIRST = (
    "bath.kind", "bath.D_r", "bath.omega", "bath.density", "bath.box_length", "bath.speed", "bath.D_t",
    "bath.steps_per_decision", "hitchhiker.boarding", "hitchhiker.host_speed_factor", "evaluation.model",
    "evaluation.density", "training.cycles", "training.episodes", "training.discount", "training.learning_rate",
    "training.max_decisions",
)  # fmt: skip

YIELDING = (
    "hitchhiker.friction", "hitchhiker.capacity", "training.boarding_cost", "evaluation.observables", "bath.replay",
    "evaluation.snapshot", "evaluation.density_window", "evaluation.density_bins", "evaluation.around_radius",
    "bath.heading_frames", "bath.longest_step",
)  # fmt: skip
"""These are younger than release 0.2, so a user's field of the same name keeps the plain column."""


def _built_in_keys() -> dict[str, Key]:
    keys = _COMMON | {name: key._replace(sweepable=False) for name, key in _RESOURCE_KEYS.items()}
    for component in BUILT_IN_COMPONENTS:
        # A key that several components have follows the last of them.
        keys = {name: key for name, key in keys.items() if name not in component.keys} | component.keys
    density = keys["bath.density"]._replace(default=None, meaning="Short for `density` in `[evaluation.bath]`.")
    return _in_order(keys | {"evaluation.density": density})


def _in_order(keys: dict[str, Key]) -> dict[str, Key]:
    def place(name: str) -> tuple[int, int]:
        return ("", *TABLES).index(table_of(name)), (*_FIRST, name).index(name)

    return {name: keys[name] for name in sorted(keys, key=place)}


def column_of(key: str) -> str:
    """A key's name in result files: its last part, with its table's name where that alone is unclear."""
    key = in_training(key)
    name = key.rpartition(".")[2]
    is_taken = key not in KEYS and (describe(name) is not None or name in _RESERVED_COLUMNS)
    is_vague = table_of(key) in ("goal", "neural") or key in ("policy.results", "hitchhiker.kind")
    return key.replace(".", "_") if is_taken or is_vague else name


BUILT_IN_COMPONENTS = [component for selector in SELECTORS.values() for component in selector.built_in.values()]
KEYS = _built_in_keys()
"""Every built-in key, by its dotted name. `keys_with` adds those of a user's classes."""
COMMON = frozenset([*_COMMON, *_RESOURCE_KEYS, in_evaluation("bath.kind")])
"""The keys that belong to no component."""
_RESERVED_COLUMNS = {
    *(column_of(key) for key in KEYS if table_of(key) not in RESOURCES and key not in YIELDING),
    *(name for variable in VARIABLES.values() for name in variable.dimensions),
    *(f"training_{column_of(key)}" for key in KEYS if in_evaluation(key) != key),
    CASE,
    "seeds",
    "arc_source",
}


def keys_with(components: Iterable[Component]) -> dict[str, Key]:
    """Every key that a job with these components may be given."""
    keys = KEYS | {name: key for each in components for name, key in each.keys.items() if name not in KEYS}
    return _in_order({in_evaluation(name): key._replace(default=None) for name, key in keys.items()} | keys)


def keys_by_column(keys: dict[str, Key] = KEYS, column: Callable[[str], str] = column_of) -> dict[str, Key]:
    """The keys by the names of their columns in result files, for looking up units and symbols."""
    by_column = {column(name): key for name, key in reversed(keys.items())}
    for name, key in keys.items():
        if in_evaluation(name) != name:
            symbol = key.symbol + r"^\mathrm{train}" if key.symbol else ""
            by_column[f"training_{column(name)}"] = key._replace(symbol=symbol)
    return by_column
