"""Gaussian elimination of a sparse matrix, with full pivoting. What cancels to rounding becomes an exact zero."""

import numpy as np
from numpy.typing import NDArray

from ..tables import Array

# A sum this small beside its terms is rounding, not physics.
CANCELLATION = 4e-15

Places = NDArray[np.int64]


def independent_rows(places: Places, values: Array, shape: tuple[int, int], most: int) -> tuple[list[int], Array]:
    """Up to `most` independent rows, and every row as a combination of those.

    `places` are those of the entries in the flattened matrix, ascending.
    """
    height, width = shape
    # Each row, as elimination goes on, is its original less this combination of the pivots' originals.
    combinations = np.zeros((height, min(*shape, most)))
    pivots: list[int] = []
    while len(values) and len(pivots) < most:
        rows, columns = np.divmod(places, width)
        largest = abs(values).argmax()
        pivot, in_row, in_column = int(rows[largest]), rows == rows[largest], columns == columns[largest]
        across, down, rest = in_row & ~in_column, in_column & ~in_row, ~(in_row | in_column)
        reduced, combinations[pivot] = -combinations[pivot], 0.0
        reduced[len(pivots)] = combinations[pivot, len(pivots)] = 1.0
        pivots.append(pivot)
        targets, factors = rows[down], values[down, None] / values[largest]
        changed, changes = (targets[:, None] * width + columns[across]).ravel(), (-factors * values[across]).ravel()
        places, values = places[rest], values[rest]
        if len(targets):
            combinations[targets] = _sum(combinations[targets], factors * reduced)
            places, values = _merged(np.concatenate([places, changed]), np.concatenate([values, changes]))
    return pivots, combinations[:, : len(pivots)]


def _sum(first: Array, second: Array) -> Array:
    total = first + second
    return np.where(abs(total) > CANCELLATION * (abs(first) + abs(second)), total, 0.0)


def _merged(places: Places, values: Array) -> tuple[Places, Array]:
    """Entries in order, with those that share a place, at most two, added."""
    order = places.argsort(kind="stable")
    places, values = places[order], values[order]
    twins = np.flatnonzero(places[1:] == places[:-1])
    values[twins], values[twins + 1] = _sum(values[twins], values[twins + 1]), 0.0
    return places[values != 0], values[values != 0]
