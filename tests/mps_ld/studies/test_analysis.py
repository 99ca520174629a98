import json
import math

import numpy as np
import oracle
import pytest
from scipy.optimize import minimize_scalar

from mps_ld import (
    FA,
    East,
    Transition,
    Unconstrained,
    cumulants,
    find_transition,
    fit_scaling,
    plots,
    rate_function,
    scan,
    solve,
    susceptibility,
)
from mps_ld.cli import run


def exact_susceptibility(model, s):
    """Second-order perturbation theory on the whole spectrum."""
    keep = oracle.in_sector(model)
    matrix = oracle.symmetrised(model, s)[np.ix_(keep, keep)]
    values, vectors = np.linalg.eigh(matrix)
    elements = vectors.T @ (matrix - np.diag(matrix.diagonal())) @ vectors[:, -1]
    return (elements[-1] + 2 * np.sum(elements[:-1] ** 2 / (values[-1] - values[:-1]))) / model.L


@pytest.mark.parametrize("s", [-0.3, 0, 0.01, 0.3])
@pytest.mark.parametrize("model", [FA(8, 0.3, boundary="periodic"), East(8, 0.2)], ids=str)
def test_susceptibility(model, s):
    assert susceptibility(model, s) == pytest.approx(exact_susceptibility(model, s), rel=1e-4)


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


@pytest.mark.parametrize("model", [FA(9, 0.5, boundary="periodic"), East(9, 0.5), FA(9, 0.4), East(8, 0.2)], ids=str)
def test_the_peak_against_diagonalisation(model):
    found = find_transition(model)
    bounds = (found.s_c * 0.7, found.s_c * 1.3)
    peak = minimize_scalar(lambda s: -exact_susceptibility(model, s), bounds=bounds, options={"xatol": 1e-10})
    assert found.resolved
    assert abs(found.s_c - peak.x) <= found.error < 0.01 * peak.x
    assert found.susceptibility == pytest.approx(-peak.fun, rel=0.01)


def test_a_sharp_peak_has_its_height_and_the_least_gap():
    model = FA(8, 0.77, boundary="facilitated")
    found = find_transition(model)
    bounds = (found.s_c * 0.99, found.s_c * 1.01)
    least = minimize_scalar(
        lambda s: -np.diff(oracle.levels(model, s)[0][:2])[0], bounds=bounds, options={"xatol": 1e-10}
    )
    assert found.resolved
    assert found.gap == pytest.approx(least.fun, rel=0.02)
    assert found.susceptibility == pytest.approx(exact_susceptibility(model, least.x), rel=0.02)


@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize("c", [0.78, 0.79])
def test_a_jump_does_not_hide_in_a_falling_curve(c, method):
    model = FA(8, c, boundary="facilitated")
    s_c = find_transition(model, method=method).s_c
    assert exact_susceptibility(model, s_c) > max(exact_susceptibility(model, s_c * side) for side in (0.98, 1.02))


@pytest.mark.parametrize("method", ["dmrg", "exact"])
@pytest.mark.parametrize("function", [susceptibility, cumulants])
def test_derivatives_report_each_solve(function, method):
    calls = []
    function(East(8, 0.3), -0.1, method=method, progress=lambda *call: calls.append(call))
    counts, fields = zip(*calls, strict=True)
    assert counts == tuple(range(1, len(calls) + 1))
    assert min(fields) < -0.1 < max(fields)


def test_a_peak_narrower_than_any_grid():
    model = FA(200, 0.5, boundary="facilitated")
    found = find_transition(model, precision=1e-5)
    assert not found.resolved
    assert found.error < 1e-5 * found.s_c * 1.01
    assert [solve(model, found.s_c + side * found.error).phase for side in (-1, 1)] == ["active", "inactive"]


@pytest.mark.slow
@pytest.mark.parametrize(("L", "expected"), [(30, 0.0071), (50, 0.0036)])
def test_the_east_ring(L, expected):
    assert find_transition(East(L, 0.5, boundary="periodic"), rtol=1e-6).s_c == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("model", "bracket"), [(Unconstrained(20, 0.3), None), (FA(12, 0.5), (0.5, 1))])
def test_no_peak(model, bracket):
    result = find_transition(model, bracket=bracket)
    assert not result.found
    assert result.status.startswith("no peak")


def test_fit():
    points = [Transition(FA(L, 0.3), 2 * L**-1.25, 0.0, 1.0, True, True, "", 1) for L in (10, 20, 50)]
    assert fit_scaling(points) == pytest.approx((1.25, 0, 2))
    with pytest.raises(ValueError, match="two lengths"):
        fit_scaling(points[:1])


def test_command(capsys):
    assert run("transition east -L 8,12 -c 0.5 --json".split()) == 0
    record = json.loads(capsys.readouterr().out)
    first, second = (each["s_c"] for each in record["transitions"])
    assert record["fit"]["alpha"] == pytest.approx(math.log(first / second) / math.log(1.5))


@pytest.mark.parametrize("function", [rate_function, *(getattr(plots, name) for name in plots.__all__)])
def test_the_wrong_kind_of_result_is_named(function):
    with pytest.raises(TypeError, match="takes the result of"):
        function("runs/fa")
