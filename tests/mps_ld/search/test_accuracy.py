"""The right branch, an honest error, and faults that other DMRG codes are known for."""

import math

import numpy as np
import oracle
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from mps_ld import AA, FA, ConvergenceWarning, East, solve, spectrum
from mps_ld.theory import free_fermion_psi


@pytest.mark.parametrize("row", oracle.reference_rows("large"), ids=oracle.row_name)
def test_large_references(row):
    result = solve(oracle.model_of(row), row["s"])
    assert result.converged
    assert abs(result.psi - row["psi"]) <= 1e-8 * abs(row["psi"]) + 1e-11 + row["uncertainty"]


def test_an_active_ring_has_the_bulk_value_of_open_chains():
    # Walls add a constant, which the difference of two lengths removes.
    short, long = (solve(FA(L, T=0.91, boundary="facilitated"), -0.05, rtol=1e-11).psi for L in (100, 200))
    assert solve(FA(100, T=0.91, boundary="periodic"), -0.05).psi == pytest.approx(long - short, rel=1e-8)


def test_a_start_on_the_wrong_branch_does_not_win():
    model = FA(200, 0.5, boundary="facilitated")
    active, inactive = solve(model, 0.001), solve(model, 0.002)
    assert (active.phase, inactive.phase) == ("active", "inactive")
    assert solve(model, 0.002, start=active).psi == pytest.approx(-0.093596224696, rel=1e-8)
    assert solve(model, 0.001, start=inactive).psi == pytest.approx(-0.075154128478, rel=1e-8)


@pytest.mark.parametrize(
    ("model", "s", "h"),
    [(FA(13, 0.3), 1, -0.24), (FA(13, 0.3, constraint="sum"), 4, -0.3), (FA(13, 0.3, boundary="periodic"), 4, -0.3)],
    ids=["a crystal", "both edges", "a crystal with a defect"],
)
def test_phases_that_only_h_brings_out(model, s, h):
    assert solve(model, s, h=h).psi == pytest.approx(solve(model, s, h=h, method="exact").psi, abs=1e-10)


def test_psi_is_convex_in_h():
    psi = [solve(FA(60, 0.3), 0.6, h=h).psi for h in np.linspace(-0.3, -0.2, 21)]
    assert (np.diff(psi, 2) > -1e-8).all()


def test_edge_states_are_superposed():
    result = solve(FA(201, 0.3), 0.4)
    np.testing.assert_allclose(result.density_profile, result.density_profile[::-1], atol=1e-9)
    assert result.entanglement_profile[100] == pytest.approx(math.log(2), abs=1e-9)


def test_an_odd_start_still_gives_the_positive_state():
    model = FA(60, 0.3)
    even, odd = spectrum(model, 0.4, rtol=1e-11).solutions
    assert abs(solve(model, 0.4, start=odd).state @ even.state) == pytest.approx(1)


@pytest.mark.parametrize("model", [FA(150, 0.25, boundary="periodic"), East(77, 0.5, boundary="periodic")], ids=str)
def test_an_inactive_ring_is_uniform(model):
    density = solve(model, 0.3).density_profile
    assert np.ptp(density) < 1e-3 * density.mean()


@pytest.mark.parametrize(
    ("model", "low", "high"), [(FA(400, 0.5, boundary="facilitated"), 4e-4, 7e-4), (East(400, 0.5), 2.5e-4, 4.5e-4)]
)
def test_psi_is_convex_and_decreasing_through_the_transition(model, low, high):
    # Each grid closes in on the kink of the one before.
    for _ in range(3):
        grid = np.linspace(low, high, 9)
        results = [solve(model, s) for s in grid]
        psi, error = np.array([(result.psi, result.error) for result in results]).T
        assert all(result.converged for result in results)
        assert (results[0].phase, results[-1].phase) == ("active", "inactive")
        assert (np.diff(psi) < 0).all()
        assert (np.diff(psi, 2) >= -np.convolve(error, [1, 2, 1], "valid")).all()
        kink = np.diff(psi, 2).argmax() + 1
        low, high = grid[kink - 1], grid[kink + 1]


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
@given(
    oracle.chains(8, 9),
    st.floats(-1, 1),
    st.sampled_from([{"max_bond": 1}, {"max_bond": 2}, {"max_bond": 4}, {"max_sweeps": 1}, {"rtol": 1e-3}]),
)
def test_starved_runs_are_lower_bounds_and_honest(model, s, options):
    exact, result = oracle.levels(model, s)[0][0], solve(model, s, **options)
    tolerance = 1e-11 + options.get("rtol", 1e-8) * abs(exact)
    assert result.psi <= exact + 1e-12
    assert not result.converged or exact - result.psi <= 10 * tolerance
    assert result.bond_dimension <= options.get("max_bond", math.inf)


@pytest.mark.parametrize("option", ["max_bond", "max_sweeps"])
def test_an_unconverged_run_says_so(option):
    with pytest.warns(ConvergenceWarning, match=f"raise {option}"):
        result = solve(East(100, 0.05), -0.001, **{option: 2})
    assert not result.converged
    assert result.error >= 0.00123788224 - result.psi > 1e-7


def test_a_bond_too_small_for_a_rings_seam_is_not_converged():
    model = AA(25, 0.995, 0.672, boundary="periodic")
    with pytest.warns(ConvergenceWarning, match="max_bond"):
        result = solve(model, -0.294, max_bond=4)
    assert result.error >= free_fermion_psi(model, -0.294) - result.psi


def test_a_tolerance_below_rounding_is_reported():
    with pytest.warns(ConvergenceWarning, match="raise rtol or atol"):
        assert not solve(East(8, 0.3), -0.5, rtol=1e-17, atol=0).converged


def test_the_seed_does_not_matter():
    first, again, other = (solve(FA(60, 0.3), 0.004, seed=seed) for seed in (0, 0, 1))
    assert first.psi == again.psi == other.psi
    assert first.density_profile.tolist() == again.density_profile.tolist()


def test_a_warm_start_moves_for_a_tiny_field():
    model = East(12, 0.1)
    result = solve(model, 1e-6, start=solve(model, 0), atol=1e-15)
    assert result.psi == pytest.approx(solve(model, 1e-6, method="exact").psi, abs=1e-14)


@pytest.mark.parametrize(("model", "s"), [(East(2000, 0.01), 0), (East(2000, 0.01), 0.5), (FA(2000, 0.01), 0.5)])
def test_long_cold_chains_stay_finite(model, s):
    result = solve(model, s)
    assert result.converged
    for profile in (result.entanglement_profile, result.density_profile, result.final_density_profile):
        assert np.isfinite(profile).all()
    assert result.variance >= 0


def test_the_variance_of_an_exact_state_is_at_its_floor():
    assert 0 <= solve(East(1000, 0.1), 0).variance < (1e-15 * 1000) ** 2


# On that ring one excitation and a full chain have the same escape rate.
@pytest.mark.filterwarnings("ignore:.*competing states tie")
@pytest.mark.parametrize("s", [-50, 50])
@pytest.mark.parametrize("model", [FA(8, 0.3), East(9, 0.9, boundary="periodic")], ids=str)
def test_the_strongest_fields(model, s):
    assert solve(model, s).psi == pytest.approx(oracle.levels(model, s)[0][0], rel=1e-9)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_ring_does_not_care_about_the_unit_of_time(unit):
    model = AA(40, 1.5 * unit, 0.5 * unit, boundary="periodic")
    assert solve(model, -0.3, atol=0).psi == pytest.approx(free_fermion_psi(model, -0.3), rel=1e-8)


def test_failing_factorisations_fall_back(monkeypatch):
    expected = solve(FA(8, 0.3), 0.1).entanglement_profile
    drivers = []

    def fail(*_, **__):
        raise np.linalg.LinAlgError("did not converge")

    for name in ("svd", "eigh"):
        real = getattr(scipy.linalg, name)
        monkeypatch.setattr(np.linalg, name, fail)
        monkeypatch.setattr(
            scipy.linalg, name, lambda *a, real=real, **k: drivers.append(real.__name__) or real(*a, **k)
        )
    for method in ("dmrg", "exact"):
        np.testing.assert_allclose(solve(FA(8, 0.3), 0.1, method=method).entanglement_profile, expected, atol=1e-6)
    assert set(drivers) == {"svd", "eigh"}
