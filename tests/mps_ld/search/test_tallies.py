import itertools
import math
import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mps_ld import (
    ConvergenceWarning,
    FixedNumber,
    Model,
    Move,
    Tally,
    autocorrelation,
    clone,
    evolve,
    load,
    persistence,
    sample_configurations,
    scan,
    solve,
    spectrum,
)


@dataclass(frozen=True)
class Fredkin(Model):
    L: int
    c: float

    def moves(self):
        for i in range(self.L - 1):
            for before, rate in (((0, 1), self.c), ((1, 0), 1 - self.c)):
                if i > 0:
                    yield Move((i, i + 1), before, before[::-1], rate, i - 1, lambda left: left)
                if i + 2 < self.L:
                    yield Move((i, i + 1), before, before[::-1], rate, i + 2, lambda right: 1 - right)

    def sector(self):
        return Tally(lambda height, n: height + 2 * n - 1 if height or n else None)


@dataclass(frozen=True)
class XorFA(Model):
    L: int
    c: float
    walls: int

    def moves(self):
        for i in range(self.L):
            yield Move(i, 0, 1, self.c, (i - 1, i + 1), lambda left, right: left != right)
            yield Move(i, 1, 0, 1 - self.c, (i - 1, i + 1), lambda left, right: left != right)

    def sector(self):
        return Tally(lambda seen, n: (seen[0] + (n != seen[1]), n), (0, 0), lambda seen: sum(seen) == self.walls)


@dataclass(frozen=True)
class Hops(Model):
    L: int
    kept: object
    boundary: str = "open"

    def moves(self):
        for i in range(self.L - (self.boundary == "open")):
            yield from (Move((i, i + 1), before, before[::-1], 0.5) for before in ((0, 1), (1, 0)))

    def sector(self):
        return self.kept


@dataclass(frozen=True)
class ABC(Model):
    """Three species in equal numbers, which have detailed balance only if their biases are equal too."""

    L: int
    biases: tuple
    boundary = "periodic"
    states = 3

    def moves(self):
        for i, (species, bias) in itertools.product(range(self.L), enumerate(self.biases)):
            before = species, (species + 1) % 3
            yield from (Move((i, i + 1), before, before[::-1], bias), Move((i, i + 1), before[::-1], before, 1.0))

    def sector(self):
        return Tally(lambda seen, n: (seen[0] + (n == 1), seen[1] + (n == 2)), (0, 0), (self.L // 3,) * 2)


KNOWN = [(Fredkin(14, 0.5), -0.268600469298), (XorFA(12, 0.3, 6), -0.126633739752)]


@pytest.mark.parametrize(("model", "psi"), KNOWN, ids=str)
def test_published_values_by_every_method(model, psi):
    swept, exact, cloned = (
        solve(model, 0.1),
        solve(model, 0.1, method="exact"),
        clone(model, 0.1, clones=100, workers=1),
    )
    assert (swept.psi, exact.psi) == pytest.approx((psi, psi), abs=1e-10)
    assert swept.density_profile == pytest.approx(exact.density_profile, abs=1e-5)
    assert abs(cloned.psi - psi) < 4 * cloned.error


@settings(max_examples=10)
@given(st.booleans(), st.floats(0.1, 0.9), st.floats(-1, 2), st.integers(1, 5))
@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_against_diagonalisation(is_fredkin, c, s, pairs):
    model = Fredkin(12, c) if is_fredkin else XorFA(11, c, 2 * pairs)
    result = solve(model, s)
    assert abs(result.psi - solve(model, s, method="exact").psi) <= 3 * result.error + 1e-13


@pytest.mark.parametrize("L", [24, pytest.param(100, marks=pytest.mark.slow)])
def test_a_long_xor_chain_is_its_walls_hopping(L):
    result = solve(XorFA(L, 0.5, 4), -0.3, rtol=1e-7)
    assert result.psi == pytest.approx(solve(Hops(L + 1, FixedNumber(4)), -0.3, rtol=1e-7).psi, rel=2e-7)


@pytest.mark.parametrize(
    "s", [0.0, pytest.param(-0.05, marks=pytest.mark.slow), pytest.param(0.1, marks=pytest.mark.slow)]
)
def test_a_long_fredkin_chain_stays_among_dyck_paths(s):
    result = solve(Fredkin(100, 0.5), s, rtol=1e-6)
    heights = np.cumsum(2 * sample_configurations(result, 50) - 1, axis=1)
    assert result.converged
    assert heights.min() == abs(heights[:, -1]).max() == 0
    assert result.density_profile[[0, -1]] == pytest.approx([1, 0], abs=1e-12)
    if s == 0:
        # The second step rises in all Dyck paths but those that start with a peak.
        catalan = [math.comb(2 * n, n) / (n + 1) for n in (49, 50)]
        assert result.density_profile[1] == pytest.approx(1 - catalan[0] / catalan[1], abs=1e-6)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_a_tally_can_state_a_fixed_number(boundary):
    tallied = solve(Hops(12, Tally(lambda count, n: count + n, end=5), boundary), 0.4)
    assert tallied.psi == pytest.approx(solve(Hops(12, FixedNumber(5), boundary), 0.4, method="exact").psi, abs=1e-9)


def test_spectra_and_relaxation():
    model, times = XorFA(9, 0.3, 4), [0, 1, 30]
    assert spectrum(model, 0.1, 3).values == pytest.approx(spectrum(model, 0.1, 3, method="exact").values, abs=1e-8)
    assert persistence(model, times).values == pytest.approx(persistence(model, times, method="exact").values, abs=1e-5)
    swept, exact = (autocorrelation(solve(model, 0.1, method=method), times) for method in ("dmrg", "exact"))
    assert swept.values == pytest.approx(exact.values, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "s", "t", "start"),
    [
        (Fredkin(12, 0.4), -0.2, 3, None),
        (Fredkin(10, 0.7), 0.3, 500, [1, 0] * 5),
        (XorFA(9, 0.3, 4), 0.0, 20, 0.6),
        (XorFA(9, 0.3, 2), 0.2, 10, [0, 0, 0, 1, 0, 0, 0, 0, 0]),
    ],
    ids=str,
)
def test_histories(model, s, t, start):
    swept, exact = (evolve(model, s, t, start=start, method=method) for method in ("dmrg", "exact"))
    assert swept.converged
    assert abs(swept.log_Z - exact.log_Z) <= swept.error + exact.error
    assert swept.density_profile == pytest.approx(exact.density_profile, abs=1e-4)


def test_a_history_that_needs_more_refinements_does_not_blame_rounding():
    with pytest.warns(ConvergenceWarning, match="do not settle"):
        swept = evolve(Fredkin(10, 0.1), -0.1, 5, start=0.1, rtol=1e-7, atol=1e-7)
    assert abs(swept.log_Z - evolve(Fredkin(10, 0.1), -0.1, 5, start=0.1, method="exact").log_Z) <= swept.error


@pytest.mark.parametrize(("L", "s"), [(6, 0.5), (6, 0.0), (9, -0.3), pytest.param(9, 0.2, marks=pytest.mark.slow)])
def test_a_driven_ring_of_three_species(L, s):
    swept, exact = (solve(ABC(L, (0.3, 0.6, 0.9)), s, method=method) for method in ("dmrg", "exact"))
    assert swept.converged
    assert abs(swept.psi - exact.psi) <= swept.error + exact.error
    assert swept.activity == pytest.approx(exact.activity, abs=1e-6)
    assert swept.correlation() == pytest.approx(exact.correlation(), abs=1e-5)
    assert (np.sort(sample_configurations(swept, 20)) == np.arange(L) // (L // 3)).all()


def test_files_pickles_and_workers_keep_the_rule(tmp_path):
    model, psi = KNOWN[1]
    solve(model, 0.2).save(tmp_path / "xor.h5")
    stored = load(Path(__file__).parents[2] / "fixtures" / "version1" / "tally.h5").model
    for copy in (load(tmp_path / "xor.h5").model, pickle.loads(pickle.dumps(model)), stored):
        assert solve(copy, 0.1, method="exact").psi == pytest.approx(psi, abs=1e-10)
    assert scan(model, 0.1, out=tmp_path / "scan")["psi"].item() == pytest.approx(psi, abs=1e-10)


def test_the_sector_holds_just_what_the_rule_accepts():
    basis = solve(XorFA(7, 0.3, 4), 0.1, method="exact").vectors.basis
    walls = [np.count_nonzero(np.diff([0, *each, 0])) for each in itertools.product((0, 1), repeat=7)]
    assert basis.codes.tolist() == [code for code, count in enumerate(walls) if count == 4]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: solve(Fredkin(7, 0.5), 0.1), "accepts no configuration"),
        (lambda: solve(Hops(6, Fredkin(6, 0.5).sector()), 0.1), "leads out"),
        (lambda: solve(Hops(40, Tally(lambda word, n: 2 * word + n)), 0.1), "over 5,000"),
        (lambda: solve(Hops(6, Tally(lambda seen, n: [n])), 0.1), "hashable"),
        (lambda: solve(Fredkin(math.inf, 0.5), 0.1), "Tally"),
    ],
)
def test_refusals(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()
