"""The leading state of models from the literature, where sweeps from one start converge on a wrong one.

The values are from dense diagonalisation of the rates, free fermions, or symmetry.
"""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpo_builders.tables import tables_of
from mps_ld import AA, ASEP, FA, ConvergenceWarning, East, FixedNumber, Model, Move, evolve, load, solve, spectrum
from mps_ld.problem.finite import Problem
from mps_ld.problem.settings import Settings
from mps_ld.search import leading
from mps_ld.search.starts import candidates
from mps_ld.tensor.mps import compress, site_probabilities
from scripts.calibration import user_models


def hops(i, right, left):
    return Move((i, i + 1), (1, 0), (0, 1), right), Move((i, i + 1), (0, 1), (1, 0), left)


@dataclass(frozen=True)
class RandomPotential(Model):
    L: int
    particles: int
    seed: int
    disorder: float

    def moves(self):
        random = np.random.default_rng(self.seed)
        speeds = np.exp(random.normal(0, 0.5, self.L - 1))
        uphill = np.exp(-np.diff(random.normal(0, 1, self.L)) * self.disorder / 2)
        return [move for i in range(self.L - 1) for move in hops(i, speeds[i] * uphill[i], speeds[i] / uphill[i])]

    def sector(self):
        return FixedNumber(self.particles)


@dataclass(frozen=True)
class Lopsided(Model):
    """Up to two particles a site, which can jam at either wall."""

    L: int
    particles: int
    states = 3

    def moves(self):
        energy = np.array([-0.32, 0.13, 0.07])
        allowed = np.array([[1.17, 0.445, 0.00035], [0.229, 0.634, 0.002], [0.0011, 1.55, 0.0003]])
        rates = {((0, 1), (1, 0)): 1.67, ((1, 2), (2, 1)): 1.01, ((0, 2), (1, 1)): 2.51, ((1, 1), (2, 0)): 1.52}
        for i in range(self.L - 1):
            for ends, rate in rates.items():
                for old, new in (ends, ends[::-1]):
                    own = rate * math.exp((energy[list(old)].sum() - energy[list(new)].sum()) / 2)
                    yield Move((i, i + 1), old, new, own, (i - 1, i + 2), lambda a, b: allowed[a, b])

    def sector(self):
        return FixedNumber(self.particles)


@dataclass(frozen=True)
class GlauberRing(Model):
    L: int
    beta: float
    boundary = "periodic"

    def moves(self):
        for i in range(self.L):
            for n, bias in enumerate((math.tanh(2 * self.beta), -math.tanh(2 * self.beta))):
                yield Move(i, n, 1 - n, 0.5, (i - 1, i + 1), lambda a, b, bias=bias: 1 + bias * (a + b - 1))

    def psi(self, s):
        bias, momenta = math.tanh(2 * self.beta), np.pi * np.arange(1, 2 * self.L, 2) / self.L
        real, imaginary = (
            math.exp(-s) * np.cos(momenta) - bias,
            math.exp(-s) * np.sin(momenta) / math.cosh(2 * self.beta),
        )
        return np.sum(real + np.hypot(real, imaginary) + bias - 1) / 2


@dataclass(frozen=True)
class Reservoirs(Model):
    """Exclusion between two reservoirs at density 1/2. With `back` = 0 it is totally asymmetric."""

    L: int
    back: float = 1.0

    def moves(self):
        for i in range(self.L - 1):
            yield from hops(i, 1, self.back)
        for site, forward in ((0, 1), (self.L - 1, 0)):
            yield Move(site, 1 - forward, forward, 0.5)
            yield Move(site, forward, 1 - forward, self.back / 2)


@dataclass(frozen=True)
class Potts(Model):
    """Three colours that align with their neighbours on a ring."""

    L: int
    states, boundary = 3, "periodic"

    def moves(self):
        for i, old, new in np.ndindex(self.L, 3, 3):
            if old != new:
                yield Move(
                    i, old, new, 1, (i - 1, i + 1), lambda *near, a=old, b=new: 2.0 ** (near.count(b) - near.count(a))
                )


@pytest.mark.parametrize(
    ("model", "s", "psi"),
    [
        (RandomPotential(60, 1, 2, 0.7), 0.5, -0.4465391256408),
        (RandomPotential(12, 6, 8, 1.0), 0.3, -0.3014261626878),
        (Lopsided(7, 3), 1.35, -0.9822473065356),
        (GlauberRing(30, 0.5), 0.5, GlauberRing(30, 0.5).psi(0.5)),
        (AA(8, 1.5e-18, 0.5e-18, 0.3e-18), 0.3, -0.9395251477343e-18),
    ],
    ids=str,
)
def test_the_highest_branch(model, s, psi):
    result = solve(model, s)
    assert result.converged
    assert abs(result.psi - psi) <= 3 * result.error + 1e-11 * abs(psi)


@pytest.mark.parametrize(
    ("model", "s", "method"),
    [
        (GlauberRing(30, 0.5), 0.5, "dmrg"),
        (GlauberRing(10, 1.5), 3, "exact"),
        (AA(30, 0.2, 0.2, 1.0), 1.5, "dmrg"),
        (Reservoirs(14), 0.2, "dmrg"),
        (Reservoirs(100), 0.001, "dmrg"),
        (Reservoirs(8, back=0), 1.0, "exact"),
        (Potts(20), 1.0, "dmrg"),
    ],
    ids=str,
)
def test_a_symmetry_of_the_states_fixes_their_distribution(model, s, method):
    result = solve(model, s, method=method)
    probabilities = result.site_probabilities.mean(axis=0)
    assert result.converged
    np.testing.assert_allclose(probabilities, 1 / len(probabilities), atol=1e-4)


@given(st.integers(-70, 30), st.sampled_from([-0.3, 0.0, 1e-6, 0.4]), st.sampled_from(["open", "periodic"]))
def test_results_scale_with_the_unit_of_rate(power, s, boundary):
    plain, scaled = (AA(8, 1.5 * unit, 0.5 * unit, 0.3 * unit, boundary=boundary) for unit in (1, 2.0**power))
    for method in ("dmrg", "exact"):
        first, second = (solve(model, s, method=method) for model in (plain, scaled))
        assert (first.status, second.status) == ("converged", "converged")
        assert second.psi / 2.0**power == pytest.approx(first.psi, abs=1e-14)
        assert second.error / 2.0**power == pytest.approx(first.error, rel=0.1, abs=1e-14)


def test_spectra_and_histories_scale_too():
    plain, tiny = AA(12, 1.5, 0.5, 0.3), AA(12, 1.5e-18, 0.5e-18, 0.3e-18)
    np.testing.assert_allclose(spectrum(tiny, 0.3, 3).values * 1e18, spectrum(plain, 0.3, 3).values, rtol=1e-8)
    assert evolve(tiny, 0.3, 2e18).log_Z == pytest.approx(evolve(plain, 0.3, 2).log_Z, rel=1e-5)


@dataclass(frozen=True)
class TwoWells(Model):
    """One particle, and two equal wells that no symmetry relates. The second is `deeper` by that share."""

    L: int
    deeper: float = 0.0

    def moves(self):
        speeds = np.ones(self.L - 1)
        speeds[[11, 12]], speeds[[35, 36]] = 0.01, 0.01 * (1 - self.deeper)
        return [move for i, speed in enumerate(speeds) for move in hops(i, speed, speed)]

    def sector(self):
        return FixedNumber(1)


@pytest.mark.parametrize("method", ["dmrg", "exact"])
def test_states_that_tie_are_said_to(method, tmp_path):
    with pytest.warns(ConvergenceWarning, match="observables are not determined"):
        result = solve(TwoWells(52), 3, method=method)
    assert result.psi == pytest.approx(-0.02, rel=1e-3)
    result.save(tmp_path / "tie.h5")
    assert not load(tmp_path / "tie.h5").converged


@pytest.mark.parametrize("seed", range(6))
def test_a_tie_outlasts_the_mixing_of_its_states(seed):
    # The last spin is frozen, and its two states share the level to rounding.
    case = user_models.short_case(701281)
    with pytest.warns(ConvergenceWarning, match="observables are not determined"):
        solve(case.model, case.s, seed=seed)


@pytest.mark.parametrize("deeper", [-1e-7, 1e-7, 1e-9])
def test_states_that_nearly_tie_are_told_apart(deeper):
    result = solve(TwoWells(52, deeper), 3)
    assert result.density_profile[36 if deeper > 0 else 12] > 0.99


def test_a_search_that_does_not_end_says_so(monkeypatch):
    monkeypatch.setattr(leading, "MOST_MISSED_LEVELS", 0)
    with pytest.warns(ConvergenceWarning, match="too many to settle"):
        assert not solve(RandomPotential(20, 1, 0, 1.0), 0.5).converged


def test_a_busy_phase_beyond_a_barrier():
    @dataclass(frozen=True)
    class Cooperative(Model):
        L: int

        def moves(self):
            for i in range(self.L):
                near = (i - 2, i - 1, i + 1, i + 2)
                yield Move(i, 0, 1, 0.05, near, lambda *n: 1e-4 + all(n))
                yield Move(i, 1, 0, 0.95, near, lambda *n: 1e-4 + all(n))

    # Any product state is a lower bound; this one has a density of 0.8.
    per_site = 0.8**4 * (2 * math.exp(1.5) * math.sqrt(0.05 * 0.95 * 0.8 * 0.2) - 0.05 * 0.2 - 0.95 * 0.8)
    assert solve(Cooperative(30), -1.5, rtol=1e-5).psi > 25 * per_site > 0


@dataclass(frozen=True)
class Exclusive(Model):
    """A spin flips where its two neighbours differ, and slowly elsewhere."""

    L: int

    def moves(self):
        for old in (0, 1):
            yield from (Move(i, old, 1 - old, 0.5) for i in (0, self.L - 1))
            for i in range(1, self.L - 1):
                yield Move(i, old, 1 - old, 0.5, (i - 1, i + 1), lambda a, b: 0.1 + (a != b))


def test_a_coupling_that_no_pair_of_sites_sees():
    model = Exclusive(12)
    found, exact = (spectrum(model, -0.3, 2, method=method) for method in ("dmrg", "exact"))
    assert (abs(found.values - exact.values) <= found.errors + exact.errors).all()
    history, exact = (evolve(model, -0.3, 5, method=method) for method in ("dmrg", "exact"))
    assert abs(history.log_Z - exact.log_Z) <= history.error


def test_a_conserved_number_does_not_hide_the_error_of_a_history():
    model, start = RandomPotential(8, 4, 0, 1.0), "11110000"
    found, exact = (evolve(model, 0.03, 1e4, tau=[3, 30], start=start, method=method) for method in ("dmrg", "exact"))
    assert abs(found.density_profile - exact.density_profile).mean(axis=1).max() <= found.density_error


def test_an_ordinary_point_is_not_checked_for_a_missed_level(monkeypatch):
    monkeypatch.setattr(leading, "missed_level", lambda winner: 1 / 0)
    assert solve(FA(50, 0.3), -0.1).converged


def rough_active_ring(seed):
    dice = user_models.Dice(7, seed)
    dice.pick(*range(8))
    while (model := user_models.random_model(dice, "few hops", disorders=(1.5, 2.5, 3.0))).boundary != "periodic":
        pass
    return user_models.diagonalised(model, -0.0291, 0.0)


@pytest.mark.parametrize(
    ("draw", "seed"),
    [
        *((user_models.short_case, seed) for seed in range(40)),
        # Crowded basins, couplings that no pair of sites sees, and a droplet that hops three sites but not one.
        *((user_models.short_case, seed) for seed in (100305, 100458, 102009, 100541)),
        # A level just below the top, too slow for sweeps to remove.
        (user_models.short_case, 301227),
        # Disorder slows the last gains, even where no phase competes.
        (rough_active_ring, 20323),
        *((user_models.long_case, seed) for seed in (*range(55, 85), 200281)),
    ],
)
@pytest.mark.filterwarnings("ignore::mps_ld.ModelWarning")
def test_random_stated_models(draw, seed):
    case = draw(seed)
    result = solve(case.model, case.s, h=case.h)
    assert abs(result.psi - case.psi) <= 3 * result.error + case.uncertainty
    if case.profile is not None:
        np.testing.assert_allclose(result.density_profile, case.profile, atol=1e-3)


@pytest.mark.parametrize(("L", "c", "s", "psi"), [(24, 0.3, 0.02, -0.02374213538), (30, 0.3, 0.01, -0.01568664066)])
def test_a_droplet_whose_hops_are_worth_a_hundred_tolerances(L, c, s, psi):
    # The values are from sweeps of the precise sum over positions, which took ten times as long, and are good to 1e-10.
    result = solve(East(L, c, boundary="periodic"), s)
    assert result.converged
    assert abs(result.psi - psi) <= result.error + 1e-10


def test_a_droplet_whose_longest_hops_are_its_likeliest():
    # The value is that of a solve at rtol=1e-10, which sums the droplet precisely. Left in place it lies 8e-11 lower.
    result = solve(East(19, 0.05, boundary="periodic"), 0.00635)
    assert abs(result.psi + 0.00070455721039) <= result.error


def test_a_droplet_that_its_bond_keeps_in_place_counts_its_hops_as_error():
    model = East(16, 0.3, boundary="periodic")
    with pytest.warns(UserWarning, match="bond limit"):
        result = solve(model, 0.05, max_bond=16)
    assert 0.5 * result.error < solve(model, 0.05, method="exact").psi - result.psi <= result.error


@pytest.mark.parametrize(("L", "s", "bond"), [(10, 0.5, 2), (10, 2, 4), (14, 2, 6)])
def test_a_sum_over_positions_that_its_bond_cuts_apart(L, s, bond):
    model = ASEP(L, 1, 1, boundary="periodic", particles=L // 2, observable="activity")
    with pytest.warns(UserWarning, match="bond limit"):
        result = solve(model, s, max_bond=bond)
    assert 0 <= solve(model, s, method="exact").psi - result.psi <= result.error


@pytest.mark.parametrize(
    ("model", "s", "bond"), [(FA(10, 0.3), 2.12, 3), (East(12, 0.1, boundary="periodic"), 0.3126, 8)], ids=str
)
def test_a_state_that_its_bond_keeps_asymmetric_is_flagged_though_psi_is_right(model, s, bond):
    with pytest.warns(UserWarning, match="bond limit"):
        result = solve(model, s, max_bond=bond)
    assert result.psi == pytest.approx(solve(model, s, method="exact").psi, rel=1e-8)


def test_a_long_start_with_a_fixed_number_stays_small():
    model = ASEP(2000, 1, 1, boundary="periodic", particles=1000, observable="activity")
    start = candidates(Problem.pose(tables_of(model), 0.5, 0.0, Settings("dmrg", 1e-8, 1e-11, None, 500, 0)))[0]
    assert sum(site.nbytes for site in start) < 1e8
    occupations = site_probabilities(compress(start)[0])[:, 1]
    assert occupations.sum() == pytest.approx(1000)
    np.testing.assert_allclose(occupations, 0.5, atol=0.02)
