import json
import math
from dataclasses import dataclass

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from mps_ld import AA, ASEP, FA, ConvergenceWarning, East, Model, Move, Unconstrained, evolve, solve
from mps_ld.cli import run
from mps_ld.tasks.evolution import exact as exact_evolution

METHODS = pytest.mark.parametrize("method", ["dmrg", "exact"])


@METHODS
@pytest.mark.parametrize("row", oracle.reference_rows("finite_time"), ids=oracle.row_name)
def test_references(row, method):
    history = evolve(oracle.model_of(row), row["s"], row["t"], tau=row["tau"], method=method)
    assert history.converged
    assert abs(history.log_Z - row["log_Z"]) <= history.error + 1e-12 < 1e-6
    np.testing.assert_allclose(history.density, row["density"], atol=1e-6, rtol=0)


@METHODS
@settings(max_examples=25)
@given(oracle.chains(longest=6), st.floats(-1, 1), st.floats(0, 6), st.floats(0, 1), st.booleans(), st.data())
def test_other_starts_against_the_matrix_exponential(method, model, s, t, fraction, is_product, data):
    n, keep, rates, tau = oracle.configurations(model.L), oracle.in_sector(model), oracle.rates(model), t * fraction
    if is_product:
        start = data.draw(st.floats(0.05, 0.95))
        initial = np.where(n, start, 1 - start).prod(axis=1) * keep
    else:
        start = n[data.draw(st.sampled_from(np.flatnonzero(keep).tolist()))]
        initial = (n == start).all(axis=1) * 1.0
    tilted = math.exp(-s) * rates - np.diag(rates.sum(axis=0) + 0.1 * n.sum(axis=1))
    weights = expm((t - tau) * tilted).sum(axis=0) * (expm(tau * tilted) @ initial) / initial.sum()
    history = evolve(model, s, t, tau=tau, h=0.1, start=start, method=method)
    assert history.log_Z == pytest.approx(math.log(weights.sum()), rel=1e-6, abs=1e-6)
    np.testing.assert_allclose(history.density_profile, weights @ n / weights.sum(), atol=1e-5)


def test_the_sparse_exponential_of_a_longer_chain():
    model = AA(12, 1.0, 0.2, 0.9, boundary="periodic")
    for t in (3, 1e7):
        exact, tdvp = (evolve(model, 0.2, t, start=0.1, method=method) for method in ("exact", "tdvp"))
        assert tdvp.log_Z == pytest.approx(exact.log_Z, rel=1e-6)
        np.testing.assert_allclose(tdvp.density, exact.density, atol=1e-5)


@pytest.mark.parametrize("start", [None, 0.1])
def test_probability_is_conserved(start):
    # At s = 0 itself Z is not computed.
    history = evolve(East(40, 0.3), 1e-300, 5, start=start)
    assert history.log_Z == pytest.approx(0, abs=1e-6 if start else 1e-12)
    assert history.density[0] == pytest.approx(start or 0.3)


@pytest.mark.parametrize(
    ("model", "s"),
    [(East(100, 0.3), -0.1), (FA(100, 0.3), -0.1), (FA(100, 0.3), 0.1), (FA(100, 0.5, boundary="facilitated"), 0.1)],
    ids=str,
)
@pytest.mark.slow
def test_long_histories_tend_to_the_leading_state(model, s):
    solution = solve(model, s)
    short, long = (evolve(model, s, t, tau=t / 2) for t in (3000, 1e9))
    assert (long.log_Z - short.log_Z) / (long.t - short.t) == pytest.approx(solution.psi, rel=1e-7)
    assert (evolve(model, s, 4000, tau=2000).log_Z - short.log_Z) / 1000 == pytest.approx(solution.psi, rel=1e-5)
    assert short.density == pytest.approx(solution.density, abs=1e-5)


def test_a_phase_that_starts_below_the_cutoff_still_wins():
    model = FA(100, 0.5, boundary="facilitated")
    with pytest.warns(ConvergenceWarning, match="too little weight"):
        history = evolve(model, 0.01, 1000, tau=500)
    assert history.error < 0.1
    assert history.density == pytest.approx(solve(model, 0.01).density, abs=1e-5)


def test_a_partner_level_that_never_decays_is_kept():
    # The last spin is frozen for far longer than the history lasts.
    tdvp, exact = (evolve(East(9, 0.03), 1.5, 1e5, method=method) for method in ("tdvp", "exact"))
    assert abs(tdvp.log_Z - exact.log_Z) <= tdvp.error + exact.error < 1e-3
    np.testing.assert_allclose(tdvp.density, exact.density, atol=1e-5)


def assert_covered(history, start):
    exact = evolve(history.model, history.s, history.t, tau=history.tau, start=start, method="exact")
    assert abs(history.log_Z - exact.log_Z) <= history.error + exact.error
    misses = abs(history.density_profile - exact.density_profile).mean(axis=-1)
    assert misses.max() <= history.density_error + exact.density_error


@pytest.mark.parametrize(
    ("model", "s", "t", "tau", "start"),
    [
        (East(10, 0.1), 0.17, 1e4, None, "0100000001"),
        (East(10, 0.3), 0.03, 1e4, [5000], None),
        pytest.param(East(10, 0.2), 0.04, 1e5, None, 0.5, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_slow_mode_under_the_fast_ones_is_kept(model, s, t, tau, start):
    history = evolve(model, s, t, tau=tau, start=start)
    assert history.converged
    assert_covered(history, start)


def test_two_runs_that_agree_by_chance_are_checked_against_the_leading_state():
    assert_covered(evolve(FA(10, 0.6), 0.12, 1e5, start=0.9), 0.9)


@pytest.mark.parametrize(
    ("model", "s", "t", "start"),
    [
        (FA(10, 0.05), 0.89, 1e4, "1101111001"),
        (East(10, 0.6), 1.9, 1e3, "0001000011"),
        (FA(10, 0.1), 0.57, 1e5, 0.9),
        (FA(10, 0.02, boundary="periodic"), 0.54, 100, 0.9),
    ],
    ids=str,
)
def test_the_error_covers_a_start_far_from_the_winning_phase(model, s, t, start):
    with pytest.warns(ConvergenceWarning, match="too little weight"):
        history = evolve(model, s, t, start=start)
    assert_covered(history, start)
    assert 0 <= history.density_profile.min() <= history.density_profile.max() <= 1


@pytest.mark.slow
def test_independent_spins_over_a_long_time():
    one = evolve(Unconstrained(1, 0.2), -0.5, 1e6, tau=[0, 2, 1e6], start=0.1)
    many = evolve(Unconstrained(300, 0.2), -0.5, 1e6, tau=[0, 2, 1e6], start=0.1)
    assert many.log_Z == pytest.approx(300 * one.log_Z, rel=1e-10)
    np.testing.assert_allclose(many.density, one.density, atol=1e-5)


def test_a_bond_limit_shows_in_the_error():
    with pytest.warns(ConvergenceWarning, match="raise max_bond"):
        starved = evolve(East(12, 0.2), -0.3, 20, max_bond=2)
    assert abs(starved.log_Z - evolve(East(12, 0.2), -0.3, 20, method="exact").log_Z) <= starved.error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"t": -1}, "t must be at least 0"),
        ({"tau": 2}, "tau must be at most 1"),
        ({"tau": [-0.1]}, "tau must be at least 0"),
        ({"start": "0000"}, "outside the model's sector"),
        ({"start": 0.0}, "strictly between"),
        ({"start": [1, 0]}, "each of the 4 sites"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        evolve(FA(4, 0.3), 0.1, **{"t": 1, **options})


def test_command(capsys, tmp_path):
    assert (
        run(
            [
                *"evolve fa -L 4 -c 0.3 -s 0.1 -t 2 --tau 0:2:3 --start 0100 --json --plot".split(),
                str(tmp_path / "p.png"),
            ]
        )
        == 0
    )
    record = json.loads(capsys.readouterr().out)
    assert record["log_Z"] == evolve(FA(4, 0.3), 0.1, 2, tau=[0, 1, 2], start=[0, 1, 0, 0]).log_Z
    assert record["density"][0] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("model", "s", "t", "start"),
    [(East(10, 0.1), 0, 1e5, 0.9), (East(10, 0.1), 0.001, 1e4, 0.5), (FA(10, 0.1), -0.001, 3e4, "1" + "0" * 9)],
    ids=str,
)
def test_glassy_times_in_few_steps(model, s, t, start):
    # The dense exponential, from the eigenvectors of the symmetrised operator.
    keep, every, taus = oracle.in_sector(model), oracle.configurations(model.L), [t / 300, t / 7, t]
    counts, (values, vectors) = (
        every[keep].sum(axis=1),
        np.linalg.eigh(oracle.symmetrised(model, s)[np.ix_(keep, keep)]),
    )
    root = (model.c / (1 - model.c)) ** (counts / 2)
    initial = (
        (every[keep] == list(map(int, start))).all(axis=1)
        if isinstance(start, str)
        else (start / (1 - start)) ** counts
    )

    def evolved(vector, time):
        return vectors @ (np.exp(time * (values - values[-1])) * (vector @ vectors))

    weights = [evolved(root, t - tau) * evolved(initial / initial.sum() / root, tau) for tau in taus]
    log_z, density = (
        np.log(weights[0].sum()) + t * values[-1],
        [each @ counts / each.sum() / model.L for each in weights],
    )
    steps = []
    history = evolve(model, s, t, tau=taus, start=start, progress=lambda run, now, bond: steps.append(run))
    for result in (history, evolve(model, s, t, tau=taus, start=start, method="exact")):
        assert result.converged
        assert abs(result.log_Z - log_z) <= result.error + 1e-9
        np.testing.assert_allclose(result.density, density, atol=result.density_error + 1e-9, rtol=0)
    assert steps.count(0) < 500


@pytest.mark.parametrize("s", [0.0, 0.01])
@pytest.mark.parametrize("model", [East(8, 0.05), ASEP(8, alpha=1e-4, beta=2e-4)], ids=["East", "ASEP"])
def test_the_exact_method_takes_long_steps_past_the_size_that_it_squares(model, s, monkeypatch):
    def history():
        return evolve(model, s, 1e6, tau=[0, 1e4, 5e5, 1e6], start=0.9, method="exact")

    squared, steps, decayed = history(), [], exact_evolution.decayed
    monkeypatch.setattr(exact_evolution, "_LARGEST_SQUARED", 0)
    monkeypatch.setattr(exact_evolution, "decayed", lambda *arguments: steps.append(1) or decayed(*arguments))
    stepped = history()
    assert abs(stepped.log_Z - squared.log_Z) <= stepped.error < 1e-6
    assert abs(stepped.density - squared.density).max() <= stepped.density_error < 1e-8
    assert 0 < len(steps) < 30


@dataclass(frozen=True)
class Ising(Model):
    """Glauber's dynamics on an open chain, with a field that grows along it."""

    L: int

    def moves(self):
        for i in range(self.L):
            near = [j for j in (i - 1, i + 1) if 0 <= j < self.L]
            for n in (0, 1):

                def rate(*others, n=n, i=i):
                    return 1 / (1 + math.exp(2 * (2 * n - 1) * (sum(2 * x - 1 for x in others) + 0.1 * i)))

                yield Move(i, n, 1 - n, 1, near, rate)


@METHODS
@pytest.mark.parametrize("density", [0.2, 0.5])
def test_a_start_has_its_density_on_every_site(method, density):
    history = evolve(Ising(6), 0, 1, tau=0, start=density, method=method)
    np.testing.assert_allclose(history.density_profile, density, atol=1e-5)
