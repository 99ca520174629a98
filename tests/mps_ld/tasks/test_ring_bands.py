"""The narrow band of one excitation round a ring, whose momenta sweeps alone leave mixed."""

import numpy as np
import oracle
import pytest

from mps_ld import AA, FA, East, solve, spectrum
from scripts.calibration.levels import UNCERTAINTY, ring_levels


@pytest.mark.parametrize("kind", [East, FA])
def test_the_levels_by_momentum_are_those_of_the_whole_matrix(kind):
    model = kind(10, 0.3, boundary="periodic")
    np.testing.assert_allclose(ring_levels(model, 0.1, 8), oracle.levels(model, 0.1)[0][:8], atol=1e-13)


@pytest.mark.parametrize(
    ("L", "c", "s", "levels"),
    [
        pytest.param(12, 0.27, 0.056, 5, id="a-trace-of-another-momentum"),
        pytest.param(12, 0.6, 0.103, 4, id="the-last-level-mixed"),
        pytest.param(13, 0.57, 0.2, 5, id="a-partner-that-is-no-image"),
        pytest.param(15, 0.4, 0.182, 5, id="a-rougher-level-just-below"),
        pytest.param(9, 0.52, 0.011, 7, id="exact-translates"),
        pytest.param(16, 0.11, 0.025, 4, id="cold", marks=pytest.mark.slow),
        pytest.param(18, 0.51, 0.055, 3, id="a-pair-far-above-the-rest", marks=pytest.mark.slow),
    ],
)
def test_errors_cover_in_a_narrow_band(L, c, s, levels):
    model = East(L, c, boundary="periodic")
    found = spectrum(model, s, levels)
    assert found.converged
    assert (abs(found.values - ring_levels(model, s, levels)) <= found.errors + UNCERTAINTY).all()


@pytest.mark.parametrize("hopping", [1e-4, 1e-3, 3e-3])
def test_errors_cover_below_a_state_that_is_summed_round_the_ring(hopping):
    model = AA(12, 1.32, 0.49, hopping, boundary="periodic")
    found, exact = spectrum(model, 4.45, 3), spectrum(model, 4.45, 3, method="exact")
    assert found.converged and (abs(found.values - exact.values) <= found.errors + exact.errors).all()


def test_a_summed_state_is_as_precise_as_was_asked():
    assert solve(AA(12, 1.32, 0.49, 0.001, boundary="periodic"), 4.45, rtol=1e-11).variance < 1e-11
