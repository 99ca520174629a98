"""The top eigenvector of a large symmetric matrix, by Lanczos's recurrence run twice.

It holds four vectors and never restarts. ARPACK spends most of its time orthogonalising on matrices
this sparse, and its restarts make it creep where the gap is small.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.linalg.blas import daxpy

from mpo_builders.tables import Array

_MOST_STEPS = 50_000


def recurrence(matrix: sparse.csr_array, start: Array) -> Iterator[tuple[Array, float, float]]:
    """Each Lanczos vector, with its diagonal entry and the entry that joins it to the next."""
    previous, vector, link = np.zeros(len(start)), start / np.linalg.norm(start), 0.0
    while True:
        image = daxpy(previous, matrix @ vector, a=-link)
        entry = float(vector @ image)
        image = daxpy(vector, image, a=-entry)
        link = math.sqrt(image @ image)
        yield vector, entry, link
        image /= link
        previous, vector = vector, image


def top_vector(matrix: sparse.csr_array, start: Array, atol: float, rtol: float) -> Array:
    """The normalised eigenvector, to a residual of about atol + rtol·|eigenvalue|."""
    entries: list[float] = []
    links: list[float] = []
    due = 1
    for count, (_, entry, link) in enumerate(recurrence(matrix, start), 1):
        entries.append(entry)
        if count >= due or link <= atol:
            (value,), weights = eigh_tridiagonal(entries, links, select="i", select_range=(count - 1, count - 1))
            if link * abs(weights[-1, 0]) <= atol + rtol * abs(value) or count >= _MOST_STEPS:
                break
            due = count + 1 + count // 100
        links.append(link)
    result = np.zeros(len(start))
    for weight, (vector, _, _) in zip(weights[:, 0], itertools.islice(recurrence(matrix, start), count), strict=True):
        result = daxpy(vector, result, a=weight)
    return result / np.linalg.norm(result)
