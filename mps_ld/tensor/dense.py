"""LAPACK factorisations off the hot path, each with a slower driver to fall back on."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from mpo_builders.tables import Array

from ..runtime.interrupts import LARGE_ARRAY, interruptibly
from .mps import State

# Singular values this far below the largest are rounding.
NOISE = 1e-14

# A combination of unit vectors with less squared norm than this is rounding.
DEPENDENT = 2e-12


def _call(routine: Callable[[Array], Any], matrix: Array) -> Any:
    return interruptibly(routine, matrix) if matrix.size > LARGE_ARRAY else routine(matrix)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition."""
    try:
        left, values, right = _call(partial(np.linalg.svd, full_matrices=False), matrix)
    except np.linalg.LinAlgError:
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues, ascending, and eigenvectors of a symmetric matrix."""
    try:
        values, vectors = _call(np.linalg.eigh, matrix)
    except np.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh(matrix, driver="ev")
    return values, vectors


def top_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """The greatest eigenvalues of a symmetric matrix, descending, and their eigenvectors as rows."""
    try:
        last = (max(0, len(matrix) - count), len(matrix) - 1)
        values, vectors = _call(partial(scipy.linalg.eigh, subset_by_index=last), matrix)
    except np.linalg.LinAlgError:
        values, vectors = eigh(matrix)
    return values[::-1][:count], vectors.T[::-1][:count]


def state_from_vector(vector: Array, L: int, d: int) -> State:
    """The canonical MPS of a normalised vector on all d^L configurations."""
    state, rest = [], vector.reshape(-1, 1)
    for _ in range(L - 1):
        bond = rest.shape[1]
        left, values, right = svd(rest.reshape(-1, d * bond))
        rank = np.count_nonzero(values > NOISE * values[0])
        state.append(right[:rank].reshape(rank, d, bond).copy())
        rest = left[:, :rank] * values[:rank]
    return [rest.reshape(1, d, -1).copy(), *reversed(state)]


def schmidt_spectra(state: State) -> list[Array]:
    """The Schmidt values on each bond of a canonical state, descending."""
    spectra, carried = [], np.ones((1, 1))
    for site in state[:-1]:
        _, values, right = svd((carried @ site.reshape(len(site), -1)).reshape(-1, site.shape[2]))
        rank = np.count_nonzero(values > NOISE * values[0])
        spectra.append(values[:rank] / np.linalg.norm(values))
        carried = spectra[-1][:, None] * right[:rank]
    return spectra


def orthonormal_basis(overlaps: Array, dependent: float = DEPENDENT) -> Array:
    """Orthonormal combinations of some states, as columns, less those of squared norm up to `dependent`."""
    norms, axes = eigh(overlaps)
    return axes[:, norms > dependent] / np.sqrt(norms[norms > dependent])


def squared_residual(operator: Sequence[Array], state: State, psi: float) -> float:
    """‖(W − ψ)V‖², as the norm of an MPS: never negative, and free of the cancellation in ⟨W²⟩ − ψ²."""
    share = psi / len(state) * np.eye(state[0].shape[1])
    carried = np.ones((1, 1, 1))  # [new, channel, ket]
    for tensor, site in zip(operator, state, strict=True):
        tensor = tensor.copy()
        tensor[0, -1] -= share
        ket = np.tensordot(carried, site, axes=(2, 0))  # [new, channel, spin, right]
        image = np.tensordot(ket, tensor, axes=([1, 2], [0, 3])).transpose(0, 3, 2, 1)  # [new, spin, channel, right]
        triangle = _call(partial(np.linalg.qr, mode="r"), image.reshape(-1, image.shape[2] * image.shape[3]))
        carried = triangle.reshape(-1, *image.shape[2:])
    return float(np.sum(carried**2))


def renyi_entropy(schmidt_values: Array, order: float) -> float:
    """The Rényi entropy in nats: von Neumann's at order 1."""
    weights = schmidt_values**2
    if order == 1:
        entropy = -weights @ np.log(weights)
    elif np.isinf(order):
        entropy = -np.log(weights[0])
    else:
        entropy = (order * np.log(weights[0]) + np.log(np.sum((weights / weights[0]) ** order))) / (1 - order)
    return max(0.0, float(entropy))


def polar(matrix: Array) -> Array:
    """The nearest isometry."""
    left, _, right = svd(matrix)
    return np.asarray(left @ right)
