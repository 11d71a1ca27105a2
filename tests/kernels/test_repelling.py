import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from ihpjax.kernels import BathState, advance, heading
from ihpjax.kernels.baths.repelling import RepellingBath

KEY = jax.random.key(0)
step = jax.jit(RepellingBath.step)


def offsets(position, box):
    return (position[:, None] - position + box / 2) % box - box / 2


def forces(bath, position):
    offset = offsets(position, bath.box_length)
    distance = np.linalg.norm(offset, axis=-1, keepdims=True) + np.eye(len(position))[..., None]
    return bath.stiffness * np.sum(np.maximum(bath.diameter - distance, 0) * offset / distance, axis=1)


def observe(bath, position, angle):
    """The mean velocity along the heading, the contacts of a disc, and the share in the largest cluster."""
    position = np.asarray(position, float)
    touching = np.linalg.norm(offsets(position, bath.box_length), axis=-1) < bath.diameter
    speed = bath.speed + np.sum(forces(bath, position) * np.asarray(heading(angle)), axis=-1).mean()
    return speed, touching.sum(axis=1).mean() - 1, np.bincount(connected_components(touching)[1]).max() / len(angle)


@functools.partial(jax.jit, static_argnums=1)
def draw(bath, count):
    return jax.lax.map(bath.init, jax.random.split(KEY, count))


def mean_and_error(samples):
    return np.mean(samples, axis=0), np.std(samples, axis=0, ddof=1) / np.sqrt(len(samples))


def measure(bath, count=8):
    states = draw(bath, count)
    return mean_and_error([observe(bath, *state) for state in zip(states.position, states.angle, strict=True)])


def test_a_step_follows_the_forces_over_all_pairs_and_keeps_the_load(x64):
    bath = RepellingBath(particles=200, box_length=np.array([12.0, 20.0]), diameter=1.2, steps_per_decision=60)
    rng = np.random.default_rng(0)
    position, angle, load = rng.uniform(size=(200, 2)) * bath.box_length, *rng.uniform(size=(2, 200))
    after, displacement = step(bath, KEY, BathState(position, angle, speed_factor=load))
    expected = (1.5 * load[:, None] * heading(angle) + forces(bath, position)) / 60
    np.testing.assert_allclose(displacement, expected, atol=1e-12)
    np.testing.assert_allclose(after.position, (position + expected) % bath.box_length, atol=1e-12)
    np.testing.assert_array_equal(after.speed_factor, load)


def test_two_discs_head_on_stall_at_an_overlap_of_speed_over_stiffness():
    bath = RepellingBath(particles=2, D_r=0.0)
    state = BathState(jnp.array([[5.0, 24.5], [5.0, 0.5]]), jnp.array([0.0, np.pi]))
    position = jax.jit(advance)(KEY, bath, state)[0].position
    assert position[1, 1] + 25 - position[0, 1] == pytest.approx(1 - 1.5 / 10, abs=1e-4)


@pytest.mark.long
def test_the_swim_speed_falls_with_density():
    baths = [RepellingBath(particles=200, box_length=(200 / rho) ** 0.5, warmup=20.0) for rho in (0.02, 0.3, 0.6)]
    speeds, errors = np.array([measure(bath) for bath in baths])[..., 0].T
    print(f"speeds {speeds} ± {errors}")
    assert 1.45 < speeds[0] < 1.5
    assert np.all(-np.diff(speeds) > 4 * np.hypot(errors[1:], errors[:-1]))


@pytest.mark.slow
def test_persistent_discs_cluster_and_others_do_not():
    bath = RepellingBath(particles=200, box_length=(200 / 0.7) ** 0.5, steps_per_decision=32, speed=0.75, D_r=0.01)
    (persistent, error), (fickle, fickle_error) = measure(bath), measure(dataclasses.replace(bath, D_r=10.0))
    print(f"persistent {persistent} ± {error}, fickle {fickle} ± {fickle_error}")
    assert persistent[2] > 0.5 > fickle[2]
    assert persistent[1] - fickle[1] > 4 * np.hypot(error[1], fickle_error[1])


@pytest.mark.parametrize(
    ("changes", "fewest"),
    [
        ({}, 30),
        ({"speed": 7.4, "stiffness": 1.0}, 30),
        pytest.param({"box_length": 0.8, "diameter": 0.5}, 34, marks=pytest.mark.slow),
    ],
)
def test_positions_turn_to_nan_exactly_below_the_fewest_steps(changes, fewest):
    bath = RepellingBath(particles=2, **changes)
    assert bath.fewest_steps_per_decision() == fewest
    state = BathState(np.full((2, 2), 0.1, np.float32), np.zeros(2, np.float32))
    for steps in fewest - 1, fewest:
        after = step(dataclasses.replace(bath, steps_per_decision=steps), KEY, state)[0]
        assert np.isnan(after.position).all() == (steps < fewest)


def test_a_pile_up_too_stiff_for_the_time_step_turns_positions_to_nan():
    pile = BathState(jax.random.uniform(KEY, (20, 2)) / 2, jnp.zeros(20))
    assert np.isnan(step(RepellingBath(particles=20), KEY, pile)[0].position).all()
    assert np.isfinite(step(RepellingBath(particles=20, stiffness=5.0), KEY, pile)[0].position).all()


def test_a_diameter_that_is_not_positive_is_refused():
    with pytest.raises(ValueError, match="diameter"):
        RepellingBath(diameter=-1.0)
    with pytest.raises(ValueError, match="diameter"):
        RepellingBath(diameter=0.0).fewest_steps_per_decision()


def in_lammps(bath, position, angle, decisions, seed=1):
    """The positions and angles after LAMMPS has run the same discs."""
    lammps = pytest.importorskip("lammps")
    try:
        program = lammps.lammps(cmdargs=["-log", "none", "-screen", "none"])
    except OSError as error:
        pytest.skip(f"LAMMPS does not load: {error}")
    # D = T/γ for both kinds of noise, so a tiny T leaves only the rotational one. The pair energy is k(σ − r)².
    noise = f"gamma_r {1e-12 / bath.D_r} rng gaussian" if bath.D_r else "gamma_r 1 rng none"
    program.commands_string(f"""
        units lj
        dimension 2
        atom_style hybrid sphere dipole
        atom_modify map array
        region box block 0 {bath.box_length} 0 {bath.box_length} -0.5 0.5
        create_box 1 box
    """)
    ids = list(range(1, bath.particles + 1))
    program.create_atoms(len(ids), ids, [1] * len(ids), np.pad(position, ((0, 0), (0, 1))).ravel().tolist())
    program.commands_list(
        [f"set atom {i} dipole {-np.sin(phi)} {np.cos(phi)} 0" for i, phi in zip(ids, angle, strict=True)]
    )
    program.commands_string(f"""
        mass 1 1
        pair_style harmonic/cut
        pair_coeff 1 1 {bath.stiffness / 2} {bath.diameter}
        neigh_modify every 1 delay 0 check yes
        fix swim all propel/self dipole {bath.speed}
        fix move all brownian/sphere 1e-12 {seed} gamma_t 1 {noise}
        timestep {1 / bath.steps_per_decision}
        run {decisions * bath.steps_per_decision}
    """)
    order = np.argsort(program.numpy.extract_atom("id")[: len(ids)])
    position, dipole = (program.numpy.extract_atom(name)[order] for name in ("x", "mu"))
    program.close()
    return position[:, :2], np.arctan2(-dipole[:, 0], dipole[:, 1])


def scattered(bath, seed):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, bath.box_length, (bath.particles, 2)), rng.uniform(-np.pi, np.pi, bath.particles)


@pytest.mark.slow
def test_without_noise_every_disc_follows_its_path_in_lammps(x64):
    bath = RepellingBath(D_r=0.0)
    state = BathState(*scattered(bath, 0))
    theirs = in_lammps(bath, state.position, state.angle, decisions=2)[0]
    for _ in range(2):
        state = jax.jit(advance)(KEY, bath, state)[0]
    apart = np.abs((state.position - theirs + 12.5) % 25 - 12.5).max()
    print(f"largest difference {apart}")
    assert apart < 1e-8


@pytest.mark.slow
def test_the_steady_state_agrees_with_lammps():
    bath = RepellingBath()
    runs = [observe(bath, *in_lammps(bath, *scattered(bath, seed), 50, seed)) for seed in range(1, 41)]
    (theirs, their_error), (ours, our_error) = mean_and_error(runs), measure(bath, 40)
    print(f"ours {ours} ± {our_error}, LAMMPS {theirs} ± {their_error}")
    assert np.all(np.abs(ours - theirs) < 3.5 * np.hypot(our_error, their_error))


def test_from_density_chooses_enough_steps_unless_it_is_told_some():
    bath = RepellingBath.from_density(0.8, box_length=8.0, warmup=1.0)
    assert bath.steps_per_decision == bath.fewest_steps_per_decision() > RepellingBath.steps_per_decision
    assert np.isfinite(bath.init(jax.random.key(0)).position).all()
    assert RepellingBath.from_density(0.1).steps_per_decision == RepellingBath.steps_per_decision
    assert RepellingBath.from_density(0.8, steps_per_decision=5).steps_per_decision == 5
    assert jax.jit(lambda k: RepellingBath.from_density(0.8, stiffness=k).stiffness)(2.0) == 2
