import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mps_ld
from mps_ld import ASEP, ContactProcess, ConvergenceWarning, solve
from mps_ld.theory import asep_low_density_psi, asep_maximal_current_psi
from scripts.calibration.driven_models import driven_case

ROWS = json.loads((Path(__file__).parents[2] / "reference" / "driven.json").read_text())


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['model']}{row['args']['L']}-{row['s']:.3g}")
def test_reference(row):
    result = solve(getattr(mps_ld, row["model"])(**row["args"]), row["s"])
    assert result.converged
    assert abs(result.psi - row["psi"]) <= 1e-8 * abs(row["psi"]) + row["uncertainty"]
    for name in {"activity", "density_profile"} & set(row):
        assert getattr(result, name) == pytest.approx(row[name], abs=1e-5)


@pytest.mark.parametrize(
    "seed", [*range(8), 34, 42, 65, 92, 10112, *(pytest.param(n, marks=pytest.mark.slow) for n in range(8, 34))]
)
def test_random_models(seed):
    case = driven_case(seed)
    result = solve(case.model, case.s, h=case.h)
    assert result.converged
    assert abs(result.psi - case.psi) <= result.error + case.uncertainty
    if case.profile is not None:
        assert result.density_profile == pytest.approx(case.profile, abs=1e-4)


@settings(max_examples=10)
@given(st.floats(0.1, 0.9), st.floats(0.2, 1), st.floats(0.05, 1), st.floats(-0.5, 0.5))
def test_gallavotti_and_cohens_symmetry(q, alpha, gamma, s):
    model = ASEP(8, 1, q, alpha=alpha, beta=0.7, gamma=gamma, delta=0.2)
    affinity = math.log(alpha * 0.7 / (gamma * 0.2) / q**7) / 9
    assert solve(model, s).psi == pytest.approx(solve(model, affinity - s).psi, abs=1e-9)


def test_the_symmetric_point_of_a_current_goes_the_symmetric_way():
    model = ASEP(10, 1, 0.5, alpha=0.6, beta=0.7, gamma=0.1, delta=0.2)
    s = math.log(0.6 * 0.7 / (0.1 * 0.2) / 0.5**9) / 11 / 2
    result = solve(model, s)
    assert result.psi == pytest.approx(solve(model, s + 1e-6, method="exact").psi, abs=1e-10)
    assert result.expectation([[0, 1], [1, 0]], 3) > 0  # which only a symmetric state has


@pytest.mark.parametrize("options", [{"max_bond": 2}, {"max_bond": 6}, {"max_sweeps": 1}, {"max_sweeps": 2}], ids=str)
def test_a_starved_run_says_so_and_its_error_covers(options):
    model = ASEP(40, alpha=1, beta=1)
    with pytest.warns(ConvergenceWarning, match="limit reached"):
        result = solve(model, -0.05, **options)
    assert abs(result.psi - asep_maximal_current_psi(model, -0.05)) <= result.error


def test_low_density_needs_no_large_bond_at_any_length():
    model = ASEP(400, alpha=0.1, beta=0.9)
    result = solve(model, -0.001)
    assert result.psi == pytest.approx(asep_low_density_psi(model, -0.001), rel=1e-8)
    assert result.bond_dimension <= 8


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
@pytest.mark.parametrize(("L", "s"), [(30, 0.08), (50, 0.05)])
def test_low_current(L, s):
    result = solve(ASEP(L, alpha=1, beta=1), s, rtol=1e-7)
    assert result.error < 1e-5
    assert -0.6 < result.psi < -0.5
    assert result.psi == pytest.approx(L * (result.activity - result.escape_rate), abs=1e-4)
    assert result.density_profile == pytest.approx(1 - result.density_profile[::-1], abs=1e-9)


def test_the_phase_that_leads_is_found_on_both_sides_of_a_crossing():
    model = ContactProcess(40, 6.0, 0.01)
    active, quiet = solve(model, 0.002), solve(model, 0.02)
    assert active.density > 0.7
    assert quiet.density < 0.05
    # The empty chain's escape rate bounds ψ from below.
    assert -0.4 < quiet.psi < active.psi < 0


def test_two_phases_that_are_images_are_averaged_over():
    result = solve(ASEP(60, alpha=0.2, beta=0.2), 0.04)
    assert result.density == pytest.approx(0.5, abs=1e-12)
    assert result.psi == pytest.approx(4 * math.expm1(-2.44) / (5 * (math.exp(-2.44) + 4)), rel=1e-7)
    assert np.ptp(mps_ld.sample_configurations(result, 50).mean(axis=1)) > 0.6


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_most_runs_beside_a_rival_phase_converge_and_every_error_covers():
    # Whether one such run derails depends on its last bits, so many are judged.
    fields = np.linspace(0.019, 0.021, 21)
    results = [solve(ASEP(60, alpha=0.2, beta=0.2), s) for s in fields]
    for s, result in zip(fields, results, strict=True):
        assert abs(result.psi - 4 * math.expm1(-61 * s) / (5 * (math.exp(-61 * s) + 4))) <= result.error
        assert result.density == pytest.approx(0.5, abs=1e-12)
    assert sum(result.converged for result in results) > len(fields) / 2


@pytest.mark.parametrize("s", [4.0, 6.0])
@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_phases_that_only_a_gauge_keeps_from_being_images_are_mixed_or_said_to_tie(s):
    chain = ASEP(7, alpha=0.1, beta=0.1)
    one_bond = solve(mps_ld.Tilted(chain, weight=lambda move: float(move.sites == 0)), s)
    assert abs(one_bond.psi - solve(chain, s / 8, method="exact").psi) <= one_bond.error + 1e-13
    assert not one_bond.converged or one_bond.density == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize(("L", "rate", "field"), [(6, 0.1, 4.5), (6, 0.1, 3.5), (7, 0.15, 4.0), (8, 0.1, 3.0)])
@pytest.mark.parametrize("imbalance", [0, 1e-7])
@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_a_rival_that_only_one_attempt_has_seen_is_not_forgotten(L, rate, field, imbalance):
    chain = ASEP(L, alpha=rate, beta=rate * (1 + imbalance))
    exact, one_bond = solve(chain, field / (L + 1), method="exact"), lambda move: float(move.sites == 0)
    found = solve(chain, field / (L + 1)) if imbalance else solve(mps_ld.Tilted(chain, weight=one_bond), field)
    assert abs(found.psi - exact.psi) <= found.error + 1e-13
    assert not found.converged or found.density == pytest.approx(exact.density, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "s"),
    [
        (ASEP(8, 1, 0.0853, alpha=0.75, beta=0.75000709), 0.699),
        (ASEP(5, 1, 0.557, alpha=0.153, beta=0.15300000931), 1.02),
        (ContactProcess(5, 5.08, 0), 2.09),
    ],
    ids=["a close phase that does not settle", "a tiny residual", "two edges"],
)
@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_a_level_just_below_hides_no_error(model, s):
    found, exact = solve(model, s), solve(model, s, method="exact")
    assert abs(found.psi - exact.psi) <= found.error
    assert not found.converged or found.density_profile == pytest.approx(exact.density_profile, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "s"), [(ContactProcess(8, 1, 0.001), 0.5), (ASEP(8, alpha=0.3, beta=0.7), -1)], ids=["contact", "asep"]
)
def test_product_states_admit_what_they_lose(model, s):
    with pytest.warns(ConvergenceWarning, match="max_bond"):
        swept = solve(model, s, max_bond=1)
    assert abs(swept.psi - solve(model, s, method="exact").psi) <= swept.error


def test_a_vector_that_the_bond_limit_wipes_out_is_flagged():
    model = ASEP(18, 1, 0, boundary="periodic", particles=10)
    with pytest.warns(ConvergenceWarning):
        swept = solve(model, -0.0082, max_bond=2)
    assert abs(swept.psi - solve(model, -0.0082).psi) <= swept.error
