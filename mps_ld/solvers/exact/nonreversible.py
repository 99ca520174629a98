"""The leading eigenvalue, with its left and right vectors, of a tilted generator that cannot be symmetrised."""

import sys

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from mpo_builders.operators.sparse import Basis, tilted_matrix
from mpo_builders.tables import Array

from ..settings import Outcome, Stop, Vectors
from .symmetrise import symmetric_part

_LARGEST_DENSE = 300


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
