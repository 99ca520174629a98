import numpy as np
import oracle
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from mps_ld import East
from mps_ld.algorithms.subspace import Subspace, TwoSidedElements, two_state_ritz
from mps_ld.tensor.dense import state_from_vector
from mps_ld.tensor.elements import whole_tensors
from mps_ld.tensor.pair import Pair, scaled

MODEL, S = East(4, 0.3), 0.1
MATRIX, PROBLEM = oracle.symmetrised(MODEL, S), oracle.posed(MODEL, S)


def spanned(vectors):
    space = Subspace(PROBLEM.swept)
    for vector in vectors:
        space.add(state_from_vector(vector / np.linalg.norm(vector), 4, 2))
    return space


@given(st.integers(2, 6), st.integers(0, 99))
def test_ritz_levels_are_those_of_the_dense_pencil(count, seed):
    rows = np.array([oracle.random_state(4, seed + each)[0] for each in range(count)])
    space, exact = spanned(rows), scipy.linalg.eigvalsh(rows @ MATRIX @ rows.T, rows @ rows.T)[::-1]
    values, coefficients = space.levels()
    assert values == pytest.approx(exact, abs=1e-12)
    assert space.lower_bounds(1e-15).values == pytest.approx(exact, abs=1e-12)
    top = oracle.vector_of(space.fitted(PROBLEM, coefficients[0], 0.0))
    assert top @ MATRIX @ top == pytest.approx(exact[0], abs=1e-12)
    assert space.levels(orthogonal_to=[0]).coefficients @ rows @ rows[0] == pytest.approx(0, abs=1e-12)


def test_dependent_states_offer_no_false_level():
    (values, vectors), random = np.linalg.eigh(MATRIX), np.random.default_rng(0)
    space = spanned([vectors[:, -1], *(1 + 0.1 * random.standard_normal((150, 2))) @ vectors[:, :2].T])
    lowered = space.lower_bounds(PROBLEM.scale.rounding(0.0), orthogonal_to=[0])
    assert lowered.values[0] == pytest.approx(values[1], abs=1e-10)


@given(st.integers(0, 99))
def test_two_states_in_closed_form(seed):
    rows = np.array([oracle.random_state(4, seed + each)[0] for each in range(2)])
    elements, overlap = rows @ MATRIX @ rows.T, rows[0] @ rows[1]
    levels, weights = two_state_ritz(
        overlap, elements[0, 0] - elements[1, 1], elements[0, 1] - overlap * elements[0, 0]
    )
    low, high = scipy.linalg.eigvalsh(elements, rows @ rows.T)
    assert (elements[0, 0] + levels.gain, levels.gap) == pytest.approx((high, high - low))
    assert np.dot(weights, elements) @ weights == pytest.approx(high)


@given(st.integers(0, 99))
def test_two_sided_elements_give_the_dense_pencil_in_any_gauge(seed):
    gauges, states = (
        np.random.default_rng(seed).uniform(0.2, 1, (2, 4, 2)),
        [oracle.random_state(4, seed + each)[1] for each in range(4)],
    )
    pairs = [Pair(*states[:2], gauges[0]), Pair(*states[2:], gauges[1])]
    rights = np.array([oracle.vector_of(scaled(pair.right, pair.gauge)) for pair in pairs])
    lefts = np.array([oracle.vector_of(scaled(pair.left, 1 / pair.gauge)) for pair in pairs])
    found = TwoSidedElements.between(pairs[0], whole_tensors(PROBLEM.swept), pairs[1])
    exact = np.linalg.solve(lefts @ rights.T, lefts @ MATRIX @ rights.T)
    assert np.poly(np.linalg.solve(found.overlaps, found.elements)) == pytest.approx(np.poly(exact))
