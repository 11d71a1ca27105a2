"""Slots on devices that advance simulations of one shape together, through one compiled program."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ihpjax.ensembles.simulation import Simulation
from ihpjax.kernels.pytree import select

_CPU_OPTIONS: dict[str, Any] = {
    # Each core has its own device, so splitting an operation across cores only makes them wait.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,
}
_BY_SLOT = PartitionSpec("slot")


def is_bulky(leaf: Any) -> bool:
    """Whether a parameter, such as a recording, is too large to copy into every slot."""
    return np.size(leaf) > 2**14


def shape_of(simulation: Simulation) -> tuple:
    """Equal for simulations that can share a `Batch`."""
    leaves, structure = jax.tree.flatten(simulation)
    return structure, tuple(id(leaf) if is_bulky(leaf) else np.shape(leaf) for leaf in leaves)


def state_like(simulation: Simulation) -> Any:
    """The shapes and types of a simulation's state, without running anything."""
    return jax.eval_shape(type(simulation).start, simulation)


def bytes_per_slot(simulation: Simulation) -> int:
    """A generous estimate of the device memory of one slot: copies of the state, and a chunk's random numbers."""
    state = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state_like(simulation)))
    return 8 * state + 16 * 2**20


class Batch:
    """`width` slots on each device. A slot that was never loaded runs `example`."""

    def __init__(self, example: Simulation, devices: Sequence[Any], width: int) -> None:
        self.width, self.size = width, width * len(devices)
        mesh = Mesh(np.array(devices), ("slot",))
        self._by_slot = NamedSharding(mesh, _BY_SLOT)
        leaves, structure = jax.tree.flatten(example)
        self._program = program(structure, mesh, _options_for(devices[0]))
        self._bulky = jax.device_put(
            [leaf if is_bulky(leaf) else None for leaf in leaves], NamedSharding(mesh, PartitionSpec())
        )
        self._parameters = [None if is_bulky(leaf) else self._per_slot(leaf) for leaf in leaves]
        self._fresh = np.ones(self.size, bool)
        self._restored: dict[int, Any] = {}
        self._layout = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct((self.size, *leaf.shape), leaf.dtype, sharding=self._by_slot),
            state_like(example),
        )
        self._states: Any = None
        self._fetched: dict[int, Any] = {}
        self._uploaded: tuple | None = None

    def lower(self) -> jax.stages.Lowered:
        """The program before compilation. Compiling it, in any thread, saves the first `advance` that time."""
        return self._program.lower(*self._arguments(), self._layout)

    def load(self, slot: int, simulation: Simulation, state: Any = None) -> None:
        """Put a simulation in a slot, to start afresh or to go on from `state`."""
        for column, leaf in zip(self._parameters, jax.tree.leaves(simulation), strict=True):
            if column is not None:
                column[slot] = leaf
        self._fresh[slot], self._uploaded = state is None, None
        if state is not None:
            self._restored[slot] = state

    def advance(self, chunks: int = 1) -> np.ndarray:
        """Run every slot for some chunks, queued so that no device waits in between. Return how far each is."""
        if self._states is None or self._restored:
            self._upload_states()
        self._fetched = {}
        for _ in range(chunks):
            self._states, completed = self._program(*self._arguments(), self._states)
            if self._fresh.any():
                self._fresh[:], self._uploaded = False, None
        return np.asarray(completed)

    def state(self, slot: int) -> Any:
        """A NumPy copy of a slot's state after the latest `advance`."""
        device, row = divmod(slot, self.width)
        if device not in self._fetched:  # One transfer serves all of a device's slots.
            self._fetched[device] = jax.tree.map(lambda leaf: np.array(leaf.addressable_data(device)), self._states)
        return jax.tree.map(lambda rows: np.array(rows[row]), self._fetched[device])

    def _per_slot(self, leaf: Any) -> np.ndarray:
        # A parameter typed as 0 in one slot may be 0.5 in the next.
        dtype = jax.dtypes.canonicalize_dtype(float if type(leaf) is int else np.asarray(leaf).dtype)
        return np.repeat(np.asarray(leaf, dtype)[None], self.size, axis=0)

    def _arguments(self) -> tuple:
        if self._uploaded is None:
            # Copies, because a CPU device would otherwise share memory that `load` changes.
            self._uploaded = jax.device_put(jax.tree.map(np.array, (self._parameters, self._fresh)), self._by_slot)
        return self._bulky, *self._uploaded

    def _upload_states(self) -> None:
        if self._states is None:
            states = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), self._layout)
        else:
            states = jax.tree.map(np.array, self._states)
        for slot, state in self._restored.items():
            for column, leaf in zip(jax.tree.leaves(states), jax.tree.leaves(state), strict=True):
                column[slot] = leaf
        self._states, self._restored = jax.device_put(states, self._by_slot), {}


@functools.lru_cache(maxsize=64)
def program(structure: Any, mesh: Mesh, options: tuple = ()) -> Any:
    """Compile one chunk of every slot. Starting the fresh slots is part of it, which saves a compilation."""

    def on_one_device(bulky: list, parameters: list, fresh: Array, states: Any) -> tuple[Any, Array]:
        def each(method: Callable, *arguments: Any) -> Any:
            def one(own: list, *arguments: Any) -> Any:
                leaves = [shared if leaf is None else leaf for leaf, shared in zip(own, bulky, strict=True)]
                return method(structure.unflatten(leaves), *arguments)

            if len(fresh) > 1:
                return jax.vmap(one)(parameters, *arguments)
            # Without vmap, a `cond` in the simulation stays a real branch.
            return jax.tree.map(lambda leaf: leaf[None], one(*jax.tree.map(lambda x: x[0], (parameters, *arguments))))

        def restart(states: Any) -> Any:
            return each(lambda simulation, new, state: select(new, simulation.start(), state), fresh, states)

        states = lax.cond(jnp.any(fresh), restart, lambda states: states, states)
        states = each(lambda simulation, state: simulation.run(state), states)
        return states, each(lambda simulation, state: simulation.completed(state), states)

    specs = PartitionSpec(), _BY_SLOT, _BY_SLOT, _BY_SLOT
    sharded = jax.shard_map(on_one_device, mesh=mesh, in_specs=specs, out_specs=_BY_SLOT, check_vma=False)
    return jax.jit(sharded, donate_argnums=3, compiler_options=dict(options))


@functools.cache
def _options_for(device: Any) -> tuple:
    """Our compiler options, less any that this release of XLA does not know. They only affect speed."""
    if device.platform != "cpu":
        return ()
    try:
        with jax.default_device(device):
            jax.jit(lambda: ()).lower().compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:
        return ()
    return tuple(_CPU_OPTIONS.items())
