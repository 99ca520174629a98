import math
from typing import NamedTuple

import numpy as np
import pytest

from mps_ld.algorithms.refine import Refinement, refine
from mps_ld.algorithms.result import Stop


class Run(NamedTuple):
    value: float
    stop: Stop = Stop.FINISHED


def refined(run, max_bond=30, **settings):
    def distance(coarser, finer):
        return np.array(abs(coarser.value - finer.value))

    return refine(run, distance, lambda _, change, error: error < 1e-6, max_bond, Refinement(12, 2.0, **settings))


def test_the_trapezoidal_rule_is_refined_until_its_error_is_covered():
    def run(refinements, max_bond):
        heights = np.exp(np.linspace(0, 1, 2**refinements + 1))
        return Run((heights[1:] + heights[:-1]).mean() / 2)

    finest, error = refined(run)
    assert abs(finest.value - (math.e - 1)) < error < 1e-6


def test_two_runs_that_agree_by_chance_do_not_end_it():
    values = [1.0, 0.1, 0.1, 0.01, *[0.0] * 9]
    assert refined(lambda count, _: Run(values[count]))[0].value == 0.1
    assert refined(lambda count, _: Run(values[count]), fastest_fall=4.0)[0].value == 0.0


@pytest.mark.parametrize(("max_bond", "expected"), [(30, 2 * (1 / 20 - 1 / 30)), (2, math.inf)])
def test_a_bond_limit_that_all_runs_share_is_measured_by_a_smaller_one(max_bond, expected):
    assert refined(lambda _, bond: Run(1 / bond, Stop.MAX_BOND), max_bond)[1] == pytest.approx(expected)
