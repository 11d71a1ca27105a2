import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ihpjax import theory
from ihpjax.ensembles.best_arc import best_arc

D_R = 6 * np.pi**2 * 1e-3
OMEGAS = np.array([0, 0.36 * np.pi, -0.36 * np.pi])
DENSITIES = np.array([0.6, 0.02])


@pytest.fixture(scope="module")
def best():
    return best_arc(D_r=D_R, omega=OMEGAS[:, None], density=DENSITIES)


@pytest.mark.long
@pytest.mark.parametrize("index", [(0, 0), (1, 0), (0, 1)])
def test_no_arc_on_a_grid_is_faster(best, index):
    def drift(go_angle, anticipation_angle):
        bath = {"D_r": D_R, "omega": OMEGAS[index[0]], "density": DENSITIES[index[1]]}
        return float(theory.drift_speed(go_angle=go_angle, anticipation_angle=anticipation_angle, **bath))

    found = jax.tree.map(lambda field: float(field[index]), best)
    arcs = [(width, centre) for width in np.arange(0.5, 6, 0.3) for centre in np.arange(-1.5, 1.6, 0.25)]
    drifts = [drift(*arc) for arc in arcs]
    assert found.drift_speed >= max(drifts) * (1 - 1e-4)
    assert_allclose(found[:2], arcs[np.argmax(drifts)], atol=0.3)
    assert_allclose(found.drift_speed, drift(*found[:2]), 1e-4)


def test_reversing_the_chirality_mirrors_the_arc(best):
    assert_allclose(best.go_angle[1], best.go_angle[2], atol=0.02)
    assert_allclose(best.anticipation_angle[1], -best.anticipation_angle[2], atol=0.02)
    assert_allclose(best.drift_speed[1], best.drift_speed[2], 1e-3)
    assert_allclose(best.anticipation_angle[0], 0, atol=0.02)
    assert np.all(best.anticipation_angle[1] < 0)


def test_a_dilute_bath_makes_the_hitchhiker_less_choosy(best):
    assert best.go_angle[0, 1] > best.go_angle[0, 0] + 0.3


def test_a_dilute_chiral_bath_is_flagged(best):
    assert best.trusted.tolist() == [[True, True], [True, False], [True, False]]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="density"):
        best_arc(D_r=D_R, density=[0.6, -1])
