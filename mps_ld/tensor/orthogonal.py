"""Removing what the penalties leave of other levels in a state."""

import numpy as np

from .kernels.factor import split
from .kernels.overlaps import extend_by_mirrored, extend_overlap
from .mps import UNLIMITED, State, mirrored, overlap, turn

# An overlap is removed at the sites where the other state has at least about this weight in the local space.
_WELL_SEEN, _ORTHOGONAL = 1e-3, 1e-10


def orthogonalised(state: State, others: list[State]) -> State:
    """A canonical state less its small overlaps with others, taken out site by site so that no bond grows."""
    if all(abs(overlap(state, other)) < _ORTHOGONAL for other in others):
        return state
    aheads = [[np.ones((1, 1))] for _ in others]
    for other, blocks in zip(others, aheads, strict=True):
        for own, site in zip(state[:0:-1], mirrored(other), strict=False):
            blocks.append(extend_by_mirrored(blocks[-1], own, site))
    behinds, carried, passed = [np.ones((1, 1))] * len(others), np.ones((1, 1)), []
    for place, site in enumerate(state):
        centre = (carried @ site.reshape(len(site), -1)).reshape(-1, site.shape[2])
        rows = np.array(
            [
                ((behind @ other[place].reshape(behind.shape[1], -1)).reshape(len(centre), -1) @ blocks.pop().T).ravel()
                for behind, other, blocks in zip(behinds, others, aheads, strict=True)
            ]
        )
        shares = np.linalg.solve(rows @ rows.T + _WELL_SEEN * np.eye(len(rows)), rows @ centre.ravel())
        basis, carried, _, _ = split(centre - (shares @ rows).reshape(centre.shape), 0.0, 1, UNLIMITED)
        passed.append(np.ascontiguousarray(basis.T).reshape(-1, site.shape[1], len(basis)))
        behinds = [
            extend_overlap(behind, passed[-1], other[place]) for behind, other in zip(behinds, others, strict=True)
        ]
    return turn(mirrored(passed))[0]
