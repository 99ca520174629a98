"""The narrow band of one excitation round a ring, whose momenta sweeps alone leave mixed."""

import numpy as np
import oracle
import pytest
from calibrate_levels import UNCERTAINTY, ring_levels

from mps_ld import FA, East, spectrum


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
