"""The folders import in one direction, and the public surface is exactly what has been promised."""

import argparse
import ast
import graphlib
import importlib
import inspect
import re
import sys
from collections import Counter
from dataclasses import fields
from types import SimpleNamespace

from ihpjax.cli.main import parser
from ihpjax.jobs.components.observers import BUILT_IN_OBSERVABLES
from ihpjax.jobs.config.schema import KEYS, column_of
from ihpjax.kernels import BrownianBath, traits
from ihpjax.kernels.senses import senses_asked_by
from ihpjax.kernels.validation import trace_observables
from ihpjax.recordings.motion_fit import MotionFit
from ihpjax.recordings.recording import Recording
from ihpjax.storage.variables import COORDINATES, FLAGS, VARIABLES

from small_jobs import ROOT

PACKAGE = ROOT / "ihpjax"
# In order, each with the libraries that it and the later ones may import.
FOLDERS = {
    "errors": set(),
    "messages": set(),
    "kernels": {"jax", "numpy", "chex"},
    "theory": set(),
    "engine": set(),
    "ensembles": {"optax", "gymnax", "flax", "scipy", "tqdm"},
    "testing": set(),
    "settings": set(),
    "recordings": {"pandas", "gsd"},
    "storage": {"xarray", "h5netcdf", "h5py", "filelock", "psutil"},
    "figures": {"matplotlib", "PIL"},
    "jobs": {"tomli_w", "submitit", "cloudpickle"},
    "api": set(),
    "reproduction": set(),
    "cli": set(),
    "__main__": set(),
}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
    if path != PACKAGE / "__init__.py"
}
MODULES = ("", ".kernels", ".theory", ".ensembles", ".testing", ".figures")
PROMISED = ROOT / "tests" / "data" / "public_surface.txt"


def imports_of(path):
    """The modules that a file imports anywhere, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in names)


def test_a_folder_imports_only_from_those_before_it():
    assert {module.split(".")[1] for module in FILES} == set(FOLDERS)
    for module, path in FILES.items():
        earlier = list(FOLDERS)[: list(FOLDERS).index(module.split(".")[1]) + 1]
        libraries = set(sys.stdlib_module_names).union(*(FOLDERS[name] for name in earlier))
        for package, folder, *_ in (f"{name}.".split(".") for name in imports_of(path)):
            assert folder in earlier if package == "ihpjax" else package in libraries, f"{module}: {package}.{folder}"


def test_no_files_import_each_other_in_a_circle():
    graph = {module: set(imports_of(path)) & set(FILES) for module, path in FILES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(FILES)  # A circle raises, and is named.


def test_the_engine_knows_no_physics():
    for path in (PACKAGE / "engine").glob("*.py"):
        ours = {name for name in imports_of(path) if name.startswith("ihpjax")}
        assert all(name.startswith(("ihpjax.engine", "ihpjax.kernels._xla")) for name in ours), path


def test_no_file_name_occurs_twice():
    names = Counter(path.name for path in FILES.values() if path.name != "__init__.py")
    assert [name for name, count in names.items() if count > 1] == []


def signature(function):
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return re.sub(r"<[^>]*>", "…", str(inspect.Signature(parameters)))


def described(name, value):
    if not inspect.isclass(value):
        yield name + (signature(value) if callable(value) else "")
        return
    plain = issubclass(value, Exception) or getattr(value, "_is_protocol", False) or name.endswith(".Results")
    yield name + ("" if plain else signature(value))
    for attribute, member in inspect.getmembers(value):
        if not attribute.startswith("_") and (
            inspect.isfunction(member) or inspect.ismethod(member) or isinstance(member, property)
        ):
            yield f"{name}.{attribute}{signature(member) if callable(member) else ''}"


def heeded_traits():
    """The documented class attributes that still change what ihpjax takes a user's class for."""
    methods = {"step": lambda *_: None, "motion": lambda *_: None, "flow_at": lambda *_: None}
    for name, value, question in [
        ("isotropic", True, traits.is_isotropic),
        ("independent_particles", True, traits.is_landscape),
        ("periodic", (True, False), traits.periodic_axes),
        ("ranges", ("cutoff",), traits.interaction_ranges),
        ("relative_cost", 9, traits.relative_cost),
        ("holds_particles", True, traits.holds_particles),
    ]:
        if question(type("Mine", (), methods | {name: value})()) != question(type("Mine", (), methods)()):
            yield f"trait {name}"


def public_surface():
    yield from heeded_traits()
    asking = SimpleNamespace(observe=lambda nearest, memory, is_host, in_range, velocity: None)
    yield from (f"sense {name}" for name in senses_asked_by(asking))
    for name, kind in BUILT_IN_OBSERVABLES.items():
        if name != "none":
            yield f"observable {name}: {', '.join(trace_observables([kind.cls()], BrownianBath()))}"
    for cls in Recording, MotionFit:  # Users get these, and never make one.
        yield from (f"field {cls.__name__}.{it.name}" for it in fields(cls) if not it.name.startswith("_"))
    for module in (importlib.import_module(f"ihpjax{name}") for name in MODULES):
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    yield from (f"config {key} = {spec.default!r}, column {column_of(key)}" for key, spec in KEYS.items())
    yield from (
        f"result {name}({', '.join(variable.dimensions)})" for name, variable in (COORDINATES | VARIABLES).items()
    )
    yield from (f"flag {name}" for name in FLAGS)
    (commands,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        yield f"command {name} " + " ".join(
            (action.option_strings or [action.metavar])[-1] for action in command._actions
        )


def extends(line, released):
    """Whether a signature only adds optional keyword arguments to a released one."""
    added = ", " * released.endswith("()") + line.removeprefix(start := released.removesuffix(")"))
    return line.startswith(start) and start != released and re.fullmatch(r"(, \*)?(, \w+=[^,]+)+\)", added) is not None


def widens(line, released):
    """Whether a command only gains options, an argument may now be left out, or a key of [slurm] is now "auto"."""
    if released.startswith("ihpjax."):
        return any(line[: it.start()] + line[it.end() :] == released for it in re.finditer("=None", line))
    if released.startswith("command "):
        return line.startswith(f"{released} --")
    return released.startswith("config slurm.") and line == re.sub("= .*,", "= 'auto',", released)


def test_the_public_surface_is_pinned():
    """A line may be added to the file. One that has been released may never change or go."""
    lines, promised = set(public_surface()), set(PROMISED.read_text().splitlines())
    assert lines - promised == set()
    assert [old for old in promised - lines if not any(extends(it, old) or widens(it, old) for it in lines)] == []


def test_keys_keep_the_order_that_dimensions_were_released_in():
    promised = [line.split()[1] for line in PROMISED.read_text().splitlines() if line.startswith("config ")]
    assert list(KEYS) == list(dict.fromkeys(promised))
