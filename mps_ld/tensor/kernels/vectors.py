"""Sums on flat arrays, each in the precision of its arrays."""

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import leaf


@leaf
def dot(first: Array, second: Array) -> float:
    """The inner product of two flat arrays."""
    total = first.dtype.type(0)
    for entry in range(len(first)):
        total += first[entry] * second[entry]
    return np.float64(total)


@leaf
def combine(target: Array, keep: float, other: Array, factor: float) -> None:
    """Set `target` to keep·target + factor·other."""
    own, added = target.dtype.type(keep), target.dtype.type(factor)
    for entry in range(len(target)):
        target[entry] = own * target[entry] + added * other[entry]


@leaf
def confine(entries: Array, inside: Array) -> None:
    """Clear the entries whose flags are not set. With no flags, all stay."""
    flags = inside.reshape(inside.size)
    for entry in range(len(flags)):
        entries[entry] *= flags[entry]
