import jax
import numpy as np
import pytest

from ihpjax.kernels import BrownianBath, advance


@jax.jit
def paths(bath):
    """Displacements after each of 20 decisions."""

    def decision(state, key):
        state, passage = advance(key, bath, state)
        return state, passage.total

    keys = jax.random.split(jax.random.key(1), 20)
    return jax.lax.scan(decision, bath.init(jax.random.key(0)), keys)[1].cumsum(axis=0)


@pytest.mark.parametrize(("speed", "omega", "D_t"), [(0.0, 0.0, 0.3), (1.5, 0.0, 1.0), (1.5, 1.0, 0.1)])
def test_the_msd_is_the_exact_one(speed, omega, D_t):
    bath = BrownianBath(particles=20_000, speed=speed, D_r=0.2, omega=omega, D_t=D_t)
    squared = np.sum(np.asarray(paths(bath), float) ** 2, axis=-1)
    time, rate = np.arange(1, 21), bath.D_r - 1j * omega
    exact = 4 * D_t * time + 2 * speed**2 * (time / rate + np.expm1(-rate * time) / rate**2).real
    error = squared.std(axis=1) / np.sqrt(bath.particles)
    assert np.all(np.abs(squared.mean(axis=1) - exact) < 4 * error)
