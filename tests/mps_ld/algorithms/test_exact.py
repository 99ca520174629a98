"""The exact method without detailed balance, where the leading vectors span many decades."""

import math
from fractions import Fraction

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import ArpackError

from mps_ld import ASEP, East, solve, spectrum
from mps_ld.algorithms.exact import diagonalise, perron


def tasep(L, alpha, beta, s):
    def jumps(n):
        yield from (({i: 0, i + 1: 1}, 1) for i in range(L - 1) if n[i] > n[i + 1])
        yield from (({site: 1 - old}, rate) for site, old, rate in ((0, 0, alpha), (L - 1, 1, beta)) if n[site] == old)

    rates = oracle.rate_matrix(L, jumps)
    return math.exp(-s) * rates - np.diag(rates.sum(axis=0))


def lies_above_psi(value, generator):
    """Then, and only then, value − W is an M-matrix, whose pivots are all positive. No step here is rounded."""
    rest = np.frompyfunc(Fraction, 1, 1)(-generator) + np.diag([Fraction(value)] * len(generator))
    while len(rest) and rest[0, 0] > 0:
        rest = rest[1:, 1:] - np.outer(rest[1:, 0] / rest[0, 0], rest[0, 1:])
    return not len(rest)


@pytest.mark.filterwarnings("ignore:.*competing states tie")
@settings(max_examples=20)
@given(st.integers(2, 5), st.floats(0.05, 2), st.floats(0.05, 2), st.floats(-3, 8))
def test_the_error_brackets_psi(L, alpha, beta, s):
    found, generator = solve(ASEP(L, alpha=alpha, beta=beta), s, method="exact"), tasep(L, alpha, beta, s)
    assert found.error < 1e-11
    assert lies_above_psi(found.psi + found.error, generator)
    assert not lies_above_psi(found.psi - found.error, generator)


def test_low_current():
    found = solve(ASEP(9, alpha=1, beta=1), 2, method="exact")
    assert found.converged
    assert found.psi == pytest.approx(-0.9999128821759, abs=1e-12)
    # Particles and holes exchange roles in the mirror image.
    np.testing.assert_allclose(found.density_profile + found.density_profile[::-1], 1, atol=1e-8)


def test_lower_levels_at_low_current():
    found = spectrum(ASEP(5, alpha=1, beta=0.8), 1, levels=4, method="exact")
    expected = np.sort(np.linalg.eigvals(tasep(5, 1, 0.8, 1)).real)[::-1]
    np.testing.assert_allclose(found.values.real, expected[:4], atol=1e-8)


def fail(*arguments, **options):
    raise ArpackError(-9999)


def test_inverse_iteration_takes_over_from_arpack(monkeypatch):
    monkeypatch.setattr(perron, "eigs", fail)
    assert solve(ASEP(9, alpha=1, beta=1), 2, method="exact").psi == pytest.approx(-0.9999128821759, abs=1e-12)


def test_any_error_of_arpack_becomes_advice(monkeypatch):
    monkeypatch.setattr(diagonalise, "eigsh", fail)
    with pytest.raises(ValueError, match="Use DMRG"):
        spectrum(East(12, 0.3), -0.1, method="exact")
