"""What a bath, a goal, a policy, a learner or a hitchhiker can do.

A class declares a trait with a class attribute. Some traits describe one method, and a subclass that replaces that
method loses them. Some hold for one class alone. The rest, such as `isotropic`, are inherited as usual. What released
classes were never asked to declare is inferred from them, here and nowhere else.

A trait that is added to a released class must have no type annotation. `dataclass` would list it, and so change the
digest that names the saved points of a user's subclass.
"""

import inspect
from dataclasses import fields, is_dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap
from jax.typing import ArrayLike


def swims_freely(bath: Any) -> bool:
    """Whether its `step` is exactly that of a `BrownianBath`. If so, faster running sums are used in its place."""
    return bool(_declared(bath, "swims_freely", about="step"))


def is_ideal_gas(bath: Any) -> bool:
    """Whether its particles are spread uniformly and never interact. Such a bath may be padded with more of them."""
    return bool(_declared(bath, "ideal_gas"))


def has_flow(bath: Any) -> bool:
    """Whether it has a method `flow_at`, from positions (..., 2) to the fluid's velocities there."""
    return hasattr(bath, "flow_at")


def is_isotropic(bath: Any) -> bool:
    """Whether all goal directions are alike in it. By default they are, unless it has a flow."""
    if isinstance(isotropic := getattr(bath, "isotropic", not has_flow(bath)), jax.core.Tracer):
        raise ValueError(f"{type(bath).__name__}.isotropic is traced: declare it as a ClassVar, or with kernels.static")
    return isotropic


def periodic_axes(bath: Any) -> tuple[bool, bool]:
    """Whether its box is periodic along x and along y. Where it is not, there are walls at 0 and at L."""
    return declared_periodicity(bath) or (True, True)


def declared_periodicity(bath: Any) -> tuple[bool, bool] | None:
    """Its `periodic`, which is a bool or two, as a class attribute, a property or a static field. Or else None."""
    traced = (each.name for each in fields(bath) if not each.metadata.get("static")) if is_dataclass(bath) else ()
    declared = None if "periodic" in traced else getattr(bath, "periodic", None)
    axes = (declared,) * 2 if isinstance(declared, bool) else declared
    if isinstance(axes, tuple | list) and len(axes) == 2 and all(isinstance(each, int) for each in axes):
        return bool(axes[0]), bool(axes[1])
    return None


def is_landscape(bath: Any) -> bool:
    """Whether its particles never interact, though its directions differ."""
    return bool(_declared(bath, "independent_particles", about="step")) and not is_isotropic(bath)


def relative_cost(bath: Any) -> Any:
    """What a step of one of its particles costs, in steps of a free one."""
    return getattr(bath, "relative_cost", 1)


def interaction_ranges(bath: Any) -> tuple[str, ...]:
    """The names of the fields that say how far its particles act on each other."""
    return () if _is_field(bath, "ranges") else getattr(bath, "ranges", ())


def keeps_direction(course: Any) -> bool:
    """Whether the way to its goal is the same throughout a journey."""
    return bool(_declared(course, "keeps_direction", about="steer"))


def has_motion(hitchhiker: Any) -> bool:
    """Whether it has a method `motion`. Without one, it just follows its host or rests."""
    return callable(getattr(type(hitchhiker), "motion", None))


def holds_particles(hitchhiker: Any) -> bool:
    """Whether its `motion` moves particles along with it."""
    return has_motion(hitchhiker) and getattr(hitchhiker, "holds_particles", False) is True


def skips_absent_particles(hitchhiker: Any) -> bool:
    """Whether it, and its policy if it has one, are sure to overlook particles that are not `present`."""
    parts = hitchhiker, getattr(hitchhiker, "policy", None)
    return all(_declared(each, "heeds_presence") for each in parts if each is not None)


def needs_next_action(learning: Any) -> bool:
    """Whether its `update` may read the next action, as SARSA's does. That action is then chosen first."""
    return _declared(learning, "needs_next_action", about="update") is not False


def has_angle_states(learning: Any) -> bool:
    """Whether its table is a decision diagram, with a row for each bin of the angle."""
    return bool(_declared(learning, "observes_angle_bin", about="observe")) and learning.states == learning.bins


def takes_traced_limits(learning: Any) -> bool:
    """Whether its `episodes` and `max_decisions` may be traced, so that a sweep over them is one program."""
    return bool(_declared(learning, "limits_may_be_traced"))


def _declared(component: Any, name: str, about: str | None = None) -> bool | None:
    """The value of a trait, or None. One that is not `about` a single method does not pass to subclasses at all."""
    for cls in () if _is_field(component, name) else type(component).__mro__:
        if isinstance(value := vars(cls).get(name), bool):
            return value
        if about is None or about in vars(cls):
            break
    return None


def _is_field(component: Any, name: str) -> bool:
    """Whether the name is that of a parameter, which means what its author likes, and so is no trait."""
    return is_dataclass(component) and name in (field.name for field in fields(component))


# The rest is inferred.


def is_built_in(component: Any) -> bool:
    """Whether its class is one of this package's."""
    return type(component).__module__.startswith("ihpjax.")


def is_bare_policy(component: Any) -> bool:
    """Whether it only chooses a host, and is no whole hitchhiker."""
    return hasattr(component, "choose") and not hasattr(component, "grip")


def needs_key(policy: Any) -> bool:
    """Whether it acts at random. Unless it declares that, it does if its `choose` has a parameter named `key`."""
    declared = _declared(policy, "needs_key", about="choose")
    return asks_for(policy, "choose", "key") if declared is None else declared


def asks_for(component: Any, method: str, name: str) -> bool:
    """Whether one of its methods has a parameter of this name. What nobody asks for is not computed."""
    function = getattr(component, method, None)
    return callable(function) and name in inspect.signature(function).parameters


def call_choose(policy: Any, pose: Any, state: Any, box_length: ArrayLike, key: Array | None) -> Any:
    """A policy's choice. Its `key`, if it needs one, may come first as in JAX, or last."""
    if key is None or not needs_key(policy):
        return policy.choose(pose, state, box_length)
    if next(iter(inspect.signature(policy.choose).parameters)) == "key":
        return policy.choose(key, pose, state, box_length)
    return policy.choose(pose, state, box_length, key=key)


def particles_in(bath: Any) -> int:
    """N, without running anything. A user's field `particles` need not mean that."""
    return bath.particles if is_built_in(bath) else len(jax.eval_shape(_first_state, bath).angle)


def _first_state(bath: Any) -> Any:
    return bath.init(jax.random.key(0))


def feels_load(bath: Any, key: Array, state: Any) -> bool:
    """Whether a step depends on `state.speed_factor`. Nothing is run: under a vmap over it, the result is batched."""
    batched = []

    @custom_vmap
    def probe(result: Any) -> Array:
        return jnp.zeros(())

    @probe.def_vmap
    def note(_: int, is_batched: Any, result: Any) -> tuple[Array, bool]:
        batched.extend(jax.tree.leaves(is_batched))
        return jnp.zeros(()), False

    def stepped(key: Array, state: Any, factor: Array) -> Array:
        after, displacement = bath.step(key, state._replace(speed_factor=factor))
        return probe((after._replace(speed_factor=None), displacement))

    factors = jax.ShapeDtypeStruct((2, len(state.angle)), state.position.dtype)
    # The state is an argument, as in any loop: JAX cannot copy a random key that a traced function closes over.
    jax.eval_shape(jax.vmap(stepped, in_axes=(None, None, 0)), key, state, factors)
    return any(batched)
