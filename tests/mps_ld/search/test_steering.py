"""Each steering rule that is there for convergence or for an honest error, on a case that shows what it is for."""

import itertools
import math

import numpy as np
import oracle
import pytest

from mps_ld import (
    AA,
    ASEP,
    FA,
    ContactProcess,
    ConvergenceWarning,
    East,
    autocorrelation,
    cumulants,
    evolve,
    solve,
)
from mps_ld.algorithms import eigensolve
from mps_ld.algorithms.result import ErrorParts, Stop
from mps_ld.algorithms.truncation import Loss
from mps_ld.algorithms.two_sided.dmrg import TwoSidedDMRG
from mps_ld.algorithms.two_sided.errors import ErrorEstimate
from mps_ld.search import combine, racer
from mps_ld.search.driven.racer import TwoSidedRacer
from mps_ld.search.symmetrise import is_symmetric, look_alike, symmetrised
from mps_ld.tasks.evolution.limit import Limit, Snapshot
from mps_ld.tensor.dense import state_from_vector
from mps_ld.tensor.mps import product_state
from mps_ld.tensor.pair import Pair
from mps_ld.theory import free_fermion_psi


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "s", "options"),
    [
        pytest.param(ContactProcess(12, 2.44, 0.093), -0.695, {"max_bond": 2}, id="cutting further at the bond limit"),
        pytest.param(ASEP(6, alpha=0.116, beta=0.116), 0.6194, {}, id="a slow front"),
    ],
)
def test_a_driven_error_covers(model, s, options):
    found, exact = solve(model, s, **options), solve(model, s, method="exact")
    assert abs(found.psi - exact.psi) <= found.error + exact.error


def test_a_run_that_diverges_goes_back_to_its_least_residual_iterate():
    run = TwoSidedDMRG(oracle.posed(ASEP(16, alpha=1, beta=1), -0.1), Pair.of(product_state(np.ones((16, 2)))))
    for _ in range(5):
        run.advance()
    psi, bond = run.psi, run.progress.bond_dimension
    run.changes.append(1.0)
    run._restart_if_diverged()  # noqa: SLF001
    assert run.has_diverged and run.progress.bond_dimension < bond
    run.advance()
    assert run.psi == pytest.approx(psi, rel=1e-6)


def test_small_steps_hide_no_value_that_jumps():
    # Vectors of little overlap: their quotient moves though neither vector does.
    estimate = ErrorEstimate(oracle.posed(ASEP(4, alpha=1, beta=1), -0.1), 1.0)
    pair = Pair.of(product_state(np.full((4, 2), math.sqrt(0.5))))
    errors = [estimate.after(value, pair, gain=0.0, loss=Loss(0.0, 0.0)).total for value in (1.1, 0.9, 1.1, 0.9)]
    assert min(errors) > 0.1


def test_a_steady_value_hides_no_profile_that_moves():
    estimate, errors = ErrorEstimate(oracle.posed(ASEP(4, alpha=1, beta=1), -0.1), 1.0), []
    for angle in 0.5 + 0.01 * np.arange(12):
        pair = Pair.of(product_state(np.tile([math.cos(angle), math.sin(angle)], (4, 1))))
        errors.append(estimate.after(1.0, pair, gain=1.0, loss=Loss(0.0, 0.0)).total)
    assert 1e-4 < errors[-1] < 1e-2


def test_the_mixer_gives_way_at_the_bond_limit():
    model, s = AA(86, 0.582, 0.537, boundary="periodic"), 0.00221
    assert solve(model, s, max_bond=2).psi == pytest.approx(free_fermion_psi(model, s), rel=1e-8)


def test_a_driven_run_that_finds_no_phase_is_dropped():
    assert solve(ASEP(400, alpha=0.1, beta=0.9), -0.001).sweeps < 16


def test_a_driven_run_that_falls_short_counts_its_hidden_error_once(monkeypatch):
    monkeypatch.setattr(ErrorEstimate, "hidden_by_truncation", lambda *_: 2 * run.tolerance)
    problem = oracle.posed(ASEP(4, alpha=1, beta=1), -0.1, rtol=1e-8)
    run = TwoSidedDMRG(problem, Pair.of(product_state(np.ones((4, 2)))))
    while not run.stop:
        run.advance()
    assert run.error == pytest.approx(2 * run.tolerance, rel=0.2, abs=0)


@pytest.mark.parametrize(
    ("changes", "values"),
    [pytest.param([9.0, 9.0], [5.0] * 3, id="far from any level"), pytest.param([0.1] * 20, [-9.0] * 21, id="below")],
)
def test_a_driven_run_that_does_not_settle_is_dropped_beside_a_finished_one(changes, values):
    problem, start = oracle.posed(ASEP(6, alpha=0.5, beta=0.5), -0.1), Pair.of(product_state(np.ones((6, 2))))
    finished, other = TwoSidedDMRG(problem, start), TwoSidedDMRG(problem, Pair.of(product_state(np.eye(2)[[0] * 6])))
    finished.psi, finished.error_parts, finished.stop, finished.changes = 0.0, ErrorParts(), Stop.FINISHED, [0.0]
    other.changes, other._estimate.values = changes, values  # noqa: SLF001
    assert TwoSidedRacer(problem, print, finished.settings)._is_redundant(finished, other)  # noqa: SLF001


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "s", "t", "start"),
    [
        pytest.param(FA(9, 0.1, boundary="facilitated"), 0.26, 10, "010110011", id="steps by the bend of ln Z"),
        pytest.param(East(9, 0.2), -0.083, 1e4, "001010010", id="the least error of a long run"),
        pytest.param(FA(10, 0.02, boundary="periodic"), 0.83, 10, 0.5, id="runs that never agree"),
    ],
)
def test_the_errors_of_a_history_cover(model, s, t, start):
    found, exact = (evolve(model, s, t, tau=[t / 2], start=start, method=method) for method in ("dmrg", "exact"))
    assert abs(found.log_Z - exact.log_Z) <= found.error + exact.error
    assert abs(found.density_profile - exact.density_profile).mean() <= found.density_error + exact.density_error


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
@pytest.mark.parametrize(
    ("L", "rate", "s"),
    [
        pytest.param(6, 0.454, 0.711, id="damping"),
        pytest.param(11, 1.03, 0.875, id="low current"),
        pytest.param(10, 0.126, 0.345, id="the sum with an image"),
    ],
)
def test_a_hard_driven_point_converges(L, rate, s):
    # Rounding decides whether such a run is flagged, so it gets several fields that differ by no more.
    model = ASEP(L, alpha=rate, beta=rate)
    found = next(filter(lambda each: each.converged, (solve(model, s * (1 + 1e-13 * step)) for step in range(12))))
    assert found.psi == pytest.approx(solve(model, s, method="exact").psi, rel=1e-8)


def test_a_slow_mode_that_shows_no_gain_still_counts_as_error():
    run = eigensolve.DMRG(oracle.posed(East(64, 0.5), -1.0, rtol=1e-8), [np.ones((1, 2, 1))] * 64)
    errors = []
    for _ in range(4):
        run.advance()
        errors.append(run.error / run.tolerance)
    assert min(errors) >= 0.1


def test_steps_end_once_the_state_is_the_leading_one():
    times = []
    evolve(East(8, 0.4), -0.3, 1e9, progress=lambda run, time, bond: times.append(time))
    assert max(times) < 1e4


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_a_symmetric_start_stays_symmetric_where_a_new_phase_sets_in():
    profiles = evolve(FA(9, 0.3), 0.33, 1000, start=0.9).density_profile
    assert profiles == pytest.approx(profiles[:, ::-1], abs=1e-5)


def test_a_leading_part_that_truncation_lost_is_restored():
    model, s, t = East(6, 0.3), 0.5, 60.0
    values, vectors = np.linalg.eigh(oracle.symmetrised(model, s))
    start, rest = (state_from_vector(vectors[:, [0, -1]] @ [1, part], 6, 2) for part in (1e-5, 0))
    found = Limit(oracle.posed(model, s), 1e-6).checked(start, t, Snapshot(rest, values[0] * t), 1e-14)
    assert found.log_norm == pytest.approx(math.log(1e-5) + values[-1] * t, abs=1e-2)


@pytest.mark.parametrize(
    ("model", "s"),
    [
        pytest.param(East(13, 0.05, boundary="periodic"), 0.043, id="summing over every position"),
        pytest.param(East(14, 0.05, boundary="periodic"), 0.0094, id="projecting a slow run"),
        pytest.param(East(12, 0.9, boundary="periodic"), 1.55, id="an image that passes the winner by rounding"),
    ],
)
def test_a_cold_ring_converges_within_its_error(model, s):
    found = solve(model, s)
    assert abs(found.psi - solve(model, s, method="exact", rtol=0, atol=1e-12).psi) <= found.error + 1e-14


def test_two_rough_sums_of_a_droplet_that_agree_by_chance_leave_an_error():
    model, s = East(13, 0.41, boundary="periodic"), 0.2935796810486169
    found = solve(model, s, rtol=0.45e-8)
    assert abs(found.psi - solve(model, s, method="exact", rtol=0, atol=1e-12).psi) <= found.error + 1e-14


def test_a_value_that_cycles_counts_as_a_stall():
    model, s = AA(48, 1.93, 0.23, boundary="periodic", parity="odd"), 2.8613535072705583
    assert solve(model, s).psi == pytest.approx(free_fermion_psi(model, s), rel=1e-8)


def test_high_cumulants_get_tighter_neighbours():
    found = cumulants(East(8, 0.05), order=4)
    assert (found.errors < 1e-2 * abs(found.values)).all()


def test_a_finer_decay_also_has_more_steps():
    model, times = East(9, 0.3, boundary="periodic"), [31.6]
    swept, exact = (
        autocorrelation(solve(model, -0.032, method=m), times, site=6, rtol=1e-7) for m in ("dmrg", "exact")
    )
    assert abs(swept.values - exact.values).max() <= swept.error + exact.error


def _sum_of_configurations(weights):
    vector = np.zeros(2**6)
    vector[[int(each, 2) for each in weights]] = list(weights.values())
    return state_from_vector(vector / np.linalg.norm(vector), 6, 2)


def test_an_odd_state_is_given_an_even_part():
    odd = _sum_of_configurations({"100000": 1, "000001": -1})
    even = oracle.vector_of(symmetrised(oracle.posed(FA(6, 0.3), 0.5), odd, 1e-14))
    assert abs(even[[1, 32]].sum()) == pytest.approx(math.sqrt(2))


def test_the_sum_and_difference_of_two_unrelated_states_do_not_look_alike():
    both = [_sum_of_configurations({"100000": 1, "001000": sign}) for sign in (1, -1)]
    assert not look_alike(oracle.posed(East(6, 0.3), 0.5), *both)


def test_projections_that_the_bond_limit_undoes_come_to_an_end():
    model, rounds = FA(15, 0.1, boundary="periodic"), itertools.count()

    def count(progress):
        assert next(rounds) < 1000

    with pytest.warns(ConvergenceWarning, match="max_bond"):
        swept = solve(model, -0.0355, max_bond=8, progress=count)
    assert abs(swept.psi - solve(model, -0.0355, method="exact").psi) <= swept.error


def test_a_symmetric_sum_that_is_good_enough_is_not_swept_again():
    one_edge = racer.Racer(oracle.posed(FA(40, 0.25), 0.05), lambda leader: None)
    found = one_edge.finish(one_edge.start(product_state(np.eye(2)[[1] + [0] * 39])))
    swept = one_edge.rounds.count
    assert not is_symmetric(one_edge.problem, found.chain.state)
    assert is_symmetric(one_edge.problem, combine.with_symmetry(one_edge, found).chain.state)
    assert one_edge.rounds.count == swept


def test_an_asymmetry_that_no_site_shows_is_left():
    vector = np.ones(2**6) + 1e-3 * np.prod(np.indices((2,) * 6)[:3] * 2 - 1, axis=0).ravel()
    state = state_from_vector(vector / np.linalg.norm(vector), 6, 2)
    assert is_symmetric(oracle.posed(FA(6, 0.3), 0.5, rtol=1e-8), state)
