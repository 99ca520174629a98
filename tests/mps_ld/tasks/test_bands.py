"""A band's levels are found together, in the tangent space of the leading state."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from scipy.linalg import expm

from mps_ld import AA, East, spectrum
from mps_ld.algorithms.result import ErrorParts, Result, Stop
from mps_ld.tasks.levels import deflation, excited
from mps_ld.tensor.dense import state_from_vector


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


def test_a_guard_vector_at_its_limit_does_not_stop_the_check_for_a_skipped_level():
    model, s = East(7, 0.4), -0.3
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(oracle.symmetrised(model, s)))
    top, _, third, guard = (Result(values[k], state_from_vector(vectors[:, k], 7, 2), ErrorParts()) for k in range(4))
    search = deflation.Deflation(oracle.posed(model, s), top, 2, lambda progress: None)
    for level in (third, replace(guard, stop=Stop.MAX_SWEEPS)):
        search._keep(level, search.subspace.add(level.state))  # noqa: SLF001
    assert excited._SkippedLevels(search, 2).finds_a_level()  # noqa: SLF001
    assert search.found[-1].value == pytest.approx(values[1], abs=1e-8)


def test_finished_levels_are_unmixed():
    model, s, angle = East(7, 0.4), -0.3, 3e-3
    values, vectors = (each[..., ::-1] for each in np.linalg.eigh(oracle.symmetrised(model, s)))
    mixed = vectors[:, :3] @ expm(angle * np.array([[0, 0, 0], [0, 0, 1], [0, -1, 0]]))
    levels = [Result(values @ (own @ vectors) ** 2, state_from_vector(own, 7, 2), ErrorParts(1e-5)) for own in mixed.T]
    search = deflation.Deflation(oracle.posed(model, s), levels[0], 3, lambda progress: None)
    for level in levels[1:]:
        search.found.append(level)
        search.numbers.append(search.subspace.add(level.state))
    search.unmix()
    found = np.array([oracle.vector_of(level.state) for level in search.found])
    np.testing.assert_allclose(abs(found @ vectors[:, :3]), np.eye(3), atol=1e-6)
    np.testing.assert_allclose([level.value for level in search.found], values[:3], rtol=0, atol=1e-9)
