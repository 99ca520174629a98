"""Sparse diagonalisation within the sector. It reads the model's tables and shares nothing with the MPO."""

import math
import sys
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from mpo_builders.operators.sparse import Basis, sector_basis, symmetrised_matrix
from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import Equilibrium, is_reversible, require_balance, unbiased
from mpo_builders.tables.rules import CODE_BITS
from mpo_builders.tables.spectators import spectators

from ...problem.settings import Settings
from ...runtime.machine import require_memory
from ...tensor.dense import eigh
from ..result import Doubt, ErrorParts, Result
from . import nonreversible
from .lanczos import top_vector
from .symmetrise import levels_with_quantum_numbers, symmetric_part
from .vectors import Vectors

LARGEST_DENSE = 1100
KRYLOV_VECTORS = 32
# Rounding mixes the vectors of levels that are closer than this share of the norm.
_UNRESOLVED = 1e-14


def require_room(tables: Tables, levels: int = 1) -> float:
    """The bytes that diagonalising needs, or an error if they are not there."""
    size = tables.sector_size if tables.L * math.log2(tables.states) <= CODE_BITS else math.inf
    jumps = np.dot([np.count_nonzero(rule.rates) / rule.escape.size for rule in tables.rules], tables.uses)
    vectors = 3 * size if 4 * levels > size else 16 + (levels > 1) * 2 * (max(KRYLOV_VECTORS, 2 * levels) + levels)
    needed = size * (12 * (1 + float(jumps)) + 8 * vectors)
    require_memory(needed, f"An exact solve of {tables.L} sites", 'Use fewer sites, method="dmrg" or clone.')
    return needed


def top_levels(tables: Tables, s: float, h: float, settings: Settings, levels: int) -> list[Result[Vectors]]:
    """The top levels, descending."""
    require_room(tables, levels)
    tables.require_field(s)
    basis = sector_basis(tables)
    if not is_reversible(tables, s):
        return levels_with_quantum_numbers(nonreversible.top_levels(basis, s, h, levels), h)
    matrix = symmetrised_matrix(basis, s, h)
    norm = tables.norm_bound(s, h) or 1.0
    is_tie = False
    if len(basis.codes) <= max(LARGEST_DENSE, 4 * levels):
        values, vectors = (each[..., ::-1] for each in eigh(matrix.toarray()))
        close = vectors.T[values > values[0] - _UNRESOLVED * norm]
        is_tie = levels == 1 and _is_tie(basis, close, s, h)
        # The leading vector is positive, whatever mixture of its close partners LAPACK returns.
        found = [close.sum(axis=1) @ close, *vectors.T[: levels + 1]]
    else:
        found = _iterate(matrix, equilibrium_vector(basis, s) ** 0.5, norm, settings, levels)
    leading = _leading_vector(basis, abs(found[0]), s, h)
    leading = leading / np.linalg.norm(leading)
    chosen = [leading, *_complement(matrix, leading, found[1:], levels - 1)]
    results = []
    for vector in chosen:
        image = matrix @ vector
        psi = float(vector @ image)
        error = ErrorParts(
            iteration=float(np.linalg.norm(image - psi * vector)), rounding=sys.float_info.epsilon * norm
        )
        results.append(Result(psi, Vectors(basis, vector, vector), error, doubts=Doubt.DEGENERATE.when(is_tie)))
    return levels_with_quantum_numbers(results, h)


def stationary_vector(basis: Basis) -> Array:
    """The steady state without any field."""
    plain = Basis(unbiased(basis.tables), basis.codes)
    if is_reversible(plain.tables, 0.0):
        return equilibrium_vector(plain, 0.0)
    return nonreversible.top_levels(plain, 0.0, 0.0, 1)[0].state.right


def equilibrium_vector(basis: Basis, s: float) -> Array:
    """P_eq on the basis."""
    return weight_vector(basis, require_balance(basis.tables, s))


def weight_vector(basis: Basis, log_weights: Equilibrium) -> Array:
    """A distribution on the basis, from its logarithm."""
    fields, couplings = log_weights
    logs = np.zeros(len(basis.codes))
    for site, field in enumerate(fields):
        logs += field[basis.states_on(site)]
    for cluster, coupling in couplings.items():
        logs += coupling * np.all([basis.states_on(site) == state for site, state in cluster], axis=0)
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _iterate(matrix: sparse.csr_array, start: Array, norm: float, settings: Settings, levels: int) -> list[Array]:
    """The leading vector, then vectors that span the top levels."""

    residual = settings.atol or settings.rtol * norm * 1e-3

    def arpack(product: Callable[[Array], Array], guess: Array, count: int) -> Array:
        # ARPACK's tolerance is relative to the eigenvalue, so lift that well clear of 0.
        operator = LinearOperator(matrix.shape, lambda vector: product(vector) + norm * vector, dtype=float)
        size, tolerance = max(KRYLOV_VECTORS, 2 * count + 1), max(residual / (8 * norm), 2e-16)
        try:
            return np.asarray(eigsh(operator, count, which="LA", v0=guess, ncv=size, tol=tolerance, maxiter=5000)[1].T)
        except ArpackError:
            raise ValueError("The top levels lie too close together for the exact method. Use DMRG.") from None

    # A floor under the start gives the inactive phase some weight from the beginning.
    start = start + 1e-3 / math.sqrt(len(start))
    found = [top_vector(matrix, start, max(settings.atol / 10, 2e-16 * norm), settings.rtol / 100)]
    if levels == 1:
        return found
    random = np.random.default_rng(settings.seed)
    span = arpack(matrix.dot, random.standard_normal(len(start)), levels)
    # Lanczos can miss copies of a repeated level, so look outside the span until nothing there is higher.
    while True:
        values = sorted((float(vector @ (matrix @ vector)) for vector in span), reverse=True)

        def deflated(vector: Array, span: Array = span) -> Array:
            return np.asarray(matrix @ vector - 2 * norm * (span @ vector) @ span)

        extra = arpack(deflated, random.standard_normal(len(start)), 1)
        span = np.concatenate([span, extra])
        if extra[0] @ (matrix @ extra[0]) <= values[levels - 1] + settings.tolerance(values[levels - 1]) / 10:
            return found + list(span)


def _complement(matrix: sparse.csr_array, leading: Array, span: list[Array], count: int) -> list[Array]:
    """The top Ritz vectors among those of `span` that are orthogonal to the leading one."""
    if count == 0:
        return []
    rows = np.array(span)
    shares = rows @ leading
    # Combinations with no share of the leading vector.
    rows = np.linalg.qr(shares[:, None], mode="complete")[0][:, 1:].T @ rows
    return list(eigh(rows @ (matrix @ rows.T))[1].T[::-1][:count] @ rows)


def _leading_vector(basis: Basis, vector: Array, s: float, h: float) -> Array:
    """The vector's part with what rounding cannot resolve: its spectators and symmetries."""
    d = basis.tables.states
    for site, local in spectators(basis.tables, s, h).items():
        vector = (np.outer(local, local) @ vector.reshape(d**site, d, -1)).ravel()
    return symmetric_part(basis, vector, h)


def _is_tie(basis: Basis, close: Array, s: float, h: float) -> bool:
    """Whether some vectors of one level hold more than one state that has the leading vector's symmetries."""
    if len(close) < 2:
        return False
    return bool(np.linalg.matrix_rank([_leading_vector(basis, each, s, h) for each in close], tol=0.5) > 1)
