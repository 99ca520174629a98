"""Disorder localises levels, so that sweeps from one start never see the others. None may be skipped."""

import itertools
import math

import numpy as np
import pytest

from mps_ld import FixedNumber, Move, Sector, spectrum
from scripts.calibration.user_models import Listed


def one_particle(L, disorder, seed, s):
    """A particle in a random potential, and all its levels."""
    energies, moves, matrix = disorder * np.random.default_rng(seed).normal(size=L), [], np.zeros((L, L))
    for i in range(L - 1):
        for source, target in ((i, i + 1), (i + 1, i)):
            rate = math.exp((energies[source] - energies[target]) / 2)
            moves.append(Move((source, target), (1, 0), (0, 1), rate))
            matrix[target, source] += math.exp(-s)
            matrix[source, source] -= rate
    return Listed(L, 2, "open", FixedNumber(1), tuple(moves), "one particle"), np.linalg.eigvalsh(matrix)[::-1]


def random_bonds(L, disorder, seed, s):
    """Glauber's Ising chain between two fixed spins, and its top levels. Its L + 1 walls are free fermions."""
    J, moves, matrix = 0.6 + disorder * np.random.default_rng(seed).normal(size=L + 1), [], np.zeros((L + 1, L + 1))
    for i, (left, right) in enumerate(itertools.pairwise(J)):
        for n in (0, 1):

            def rate(a, b, spin=2 * n - 1, left=left, right=right):
                return (1 - spin * math.tanh(left * (2 * a - 1) + right * (2 * b - 1))) / 2

            moves.append(Move(i, n, 1 - n, 1.0, (i - 1, i + 1), rate))
        hop, pair = (math.exp(-s) / (2 * math.cosh(left + sign * right)) for sign in (-1, 1))
        both, apart = math.tanh(left + right) / 2, math.tanh(left - right) / 2
        matrix[[i, i + 1], [i, i + 1]] += both + apart, both - apart
        matrix[i, i + 1], matrix[i + 1, i] = -hop - pair, pair - hop
    energies = np.linalg.svd(matrix, compute_uv=False)[::-1]
    # The walls are even in number, and the vacuum has the parity of the determinant.
    counts = (1, 3, 5) if np.linalg.slogdet(matrix)[0] < 0 else (0, 2, 4, 6)
    costs = [sum(chosen) for count in counts for chosen in itertools.combinations(energies[:16], count)]
    return Listed(L, 2, "open", Sector(), tuple(moves), "random bonds"), (energies.sum() - L) / 2 - np.sort(costs)


def test_the_free_fermion_levels_are_those_of_a_short_chain():
    model, levels = random_bonds(8, 0.4, 1, 0.2)
    np.testing.assert_allclose(spectrum(model, 0.2, 8, method="exact").values, levels[:8], atol=1e-10)


@pytest.mark.parametrize(
    ("draw", "L", "disorder", "seed", "s", "count"),
    [
        (one_particle, 150, 0.3, 2, 1.0, 7),
        pytest.param(random_bonds, 80, 0.3, 313, 0.2, 10, marks=pytest.mark.slow),
        pytest.param(random_bonds, 127, 0.4, 102, 0.2, 5, marks=pytest.mark.slow, id="a level of two excitations"),
        pytest.param(random_bonds, 108, 0.4, 2028, 0.2, 5, marks=pytest.mark.slow, id="inherited errors"),
        pytest.param(random_bonds, 109, 0.3, 1183, 0.2, 7, marks=pytest.mark.slow, id="a basin that relaxes slowly"),
    ],
)
def test_no_level_is_skipped(draw, L, disorder, seed, s, count):
    model, levels = draw(L, disorder, seed, s)
    result = spectrum(model, s, count)
    assert result.converged
    np.testing.assert_allclose(result.values, levels[:count], rtol=3e-8)
