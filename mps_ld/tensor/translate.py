"""Translation of a state round a ring."""

import numpy as np

from mpo_builders.tables import Array

from .kernels.factor import GRAM_NOISE, split
from .mps import UNLIMITED, State, mirrored


def translated(state: State, shift: int, cutoff: float, max_bond: int) -> State:
    """A canonical state with its first `shift` sites moved to the end.

    Write the state as Σ_a head_a · tail_a. The index a must now be carried from the two ends of the
    chain to the seam. Each half is rebuilt from its end inwards, where all that remains of the state is
    orthonormal, so each truncation is the best one.
    """
    head, cut = [], np.ones((1, 1))
    for site in state[:shift]:
        matrix = (cut @ site.reshape(len(site), -1)).reshape(-1, site.shape[2])
        basis, cut, _, _ = split(matrix, cutoff, 1, UNLIMITED)
        head.append(basis.T.reshape(-1, site.shape[1], len(basis)))
    first, first_weighted = _carry(cut, state[shift:], cutoff, max_bond)
    second, _ = _carry(cut.T, mirrored(head), cutoff, max_bond)
    # The second half's basis, against the bare head_a: the first half already holds the weights.
    bare = np.eye(len(cut))[None]
    for basis, site in zip(second, mirrored(head), strict=True):
        bare = _project(basis.reshape(-1, basis.shape[2]).T, _attach(bare, site), len(cut))
    first[-1] = first[-1] @ (first_weighted[:, :, 0] @ bare[:, :, 0].T)
    return [*map(np.ascontiguousarray, first), *mirrored(second)]


def _attach(carried: Array, site: Array) -> Array:
    """carried[new, cut, bond] times one site, as a matrix [(new, spin), (cut, next bond)]."""
    joined = carried.reshape(-1, len(site)) @ site.reshape(len(site), -1)
    joined = joined.reshape(*carried.shape[:2], *site.shape[1:]).transpose(0, 2, 1, 3)  # [new, spin, cut, bond]
    return np.ascontiguousarray(joined.reshape(len(carried) * site.shape[1], -1))


def _project(basis: Array, matrix: Array, cut: int) -> Array:
    return (basis @ matrix).reshape(len(basis), cut, -1)


def _carry(cut: Array, sites: State, cutoff: float, max_bond: int) -> tuple[State, Array]:
    """Left isometries for Σ_b cut[a, b]·sites_b with a left open, and what remains, [new, a, 1]."""
    rebuilt, carried = [], cut[None]
    for site in sites:
        matrix = _attach(carried, site)
        # The matrix is wide, so only its Gram matrix is quick to split.
        basis, rest, norm, _ = split(matrix, max(cutoff, GRAM_NOISE), 1, max_bond)
        rebuilt.append(basis.T.reshape(len(carried), site.shape[1], len(basis)))
        carried = norm * rest.reshape(len(basis), len(cut), -1)
    return rebuilt, carried
