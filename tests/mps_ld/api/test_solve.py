import math

import numpy as np
import oracle
import pytest
from hypothesis import given

from mps_ld import AA, FA, East, Unconstrained, solve
from mps_ld.theory import free_fermion_psi

METHODS = pytest.mark.parametrize("method", ["dmrg", "exact"])


@METHODS
@pytest.mark.parametrize("row", oracle.reference_rows("small"), ids=oracle.row_name)
def test_small_references(row, method):
    result = solve(oracle.model_of(row), row["s"], method=method, rtol=1e-12)
    assert result.converged
    assert result.psi == pytest.approx(row["psi"], abs=1e-10)
    for name in ("activity", "escape_rate", "density", "density_profile"):
        np.testing.assert_allclose(getattr(result, name), row[name], atol=1e-5, rtol=0)
    np.testing.assert_allclose(result.entanglement_profile, row["entanglement"], atol=1e-5, rtol=0)


@METHODS
@given(oracle.chains(), oracle.fields, oracle.density_fields)
def test_short_chains_against_dense_diagonalisation(method, model, s, h):
    result = solve(model, s, h=h, method=method)
    assert result.converged
    assert result.psi == pytest.approx(oracle.levels(model, s, h)[0][0], rel=1e-9, abs=1e-11)
    assert result.psi == pytest.approx(model.L * (result.activity - result.escape_rate - h * result.density), abs=1e-9)
    vector = oracle.dense(result.state)
    assert np.linalg.norm(vector) == pytest.approx(1)
    assert abs(vector[~oracle.in_sector(model)]).sum() < 1e-8


@METHODS
@pytest.mark.parametrize("s", [-0.5, 0.4, 2.0])
def test_the_last_east_spin_is_a_free_spin(method, s):
    # It constrains nothing, so it factors out. Its partner level can be closer than rounding.
    c, hop = 0.2, math.exp(-s) * 0.4
    spin = np.linalg.eigh([[-c, hop], [hop, c - 1]])[1][:, -1]
    assert solve(East(10, c), s, method=method).density_profile[-1] == pytest.approx(spin[1] ** 2, abs=1e-7)


@pytest.mark.parametrize(("boundary", "s"), [("open", -0.3), ("open", 0.4), ("periodic", -0.3)])
def test_long_aa_chain_against_free_fermions(boundary, s):
    model = AA(1000, 1.5, 0.5, boundary=boundary)
    assert solve(model, s).psi == pytest.approx(free_fermion_psi(model, s), rel=1e-8)


def test_unconstrained_closed_form():
    per_site = (math.sqrt(1 + 4 * 0.3 * 0.7 * (math.exp(-1.4) - 1)) - 1) / 2
    result = solve(Unconstrained(500, 0.3), 0.7)
    assert (result.psi, result.bond_dimension) == (pytest.approx(500 * per_site, rel=1e-12), 1)


@pytest.mark.parametrize("model", [FA, East])
@pytest.mark.parametrize("s", [-0.8, -2.0])
def test_a_long_ring_has_no_seam(model, s):
    # Its correlations are short, so ψ/L is that of a small ring. Plain two-site sweeps never join the ends.
    small = solve(model(18, 0.5, boundary="periodic"), s, method="exact").psi / 18
    result = solve(model(160, 0.5, boundary="periodic"), s)
    assert result.psi / 160 == pytest.approx(small, rel=1e-7)
    assert np.ptp(result.density_profile) < 1e-3


def test_iterative_diagonalisation_agrees_with_dmrg():
    model = FA(14, 0.3, boundary="periodic")
    assert solve(model, 0.05, method="exact").psi == pytest.approx(solve(model, 0.05).psi, abs=1e-10)


@pytest.mark.slow
def test_exact_method_reaches_22_sites():
    model = AA(22, 1.5, 0.5)
    assert solve(model, -0.3, method="exact").psi == pytest.approx(free_fermion_psi(model, -0.3), rel=1e-11)


@pytest.mark.parametrize("model", [East(12, 0.3), FA(12, 0.3), AA(12, 1, 0.2, parity="odd")], ids=str)
def test_starts(model):
    import quimb.tensor as qtn

    cold = solve(model, 0.1)
    exact = solve(model, 0.2, method="exact")
    for start in (cold, exact, exact.state, qtn.MPS_rand_state(12, 5, seed=1)):
        assert solve(model, 0.1, start=start).psi == pytest.approx(cold.psi, rel=1e-9)


def test_bad_starts():
    import quimb.tensor as qtn

    with pytest.raises(ValueError, match="same shape"):
        solve(FA(6, 0.2), 0.1, start=solve(FA(5, 0.2), 0.1))
    with pytest.raises(ValueError, match="no weight in the model's sector"):
        solve(FA(6, 0.2), 0.1, start=qtn.MPS_computational_state("000000"))
    with pytest.raises(TypeError, match="Solution or a quimb"):
        solve(FA(6, 0.2), 0.1, start=[1, 2])


@pytest.mark.parametrize(
    ("L", "options", "message"),
    [
        (10, {"s": math.inf}, "finite"),
        (10, {"s": -51}, "at least -50"),
        (10, {"method": "lanczos"}, '"dmrg", "exact"'),
        (10, {"rtol": 0, "atol": 0}, "both 0"),
        (10, {"max_bond": 0}, "at least 1"),
        (40, {"method": "exact"}, "memory"),
        (100_000, {"method": "exact"}, "memory"),
        (200, {"max_bond": 100_000}, "Lower max_bond"),
    ],
)
def test_bad_arguments(L, options, message):
    with pytest.raises(ValueError, match=message):
        solve(East(L, 0.2), **{"s": 0.1, **options})


def test_progress_reports_each_half_sweep():
    seen = []
    result = solve(East(30, 0.2), -0.1, progress=seen.append)
    assert [now.sweep for now in seen] == [(count + 1) / 2 for count in range(len(seen))]
    assert seen[-1].psi == result.psi


@pytest.mark.parametrize("s", [2.2, 2.4, 2.6, 2.8])
def test_a_band_narrower_than_rounding_leaves_the_exact_vector_positive(s):
    found = solve(East(6, 0.1, boundary="periodic"), s, h=-0.05, method="exact")
    assert found.error < 1e-13
