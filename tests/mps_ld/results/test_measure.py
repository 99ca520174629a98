import functools

import numpy as np
import oracle
import pytest
from scipy.linalg import expm

from mps_ld import AA, FA, East, solve

MODELS = [FA(7, 0.3), East(7, 0.4, boundary="periodic"), AA(7, 1.0, 0.3, 0.8, boundary="periodic", parity="odd")]
S, H = 0.1, -0.05


@pytest.fixture(params=[(model, method) for model in MODELS for method in ("dmrg", "exact")], ids=str)
def case(request):
    model, method = request.param
    return solve(model, S, h=H, method=method, rtol=0, atol=1e-13), oracle.levels(model, S, H)[1]


def test_correlations(case):
    result, vector = case
    expected = np.cov(oracle.configurations(7).T, aweights=vector**2, ddof=0)
    np.testing.assert_allclose(result.correlation(), expected, atol=1e-6)


def test_activity_is_the_slope_of_psi(case):
    result, _ = case
    above, below = (oracle.levels(result.model, S + step, H)[0][0] for step in (1e-5, -1e-5))
    assert result.activity == pytest.approx((below - above) / 2e-5 / 7, abs=1e-6)


def test_final_density_is_that_of_a_long_trajectory(case):
    result, _ = case
    rates, n = oracle.rates(result.model), oracle.configurations(7)
    tilted = np.exp(-S) * rates - np.diag(rates.sum(axis=0) + H * n.sum(axis=1) + result.psi)
    keep = oracle.in_sector(result.model)
    weights = expm(3000 * tilted[np.ix_(keep, keep)]).sum(axis=1)
    np.testing.assert_allclose(result.final_density_profile, weights @ n[keep] / weights.sum(), atol=1e-6)


def test_schmidt_values_and_entropies(case):
    result, vector = case
    expected = np.linalg.svd(vector.reshape(8, 16), compute_uv=False)
    values = result.schmidt_values(2)
    np.testing.assert_allclose(values, expected[: len(values)], atol=1e-6)
    assert result.renyi_profile(2)[2] == pytest.approx(-np.log(np.sum(expected**4)), abs=1e-6)
    assert result.renyi_profile(np.inf)[2] == pytest.approx(-np.log(expected[0] ** 2), abs=1e-6)
    assert result.entanglement_profile[2] == pytest.approx(result.state.entropy(3) * np.log(2), abs=1e-9)


def test_a_users_operator(case):
    result, vector = case
    first, second = np.random.default_rng(0).random((2, 2, 2))
    factors = [np.eye(2)] * 7
    factors[5], factors[1] = first, second
    expected = vector @ functools.reduce(np.kron, factors) @ vector
    assert result.expectation(np.kron(first, second), (5, 1)) == pytest.approx(expected, abs=1e-6)
    assert result.expectation([[0, 0], [0, 1]], 3) == pytest.approx(result.density_profile[3])
    with pytest.raises(ValueError, match="4×4"):
        result.expectation(first, (0, 1))


@pytest.mark.filterwarnings("ignore::mps_ld.ConvergenceWarning")
def test_variance_of_a_truncated_state():
    model = East(8, 0.3)
    result = solve(model, -0.2, max_bond=2)
    vector = oracle.dense(result.state)
    residual = oracle.symmetrised(model, -0.2) @ vector - result.psi * vector
    assert result.variance == pytest.approx(residual @ residual, rel=1e-8)
    assert result.variance > 1e-7
