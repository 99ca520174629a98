import math

import numpy as np
import oracle
import pytest

from mps_ld import (
    FA,
    East,
    Unconstrained,
    cumulants,
    plots,
    rate_function,
    scan,
    solve,
    susceptibility,
)


@pytest.mark.parametrize("s", [-0.3, 0, 0.01, 0.3])
@pytest.mark.parametrize("model", [FA(8, 0.3, boundary="periodic"), East(8, 0.2)], ids=str)
def test_susceptibility(model, s):
    assert susceptibility(model, s) == pytest.approx(oracle.susceptibility(model, s), rel=1e-4)


def test_susceptibility_beside_a_kink_is_that_of_its_own_branch():
    model = FA(200, 0.5, boundary="facilitated")
    slope = (solve(model, 0.00105, rtol=1e-11).activity - solve(model, 0.00115, rtol=1e-11).activity) / 1e-4
    assert susceptibility(model, 0.0011) == pytest.approx(slope, rel=0.02)


def test_cumulants_of_a_poisson_process():
    # At c = 1/2 each free spin flips at rate 1/2 whatever its state.
    result = cumulants(Unconstrained(20, 0.5), 0.3, order=4)
    assert (abs(result.values - 10 * math.exp(-0.3)) <= result.errors).all()
    assert (result.errors < 1e-3 * result.values).all()


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("model", [East(8, 0.3), FA(8, 0.2), FA(7, 0.4, boundary="periodic")], ids=str)
def test_the_errors_of_cumulants_cover_perturbation_theory(model, order):
    keep = oracle.in_sector(model)
    matrix = oracle.symmetrised(model, 0)[np.ix_(keep, keep)]
    values, vectors = np.linalg.eigh(matrix)
    jumps = vectors.T @ (matrix - np.diag(matrix.diagonal())) @ vectors
    resolvent, states, terms = np.append(1 / (values[-1] - values[:-1]), 0), [np.eye(len(values))[-1]], [0]
    for n in range(1, order + 1):
        pushed = sum(jumps @ states[n - k] / math.factorial(k) for k in range(1, n + 1))
        terms.append(pushed[-1])
        states.append(resolvent * (pushed - sum(terms[k] * states[n - k] for k in range(1, n + 1))))
    result = cumulants(model, order=order)
    assert (abs(result.values - [terms[n] * math.factorial(n) for n in range(1, order + 1)]) <= result.errors).all()
    assert (result.errors < 2e-3 * abs(result.values)).all()


def test_rate_function_of_a_poisson_process():
    rate = rate_function(scan(Unconstrained(10, 0.5), "-1:1:5", workers=1))
    k = rate["activity"]
    np.testing.assert_allclose(rate, k * np.log(2 * k) - k + 0.5, atol=1e-9)


@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize("function", [susceptibility, cumulants])
def test_derivatives_report_each_solve(function, method):
    calls = []
    function(East(8, 0.3), -0.1, method=method, progress=lambda *call: calls.append(call))
    counts, fields = zip(*calls, strict=True)
    assert counts == tuple(range(1, len(calls) + 1))
    assert min(fields) < -0.1 < max(fields)


@pytest.mark.parametrize("function", [rate_function, *(getattr(plots, name) for name in plots.__all__)])
def test_the_wrong_kind_of_result_is_named(function):
    with pytest.raises(TypeError, match="takes the result of"):
        function("runs/fa")
