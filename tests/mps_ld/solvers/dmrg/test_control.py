"""The three parts that steer a branch, on made-up records of half sweeps."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mps_ld.algorithms.convergence import Loss, estimate_error
from mps_ld.algorithms.stopping import Stopping
from mps_ld.algorithms.truncation import Truncation
from mps_ld.problem.settings import Stop

ROUNDING, NO_LOSS = 1e-15, Loss(0.0, 0.0)


@given(st.floats(0.05, 0.95), st.integers(2, 8), st.booleans())
def test_the_error_covers_a_geometric_approach(ratio, made, wary):
    values = [-(ratio**step) for step in range(made + 1)]
    assert estimate_error(values, NO_LOSS, ROUNDING, wary) >= -values[-1]


def test_the_error_covers_a_slow_mode_once_the_fast_one_has_gone():
    values = [-(0.01**step) - 1e-4 * 0.97**step for step in range(12)]
    assert estimate_error(values, NO_LOSS, ROUNDING, wary=True) >= -values[-1]


def test_the_cutoff_follows_the_gains_down_to_the_aim():
    truncation, values, cutoffs = Truncation(L=100, local_scale=1.0, gentle=False), [0.0], []
    for gain in (1.0, 1e-2, 1e-4, 1e-6, 1e-8):
        values.append(values[-1] + gain)
        truncation.plan(values, 1e-8, ROUNDING, deficit=0.0)
        cutoffs.append(truncation.cutoff)
    assert cutoffs == sorted(cutoffs, reverse=True)
    assert truncation.is_final and 100 * cutoffs[-1] < 1e-8 < 100 * cutoffs[1]


def test_a_dear_loss_lowers_the_cutoff():
    truncation = Truncation(L=100, local_scale=1.0, gentle=True)
    truncation.plan([0.0], 1e-8, ROUNDING, deficit=0.0)
    before = truncation.cutoff
    assert truncation.measure(lost=4e-9, discarded=1e-9, capped=5e-10, rounding=ROUNDING) == Loss(4e-9, 0.5)
    truncation.plan([0.0, 1.0], 1e-8, ROUNDING, deficit=0.0)
    assert truncation.cutoff == pytest.approx(before / 4)


@pytest.mark.parametrize(
    ("gain", "loss", "error", "expected"),
    [
        (1e-10, NO_LOSS, 1e-9, Stop.FINISHED),
        (0.0, Loss(1e-5, 1.0), 1e-4, Stop.MAX_BOND),
        (1e-3, NO_LOSS, 1e-2, Stop.MAX_SWEEPS),
    ],
)
def test_each_way_to_stop(gain, loss, error, expected):
    stopping = Stopping(5, Truncation(L=100, local_scale=1.0, gentle=False))
    verdicts = (
        stopping.verdict([gain * n for n in range(count)], loss, error, 1e-8, ROUNDING) for count in range(2, 99)
    )
    assert next(filter(None, verdicts)) is expected
