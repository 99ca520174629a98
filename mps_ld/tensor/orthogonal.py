"""Removing what the penalties leave of other levels in a state."""

import numpy as np

from .kernels.factor import split
from .kernels.overlaps import extend_by_mirrored, extend_overlap
from .mps import UNLIMITED, State, canonical_mirror, mirrored, overlap

# An overlap is removed at the sites where the other state has at least about this weight in the local space.
_WELL_SEEN = 1e-3
# An overlap below this is left.
_ORTHOGONAL = 1e-10


def orthogonalised(state: State, others: list[State]) -> State:
    """A canonical state less its small overlaps with others, taken out site by site so that no bond grows."""
    if all(abs(overlap(state, other)) < _ORTHOGONAL for other in others):
        return state
    right_envs = [[np.ones((1, 1))] for _ in others]
    for other, envs in zip(others, right_envs, strict=True):
        for own, site in zip(state[:0:-1], mirrored(other), strict=False):
            envs.append(extend_by_mirrored(envs[-1], own, site))
    left_envs, carried, passed = [np.ones((1, 1))] * len(others), np.ones((1, 1)), []
    for place, site in enumerate(state):
        centre = (carried @ site.reshape(len(site), -1)).reshape(-1, site.shape[2])
        rows = np.array(
            [
                (
                    (left_env @ other[place].reshape(left_env.shape[1], -1)).reshape(len(centre), -1) @ envs.pop().T
                ).ravel()
                for left_env, other, envs in zip(left_envs, others, right_envs, strict=True)
            ]
        )
        shares = np.linalg.solve(rows @ rows.T + _WELL_SEEN * np.eye(len(rows)), rows @ centre.ravel())
        basis, carried, _, _ = split(centre - (shares @ rows).reshape(centre.shape), 0.0, 1, UNLIMITED)
        passed.append(np.ascontiguousarray(basis.T).reshape(-1, site.shape[1], len(basis)))
        left_envs = [
            extend_overlap(left_env, passed[-1], other[place])
            for left_env, other in zip(left_envs, others, strict=True)
        ]
    return canonical_mirror(mirrored(passed))[0]
