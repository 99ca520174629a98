import json
import math
import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mps_ld
from mpo_builders import tilted_mpo
from mps_ld import (
    AA,
    FA,
    BosonicFA,
    ConvergenceWarning,
    East,
    FixedNumber,
    Local,
    Model,
    Move,
    Tilted,
    Unconstrained,
    load,
    solve,
    susceptibility,
)
from mps_ld.io import checkpoint
from mps_ld.theory import free_fermion_psi_per_site

INF = math.inf
TESTS = Path(__file__).parents[2]
ROWS = json.loads((TESTS / "reference" / "infinite.json").read_text())


@dataclass(frozen=True)
class Striped(Model):
    """FA whose c repeats every three sites."""

    L: int
    boundary = "facilitated"

    def moves(self):
        for i in range(self.L):
            c = 0.4 + 0.2 * math.cos(2 * math.pi * i / 3)
            yield Move(i, 0, 1, c, (i - 1, i + 1), max)
            yield Move(i, 1, 0, 1 - c, (i - 1, i + 1), max)


@dataclass(frozen=True)
class Glauber(Model):
    L: int
    coupling: float
    boundary = "periodic"

    def moves(self):
        for i in range(self.L):
            for n in (0, 1):

                def rate(left, right, n=n):
                    return 1 / (1 + math.exp(2 * self.coupling * (2 * n - 1) * (2 * left + 2 * right - 2)))

                yield Move(i, n, 1 - n, 1.0, (i - 1, i + 1), rate)


@dataclass(frozen=True)
class Hopping(Model):
    L: int
    right: float = 1.0
    is_fixed: bool = False

    def moves(self):
        for i in range(self.L - 1):
            yield Move((i, i + 1), (1, 0), (0, 1), self.right)
            yield Move((i, i + 1), (0, 1), (1, 0), 1.0)

    def sector(self):
        return FixedNumber(self.L // 2) if self.is_fixed else super().sector()


@dataclass(frozen=True)
class Graded(Model):
    L: int
    kind: str

    def moves(self):
        for i in range(self.L):
            yield Move(i, 0, 1, {"by L": 1 / self.L, "ramp": 1.0 + i, "late": 1.0 + (i > 100)}[self.kind])
            yield Move(i, 1, 0, 1.0)


def slope_of_long_chains(family, s, h=0.0, short=60, long=90):
    return (solve(family(long), s, h=h, rtol=1e-10).psi - solve(family(short), s, h=h, rtol=1e-10).psi) / (long - short)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}{row['s']}")
def test_reference(row):
    result = solve(getattr(mps_ld, row["model"])(INF, **row["args"]), row["s"])
    miss = abs(result.psi_per_site - row["psi_per_site"])
    assert result.converged
    assert miss <= min(1e-8 * abs(row["psi_per_site"]), result.error + row["uncertainty"])
    assert result.psi_per_site == pytest.approx(result.activity - result.escape_rate, abs=1e-13)
    for name in {"density", "activity"} & set(row):
        assert getattr(result, name) == pytest.approx(row[name], abs=3e-6)


@settings(max_examples=12)
@given(st.floats(0.5, 2), st.floats(0.1, 0.4), st.floats(-1, 2), st.sampled_from([{"rtol": 1e-5}, {"max_bond": 3}]))
@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_the_value_is_a_lower_bound_within_its_error(k, k_prime, s, options):
    result = solve(AA(INF, k, k_prime), s, **options)
    assert -1e-12 <= free_fermion_psi_per_site(k, k_prime, s) - result.psi_per_site <= result.error + 1e-12


@pytest.mark.parametrize("rtol", [1e-4, 1e-6, pytest.param(1e-8, marks=pytest.mark.slow)])
def test_the_error_covers_at_the_ising_point(rtol):
    result = solve(AA(INF, 1.5, 0.5), math.log(2), rtol=rtol)
    assert result.converged
    assert 0 < free_fermion_psi_per_site(1.5, 0.5, math.log(2)) - result.psi_per_site < result.error


@pytest.mark.parametrize("model", [FA(INF, 0.3), East(INF, 0.1), BosonicFA(INF, 0.2, cap=3)], ids=str)
@pytest.mark.parametrize("s", [1e-9, 0.5])
def test_a_constrained_chain_is_frozen_at_any_positive_s(model, s):
    result = solve(model, s)
    assert (result.psi_per_site, result.activity, result.density, result.entanglement) == (0, 0, 0, 0)
    assert (result.phase, result.converged) == ("inactive", True)


@pytest.mark.parametrize("s", [0.0, -1e-9])
def test_it_tends_to_equilibrium_from_the_active_side(s):
    result = solve(East(INF, 0.3), s)
    assert result.density == pytest.approx(0.3, abs=1e-6)
    assert result.psi_per_site == pytest.approx(-s * 2 * 0.3**2 * 0.7, abs=1e-14)


@pytest.mark.parametrize(
    ("family", "s", "h"),
    [
        (Striped, -0.1, 0.0),
        (lambda L: FA(L, 0.4, boundary="facilitated"), -0.2, 0.1),
        (lambda L: FA(L, 0.4, boundary="facilitated"), 0.1, -0.3),
        (lambda L: Tilted(East(L, 0.4), weight=lambda move: move.sites % 2), -0.2, 0.0),
    ],
)
def test_it_is_the_limit_of_long_chains(family, s, h):
    result = solve(family(INF), s, h=h)
    assert result.psi_per_site == pytest.approx(slope_of_long_chains(family, s, h), rel=2e-8)


def test_the_frozen_phase_wins_where_a_field_favours_it():
    assert solve(FA(INF, 0.4), -0.05, h=0.2).psi_per_site == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize(("s", "period"), [(-0.1, 3), (-0.01, 5)])
def test_cold_east_chains_crystallise(s, period):
    result = solve(East(INF, 0.05), s)
    assert (result.unit_cell, result.converged) == (period, True)
    assert result.site_probabilities[:, 1].max() > 0.95
    # At these lengths the pattern fits the two ends, so the finite chains hold no fault.
    limit = slope_of_long_chains(lambda L: East(L, 0.05), s, short=31, long=46)
    assert result.psi_per_site == pytest.approx(limit, rel=1e-8)
    assert result.correlation(20 * period) == pytest.approx(result.site_probabilities[:, 1].var(), abs=1e-4)


def test_a_window_that_overshoots_does_not_displace_the_crystal():
    result = solve(East(INF, 0.02), -0.562)
    assert (result.unit_cell, result.converged) == (3, True)
    limit = slope_of_long_chains(lambda L: East(L, 0.02), -0.562, short=31, long=46)
    assert result.psi_per_site == pytest.approx(limit, rel=1e-7)


@pytest.mark.slow
def test_a_pattern_that_keeps_shifting_gives_a_useful_bound():
    c, s = 0.02, -2.37e-5
    with pytest.warns(UserWarning, match="no unit cell"):
        result = solve(East(INF, c), s, rtol=1e-5, max_bond=160)
    # ψ is convex, so it lies above its tangent at equilibrium.
    assert result.psi_per_site > -s * 2 * c**2 * (1 - c)


def test_correlations_and_entanglement_are_those_in_the_middle_of_a_long_chain():
    limit, chain = solve(East(INF, 0.3), -0.05), solve(East(100, 0.3), -0.05, rtol=1e-10)
    assert limit.correlation(range(12)) == pytest.approx(chain.correlation()[45, 45:57], abs=2e-6)
    assert limit.entanglement == pytest.approx(chain.entanglement_profile[50], abs=1e-6)
    assert limit.schmidt_values()[:3] == pytest.approx(chain.schmidt_values(50)[:3], abs=1e-6)
    assert susceptibility(limit.model, -0.05) == pytest.approx(
        (solve(limit.model, -0.051).activity - solve(limit.model, -0.049).activity) / 0.002, rel=2e-3
    )


def test_the_ising_chain_has_its_equilibrium_correlations():
    result, decay = solve(Glauber(INF, 0.7), 0.0), math.tanh(0.7)
    assert result.correlation(range(6)) == pytest.approx(decay ** np.arange(6) / 4, abs=1e-7)
    assert result.correlation_length == pytest.approx(-1 / math.log(decay), rel=1e-5)


def test_a_broken_symmetry_is_averaged_over():
    result = solve(Glauber(INF, 0.5), 0.5)
    assert result.density == pytest.approx(0.5, abs=1e-12)
    assert result.correlation(500) == pytest.approx((result.site_probabilities[0, 1] - 0.5) ** 2, abs=1e-5)
    assert result.psi_per_site == pytest.approx(solve(Glauber(40, 0.5), 0.5, rtol=1e-7).psi_per_site, rel=1e-6)


def test_independent_spins():
    result = solve(Unconstrained(INF, 0.3), 0.4)
    assert result.psi_per_site == pytest.approx(solve(Unconstrained(1, 0.3), 0.4).psi, abs=1e-14)
    assert (result.correlation_length, result.bond_dimension) == (0, 1)


@pytest.mark.parametrize("model", [East(INF, 0.3), Striped(INF)], ids=str)
def test_results_save_load_pickle_and_restart(model, tmp_path):
    with pytest.warns(ConvergenceWarning, match="ψ/L.*bond limit"):
        rough = solve(model, -0.1, max_bond=2)
    rough.save(tmp_path / "limit.h5")
    for copy in (load(tmp_path / "limit.h5"), pickle.loads(pickle.dumps(rough))):
        assert (copy.psi_per_site, copy.status, copy.density) == (rough.psi_per_site, rough.status, rough.density)
    fine = solve(load(tmp_path / "limit.h5").model, -0.1, start=rough)
    assert 0 < fine.psi_per_site - rough.psi_per_site < rough.error


def test_a_stored_file_still_opens():
    stored = load(TESTS / "fixtures" / "version1" / "infinite.h5")
    assert (stored.model, stored.s) == (East(INF, 0.5), -0.001)
    assert stored.density == pytest.approx(0.501692, abs=2e-6)


@pytest.mark.parametrize("s", [-0.4, 0.0])
def test_cumulants_are_what_a_site_adds_to_those_of_a_long_chain(s):
    found = mps_ld.cumulants(AA(INF, 1.5, 0.5), s)
    longer, shorter = (mps_ld.cumulants(AA(L, 1.5, 0.5), s) for L in (60, 40))
    slope, slope_error = (longer.values - shorter.values) / 20, (longer.errors + shorter.errors) / 20
    assert (abs(found.values - slope) <= found.errors + slope_error + 1e-7).all()
    assert (found.errors < 1e-2 * abs(found.values)).all()


def test_an_interrupted_run_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoint, "_WORK_PER_SAVE", 0)
    model, path, fresh, resumed = AA(INF, 1.5, 0.5), tmp_path / "run.h5", [], []

    def interrupt(now):
        fresh.append(now)
        if now.sweep == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(model, 0.5, checkpoint=path, progress=interrupt)
    partial, exact = load(path), free_fermion_psi_per_site(1.5, 0.5, 0.5)
    assert partial.status.startswith("unfinished")
    assert 0 <= exact - partial.psi_per_site <= partial.error
    found = solve(model, 0.5, checkpoint=path, progress=resumed.append)
    assert abs(resumed[0].psi - exact) < abs(fresh[0].psi - exact) / 10
    assert load(path).psi_per_site == found.psi_per_site == pytest.approx(exact, rel=1e-8)
    with pytest.raises(ValueError, match="Use another file"):
        solve(AA(8, 1.5, 0.5), 0.5, checkpoint=path)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda chain: mps_ld.spectrum(chain, 0.1), "finite L"),
        (lambda chain: mps_ld.clone(chain, 0.1), "finite L"),
        (lambda chain: mps_ld.evolve(chain, 0.1, 1), "finite L"),
        (lambda chain: mps_ld.find_transition(chain), "finite L"),
        (lambda chain: mps_ld.compare(chain, 0.1), "finite L"),
        (lambda chain: mps_ld.scan(chain, -0.1, levels=2), "finite L"),
        (lambda chain: mps_ld.sample_trajectory(solve(chain, -0.1), 1), "finite L"),
        (lambda chain: mps_ld.sample_configurations(solve(chain, -0.1), 1), "finite L"),
        (lambda chain: tilted_mpo(chain, 0.1), "finite L"),
        (lambda chain: solve(chain, 0.1, method="exact"), "finite L"),
        (lambda chain: solve(chain, 0.1).psi, "psi_per_site"),
        (lambda chain: solve(chain, 0.1).density_profile, "finite L"),
        (lambda chain: solve(chain, 0.1, start=solve(East(4, 0.3), 0.1)), "another infinite"),
        (lambda chain: solve(East(4, 0.3), 0.1, start=solve(chain, 0.1)), "same L"),
        (lambda chain: Tilted(chain, integrand=[Local(0, abs)]), "integrand"),
        (lambda chain: solve(Hopping(INF, is_fixed=True), 0.1), "density by h"),
        (lambda chain: solve(Hopping(INF, right=2.0), 0.1), "detailed balance"),
        (lambda chain: solve(Graded(INF, "by L"), 0.1), "depend on L"),
        (lambda chain: solve(Graded(INF, "ramp"), 0.1), "repeat"),
        (lambda chain: solve(Graded(INF, "late"), 0.1), "repeat"),
    ],
)
def test_what_has_no_meaning_is_refused_in_one_line(call, words):
    with pytest.raises(ValueError, match=words) as refusal:
        call(East(INF, 0.3))
    assert "\n" not in str(refusal.value)


@dataclass(frozen=True)
class Plaquettes(Model):
    """Free flips, and a field on the product of the spins at some offsets."""

    L: int
    offsets: tuple

    def moves(self):
        return (Move(i, n, 1 - n, 1.0) for i in range(self.L) for n in (0, 1))

    def integrand(self):
        for i in range(self.L - self.offsets[-1]):
            yield Local([i + each for each in self.offsets], lambda *spins: math.prod(2 * n - 1 for n in spins))


@pytest.mark.parametrize("offsets", [(0, 1, 2), (0, 2)])
def test_states_that_no_global_symmetry_joins_are_said_to_tie(offsets):
    with pytest.warns(ConvergenceWarning, match="tie"):
        solve(Plaquettes(INF, offsets), 0.0, h=-2.0, rtol=1e-6)


def test_a_cold_equilibrium_is_kept_however_long_its_correlations():
    result = solve(Glauber(INF, 4.0), 0.0)
    assert result.activity == pytest.approx(1 / (2 * math.cosh(8.0)), rel=1e-6)


@dataclass(frozen=True)
class Crystal(Model):
    """Three states with hard constraints. At s = −1 and h = 0.3, a product state of period 3 has ψ/L = 0.3512705."""

    L: int
    states = 3

    def moves(self):
        weights = (0.15, 0.75, 0.1)
        allowed = {(0, 1): {(0, 2): 3, (1, 0): 1}, (0, 2): {(0, 2): 0.3, (1, 1): 1}, (1, 2): {(0, 2): 1}}
        for i in range(self.L):
            for pair, contexts in allowed.items():
                for a, b in (pair, pair[::-1]):
                    rate = weights[b] / (weights[a] + weights[b])
                    yield Move(i, a, b, rate, (i - 1, i + 1), lambda *sides, of=contexts: of.get(sides, 0))


def test_a_crystal_that_no_uniform_start_reaches():
    with pytest.warns(mps_ld.ModelWarning, match="frozen or disconnected"):
        found = solve(Crystal(INF), -1, h=0.3)
    # Each third site flips freely between a frozen 0 and a frozen 2.
    weights, rates = np.array([0.15, 0.75, 0.1]), np.array([[0, 3, 0.3], [3, 0, 1], [0.3, 1, 0]])
    rates = rates * weights[:, None] / np.add.outer(weights, weights)
    free_site = math.e * np.sqrt(rates * rates.T) - np.diag(rates.sum(axis=0) + 0.3 * np.arange(3))
    assert found.psi_per_site >= (np.linalg.eigvalsh(free_site)[-1] - 0.3 * 2) / 3 - 1e-9 > 0.35
    assert found.unit_cell == 3
