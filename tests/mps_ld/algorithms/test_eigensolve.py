import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mps_ld import East
from mps_ld.algorithms.eigensolve import DMRG, FAST_MODES, SLOW_MODES
from mps_ld.algorithms.result import Stop


@settings(max_examples=10)
@given(st.floats(0.2, 0.8), st.floats(-1, 0), st.sampled_from([FAST_MODES, SLOW_MODES]), st.integers(0, 99))
def test_each_level_is_the_top_one_beside_those_above(c, s, run_settings, seed):
    model, found = East(6, c), []
    problem = oracle.posed(model, s).with_depth(20.0)
    for exact in oracle.levels(model, s)[0][:3]:
        result = DMRG(problem, oracle.random_state(6, seed)[1], run_settings, orthogonal_to=found).finish()
        assert result.stop is Stop.FINISHED
        assert result.value == pytest.approx(exact, abs=1e-9)
        found.append(result.state)


@pytest.mark.parametrize(
    ("limit", "stop", "part"),
    [({"max_bond": 2}, Stop.MAX_BOND, "truncation"), ({"max_sweeps": 1}, Stop.MAX_SWEEPS, "iteration")],
)
def test_a_limit_is_named_and_so_is_the_part_of_the_error_that_it_leaves(limit, stop, part):
    model = East(10, 0.3)
    result = DMRG(oracle.posed(model, -0.1, **limit), [np.ones((1, 2, 1))] * 10).finish()
    assert result.stop is stop
    assert 0 <= oracle.levels(model, -0.1)[0][0] - result.value <= result.error < 2 * getattr(result.error_parts, part)
