"""Each steering rule that no test of a right answer needs, on a case that shows what it is for."""

import math
from dataclasses import replace

import numpy as np
import oracle
import pytest

from mps_ld import ASEP, FA, East, evolve, solve, susceptibility
from mps_ld.algorithms import eigensolve
from mps_ld.algorithms.two_sided.dmrg import REGULARISED
from mps_ld.search import challenge, combine, runner
from mps_ld.search.driven import leading
from mps_ld.tasks.evolution.limit import Limit, Snapshot
from mps_ld.tensor.chain import Chain
from mps_ld.tensor.dense import state_from_vector

SAVINGS = {
    "a droplet's rough sum": (
        lambda: solve(East(22, 0.3, boundary="periodic"), 0.1),
        combine,
        "is_droplet",
        lambda found: False,
    ),
    "projecting a slow run": (lambda: susceptibility(FA(100, T=0.91), 3e-4), runner, "_MOST_PROJECTIONS", 0),
    "a weaker mixer at large bonds": (
        lambda: solve(FA(60, T=0.91, boundary="periodic"), -0.05),
        eigensolve,
        "LARGE_BOND",
        math.inf,
    ),
    "a small bond far from any level": (
        lambda: solve(ASEP(300, alpha=0.1, beta=0.9), -0.303 / 301),
        leading,
        "REGULARISED",
        replace(REGULARISED, far_bond=32),
    ),
}


@pytest.mark.parametrize("rule", SAVINGS)
def test_a_rule_saves_work(rule, monkeypatch):
    (call, *switch), work, half_sweep = SAVINGS[rule], [], Chain.half_sweep

    def counted(chain, update):
        half_sweep(chain, update)
        work[-1] += sum(len(site) ** 3 for site in chain.sites)

    monkeypatch.setattr(Chain, "half_sweep", counted)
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
    [pytest.param(11, 1.03, 0.875, id="damping"), pytest.param(10, 0.126, 0.345, id="dropping the winner's image")],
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
        errors.append(run.error / run.aim)
    assert min(errors) >= 0.1


def test_a_winner_is_rid_of_a_level_just_below_it():
    model, s = East(6, 0.3, boundary="facilitated"), 0.1
    problem, (values, vectors) = oracle.posed(model, s), np.linalg.eigh(oracle.symmetrised(model, s))
    mixed, second = (state_from_vector(vectors[:, -2:] @ weights, 6, 2) for weights in ([0.28, 0.96], [0.96, -0.28]))
    run = eigensolve.DMRG(problem, mixed)
    winner = replace(runner.Finisher.of(run), error_parts=replace(run.error_parts, iteration=1e-9))
    pure = oracle.vector_of(challenge._unmixed(winner, second))  # noqa: SLF001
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
