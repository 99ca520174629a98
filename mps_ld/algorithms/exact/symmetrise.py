"""The symmetric part of a vector that is held in full."""

import numpy as np

from mpo_builders.operators.sparse import Basis, Codes
from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import Symmetry, symmetries


def symmetric_part(basis: Basis, vector: Array, h: float) -> Array:
    """The average of a vector over each orbit of the symmetries. A leading vector is positive, so it has them all."""
    tables, group = basis.tables, symmetries(basis.tables, h)
    maps = [*group.others, *[Symmetry(tuple(range(tables.states)), False, group.cell)] * bool(group.cell)]
    # One connected set among several need not have the model's symmetries.
    if not maps or len(vector) != tables.sector.size(tables.L, tables.states):
        return vector
    images, orbits = [_images(basis, symmetry) for symmetry in maps], np.arange(len(vector))
    # Each configuration takes the least number among its images, until all in an orbit have the same.
    while any((orbits[image] != orbits).any() for image in images):
        for image in images:
            orbits = np.minimum(orbits, orbits[image])
        orbits = orbits[orbits]
    return np.bincount(orbits, vector)[orbits] / np.bincount(orbits)[orbits]


def _images(basis: Basis, symmetry: Symmetry) -> Codes:
    """Where each configuration's image stands in the basis."""
    L, d, codes = basis.tables.L, basis.tables.states, np.zeros_like(basis.codes)
    for site, target in enumerate(symmetry.sites(L).tolist()):
        codes += (np.array(symmetry.states) * d ** (L - 1 - target))[basis.states_on(site)]
    return basis.positions(codes)
