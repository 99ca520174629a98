"""The top eigenvalues, with their left and right vectors, of a tilted generator that cannot be symmetrised."""

import sys

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from mpo_builders.operators.sparse import Basis, tilted_matrix
from mpo_builders.tables import Array

from ..settings import Outcome, Stop, Vectors
from .symmetrise import symmetric_part

_LARGEST_DENSE, _LARGEST_DENSE_SPECTRUM = 300, 1100
# Further levels that are found, so that no cluster is cut in two.
_SPARE_LEVELS = 6


def leading(basis: Basis, s: float, h: float) -> Outcome:
    """Perron's eigenvalue, which is real."""
    matrix = tilted_matrix(basis, s, h)
    norm = float(abs(matrix).sum(axis=1).max()) or 1.0
    left, right = (symmetric_part(basis, _perron_vector(each, norm), h) for each in (matrix, matrix.T.tocsr()))
    left, right = left / np.linalg.norm(left), right / np.linalg.norm(right)
    # The vectors have length 1, so their overlap is the inverse of the eigenvalue's condition number.
    overlap = float(left @ right)
    if overlap < 1e-14:
        raise ValueError(
            "The top level is degenerate or too ill-conditioned to resolve. Narrow the sector, or use clone."
        )
    psi = float(right @ (matrix @ left)) / overlap
    residual = float(np.linalg.norm(matrix @ left - psi * left))
    error = (residual + sys.float_info.epsilon * norm) / overlap
    return Outcome(psi, error, Stop.FINISHED, 0, Vectors(basis, left * right.sum() / overlap, right / right.sum()))


def _perron_vector(matrix: sparse.csr_array, norm: float) -> Array:
    size = matrix.shape[0]
    if size <= _LARGEST_DENSE:
        values, vectors = scipy.linalg.eig(matrix.toarray())
    else:
        try:
            lifted = matrix + norm * sparse.identity(size)
            values, vectors = eigs(lifted, 1, which="LR", v0=np.ones(size), ncv=32, tol=1e-15, maxiter=5000)
        except ArpackNoConvergence:
            raise ValueError("The top levels lie too close together for the exact method. Use clone.") from None
    return abs(vectors[:, values.real.argmax()])


def lower_levels(basis: Basis, s: float, h: float, count: int) -> list[Outcome]:
    """The levels below the first, by descending real part. Complex ones come in conjugate pairs."""
    matrix = tilted_matrix(basis, s, h).T.tocsr()
    size, norm = matrix.shape[0], float(abs(matrix).sum(axis=1).max()) or 1.0
    if size <= max(_LARGEST_DENSE_SPECTRUM, 4 * count):
        values, lefts, rights = scipy.linalg.eig(matrix.toarray(), left=True)
        lefts = lefts.conj()
    else:
        lifted, start = matrix + norm * sparse.identity(size), np.random.default_rng(0).uniform(0.5, 1.5, size)

        def top(operator: sparse.csr_array, wanted: int) -> tuple[Array, Array]:
            return eigs(operator, wanted, which="LR", v0=start, ncv=2 * wanted + 32, tol=1e-15, maxiter=5000)

        try:
            values, rights = top(lifted, count + _SPARE_LEVELS)
            values, lefts = values - norm, top(lifted.T.tocsr(), count + 2 * _SPARE_LEVELS)[1]
        except ArpackNoConvergence:
            raise ValueError("The top levels lie too close together for the exact method. Lower L.") from None
    order = np.lexsort((-values.imag, -values.real))[: count + 1 + _SPARE_LEVELS]
    values, rights = values[order], rights[:, order]
    # Within a repeated level, only this pairs each right vector with its own left one.
    lefts = lefts @ np.linalg.pinv(rights.T @ lefts)
    outcomes = []
    for value, left, right in list(zip(values, lefts.T, rights.T, strict=True))[1 : count + 1]:
        residual = np.linalg.norm(matrix @ right - value * right) + sys.float_info.epsilon * norm
        error = float(residual * np.linalg.norm(left) / abs(left @ right))
        is_real = abs(value.imag) <= error and not right.imag.any()
        vectors = Vectors(basis, *(np.array(each.real if is_real else each) for each in (left, right)))
        outcomes.append(Outcome(float(value.real), error, Stop.FINISHED, 0, vectors, frequency=float(value.imag)))
    return outcomes
