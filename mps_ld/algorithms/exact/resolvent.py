"""The exponential of a sparse generator at a cost that does not depend on the time.

It is Arnoldi's method on the resolvent, in which all fast modes lie near 0 (van den Eshof and Hochbruck, 2006).
"""

import sys

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array, identity
from scipy.sparse.linalg import splu

from mpo_builders.tables import Array

from ...runtime.interrupts import interruptibly

# The factors are nearly dense, so this many configurations take about a gigabyte.
LARGEST_FACTORISED = 17_000
# The shift lies this many inverse times above the top level.
_SHIFT = 10.0
# Of Arnoldi's basis. A step that needs more is refused.
_MOST_VECTORS = 80
# Its result is compared after every so many vectors.
_BETWEEN_CHECKS = 4
# It has converged when that changes by this share: near rounding.
_ACCURACY = 1e-13


def cost_in_products(matrix: csr_array) -> float:
    """About how many products with the matrix take as long as one exponential, as measured on chains of 12 and 14."""
    size = matrix.shape[0]
    return float(size**3 / 300 + 10 * size**2) / max(matrix.nnz, size) if size <= LARGEST_FACTORISED else np.inf


def decayed(matrix: csr_array, top: float, norm: float, vector: Array, time: float) -> tuple[Array, float] | None:
    """exp(time·(matrix − top))·vector, and the sum of its errors. None if slow oscillations keep it from converging."""
    shifted = (identity(len(vector)) * (1 + time / _SHIFT * top) - time / _SHIFT * matrix).tocsc()
    # With the shift above the top level, no pivot can vanish.
    factors = interruptibly(lambda: splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}))
    noise, length = _ACCURACY + sys.float_info.epsilon * norm * time / _SHIFT, np.linalg.norm(vector)
    basis, projected = np.zeros((_MOST_VECTORS + 1, len(vector))), np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
    basis[0], earlier = vector / length, np.full(len(vector), np.inf)
    for count in range(1, _MOST_VECTORS + 1):
        new = factors.solve(basis[count - 1])
        for _ in range(2):
            shares = basis[:count] @ new
            new -= shares @ basis[:count]
            projected[:count, count - 1] += shares
        projected[count, count - 1] = rest = np.linalg.norm(new)
        is_spanned = rest < sys.float_info.epsilon
        if is_spanned or count % _BETWEEN_CHECKS == 0:
            with np.errstate(all="ignore"):
                rates = _SHIFT * (np.eye(count) - np.linalg.inv(projected[:count, :count]))
                result = length * expm(rates)[:, 0] @ basis[:count]
                change = 0.0 if is_spanned else float(abs(result - earlier).sum())
            if change < noise:
                return result, change + noise
            earlier = result
        basis[count] = new / rest
    return None
