import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ihpjax import theory

D_R = 6 * np.pi**2 * 1e-3
CROWDED = 1e4  # the nearest particle is new at every decision, and the jump has no length
TIMES = np.array([0, 0.25, 1, 1.01, 2.5, 7, 20.4, 60, 1e5, 2e5])  # one shape, so one compilation


def ride_independent_hosts(D_r, omega, go_angle, anticipation_angle, runs=40_000):
    """The literal rules in a crowded bath: the riding flag, y and r² of each run at TIMES ≤ 60; and its last r."""
    rng = np.random.default_rng(1)
    angle, riding, r, records = np.zeros(runs), np.zeros(runs, bool), np.zeros(runs, complex), []
    for n in range(60):
        angle = np.where(riding, angle, rng.uniform(-np.pi, np.pi, runs))
        riding = np.cos(angle - anticipation_angle) >= np.cos(go_angle / 2)
        for start in n + np.arange(6) / 6:
            velocity = 1.5 * riding * np.exp(1j * angle)
            due = TIMES[(start + 1e-9 < TIMES) & (start + 1 / 6 + 1e-9 >= TIMES)]
            records += [(riding, it.real, np.abs(it) ** 2) for it in (r + velocity * (t - start) for t in due)]
            r = r + velocity / 6
            angle = angle + omega / 6 + np.sqrt(2 * D_r / 6) * rng.standard_normal(runs)
    return np.array(records).swapaxes(0, 1), r


@pytest.mark.parametrize(
    ("D_r", "omega", "go_angle", "anticipation_angle"),
    [
        (D_R, 0, 2.67, 0),
        (1e-4, 0, 0.5, 0.3),
        (0, 0.01, 1.0, 0),
        (6e-12, 1.13, 3.5, -0.7),
        (0.02, -2.5, 5.5, 1.0),
        (8, 7.0, 2.0, 0),
    ],
)
def test_the_chain_follows_the_literal_rules_in_a_crowded_bath(D_r, omega, go_angle, anticipation_angle):
    case = {"D_r": D_r, "omega": omega, "go_angle": go_angle, "anticipation_angle": anticipation_angle}
    predictions = (
        f(TIMES, density=CROWDED, **case) for f in (theory.riding_probability, theory.mean_displacement, theory.msd)
    )
    for predicted, samples in zip(predictions, ride_independent_hosts(**case)[0], strict=True):
        error = samples.std(axis=1) / np.sqrt(samples.shape[1])
        assert np.all(np.abs(predicted[1:8] - samples.mean(axis=1)) < 4 * error)


@pytest.mark.parametrize(
    ("D_r", "omega", "density", "go_angle", "anticipation_angle", "simulated", "tolerance"),
    [
        # From an independent C simulation; 3% is the theory's stated accuracy there.
        (D_R, 0, 0.6, 2.67, 0, 0.9776, 0.03),
        (D_R / 10, 0, 0.6, 2.53, 0, 1.2163, 0.03),
        (D_R * 10, 0, 0.6, 3.33, 0, 0.4905, 0.03),
        (D_R, 0.36 * np.pi, 0.6, 3.67, -0.84, 0.4202, 0.03),
        (D_R, 0, 0.1, 2.67, 0, 0.7116, 0.03),
        # A dilute chiral bath is trusted less. Independent decisions would give twice the simulated value.
        (D_R, 0.36 * np.pi, 0.1, 3.67, -0.84, 0.1045, 0.1),
    ],
)
def test_drift_matches_simulation(D_r, omega, density, go_angle, anticipation_angle, simulated, tolerance):
    arc = {"go_angle": go_angle, "anticipation_angle": anticipation_angle}
    assert_allclose(
        theory.drift_speed(D_r=D_r, omega=omega, density=density, box_length=25, **arc), simulated, tolerance
    )


def test_the_diffusivities_are_those_of_the_literal_rules():
    case = {"D_r": 1.0, "omega": 1.5, "go_angle": 3.0, "anticipation_angle": -0.3}
    _, r = ride_independent_hosts(**case)
    # The start, with every hitchhiker looking afresh, shifts a variance by about one decision's worth in sixty.
    tolerance = 4 * np.sqrt(2 / len(r)) + 1 / 60
    assert_allclose(theory.dispersion(density=CROWDED, **case), [r.real.var() / 120, r.imag.var() / 120], tolerance)


def test_a_hitchhiker_that_never_lets_go_spreads_like_a_bath_particle():
    bath, arc = {"D_r": 0.1, "omega": 0.05}, {"density": CROWDED, "go_angle": 2 * np.pi}
    assert_allclose(theory.msd(TIMES, **bath, **arc)[:8], theory.bath_msd(TIMES[:8], **bath), 0.01)
    assert_allclose(theory.dispersion(**bath, **arc), 1.5**2 * 0.1 / 2 / (0.1**2 + 0.05**2), 1e-3)


def test_the_first_decision_counts_the_jump_to_the_nearest_particle():
    crowding = 0.6 * np.pi  # The nearest particle's r² is exponential, and cut off at 1.
    occupied = -np.expm1(-crowding)
    jump = 1 / crowding - np.exp(-crowding) / occupied
    p0 = occupied * 2 / (2 * np.pi)
    expected = p0 * (jump + (1.5 * TIMES[1:3]) ** 2)
    assert_allclose(theory.msd(TIMES, D_r=0, density=0.6, go_angle=2)[1:3], expected, atol=p0 / 512)  # Its nodes.


@pytest.mark.parametrize(("D_r", "density"), [(D_R, 0.6), (0.5, 0.01)])
def test_the_msd_ends_up_spreading_with_the_diffusivities(D_r, density):
    case, t = {"D_r": D_r, "density": density, "go_angle": 2.67}, np.linspace(1000, 2000, len(TIMES))
    variance = np.array(theory.msd(t, **case), float) - np.array(theory.mean_displacement(t, **case), float) ** 2
    assert_allclose((variance[-1] - variance[0]) / 2000, sum(theory.dispersion(**case)), 2e-3)


@pytest.mark.parametrize("D_r", [0, 6e-12])
def test_a_dilute_ballistic_bath_is_met_at_the_rate_that_the_disc_sweeps_new_area(D_r):
    lens = 2 * np.arccos(0.75) - 0.75 * np.sqrt(4 - 1.5**2)  # two unit discs, 1.5 apart
    riding = theory.riding_probability(TIMES, D_r=D_r, density=1e-3, go_angle=2)
    swept = np.pi + (np.pi - lens) * (np.maximum(np.ceil(TIMES), 1) - 1)
    assert_allclose(riding, -np.expm1(-1e-3 * swept * 2 / (2 * np.pi)), 0.01)


@pytest.mark.parametrize("D_r", [0, 6e-12])
def test_frozen_headings_stay_frozen_for_100_000_decisions(D_r):
    case = {"D_r": D_r, "density": CROWDED, "go_angle": 2.0, "anticipation_angle": 0.4}
    y = theory.mean_displacement(TIMES, **case)
    # At worst a layer at each edge is emptied, as thin as the polynomials resolve: 1/24² of the arc.
    assert_allclose((y[-1] - y[-2]) / 1e5, 1.5 * np.cos(0.4) * np.sin(1), 1 / 24**2)
    assert_allclose(theory.riding_probability(TIMES, **case)[-1], 1, 1e-4)


def test_drift_where_rides_never_end_and_where_they_almost_never_do():
    assert_allclose(theory.drift_speed(D_r=0, density=0.6, go_angle=2), 1.5 * np.sin(1), 1e-3)
    # Slow diffusion between absorbing edges, fed evenly, has a parabolic density.
    parabolic = 1.5 * 3 * (np.sin(1) - np.cos(1))
    assert_allclose(theory.drift_speed(D_r=6e-12, density=CROWDED, go_angle=2), parabolic, 1e-4)


def test_slow_advection_competes_with_slow_diffusion_as_in_the_continuum():
    x = np.linspace(0, 2, 20_001)
    peclet = 5.0
    density = x - 2 * np.expm1(peclet * x) / np.expm1(peclet * 2)
    expected = 1.5 * density @ np.cos(x - 1 - 0.5) / density.sum()
    drift = theory.drift_speed(D_r=1e-9, omega=5e-9, density=CROWDED, go_angle=2, anticipation_angle=-0.5)
    assert_allclose(drift, expected, 1e-3)


def test_random_baths_obey_the_invariants():
    rng = np.random.default_rng(2)
    for _ in range(25):
        case = {"D_r": 10 ** rng.uniform(-2, 1), "density": 10 ** rng.uniform(-2, 1)}
        case |= {"go_angle": rng.uniform(0.05, 5.5), "speed": rng.uniform(0.5, 3)}
        omega, centre = rng.uniform(-4, 4), rng.uniform(-1, 1)
        mirrored = theory.drift_speed(omega=-omega, anticipation_angle=-centre, **case)
        case |= {"omega": omega, "anticipation_angle": centre}
        drift = theory.drift_speed(**case)
        y, riding = theory.mean_displacement(TIMES, **case), theory.riding_probability(TIMES, **case)
        p0 = theory.boarding_probability(density=case["density"], go_angle=case["go_angle"])
        assert_allclose([mirrored, (y[-1] - y[-2]) / 1e5], drift, rtol=1e-3, atol=1e-6)
        assert_allclose(riding[:3], p0, 1e-4)
        assert y[0] == 0
        assert np.all(theory.msd(TIMES, **case) >= (1 - 1e-4) * y**2)
        assert np.all((riding >= 0) & (riding <= 1))


@pytest.mark.parametrize(("D_r", "omega"), [(0, 0), (6e-12, 0), (0, 1.13), (D_R, 0)])
def test_an_empty_arc_never_moves_and_a_full_one_never_leaves(D_r, omega):
    bath = {"D_r": D_r, "omega": omega, "density": 2.0}
    assert_allclose(theory.mean_displacement(TIMES, go_angle=0, **bath), 0)
    assert_allclose(theory.drift_speed(go_angle=0, **bath), 0)
    riding = theory.riding_probability(TIMES, go_angle=2 * np.pi, **bath)
    assert np.all(1 - riding[5:] < 1e-5 + 1e-7 * TIMES[5:])  # a rounding error per decision
    assert np.all(np.abs(theory.mean_displacement(TIMES, go_angle=2 * np.pi, **bath)) <= 1e-3 * TIMES)
    assert theory.drift_speed(go_angle=2 * np.pi, **bath) == 0


@pytest.mark.end_to_end
def test_gradients_are_finite_at_the_edges_and_match_differences_in_64_bits():
    def drift(point):
        names = ("D_r", "omega", "density", "go_angle", "anticipation_angle", "speed")
        return theory.drift_speed(**dict(zip(names, point, strict=True)))

    point = np.array([D_R, 0.5, 0.2, 2.8, -0.1, 1.5])
    edges = [[D_r, 0, 0.6, width, 0, 1.5] for D_r in (0, 6e-12) for width in (0, 2, 2 * np.pi)]
    edges += [[D_R, 0, 0, 2, 0, 1.5], [0, 1.13, 0.1, 3, 0, 0]]
    slopes = jax.jit(jax.vmap(jax.grad(drift)))(np.array([point, *edges]))
    assert np.isfinite(slopes).all()
    with jax.enable_x64():
        differences = [(drift(point + step) - drift(point - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
        assert differences[0].dtype == np.float64
        assert_allclose(slopes[0], differences, 2e-3)


@pytest.mark.slow
def test_the_finite_time_form_has_gradients():
    def total(point):
        case = dict(zip(("D_r", "omega", "density", "go_angle"), point, strict=True))
        first_moments = theory.mean_displacement(TIMES, **case).sum() + theory.riding_probability(TIMES, **case).sum()
        return first_moments + 1e-5 * theory.msd(TIMES, **case).sum() + 1e5 * sum(theory.dispersion(**case))

    slope = jax.jit(jax.grad(total))
    assert np.isfinite(jax.vmap(slope)(np.array([[6e-12, 0, 0.6, 2], [0, 1, 0.6, 2]]))).all()
    frozen = jax.grad(lambda D_r: theory.msd(TIMES, D_r=D_r, density=0.6, go_angle=2).sum())
    assert np.isfinite(frozen(0.0))
    point = np.array([D_R, 0.5, 0.2, 2.8])
    with jax.enable_x64():
        differences = [(total(point + step) - total(point - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
        assert_allclose(slope(point), differences, 1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"D_r": -1}, "D_r"), ({"density": np.ones(2)}, "vmap"), ({"steps_per_decision": 0}, "steps_per")],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        theory.drift_speed(**{"D_r": D_R, "density": 0.6, "go_angle": 2} | change)
