import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ihpjax.kernels import BrownianBath, advance, heading
from ihpjax.kernels.baths.inertial import InertialBath

PARTICLES = 10_000
TIME = np.arange(11.0)


@jax.jit
def history(bath):
    """The state at t = 0 … 10, and the displacement at t = 1 … 11."""

    def decision(state, key):
        after, passage = advance(key, bath, state)
        return after, (state, passage.total)

    keys = jax.random.split(jax.random.key(1), len(TIME))
    states, moves = jax.lax.scan(decision, bath.init(jax.random.key(0)), keys)[1]
    return states, moves.cumsum(axis=0)


def inertial(relaxation_time, angular_relaxation_time, speed=1.5, D_r=0.2, omega=0.0, D_t=0.0):
    return InertialBath(
        particles=PARTICLES,
        speed=speed,
        D_r=D_r,
        omega=omega,
        D_t=D_t,
        relaxation_time=relaxation_time,
        angular_relaxation_time=angular_relaxation_time,
    )


def assert_mean(samples, expected):
    samples = np.asarray(samples, float)
    assert np.all(np.abs(samples.mean(axis=-1) - expected) <= 4 * samples.std(axis=-1) / np.sqrt(PARTICLES) + 1e-6)


@pytest.mark.parametrize(("tau", "D_t"), [(2.0, 0.0), (1.0, 0.5)])
def test_the_velocity_correlation_is_the_known_one_from_the_first_state_on(tau, D_t):
    velocity = history(inertial(tau, 0.0, D_t=D_t))[0].extra.linear
    swimming = 1.5**2 * (np.exp(-0.2 * TIME) - 0.2 * tau * np.exp(-TIME / tau)) / (1 - (0.2 * tau) ** 2)
    assert_mean(np.sum(velocity * velocity[0], axis=-1), swimming + 2 * D_t / tau * np.exp(-TIME / tau))


@pytest.mark.parametrize("tau", [0.05, 5.0, 1e4])
def test_the_heading_correlation_is_the_known_one(tau):
    direction = heading(history(inertial(0.0, tau, omega=0.4))[0].angle)
    expected = np.cos(0.4 * TIME) * np.exp(-0.2 * (TIME + tau * np.expm1(-TIME / tau)))
    assert_mean(np.sum(direction * direction[0], axis=-1), expected)


@pytest.mark.parametrize("tau", [0.05, 2.0])
def test_a_passive_particle_has_the_msd_of_ornstein_and_uhlenbeck(tau):
    displacement = history(inertial(tau, 0.0, speed=0.0, D_t=0.3))[1]
    assert_mean(np.sum(displacement**2, axis=-1), 4 * 0.3 * (TIME + 1 + tau * np.expm1(-(TIME + 1) / tau)))


@pytest.mark.parametrize("tau", [0.0, 1e-30, 1e-4])
def test_the_overdamped_limit_has_the_msd_of_active_brownian_particles(tau):
    displacement, time = history(inertial(tau, tau, D_t=0.3))[1], TIME + 1
    expected = 4 * 0.3 * time + 2 * 1.5**2 * (time / 0.2 + np.expm1(-0.2 * time) / 0.2**2)
    assert_mean(np.sum(displacement**2, axis=-1), expected)


def test_without_inertia_or_noise_a_step_is_that_of_the_brownian_bath(x64):
    bath, key = InertialBath(D_r=0, omega=1, relaxation_time=0, angular_relaxation_time=0), jax.random.key(0)
    state = jax.jit(bath.init)(key)
    ours, theirs = jax.jit(bath.step)(key, state)[0], jax.jit(BrownianBath(D_r=0, omega=1).step)(key, state)[0]
    np.testing.assert_allclose(ours.position, theirs.position, atol=1e-12)
    np.testing.assert_allclose(ours.angle, theirs.angle, atol=1e-12)


def test_a_load_slows_its_host_over_the_relaxation_time():
    bath, key = InertialBath(particles=2, D_r=0.0, relaxation_time=2.0), jax.random.key(0)
    loaded = jax.jit(bath.init)(key)._replace(speed_factor=jnp.array([0.25, 1.0]))
    after = jax.jit(advance)(key, bath, loaded)[0]
    expected = [1.5 * (0.25 + 0.75 * np.exp(-1 / 2)), 1.5]
    np.testing.assert_allclose(np.linalg.norm(after.extra.linear, axis=-1), expected, rtol=1e-5)
    np.testing.assert_array_equal(after.speed_factor, loaded.speed_factor)


@pytest.mark.parametrize("name", ["relaxation_time", "angular_relaxation_time"])
def test_a_negative_relaxation_time_is_refused(name):
    with pytest.raises(ValueError, match=name):
        InertialBath(**{name: -1.0})
