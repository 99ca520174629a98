import numpy as np
import pytest

from mps_ld.stochastic.estimators import corrected
from mps_ld.stochastic.replica import BLOCKS, Record, Schedule


def records_of(growth):
    averages, unsettled = np.ones((BLOCKS - 1, 3)), np.zeros((2, 3))
    return [Record(np.append(0, each), averages, unsettled, 10, 1000, 0, np.zeros(1)) for each in growth]


@pytest.mark.parametrize("lasting", [1, 2, BLOCKS])
def test_pooling_removes_the_bias_of_correlations_that_outlast_a_block(lasting):
    # A Gaussian ln Z of mean 0 and variance 1 has ln⟨Z⟩ = 1/2, however it is shared among the blocks.
    draws = np.random.default_rng(0).normal(size=(1000, BLOCKS // lasting))
    draws = (draws - draws.mean(axis=0)) / np.sqrt(BLOCKS * lasting)
    values, _, _ = corrected(records_of(draws.repeat(lasting, axis=1)), Schedule(0, 1, 0.1))
    assert values[0] == pytest.approx(0.5, abs=0.07)
