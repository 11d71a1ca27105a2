"""What is recorded of a journey, beyond its MSD and its rides."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ihpjax.kernels.baths.protocol import BathState
from ihpjax.kernels.hitchhiker import Pose
from ihpjax.kernels.memory import checked_memory

_NUMBERS = (Array, np.ndarray, np.generic, int, float)


class Moment(NamedTuple):
    """One hitchhiker at a decision, and what it does in the τ_Q that follows. Read its fields by name.

    Attributes:
        time: of the decision, in τ_Q, from 0.
        bath: the particles at the decision. Any that are not `present`, as in a recording, have NaN positions and
            angles.
        box_length: L, in R_s, to take distances with. See `periodic_lengths`.
        pose: the hitchhiker's position and the direction of its goal, at the decision.
        riding: whether it then rides. One that is pulled may change host at every Δt, and this is of the first.
        host: its host's index, or −1 at rest.
        displacement: in that τ_Q, with the jump. Shape (2,), in R_s, unwrapped and in the box's axes.
        held: which particles it holds, shape (N,). For most hitchhikers that is the host alone.
        particle_velocity: each particle's displacement in the first Δt, over Δt. Shape (N, 2), in R_s/τ_Q.
        extent: the sides of the rectangle that the bath fills, shape (2,), in R_s.
    """

    time: Array
    bath: BathState
    box_length: ArrayLike
    pose: Pose
    riding: Array
    host: Array
    displacement: Array
    held: Array
    particle_velocity: Array
    extent: Array


class Observable(Protocol):
    """A measurement: any `parameters` class with a method `measure`.

    To keep some state, give it a method `first_memory()`, which returns a small pytree of numbers. `measure` then
    takes the memory as a second argument, and returns the values and the next memory.
    `ihpjax.testing.check_observable` checks one of your own.
    """

    def measure(self, moment: Moment) -> Mapping[str, ArrayLike]:
        """Measure one hitchhiker in one τ_Q.

        Returns:
            Numbers or arrays by name, which `Evaluation` averages. NaN stands for no value, and is left out.
        """


def measure_all(observables: Sequence[Any], moment: Moment, memories: Sequence[Any]) -> tuple[dict[str, Array], tuple]:
    """Call each observable and check it. Return all their values as floats, and the next memory of each."""
    values, kept = dict[str, Array](), []
    for observable, memory in zip(observables, memories, strict=True):
        method = f"{type(observable).__name__}.measure"
        if memory is None:
            measured = observable.measure(moment)
        elif isinstance(both := observable.measure(moment, memory), tuple) and len(both) == 2:
            measured, memory = both[0], checked_memory(method, both[1], memory)
        else:
            raise ValueError(f"{method} must return its values and the memory, since the class has a first_memory")
        kept.append(memory)
        if not (isinstance(measured, Mapping) and measured):
            raise ValueError(f'{method} must return its values by name, such as {{"riding": moment.riding}}')
        for name, value in measured.items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise ValueError(f"{method} returns {name!r}: a name is a word of letters, digits and underscores")
            if name in values:
                raise ValueError(f"{method} returns {name}, and so does another observable")
            if not isinstance(value, _NUMBERS) or jnp.iscomplexobj(value) or not jnp.size(value):
                raise ValueError(f"{name} from {method} must be a real number, or an array of some")
            values[name] = jnp.asarray(value, moment.displacement.dtype)
    return values, tuple(kept)
