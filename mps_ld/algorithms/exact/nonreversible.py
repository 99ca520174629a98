"""The top eigenvalues, with their left and right vectors, of a tilted generator that cannot be symmetrised."""

import sys

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import ArpackError, eigs

from mpo_builders.operators.sparse import Basis, tilted_matrix
from mpo_builders.tables import Array

from ..result import Doubt, ErrorParts, Result
from .perron import SMALLEST_COMPONENT, PerronProblem, gauged, time_steps
from .symmetrise import symmetric_part
from .vectors import Vectors

_LARGEST_DENSE_SPECTRUM = 1100
# Further levels that are found, so that no cluster is cut in two.
_SPARE_LEVELS = 6
# Steps in time at this many times the norm rank levels by their real parts, nearly: the spare ones cover the rest.
_STEP_RATE = 2.0
_TIME_STEPS = 32
# Two starts must agree on the distribution of configurations to this weight, or else the top level is degenerate.
_SAME_DISTRIBUTION = 1e-3


def top_levels(basis: Basis, s: float, h: float, count: int) -> list[Result[Vectors]]:
    """Perron's eigenvalue, which is real, then the others by descending real part."""
    matrix, ones = tilted_matrix(basis, s, h), np.ones(len(basis.codes))
    problem, transposed = PerronProblem(matrix), matrix.T.tocsr()
    found = problem.solve(ones), PerronProblem(transposed).solve(ones)
    again = problem.solve(found[0].vector * np.random.default_rng(0).uniform(0.5, 1.5, len(ones)))
    left, right, other_left = (symmetric_part(basis, each.vector, h) for each in (*found, again))
    if (overlap := float(left @ right)) < SMALLEST_COMPONENT / sys.float_info.epsilon:
        raise ValueError("The left and right vectors span more than doubles can hold. Lower |s| or L, or use clone.")
    lower, upper = max(each.lower for each in found), min(each.upper for each in found)
    psi = float(np.clip(right @ (matrix @ left) / overlap, lower, upper))
    is_tie = abs(left / overlap - other_left / (other_left @ right)) @ right > _SAME_DISTRIBUTION
    vectors = Vectors(basis, left * (right.sum() / overlap), right / right.sum())
    top = Result(
        psi, vectors, ErrorParts(iteration=max(upper - psi, psi - lower)), doubts=Doubt.DEGENERATE.when(is_tie)
    )
    return [top, *(_lower_levels(basis, transposed, np.sqrt(right) / np.sqrt(left), count - 1) if count > 1 else [])]


def _lower_levels(basis: Basis, generator: sparse.csr_array, gauge: Array, count: int) -> list[Result[Vectors]]:
    """In the gauge that makes the top level's two vectors equal. Complex levels come in conjugate pairs."""
    matrix = gauged(generator, gauge)
    size, norm = matrix.shape[0], float(abs(matrix).sum(axis=1).max()) or 1.0
    if size <= max(_LARGEST_DENSE_SPECTRUM, 4 * count):
        values, lefts, rights = scipy.linalg.eig(matrix.toarray(), left=True)
        lefts = lefts.conj()
    else:
        start = np.random.default_rng(0).uniform(0.5, 1.5, size)

        def top(operator: sparse.csr_array, wanted: int) -> Array:
            steps = time_steps(operator, _STEP_RATE * norm, _TIME_STEPS)
            return np.asarray(
                eigs(steps, wanted, which="LM", v0=start, ncv=2 * wanted + 32, tol=1e-15, maxiter=5000)[1]
            )

        try:
            rights, lefts = top(matrix, count + _SPARE_LEVELS), top(matrix.T.tocsr(), count + _SPARE_LEVELS + 2)
            values = np.sum(rights.conj() * (matrix @ rights), axis=0)
        except ArpackError:
            raise ValueError("The top levels lie too close together for the exact method. Lower L.") from None
    order = np.lexsort((-values.imag, -values.real))[: count + 1 + _SPARE_LEVELS]
    values, rights = values[order], rights[:, order]
    # Within a repeated level, only this pairs each right vector with its own left one.
    lefts = lefts @ np.linalg.pinv(rights.T @ lefts)
    results = []
    for value, left, right in list(zip(values, lefts.T, rights.T, strict=True))[1 : count + 1]:
        residual = np.linalg.norm(matrix @ right - value * right) + sys.float_info.epsilon * norm
        error = float(residual * np.linalg.norm(left) / abs(left @ right))
        is_real = abs(value.imag) <= error and not right.imag.any()
        length = np.linalg.norm(right * (gauge / gauge.max())) * gauge.max()
        sides = left * length / gauge, right * gauge / length
        vectors = Vectors(basis, *(np.array(each.real if is_real else each) for each in sides))
        results.append(Result(float(value.real), vectors, ErrorParts(iteration=error), frequency=float(value.imag)))
    return results
