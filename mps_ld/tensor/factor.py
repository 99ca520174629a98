"""The two factorisations on the hot path. Both keep exact zeros, and neither can fail to converge.

A loop that copies does no arithmetic. The compiler picks its vector or its scalar form by how near the two
arrays lie in memory, and the forms round differently, so a solve would not repeat to the last bit.
"""

import math

import numpy as np

from mpo_builders.tables import Array

from ..runtime.compiled import compiled
from .gemm import gemm

# Squared amplitudes below this fraction of the whole are rounding.
NOISE = 1e-30


@compiled
def _pivoted_loadings(matrix: Array, cutoff: float, least: int, most: int) -> tuple[Array, float, float]:
    """Gram–Schmidt on the rows, largest first, until the fraction `cutoff` of the weight is left.

    Returns each row's loading on each direction found, the weight left over and the whole weight.
    """
    rows, columns = matrix.shape
    residual, direction, weights = np.empty((rows, columns)), np.empty(columns), np.empty(rows)
    loadings = np.zeros((most, rows))
    whole = 0.0
    for row in range(rows):
        for column in range(columns):
            residual[row, column] = matrix[row, column]
        weight = 0.0
        for column in range(columns):
            weight += matrix[row, column] ** 2
        weights[row] = weight
        whole += weight
    left, rank, spare = whole, 0, 1
    # One direction past the cutoff lets `split` choose which to drop.
    while rank < most and left > NOISE * whole and (spare >= 0 or rank < least):
        pivot = 0
        for row in range(rows):
            if weights[row] > weights[pivot]:
                pivot = row
        loadings[rank, pivot] = length = math.sqrt(weights[pivot])
        for column in range(columns):
            direction[column] = residual[pivot, column]
        for column in range(columns):
            direction[column] /= length
        weights[pivot] = left = 0.0
        for row in range(rows):
            if weights[row] > 0:
                loading = 0.0
                for column in range(columns):
                    loading += residual[row, column] * direction[column]
                loadings[rank, row] = loading
        for row in range(rows):
            loading = loadings[rank, row]
            if weights[row] > 0 and loading != 0:
                weight = 0.0
                for column in range(columns):
                    value = residual[row, column] - loading * direction[column]
                    residual[row, column] = value
                    weight += value * value
                weights[row] = weight
            left += weights[row]
        rank += 1
        if left <= cutoff * whole:
            spare -= 1
    return loadings[:rank], left, whole


@compiled
def _orthonormalise(vectors: Array) -> None:
    """Gram–Schmidt in place on independent rows, twice for a row that loses much of its length."""
    count, size = vectors.shape
    overlaps = np.empty(count)
    for row in range(count):
        for _ in range(3):
            removed = 0.0
            for earlier in range(row):
                overlap = 0.0
                for entry in range(size):
                    overlap += vectors[row, entry] * vectors[earlier, entry]
                overlaps[earlier] = overlap
                removed += overlap * overlap
            for earlier in range(row):
                overlap = overlaps[earlier]
                for entry in range(size):
                    vectors[row, entry] -= overlap * vectors[earlier, entry]
            weight = 0.0
            for entry in range(size):
                weight += vectors[row, entry] ** 2
            scale = 1 / math.sqrt(weight)
            for entry in range(size):
                vectors[row, entry] *= scale
            if weight > removed:
                break


@compiled
def split(matrix: Array, cutoff: float, min_rank: int, max_rank: int) -> tuple[Array, Array, float, float]:
    """Factor `matrix` ≈ norm · basisᵀ·rest, where `basis` has orthonormal rows and `rest` has norm 1.

    Returns (basis, rest, norm, fraction of the weight dropped). That fraction is at most `cutoff`
    unless `max_rank` binds. Up to `min_rank` rows are kept whatever their weight, if it is more than rounding.
    This is Stewart's QLP factorisation: near an SVD's rank, at a tenth of its cost.
    """
    rows, columns = matrix.shape
    candidates, dropped, whole = _pivoted_loadings(matrix, cutoff, min_rank, min(rows, columns, max_rank + 4))
    found = len(candidates)
    if found == 0:
        return np.zeros((1, rows)), np.zeros((1, columns)), 0.0, 0.0
    _orthonormalise(candidates)
    projected, weights = np.empty((found, columns)), np.empty(found)
    gemm(candidates, matrix, projected, False)
    for row in range(found):
        weight = 0.0
        for column in range(columns):
            weight += projected[row, column] ** 2
        weights[row] = weight
    rank = found
    while rank > 1:
        least = 0
        for row in range(found):
            if weights[row] < weights[least]:
                least = row
        if rank <= max_rank and dropped + weights[least] > max(cutoff * (rank > min_rank), NOISE) * whole:
            break
        dropped += weights[least]
        weights[least] = math.inf
        rank -= 1
    kept = 0.0
    for row in range(found):
        if weights[row] < math.inf:
            kept += weights[row]
    basis, rest, norm = np.empty((rank, rows)), np.empty((rank, columns)), math.sqrt(kept)
    rank = 0
    for row in range(found):
        if weights[row] < math.inf:
            for entry in range(rows):
                basis[rank, entry] = candidates[row, entry]
            for column in range(columns):
                rest[rank, column] = projected[row, column]
            for column in range(columns):
                rest[rank, column] /= norm
            rank += 1
    return basis, rest, norm, dropped / whole


@compiled
def rough_eigenbasis(matrix: Array, coupling: float) -> Array:
    """Orthonormal rows in which a symmetric matrix is nearly diagonal. The matrix is overwritten.

    Jacobi rotations remove each entry that exceeds the fraction `coupling` of the geometric mean of
    its two levels' distances from the top: all that a preconditioner for the top level needs.
    """
    size = len(matrix)
    basis = np.zeros((size, size))
    top = matrix[0, 0]
    for p in range(size):
        basis[p, p] = 1.0
        top = max(top, matrix[p, p])
    for _ in range(6):
        rotations = 0
        for p in range(size - 1):
            for q in range(p + 1, size):
                entry, first, second = matrix[p, q], matrix[p, p], matrix[q, q]
                near, far = top - max(first, second), top - min(first, second)
                if entry * entry <= coupling * coupling * far * (near + 1e-3 * far):
                    continue
                half = (second - first) / 2
                tangent = entry / (half + math.copysign(math.sqrt(half * half + entry * entry), half))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                for entry_of in range(size):
                    upper, lower = matrix[p, entry_of], matrix[q, entry_of]
                    matrix[p, entry_of], matrix[q, entry_of] = (
                        cosine * upper - sine * lower,
                        sine * upper + cosine * lower,
                    )
                for entry_of in range(size):
                    upper, lower = basis[p, entry_of], basis[q, entry_of]
                    basis[p, entry_of], basis[q, entry_of] = (
                        cosine * upper - sine * lower,
                        sine * upper + cosine * lower,
                    )
                matrix[p, p], matrix[q, q] = first - tangent * entry, second + tangent * entry
                matrix[p, q] = matrix[q, p] = 0.0
                for entry_of in range(size):
                    matrix[entry_of, p], matrix[entry_of, q] = matrix[p, entry_of], matrix[q, entry_of]
                top = max(top, matrix[p, p], matrix[q, q])
                rotations += 1
        if rotations < size:
            break
    return basis
