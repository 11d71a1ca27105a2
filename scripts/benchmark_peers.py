"""The paper's bare bath and stiff discs in other programs, in particle-steps per second.

It needs `pip install lammps mpich jax-md`.
"""

import math
import time

import jax
import jax.numpy as jnp
from benchmark_interacting import DISCS

PARTICLES, BOX, SPEED, D_R, DT, STEPS = 375, 25.0, 1.5, 6e-3 * math.pi**2, 1 / 6, 30_000


def lammps_rate() -> float:
    """Brownian spheres with a propulsion force and no pair force, in 64 bits."""
    from lammps import lammps

    simulation = lammps(cmdargs=["-screen", "none", "-log", "none"])
    simulation.commands_string(f"""
        units lj
        dimension 2
        atom_style hybrid dipole sphere
        atom_modify sort 0 0
        region box block 0 {BOX} 0 {BOX} -0.5 0.5
        create_box 1 box
        create_atoms 1 random {PARTICLES} 1 NULL
        mass 1 1
        set type 1 dipole/random 2 1
        pair_style none
        neigh_modify every 20 delay 0 check no
        fix move all brownian/sphere 1 3 gamma_t 1e12 gamma_r {1 / D_R} rng gaussian
        fix swim all propel/self dipole {SPEED * 1e12}
        timestep {DT}
        run 100
    """)
    began = time.perf_counter()
    simulation.command(f"run {STEPS}")
    return PARTICLES * STEPS / (time.perf_counter() - began)


def lammps_discs_rate() -> float:
    """The stiff discs of benchmark_interacting.py, with a neighbour list of the same skin."""
    from lammps import lammps

    simulation, box, steps = lammps(cmdargs=["-screen", "none", "-log", "none"]), DISCS.box_length, 2560
    simulation.commands_string(f"""
        units lj
        dimension 2
        atom_style hybrid dipole sphere
        region box block 0 {box} 0 {box} -0.5 0.5
        create_box 1 box
        create_atoms 1 random {DISCS.particles} 1 NULL
        mass 1 1
        set type 1 dipole/random 2 1
        pair_style harmonic/cut
        pair_coeff 1 1 {DISCS.stiffness / 2} {DISCS.diameter}
        neighbor 0.5 bin
        neigh_modify every 1 delay 0 check yes
        fix move all brownian/sphere 1e-12 3 gamma_t 1 gamma_r {1e-12 / D_R} rng gaussian
        fix swim all propel/self dipole {SPEED}
        timestep {1 / DISCS.steps_per_decision}
        run {steps}
    """)
    began = time.perf_counter()
    simulation.command(f"run {steps}")
    return DISCS.particles * steps / (time.perf_counter() - began)


def jax_md_rate() -> float:
    """JAX MD has no active particle. So its Brownian integrator turns the angles, and its periodic space shifts."""
    from jax_md import simulate, space

    _, shift = space.periodic(BOX)
    start, turn = simulate.brownian(jnp.zeros_like, space.free()[1], dt=DT, kT=D_R, gamma=1.0)

    def step(_: int, carried: tuple) -> tuple:
        position, rotor = carried
        direction = jnp.concatenate([-jnp.sin(rotor.position), jnp.cos(rotor.position)], axis=-1)
        return shift(position, SPEED * DT * direction), turn(rotor)

    uniform = jax.random.uniform(jax.random.key(0), (PARTICLES, 3))
    state = BOX * uniform[:, :2], start(jax.random.key(1), 2 * math.pi * uniform[:, 2:])
    run = jax.jit(lambda state: jax.lax.fori_loop(0, STEPS, step, state))
    jax.block_until_ready(run(state))
    began = time.perf_counter()
    jax.block_until_ready(run(state))
    return PARTICLES * STEPS / (time.perf_counter() - began)


PEERS = {"LAMMPS": lammps_rate, "JAX MD": jax_md_rate, "stiff discs in LAMMPS": lammps_discs_rate}
