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
    # What each entry's rounding is a share of. It grows when earlier steps have cancelled, or these would add rank.
    sizes = abs(values)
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
        errors = sizes / abs(values)
        change_sizes = abs(changes) * np.maximum.outer(errors[down], errors[across]).clip(errors[largest]).ravel()
        places, values, sizes = places[rest], values[rest], sizes[rest]
        if len(targets):
            combinations[targets] = _sum(combinations[targets], factors * reduced)
            parts = (places, changed), (values, changes), (sizes, change_sizes)
            places, values, sizes = _merged(*map(np.concatenate, parts))
    return pivots, combinations[:, : len(pivots)]


def _sum(first: Array, second: Array) -> Array:
    total = first + second
    return np.where(abs(total) > CANCELLATION * (abs(first) + abs(second)), total, 0.0)


def _merged(places: Places, values: Array, sizes: Array) -> tuple[Places, Array, Array]:
    """Entries in order, with those that share a place added, and without those that are then rounding."""
    places, merged = np.unique(places, return_inverse=True)
    values, sizes = (np.bincount(merged, each, len(places)) for each in (values, sizes))
    kept = abs(values) > CANCELLATION * sizes
    return places[kept], values[kept], sizes[kept]
