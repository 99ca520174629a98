"""The parts that steer a run, on made-up records of half sweeps."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mps_ld.algorithms.convergence import Stalls
from mps_ld.algorithms.eigensolve import FAST_MODES, SLOW_MODES
from mps_ld.algorithms.result import ErrorParts, Stop
from mps_ld.algorithms.truncation import CutoffSchedule, Loss
from mps_ld.problem.scale import Scale

ROUNDING, SCALE = 1e-15, Scale(L=100, local=1.0)


@given(st.floats(0.05, 0.95), st.integers(2, 8), st.sampled_from([FAST_MODES, SLOW_MODES]))
def test_the_error_covers_a_geometric_approach(ratio, made, settings):
    values = [-(ratio**step) for step in range(made + 1)]
    assert settings.extrapolation.remaining_gain(values, ROUNDING) >= -values[-1]


def test_the_error_covers_a_slow_mode_once_the_fast_one_has_gone():
    values = [-(0.01**step) - 1e-4 * 0.97**step for step in range(12)]
    assert SLOW_MODES.extrapolation.remaining_gain(values, ROUNDING) >= -values[-1]


def test_gains_that_have_died_out_do_not_count():
    values = [-(0.9**step) for step in range(9)] + [-0.4 + 1e-6 * step for step in range(4)]
    assert SLOW_MODES.extrapolation.remaining_gain(values, ROUNDING) < 1e-4


def test_the_cutoff_follows_the_gains_down_to_the_tolerance():
    schedule, cutoffs = CutoffSchedule(SCALE), []
    for early in (1e-4, 1e-6, 1e-8, 1e-10, 1e-12):
        schedule.plan(1e-8, ROUNDING, deficit=0.0, early=early)
        cutoffs.append(schedule.cutoff)
    assert cutoffs == sorted(cutoffs, reverse=True)
    assert schedule.is_final and 100 * cutoffs[-1] < 1e-8 < 100 * cutoffs[1]


def test_a_dear_loss_lowers_the_cutoff():
    schedule = CutoffSchedule(SCALE)
    schedule.plan(1e-8, ROUNDING, deficit=0.0)
    before = schedule.cutoff
    assert schedule.measure(lost=4e-9, discarded=1e-9, capped=5e-10, rounding=ROUNDING) == Loss(4e-9, 0.5)
    schedule.plan(1e-8, ROUNDING, deficit=0.0)
    assert schedule.cutoff == pytest.approx(before / 4)


@pytest.mark.parametrize(("is_capped", "expected"), [(True, Stop.MAX_BOND), (False, Stop.FINISHED)])
def test_stalls_lower_the_cutoff_until_that_is_useless(is_capped, expected):
    schedule, stalls = CutoffSchedule(SCALE), Stalls()
    for _ in range(30):
        schedule.plan(1e-8, ROUNDING, deficit=0.0)
        if stop := stalls.after_stall(schedule, is_capped):
            break
    assert stop is expected
    assert schedule.is_at_rounding != is_capped


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 3))
def test_error_parts_keep_their_total(truncation, iteration, total):
    parts = ErrorParts(truncation, iteration)
    assert parts.at_least(seam=total).total == pytest.approx(max(total, parts.total))
    assert parts.at_least(seam=total).truncation == truncation
    assert parts.at_most(total).total == pytest.approx(min(total, parts.total))
