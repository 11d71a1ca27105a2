"""What XLA compiles for simulations of one shape: slots side by side on each device."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ihpjax.engine.seeds import unwrap_keys, wrap_keys
from ihpjax.engine.simulation import Simulation, is_large, parameters_of, state_like, users_components
from ihpjax.engine.tracing import code_version, program_digest
from ihpjax.kernels._xla.forms import Form, tuned_for

_PASSES_LEFT_OUT = (
    "cpu-parallel-task-assigner",  # Each core has its own device, so splitting an operation only makes them wait.
    "spmd-cleanup",  # It runs only for several devices, and what it merges is then rounded otherwise than on one.
)
_BY_SLOT = PartitionSpec("slot")
_MOST_AT_ONCE = 32
PROGRAMS_KEPT = 16
"""How many compiled programs are cached for a later run in the same process. Each takes tens of MB."""


class Program:
    """The compiled code of `width` slots on each device, for simulations of the example's shape. It allocates nothing.

    Its four functions are `advance`, which runs every slot for a chunk, and `start`, `restore` and `fetch`, which
    touch up to `at_once` slots of each device and leave the others where they are.
    """

    def __init__(self, example: Simulation, devices: Sequence[Any], width: int, form: Form) -> None:
        self.example, self.devices, self.width, self.form = example, devices, width, form
        self.size, self.at_once = width * len(devices), min(width, _MOST_AT_ONCE)
        self._mesh = Mesh(np.array(devices), ("slot",))
        self.by_slot, self.everywhere = (NamedSharding(self._mesh, spec) for spec in (_BY_SLOT, PartitionSpec()))
        self.states = self._per_slot(state_like(example), width)
        self._code_version = program_digest(example) if users_components(example) else None
        self._compiling: dict[str, Future] = {}
        self.prepare("advance", "start", "fetch")

    def with_width(self, width: int) -> "Program":
        return Program(self.example, self.devices, width, self.form)

    def prepare(self, *names: str) -> None:
        """Begin to compile functions in the background. They are traced in this thread, so its JAX settings apply."""
        for name in names:
            if name not in self._compiling:
                self._compiling[name] = _compilers().submit(self.lower(name).compile)

    def compiled(self, name: str) -> jax.stages.Compiled:
        self.prepare(name)
        return self._compiling[name].result()

    @property
    def device_bytes(self) -> int:
        """XLA's figure for the memory that `advance` takes on each device."""
        stats: Any = self.compiled("advance").memory_analysis()
        held = stats.argument_size_in_bytes + stats.output_size_in_bytes - stats.alias_size_in_bytes
        return held + stats.temp_size_in_bytes

    def lower(self, name: str) -> jax.stages.Lowered:
        structure = jax.tree.structure(unwrap_keys(self.example))
        shared, per_slot = split_parameters(self.example)
        shared = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=self.everywhere), shared
        )
        parameters = shared, self._per_slot(per_slot, self.width)
        slots = self._per_slot(np.int32(0), self.at_once)
        arguments = {
            "advance": parameters,
            "start": (*parameters, slots),
            "restore": (jax.tree.map(lambda _: slots, self.states), self._per_slot(self.states, self.at_once, 1)),
            "fetch": (slots,),
        }[name]
        jitted = _jitted(name, structure, self._mesh, self.form, self.example.suits_one_kernel)
        with code_version(self._code_version):
            return jitted.lower(self.states, *arguments)

    def _per_slot(self, tree: Any, width: int, skipped_axes: int = 0) -> Any:
        def rows(leaf: Any) -> jax.ShapeDtypeStruct:
            shape = width * len(self.devices), *leaf.shape[skipped_axes:]
            return jax.ShapeDtypeStruct(shape, leaf.dtype, sharding=self.by_slot)

        return jax.tree.map(rows, tree)


def split_parameters(simulation: Simulation) -> tuple[list, list]:
    """Split the leaves into the large ones, which all slots share, and the rest. None marks the gaps in each list."""
    leaves = parameters_of(simulation)
    return [leaf if is_large(leaf) else None for leaf in leaves], [None if is_large(leaf) else leaf for leaf in leaves]


@functools.lru_cache(maxsize=3 * PROGRAMS_KEPT)
def _jitted(name: str, structure: Any, mesh: Mesh, form: Form, one_kernel: bool) -> Any:
    """Jit one of a program's functions. Each is written for one device, and ignores slots beyond that one's width."""

    def each(method: Callable, shared: list, parameters: list, *states: Any) -> Any:
        def one(per_slot: list, *state: Any) -> Any:
            leaves = [large if leaf is None else leaf for leaf, large in zip(per_slot, shared, strict=True)]
            with tuned_for(form):
                return unwrap_keys(method(*wrap_keys((structure.unflatten(leaves), *state))))

        if form == "gpu" or mesh.devices[0].platform != "cpu":
            return jax.vmap(one)(parameters, *states)
        # On a core, slots take turns: each then stays in the cache, and a `cond` in it stays a real branch.
        if len(jax.tree.leaves(parameters)[0]) > 1:
            return lax.map(lambda slot: one(*slot), (parameters, *states))
        return jax.tree.map(lambda leaf: leaf[None], one(*jax.tree.map(lambda leaf: leaf[0], (parameters, *states))))

    def advance(states: Any, shared: list, parameters: list) -> tuple[Any, Array]:
        states = each(lambda simulation, state: simulation.run(state), shared, parameters, states)
        return states, each(lambda simulation, state: simulation.completed(state), shared, parameters, states)

    def start(states: Any, shared: list, parameters: list, slots: Array) -> Any:
        fresh = each(lambda simulation: simulation.start(), shared, fetch(parameters, slots))
        return restore(states, jax.tree.map(lambda _: slots, states), fresh)

    def restore(states: Any, slots: Any, rows: Any) -> Any:
        return jax.tree.map(lambda leaf, slots, rows: leaf.at[slots].set(rows, mode="drop"), states, slots, rows)

    def fetch(states: Any, slots: Array) -> Any:
        return jax.tree.map(lambda leaf: leaf.at[slots].get(mode="clip"), states)

    functions: dict[str, tuple[Callable, Any]] = {
        "advance": (advance, (_BY_SLOT, PartitionSpec(), _BY_SLOT)),
        "start": (start, (_BY_SLOT, PartitionSpec(), _BY_SLOT, _BY_SLOT)),
        "restore": (restore, _BY_SLOT),
        "fetch": (fetch, _BY_SLOT),
    }
    function, specs = functions[name]
    sharded = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=_BY_SLOT, check_vma=False)
    return jax.jit(
        sharded,
        out_shardings=NamedSharding(mesh, _BY_SLOT),
        donate_argnums=() if name == "fetch" else 0,
        compiler_options=_options_for(mesh.devices[0], one_kernel),
    )


@functools.cache
def _compilers() -> ThreadPoolExecutor:
    """Compiling uses about one core, so it runs in threads beside the tracing and beside the previous program."""
    return ThreadPoolExecutor(4 if (os.cpu_count() or 1) > 4 else 2)


@functools.cache
def _options_for(device: Any, one_kernel: bool) -> dict[str, Any]:
    """Our compiler options, or none if this release of XLA does not know one of them."""
    if device.platform != "cpu":
        return {}
    passes = _PASSES_LEFT_OUT if one_kernel else (*_PASSES_LEFT_OUT, "small-while-loop-hoisting")
    options: dict[str, Any] = {"xla_disable_hlo_passes": ",".join(passes), "xla_cpu_prefer_vector_width": 512}
    if "xla_backend_optimization_level" not in os.environ.get("XLA_FLAGS", ""):
        options["xla_backend_optimization_level"] = 2  # The default, 3, takes longer and gives slower code here.
    try:
        with jax.default_device(device):
            jax.jit(lambda: ()).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return {}
    return options
