"""A state under a symmetry of the model."""

import numpy as np

from mpo_builders.tables.symmetry import Symmetry

from .mps import UNLIMITED, State, mirrored
from .translate import translated


def image(state: State, symmetry: Symmetry, cutoff: float, max_bond: int = UNLIMITED) -> State:
    """A canonical state under a symmetry. It has norm 1, and need not be canonical."""
    if symmetry.states != tuple(range(len(symmetry.states))):
        order = np.argsort(symmetry.states)
        state = [np.take(site, order, axis=1) for site in state]
    if symmetry.shift:
        # A reflection after a shift is the opposite shift after a reflection.
        shift = len(state) - symmetry.shift if symmetry.mirrored else symmetry.shift
        state = translated(state, shift, cutoff, max_bond)
    return mirrored(state) if symmetry.mirrored else state
