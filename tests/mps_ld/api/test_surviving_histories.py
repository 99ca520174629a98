import math
from dataclasses import dataclass

import numpy as np
import oracle
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from mps_ld import (
    ASEP,
    ContactProcess,
    Model,
    Move,
    NotEmpty,
    clone,
    cumulants,
    evolve,
    load,
    sample_trajectory,
    scan,
    solve,
    spectrum,
)
from mps_ld.cli import run

ROWS = [row for row in oracle.reference_rows("spectra") if row["kind"] == "survival"]


@dataclass(frozen=True)
class Annihilating(Model):
    """On a ring, where one jump can empty two sites."""

    L: int
    birth: float
    absorbing: bool = True
    boundary = "periodic"

    def moves(self):
        for site in range(self.L):
            yield Move((site, site + 1), (1, 1), (0, 0), 0.7)
            yield Move(site, 1, 0, 0.2)
            yield from (Move((site, site + 1), before, (1, 1), self.birth) for before in ((0, 1), (1, 0)))

    def sector(self):
        return NotEmpty(absorbing=self.absorbing)

    def jumps(self, n):
        for site, other in ((site, (site + 1) % self.L) for site in range(self.L)):
            yield {site: 0, other: 0}, 0.7 * n[site] * n[other]
            yield {site: 0}, 0.2 * n[site]
            yield {site: 1, other: 1}, self.birth * (n[site] != n[other])


def contact_jumps(model, n):
    for site, (left, right) in enumerate(zip((0, *n), (*n[1:], 0), strict=False)):
        yield {site: 1 - n[site]}, 1 if n[site] else model.infection * (left + right) / 2


def generator(model, s, h=0.0):
    """Without the empty chain, and its off-diagonal part."""
    jumps = model.jumps if isinstance(model, Annihilating) else lambda n: contact_jumps(model, n)
    rates = oracle.rate_matrix(model.L, jumps)
    costs = rates.sum(axis=0) + h * oracle.configurations(model.L).sum(axis=1)
    return (math.exp(-s) * rates - np.diag(costs))[1:, 1:], math.exp(-s) * rates[1:, 1:]


def dense_result(model, s, h=0.0):
    """ψ, the activity, and the bulk and the final density profile."""
    (matrix, jumps), states = generator(model, s, h), oracle.configurations(model.L)[1:]
    values, lefts, rights = scipy.linalg.eig(matrix, left=True)
    left, right = (abs(each[:, values.real.argmax()]) for each in (lefts, rights))
    bulk = left * right / (left @ right)
    return (
        values.real.max(),
        left @ jumps @ right / (left @ right) / model.L,
        bulk @ states,
        right @ states / right.sum(),
    )


@pytest.mark.parametrize("row", ROWS, ids=oracle.row_name)
def test_the_reference_decay_rates(row):
    result = solve(oracle.model_of(row), row["s"])
    assert result.converged and result.psi == pytest.approx(row["psi"], rel=1e-7)


@settings(max_examples=20)
@given(
    st.sampled_from([lambda L, rate: ContactProcess(L, 2 * rate, 0), Annihilating]),
    st.integers(3, 7),
    st.floats(0.3, 3),
    st.floats(-0.5, 0.5),
    st.just(0.0) | st.floats(-0.3, 0.3),
    st.sampled_from(["dmrg", "exact"]),
)
def test_against_the_dense_generator_without_the_empty_chain(kind, L, rate, s, h, method):
    result, (psi, activity, bulk, final) = (
        solve(kind(L, rate), s, h=h, method=method),
        dense_result(kind(L, rate), s, h),
    )
    assert result.converged and abs(result.psi - psi) <= result.error + 1e-13
    assert result.activity == pytest.approx(activity, rel=1e-4)
    assert result.density_profile == pytest.approx(bulk, abs=1e-4)
    assert result.final_density_profile == pytest.approx(final, abs=1e-4)
    if method == "dmrg":
        assert oracle.dense(result.right_state)[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("model", "s"), [(ContactProcess(6, 1.0, 0), 0.0), (Annihilating(5, 0.4), -0.2)])
@pytest.mark.filterwarnings("ignore::mps_ld.AncestryWarning")
def test_cloning_and_sampling_follow_the_histories_that_survive(model, s):
    psi, activity, bulk, _ = dense_result(model, s)
    estimate = clone(model, s, clones=200, workers=1)
    assert abs(estimate.psi - psi) < 4 * estimate.error < 0.03
    assert abs(estimate.activity - activity) < 4 * estimate.activity_error
    history = sample_trajectory(solve(model, s), 2000)
    assert history.configurations(history.times).any(axis=1).all()
    assert abs(history.density - bulk.mean()) < 4 * history.density_error


def test_the_survival_probability_the_levels_and_the_cumulants():
    model, (matrix, _) = ContactProcess(6, 2.5, 0), generator(ContactProcess(6, 2.5, 0), 0)
    survival = evolve(model, 0, 7, start="111111", method="exact").log_Z
    assert survival == pytest.approx(math.log(scipy.linalg.expm(7 * matrix)[:, -1].sum()))
    assert spectrum(model, 0, 3).values.real == pytest.approx(np.sort(np.linalg.eigvals(matrix).real)[:-4:-1])
    assert cumulants(model, order=2).values[0] == pytest.approx(6 * dense_result(model, 0)[1])


def test_scans_files_and_the_command(tmp_path, capsys):
    model = Annihilating(5, 0.9)
    psi, _, _, final = dense_result(model, 0)
    assert scan(model, s=[0, 0.1], workers=1).psi.values.ravel()[0] == pytest.approx(psi)
    solve(model, 0).save(tmp_path / "stored.h5")
    stored = load(tmp_path / "stored.h5")
    assert stored.final_density_profile == pytest.approx(final, abs=1e-5)
    assert solve(stored.model, 0, start=stored).psi == pytest.approx(psi)
    assert run(["solve", "contact-process", "-L", "10", "--infection", "3.29785", "--spontaneous", "0", "-s", "0"]) == 0
    assert "-0.05508492" in capsys.readouterr().out


def test_a_move_into_the_empty_chain_names_its_remedy():
    with pytest.raises(ValueError, match=r"NotEmpty\(absorbing=True\)"):
        solve(Annihilating(5, 1.0, absorbing=False), 0)


def test_critical_lifetimes_grow_with_the_dynamical_exponent():
    short, long = (solve(ContactProcess(L, 3.29785, 0), 0) for L in (25, 50))
    assert long.converged and math.log2(short.psi / long.psi) == pytest.approx(1.5807, abs=0.04)


@pytest.mark.parametrize("method", ["dmrg", "exact"])
def test_a_closed_asep_relaxes_as_one_walker_does(method):
    levels = spectrum(ASEP(9, 1, 0.4, particles=4), 0, method=method)
    assert levels.gap == pytest.approx(1.4 - 2 * math.sqrt(0.4) * math.cos(math.pi / 9))
