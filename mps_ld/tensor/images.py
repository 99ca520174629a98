"""A state under a symmetry of the model."""

from collections.abc import Iterable

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import Symmetry

from .mps import UNLIMITED, State, mirrored, mirrored_overlap, overlap
from .translate import translated


def image(state: State, symmetry: Symmetry, cutoff: float, max_bond: int = UNLIMITED) -> State:
    """A canonical state under a symmetry. It has norm 1, and need not be canonical."""
    state = list(_renamed(state, symmetry))
    if symmetry.shift:
        # A reflection after a shift is the opposite shift after a reflection.
        shift = len(state) - symmetry.shift if symmetry.mirrored else symmetry.shift
        state = translated(state, shift, cutoff, max_bond)
    return mirrored(state) if symmetry.mirrored else state


def overlap_with_image(state: State, symmetry: Symmetry, cutoff: float, max_bond: int = UNLIMITED) -> float:
    """That of a canonical state. The image is built only if it is shifted."""
    if symmetry.shift:
        return overlap(state, image(state, symmetry, cutoff, max_bond))
    return (mirrored_overlap if symmetry.mirrored else overlap)(state, _renamed(state, symmetry))


def _renamed(state: State, symmetry: Symmetry) -> Iterable[Array]:
    if symmetry.states == tuple(range(len(symmetry.states))):
        return state
    order = np.argsort(symmetry.states)
    return (np.take(site, order, axis=1) for site in state)
