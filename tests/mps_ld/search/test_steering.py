"""Each steering rule that no test of a right answer needs, on a case that shows what it is for."""

import itertools
import math
from dataclasses import replace

import numpy as np
import oracle
import pytest

from mps_ld import (
    AA,
    ASEP,
    FA,
    ConvergenceWarning,
    East,
    autocorrelation,
    cumulants,
    evolve,
    persistence,
    solve,
    spectrum,
    susceptibility,
)
from mps_ld.algorithms import eigensolve
from mps_ld.algorithms.infinite.idmrg import IDMRG
from mps_ld.algorithms.linsolve import ShiftInvert
from mps_ld.search import combine, missed_level, racer
from mps_ld.search.infinite import period
from mps_ld.search.symmetrise import is_symmetric, look_alike, symmetrised
from mps_ld.tasks.evolution.limit import Limit, Snapshot
from mps_ld.tasks.levels import band, deflation
from mps_ld.tasks.relaxation import rational_krylov
from mps_ld.tasks.response import derivatives, follow
from mps_ld.tensor.chain import Chain
from mps_ld.tensor.dense import state_from_vector
from mps_ld.tensor.mps import product_state
from mps_ld.theory import free_fermion_psi

SAVINGS = {
    "a droplet's rough sum": (
        lambda: solve(East(22, 0.3, boundary="periodic"), 0.1),
        combine,
        "is_droplet",
        lambda found: False,
    ),
    "projecting a slow run": (
        lambda: solve(FA(100, T=0.91, boundary="periodic"), 0.01),
        racer.Racer,
        "_symmetrised",
        lambda self, run: run,
    ),
    "dropping a run's image": (
        lambda: solve(East(24, 0.3, boundary="periodic"), 0.02),
        racer,
        "look_alike",
        lambda *states: False,
    ),
    "cutting a start from another s": (lambda: susceptibility(East(40, 0.2), 5e-4), follow, "_START_CUTOFF", 0.0),
    "loose neighbours": (lambda: susceptibility(East(40, 0.2), 5e-4), derivatives, "_MOST_SHARE", 0.0),
    "ending a decay that has died out": (
        lambda: persistence(FA(12, 0.5), [1, 1e6]),
        rational_krylov,
        "_DIED_OUT",
        -1.0,
    ),
    "ending a linear solve that has settled": (
        lambda: persistence(East(20, 0.3), [1, 100]),
        rational_krylov,
        "_STEP",
        ShiftInvert(half_sweeps=6),
    ),
    "a rough first Ritz vector": (lambda: spectrum(East(100, 0.2), 0), deflation, "ROUGH_CUTOFF", 1e-15),
    "copies of a wave packet": (lambda: spectrum(East(60, 0.2), -0.1, 4), band, "rolled_copies", lambda *_, width: []),
    "a loose cutoff while iDMRG drifts": (
        lambda: solve(East(math.inf, 0.05), -0.01),
        IDMRG,
        "settings",
        replace(IDMRG.settings, early_share=0.0),
    ),
    "a weaker mixer at large bonds": (
        lambda: solve(FA(100, T=0.91, boundary="periodic"), -0.05),
        eigensolve.DMRG,
        "_next_mixer",
        property(lambda run: run.chain.mixer),
    ),
    "going on with only the best windows": (lambda: solve(East(math.inf, 0.01), -0.05), period, "_FINALISTS", 99),
}


@pytest.mark.parametrize("rule", SAVINGS)
def test_a_rule_saves_work(rule, monkeypatch):
    (call, *switch), work, half_sweep = SAVINGS[rule], [], Chain._pass  # noqa: SLF001

    def counted(chain, update):
        work[-1] += sum(len(site) ** 3 for site in chain.sites)
        return half_sweep(chain, update)

    monkeypatch.setattr(Chain, "_pass", counted)
    for _ in ("with the rule", "without it"):
        work.append(0)
        call()
        monkeypatch.setattr(*switch)
    assert work[0] < work[1]


def test_a_driven_run_that_finds_no_phase_is_dropped():
    assert solve(ASEP(400, alpha=0.1, beta=0.9), -0.001).sweeps < 16


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
@pytest.mark.parametrize(
    ("L", "rate", "s"),
    [pytest.param(11, 1.03, 0.875, id="damping"), pytest.param(10, 0.126, 0.345, id="the sum with an image")],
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


def test_a_winner_is_rid_of_a_level_just_below_it():
    model, s = East(6, 0.3, boundary="facilitated"), 0.1
    problem, (values, vectors) = oracle.posed(model, s), np.linalg.eigh(oracle.symmetrised(model, s))
    mixed, second = (state_from_vector(vectors[:, -2:] @ weights, 6, 2) for weights in ([0.28, 0.96], [0.96, -0.28]))
    run = eigensolve.DMRG(problem, mixed)
    winner = replace(racer.FinishedRun.of(run), error_parts=replace(run.error_parts, iteration=1e-9))
    pure = oracle.vector_of(missed_level._unmixed(winner, second))  # noqa: SLF001
    assert pure @ oracle.symmetrised(model, s) @ pure == pytest.approx(values[-1], abs=1e-10)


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
    ],
)
def test_a_cold_ring_converges_within_its_error(model, s):
    found = solve(model, s)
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
