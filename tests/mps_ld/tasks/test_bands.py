"""A band's levels are found together, in the tangent space of the leading state."""

import numpy as np
import pytest

from mps_ld import AA, East, spectrum
from mps_ld.tasks.levels import deflation


@pytest.fixture
def bands(monkeypatch):
    """How many levels each search for a band has given."""
    sizes, band_levels = [], deflation.band_levels

    def counted(*arguments):
        sizes.append(len(levels := band_levels(*arguments)))
        return levels

    monkeypatch.setattr(deflation, "band_levels", counted)
    return sizes


def test_a_band_of_a_long_chain_stays_in_its_sector(bands):
    found = spectrum(AA(100, 1.5, 0.5), 0.3, levels=5)
    assert found.converged and max(bands) >= 2
    for solution in found.solutions:
        parity = np.ones((1, 1))
        for site in solution.tensors:
            parity = np.einsum("ab,asc,s,bsd->cd", parity, site, [1, -1], site, optimize=True)
        assert parity.item() == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
def test_a_band_whose_top_lies_at_a_short_wavelength_agrees_with_sweeps_alone(bands, monkeypatch):
    together = spectrum(East(100, 0.2), -0.1, levels=6)
    assert together.converged and max(bands) >= 4
    monkeypatch.setattr(deflation, "band_levels", lambda *arguments: [])
    apart = spectrum(East(100, 0.2), -0.1, levels=6)
    assert (abs(together.values - apart.values) <= together.errors + apart.errors).all()
