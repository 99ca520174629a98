from dataclasses import dataclass

import numpy as np
import pytest

from mps_ld import AA, East, FixedNumber, Model, Move, solve

DEPTHS = [0.0, -3.5, -7.9, -6.6, -7.6, -8.0, -7.3, -7.6, -12.4, -7.9, -5.8, -10.6]
BOND_RATES = [0.5, 0.3, 4.2, 1.4, 0.4, 28.3, 178.0, 2.5, 4.8, 58.6, 0.9, 2.4]
CONSTRAINT = [[0.3, 1], [0.02, 0.02]]


@dataclass(frozen=True)
class RoughRing(Model):
    """Three particles whose hops read both neighbours, in a rough potential that is turned by some sites."""

    L: int
    canonical_mirror: int
    boundary = "periodic"

    def moves(self):
        depths, rates = np.roll(DEPTHS, self.canonical_mirror), np.roll(BOND_RATES, self.canonical_mirror)
        for i in range(self.L):
            rise = depths[i] - depths[(i + 1) % self.L]
            for before, cost in (((1, 0), rise), ((0, 1), -rise)):
                rate = rates[i] * np.exp(-cost / 2)
                yield Move((i, i + 1), before, before[::-1], rate, (i - 1, i + 2), lambda a, b: CONSTRAINT[a][b])

    def sector(self):
        return FixedNumber(3)


@pytest.mark.parametrize("s", [2, 2.5])
def test_it_does_not_matter_where_a_ring_is_cut(s):
    exact = solve(RoughRing(12, 0), s, method="exact")
    for canonical_mirror in range(12):
        found = solve(RoughRing(12, canonical_mirror), s)
        assert found.converged
        assert abs(found.psi - exact.psi) <= found.error + exact.error


@pytest.mark.parametrize(
    ("L", "c", "s"),
    [(6, 0.5073676328348395, 0.5880125340474488), (8, 0.4424108964524768, 0.21538437747510755), (6, 0.44865, 0.49689)],
)
def test_the_error_covers_a_mode_too_slow_to_show_a_gain(L, c, s):
    model = East(L, c, boundary="periodic")
    found, exact = solve(model, s), solve(model, s, method="exact")
    assert abs(found.psi - exact.psi) <= found.error + exact.error


@pytest.mark.parametrize(("L", "rtol"), [(80, 1e-4), (120, 1e-4), pytest.param(160, 1e-5, marks=pytest.mark.slow)])
def test_a_critical_ring_has_no_seam_that_its_error_leaves_out(L, rtol):
    k, k_prime, s = 1.5, 1e-3, -3
    D, waves = (k + k_prime) / 2, 2 * np.pi * (np.arange(L) + 0.5) / L
    hopping = 2 * D * np.exp(-s) * np.cos(waves) - 2 * (D - k_prime)
    pairing = 2 * np.sqrt(k * k_prime) * np.exp(-s) * np.sin(waves)
    exact = (hopping + np.hypot(hopping, pairing)).sum() / 2 - L * k_prime
    found = solve(AA(L, k, k_prime, boundary="periodic"), s, rtol=rtol)
    assert found.converged
    assert 0 < exact - found.psi < found.error
