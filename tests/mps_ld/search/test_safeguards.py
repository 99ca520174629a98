"""Cases in which one rule alone stands between the result and an error that is too small."""

import math

import numpy as np
import oracle
import pytest

from mpo_builders.operators.sparse import sector_basis, tilted_matrix
from mps_ld import ASEP, FA, ContactProcess, East, evolve, solve, spectrum
from mps_ld.algorithms.result import Doubt, ErrorParts, Stop
from mps_ld.algorithms.two_sided.dmrg import REGULARISED, TwoSidedDMRG
from mps_ld.search.driven import leading
from mps_ld.search.driven.racer import TwoSidedRacer
from mps_ld.tensor.dense import state_from_vector
from mps_ld.tensor.pair import Pair
from scripts.calibration import infinite, transition
from scripts.calibration.driven_models import driven_case
from scripts.calibration.user_models import long_case, short_case

pytestmark = pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")


@pytest.mark.parametrize(
    ("case", "options"),
    [
        pytest.param(lambda: driven_case(10089), {"rtol": 1e-4}, id="a first gauge that spreads the field"),
        pytest.param(lambda: driven_case(10249), {"max_bond": 2}, id="the variance at the bond limit"),
        pytest.param(lambda: long_case(700442), {}, id="ridding the winner of a level just below it"),
        pytest.param(lambda: short_case(700074), {}, id="a check wherever a number is conserved"),
    ],
)
def test_a_solve_is_within_its_error(case, options):
    model, s, h, psi, uncertainty, *_ = case()
    found = solve(model, s, h=h, **options)
    assert abs(found.psi - psi) <= found.error + uncertainty


def test_runs_do_not_merge_before_they_have_found_their_phases():
    model, s = ASEP(10, alpha=0.0361, beta=0.0359210990505638), 0.115
    found = solve(model, s)
    assert abs(found.psi - solve(model, s, method="exact").psi) <= found.error


@pytest.mark.parametrize(
    ("model", "s"),
    [
        (ASEP(7, alpha=1.55e-5, beta=1.19e-5), 0.0548),
        (ASEP(6, alpha=5.84e-8, beta=8.79e-8), 0.01),
        (ASEP(7, alpha=6.27e-9, beta=1.7e-8), -0.13),
        (ASEP(7, 1, 0.7, alpha=6.06e-7, beta=6.07e-7, observable="activity"), -0.0722),
        (ASEP(8, 1, 0.7, alpha=5.11e-7, beta=6.9e-5), 0.879),
    ],
    ids=str,
)
def test_a_driven_chain_with_a_nearly_conserved_number_is_flagged(model, s):
    found = solve(model, s, max_sweeps=30)
    assert not found.converged
    assert abs(found.psi - solve(model, s, method="exact").psi) <= found.error


def test_a_slow_move_beside_a_fast_one_of_its_kind_is_no_obstacle():
    model, s = ContactProcess(8, 1.0, 1e-7), 0.5
    found = solve(model, s)
    assert found.converged and abs(found.psi - solve(model, s, method="exact").psi) <= found.error


def test_a_driven_level_that_changes_sign_is_not_the_leading_one():
    problem = oracle.posed(ASEP(4, alpha=0.2, beta=0.2), 0.1)
    values, lefts = np.linalg.eig(tilted_matrix(sector_basis(problem.tables), 0.1, 0.0).toarray())
    second = np.argsort(-values.real)[1]
    right, left = (
        state_from_vector(each.real / np.linalg.norm(each), 4, 2)
        for each in (np.linalg.inv(lefts)[second], lefts.T[second])
    )
    run = TwoSidedDMRG(problem, Pair(right, left, np.ones((4, 2))))
    run.psi, run.error_parts, run.stop = values[second].real, ErrorParts(), Stop.FINISHED
    assert leading._judged(TwoSidedRacer(problem, print, REGULARISED), run, [], []).doubts == {Doubt.SPURIOUS}  # noqa: SLF001


def test_a_level_that_no_start_leads_to_is_not_skipped():
    # Orthogonal states with these values exist, so the true levels lie no lower. Without the check both are 0.01 lower.
    assert (spectrum(East(63, 0.512), 0.0116, 5).values[3:] > [-0.07257, -0.0755]).all()


def test_a_level_on_one_edge_gains_what_tunnelling_to_the_other_is_worth():
    # A state with this value exists, as above. Without its image it stays 8 errors lower.
    found = spectrum(FA(39, 0.539, boundary="facilitated"), 0.0997, 4)
    assert found.values[3] + found.errors[3] > -0.60360344


@pytest.mark.parametrize(
    ("model", "s", "t", "start"),
    [
        pytest.param(East(8, 0.1, boundary="periodic"), 0.0042, 1e3, "10110110", id="a start without the symmetry"),
        pytest.param(FA(9, 0.05), 1.6, 1e3, 0.5, id="a tail that a tighter solve moves"),
    ],
)
def test_a_history_is_within_its_errors(model, s, t, start):
    found, exact = (evolve(model, s, t, start=start, method=method) for method in ("dmrg", "exact"))
    assert abs(found.log_Z - exact.log_Z) <= found.error + exact.error
    assert (
        abs(found.density_profile - exact.density_profile).mean(axis=-1).max()
        <= found.density_error + exact.density_error
    )


@pytest.mark.parametrize("seed", [0, 43, 46])
def test_an_infinite_chain_near_its_kink_is_within_its_error(seed):
    assert all(row["true_error"] <= row["error"] + row["uncertainty"] for row in infinite.check(seed))


def test_the_correlation_length_bounds_what_truncation_costs_an_infinite_chain():
    assert solve(East(math.inf, 0.25), -0.00324, max_bond=32, max_sweeps=80).converged


def test_a_peak_is_not_refined_below_the_noise_of_its_solves():
    assert all(row["true_error"] <= row["error"] for row in transition.check(10004))
