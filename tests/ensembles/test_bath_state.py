"""What an evaluation says of its bath, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import binom

from ihpjax import kernels
from ihpjax.engine.grouping import hardware_of
from ihpjax.ensembles import Evaluation, Trajectories
from ihpjax.ensembles.ensemble import measure

NEVER = kernels.Arc(go_angle=0.0)
ALL = (
    kernels.PolarOrder(),
    kernels.MeanSwimSpeed(),
    kernels.LocalDensity(density_window=2.9, density_bins=16),
    kernels.DensityAround(),
)


@pytest.mark.long
@pytest.mark.parametrize("form", ["cpu", pytest.param("gpu", marks=pytest.mark.slow)])
def test_an_ideal_gas(form):
    """Its 72 particles fall into 4 × 3 windows of area 9. The order of random headings follows Rayleigh's law."""
    bath = kernels.BrownianBath(particles=72, box_length=np.array([12.0, 9.0]), D_r=1.0, steps_per_decision=2)
    evaluation = Evaluation(hitchhiker=NEVER, bath=bath, runs=120, duration=60, observables=ALL)
    results = measure(evaluation, 0, hardware_of(form=form))
    shares = np.append(binom.pmf(range(15), 72, 1 / 12), binom.sf(14, 72, 1 / 12))
    expected = {"polar_order": np.sqrt(np.pi / 4 / 72), "density_around": 72 / 108, "local_density": 9 * shares}
    for name, value in expected.items():
        assert np.all(np.abs(results[name] - value) < 4.5 * results[f"{name}_error"]), name
    np.testing.assert_allclose(results["mean_swim_speed"], 1.5, rtol=1e-5)
    np.testing.assert_allclose(results["local_density_at"], np.arange(16) / 9, rtol=1e-5)


def test_absent_and_held_particles_are_left_out():
    position, angle = jnp.array([[1.0, 1.0], [1.5, 1.0], [jnp.nan] * 2]), jnp.array([0, np.pi / 2, jnp.nan])
    state, velocity = kernels.BathState(position, angle, jnp.array([True, True, False])), jnp.array([[0.0, 1.0]] * 3)
    held, pose = jnp.array([True, False, False]), kernels.Pose(position[0], 0.0)
    moment = kernels.Moment(0.0, state, 6.0, pose, True, 0, jnp.zeros(2), held, velocity, jnp.full(2, 6.0))
    values = jax.jit(lambda: {name: it for each in ALL for name, it in each.measure(moment).items()})()
    expected = {"polar_order": np.sqrt(0.5), "mean_swim_speed": 0.5, "density_around": 1 / (4 * np.pi)}
    for name, value in (expected | {"local_density": 9 * np.pad([3 / 4, 0, 1 / 4], (0, 13))}).items():
        np.testing.assert_allclose(values[name], value, atol=1e-5, err_msg=name)


@pytest.mark.long
def test_a_flock_that_is_still_forming_is_flagged_and_a_formed_one_is_not():
    def flags(warmup):
        bath = kernels.AligningBath(particles=60, box_length=8.0, alignment=1.0, warmup=warmup)
        return str(measure(Evaluation(hitchhiker=NEVER, bath=bath, runs=12, duration=48), 0)["flags"]).split()

    assert "bath_unsteady" in flags(0.0)
    assert "bath_unsteady" not in flags(100.0)


@pytest.mark.parametrize("form", ["cpu", pytest.param("gpu", marks=pytest.mark.slow)])
def test_a_snapshot_is_the_last_frame_of_the_path(form):
    bath = kernels.BrownianBath(particles=9, box_length=5.0, steps_per_decision=2)
    paths = Trajectories(hitchhiker=NEVER, bath=bath, runs=2, duration=1100, with_bath=True, snapshot=True)
    results = measure(paths, 0, hardware_of(form=form))
    np.testing.assert_array_equal(results["snapshot_position"], results["bath_position"][:, -1, :9])
    np.testing.assert_array_equal(results["snapshot_angle"], results["bath_angle"][:, -1, :9])
