"""Check a class of your own. Each function raises an AssertionError that names what is wrong."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ihpjax import kernels
from ihpjax.kernels.baths.protocol import presence
from ihpjax.kernels.conditions import Conditions
from ihpjax.kernels.dynamics import lacks_policy
from ihpjax.kernels.memory import initial_memory
from ihpjax.kernels.observables import measure_all
from ihpjax.kernels.system import HitchhikerState, System
from ihpjax.kernels.table import first_policy_memory, knows_its_host
from ihpjax.kernels.traits import call_choose, declared_periodicity, feels_load, holds_particles, periodic_axes
from ihpjax.kernels.travel import Observer, Record, RolloutState, rollout
from ihpjax.kernels.validation import trace_bath, trace_hitchhiker, trace_observables

__all__ = ["check_bath", "check_hitchhiker", "check_observable", "check_policy"]

_DECISIONS = 4
_DECISIONS_TO_FIND_WALLS = 200
_CROSSINGS_EXPECTED = 30
_POSES = 512
_RUNS = 64
_ARC = kernels.Arc(go_angle=2.67)


def check_bath(bath: kernels.Bath) -> None:
    """Check a bath's shapes and types, and then run it for a few τ_Q.

    Positions must be finite and inside the box, and move by the displacements that `step` returns. `init` must use
    its key. So must `step`, if it draws random numbers or the bath has a D_r or D_t. And `step` must feel a load,
    by multiplying its swim speeds by `state.speed_factor`, or refuse one by raising a ValueError. If particles come
    up to a side of the box but never cross it, the class must say whether that axis is `periodic`.

    Args:
        bath: an instance of your class, which follows `kernels.Bath`.

    Raises:
        AssertionError: with a message that names the first fault.
    """
    name, keys = type(bath).__name__, jax.random.split(jax.random.key(0), 4)
    with _as_assertion():
        trace_bath(bath)
    init, step = jax.jit(lambda key: bath.init(key)), jax.jit(lambda key, state: bath.step(key, state))
    state, box = init(keys[0]), np.asarray(bath.box_length)
    if not isinstance(bath, kernels.RecordedBath):  # It draws one of a few starts, and may well draw it twice.
        _require(_differ(state, init(keys[1])), f"{name}.init ignores its key, so all baths would be the same")
        traced = str(jax.make_jaxpr(step)(keys[2], state))
        draws = "random_bits" in traced or "random_unwrap" in traced  # `gaussian` unwraps its keys.
        is_noisy = any(np.any(getattr(bath, rate, None)) for rate in ("D_r", "D_t"))
        if is_noisy or (draws and not hasattr(bath, "D_r")):
            # Rare events, such as tumbles, need several steps to show.
            ends = [kernels.advance(key, bath, state)[0] for key in keys[2:]]
            carries_key = any(jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) for leaf in _leaves(state))
            _require(carries_key or _differ(*ends), f"{name}.step ignores its key, so its noise would repeat")

    for key in jax.random.split(keys[3], _DECISIONS * bath.steps_per_decision):
        after, displacement = step(key, state)
        there = np.asarray(presence(state) & presence(after))
        position, moved = np.asarray(after.position)[there], np.asarray(after.position - state.position - displacement)
        _require(np.isfinite(position).all() and np.isfinite(after.angle[there]).all(), f"{name}.step gives NaN")
        _require(((position >= 0) & (position <= box)).all(), f"{name} leaves the box: use kernels.wrap")
        crossed = (np.abs(moved[there]) > box / 2) & ~np.array(periodic_axes(bath))
        _require(not crossed.any(), f"{name}.step takes particles through a side that its `periodic` declares closed")
        error = float(np.abs(kernels.minimum_image(moved[there], box)).max(initial=0))
        restarted = isinstance(bath, kernels.RecordedBath) and after.extra == 0
        complaint = f"the displacements from {name}.step disagree with its positions, by {error:.2g} R_s"
        _require(restarted or error <= 1e-4 + 1e-6 * box.max(), complaint)
        state = after
    if declared_periodicity(bath) is None and not isinstance(bath, kernels.RecordedBath):
        periodic = _periodic_in_fact(bath, keys[3], state)
        advice = f"declare periodic = {periodic}, with no type annotation, or hitchhikers will board across the walls"
        _require(all(periodic), f"the particles of {name} never cross a side of the box: {advice}")
    try:
        ignores_load = not feels_load(bath, keys[0], state)
    except ValueError:
        return
    _require(not ignores_load, f"{name}.step ignores a hitchhiker's load: multiply swim speeds by state.speed_factor")


def _periodic_in_fact(bath: kernels.Bath, key: jax.Array, state: kernels.BathState) -> tuple[bool, ...]:
    """False for an axis whose sides no particle crosses, though the traffic beside them should have brought many."""
    sides = np.broadcast_to(np.asarray(bath.box_length, float), 2)
    strip = np.minimum(1, sides / 4)

    def count(state: kernels.BathState, key: jax.Array) -> tuple[kernels.BathState, jax.Array]:
        after, displacement = bath.step(key, state)
        is_beside = presence(state)[:, None] & (jnp.minimum(state.position, sides - state.position) < strip)
        crossed = jnp.abs(after.position - state.position - displacement) > sides / 2
        return after, jnp.stack([is_beside * jnp.abs(displacement) / (2 * strip), crossed]).sum(axis=1)

    one_decision = jax.jit(
        lambda key, state: jax.lax.scan(count, state, jax.random.split(key, bath.steps_per_decision))
    )
    totals = np.zeros((2, 2))
    for each in jax.random.split(key, _DECISIONS_TO_FIND_WALLS):
        state, counts = one_decision(each, state)
        totals += np.sum(counts, axis=0)
        expected, crossings = totals
        if ((crossings > 0) | (expected > _CROSSINGS_EXPECTED)).all():
            break
    return tuple(((crossings > 0) | ~(expected > _CROSSINGS_EXPECTED)).tolist())


def check_policy(policy: kernels.Policy) -> None:
    """Check a policy's shapes and types, and then let it choose at many places in the paper's bath.

    Half of the particles are marked as absent. The host must always be a valid index, and for GO it must be present
    and within R_s.

    Args:
        policy: an instance of your class, which follows `kernels.Policy`.

    Raises:
        AssertionError: with a message that names the first fault.
    """
    name, bath, keys = type(policy).__name__, kernels.BrownianBath(), jax.random.split(jax.random.key(0), _POSES + 1)
    with _as_assertion():
        trace_hitchhiker(kernels.RidingHitchhiker(policy=policy), bath)
    present = jnp.arange(bath.particles) % 2 == 0
    state = bath.init(keys[0])._replace(present=present)
    poses = jax.vmap(lambda key: kernels.Course().start(key, bath.box_length))(keys[1:])
    choose = jax.jit(jax.vmap(lambda pose, key: call_choose(policy, pose, state, bath.box_length, key)))
    host, go = choose(poses, jax.random.split(jax.random.key(1), _POSES))
    _require(((host >= 0) & (host < bath.particles)).all(), f"{name}.choose names a host that is no valid index")
    distance = jnp.linalg.norm(kernels.minimum_image(state.position[host] - poses.position, bath.box_length), axis=-1)
    _require((distance[go] <= 1 + 1e-5).all(), f"{name}.choose boards a host that is beyond R_s")
    _require(present[host][go].all(), f"{name}.choose boards a host that is absent: heed state.present")


def check_hitchhiker(hitchhiker: Any) -> None:
    """Check a hitchhiker's shapes and types, and then let many of them travel through the paper's bath for a few τ_Q.

    Half of the particles are marked as absent. It must move by finite steps, and ride or hold only particles that are
    present and, unless it is pulled, within R_s.

    Args:
        hitchhiker: an instance of your class. A subclass of `kernels.RidingHitchhiker` needs no policy.

    Raises:
        AssertionError: with a message that names the first fault.
    """
    name = type(hitchhiker).__name__
    if lacks_policy(hitchhiker):
        hitchhiker = replace(hitchhiker, policy=_ARC)
    with _as_assertion():
        trace_hitchhiker(hitchhiker, kernels.BrownianBath())
    count = kernels.BrownianBath.particles
    moments = _observed(hitchhiker, lambda moment, _: (moment, None), present=jnp.arange(count) % 2 == 0)
    _require(np.isfinite(moments.displacement).all(), f"{name} moves by NaN or ∞")
    _require((moments.host < count).all(), f"{name} names a host that is no valid index")
    _require(not (moments.held & ~moments.bath.present).any(), f"{name} rides an absent particle: heed state.present")
    if hitchhiker.carried:
        offsets = kernels.minimum_image(moments.bath.position - moments.pose.position[:, :, None], 25.0)
        _require((jnp.linalg.norm(offsets, axis=-1)[moments.held] <= 1 + 1e-5).all(), f"{name} reaches beyond R_s")


def check_observable(observable: kernels.Observable) -> None:
    """Check an observable's names, shapes and types, and then let it measure hitchhikers in the paper's bath.

    No value may be infinite, or NaN every time.

    Args:
        observable: an instance of your class, which follows `kernels.Observable`.

    Raises:
        AssertionError: with a message that names the first fault.
    """
    with _as_assertion():
        trace_observables([observable], kernels.BrownianBath())
    memories = jax.vmap(lambda: (initial_memory(observable),), axis_size=_RUNS)()
    measure = partial(measure_all, [observable])
    for name, values in _observed(kernels.RidingHitchhiker(policy=_ARC), measure, memories).items():
        source = f"{name} from {type(observable).__name__}.measure"
        _require(not np.isinf(values).any(), f"{source} is infinite at times. NaN stands for no value")
        _require(not np.isnan(values).all(), f"{source} is always NaN")


def _observed(hitchhiker: Any, observe: Callable, observer_memories: Any = None, present: Any = None) -> Any:
    """Observe a few decisions of many hitchhikers in the paper's bath, or among its `present` particles."""
    bath, holds, keys = kernels.BrownianBath(), holds_particles(hitchhiker), jax.random.split(jax.random.key(0), 3)
    conditions = Conditions(holds=holds, lags=holds)
    system = System(bath=bath, course=kernels.Course(), conditions=conditions, hitchhiker=hitchhiker, count=_RUNS)

    @jax.jit
    def run() -> Record:
        state = bath.init(keys[0])._replace(present=present)
        hosts = jnp.full(_RUNS, -1, jnp.int32) if knows_its_host(hitchhiker) else None
        lags, memories = conditions.no_lags(_RUNS, state), system.first_memories()
        hitchhikers = HitchhikerState(system.starts(keys[1]), None, hosts, lags, memories)
        policy_memories = jax.vmap(lambda: first_policy_memory(hitchhiker), axis_size=_RUNS)()
        start = RolloutState(state, hitchhikers, policy_memories, observer_memories)
        return rollout(
            jax.random.split(keys[2], _DECISIONS), system, start, False, Observer(observe, jnp.arange(_DECISIONS))
        )[1]

    return run().observed


def _require(holds: object, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def _leaves(state: kernels.BathState) -> list[jax.Array]:
    return [jnp.asarray(leaf) for leaf in jax.tree.leaves(state)]


def _differ(one: kernels.BathState, other: kernels.BathState) -> bool:
    return any((a != b).any() for a, b in zip(_leaves(one), _leaves(other), strict=True))


@contextmanager
def _as_assertion() -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise AssertionError(str(error)) from error
