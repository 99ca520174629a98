"""To and from quimb's MatrixProductState."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .mps import State

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState


def to_quimb(state: State) -> MatrixProductState:
    """A copy of the state as a quimb MPS."""
    from quimb.tensor import MatrixProductState

    # quimb takes a chain whose ends keep their outer bond for a ring.
    arrays = [site.copy() for site in state]
    arrays[-1] = arrays[-1][..., 0]
    arrays[0] = arrays[0][0]
    return MatrixProductState(arrays, shape="lpr")


def from_quimb(mps: object) -> State:
    """The canonical form of a quimb MPS, on any array back end."""
    from autoray import to_numpy
    from quimb.tensor import MatrixProductState

    if not isinstance(mps, MatrixProductState):
        raise TypeError(f"start must be a Solution or a quimb MatrixProductState, not {type(mps).__name__}.")
    if mps.L > 2 and mps.cyclic:
        raise ValueError("start is a cyclic MPS. Give one with open ends, also for a ring.")
    state, carried = [], np.ones((1, 1))
    for site in reversed(range(mps.L)):
        tensor = mps[site]
        left, right = (sorted(tensor.bonds(mps[other])) if 0 <= other < mps.L else [] for other in (site - 1, site + 1))
        array = np.asarray(to_numpy(tensor.transpose(*left, mps.site_ind(site), *right).data))
        if not np.isfinite(array).all() or np.iscomplex(array).any():
            raise ValueError("start must have real, finite entries.")
        array = array.real.astype(float).reshape(-1, mps.phys_dim(site), len(carried)) @ carried
        isometry, triangle = np.linalg.qr(array.reshape(len(array), -1).T)
        if not triangle.any():
            raise ValueError("start is the zero vector. Give a state with some weight.")
        state.append(isometry.T.reshape(-1, *array.shape[1:]).copy())
        carried = triangle.T / abs(triangle).max()
    return state[::-1]
