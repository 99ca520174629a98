"""The left and the right eigenvector of the tilted generator itself, as MPS."""

import math

import numpy as np

from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import Equilibrium, require_balance

from ...problem.settings import Vectors
from ...problem.starts import state_of_weights
from ...runtime.machine import require_memory
from ...tensor.dense import state_from_vector
from ...tensor.kernels.overlaps import extend_overlap
from ...tensor.mps import State, product_state
from ...tensor.pair import Pair, scaled


def sides_of(tables: Tables, s: float, held: State | Vectors | Pair) -> tuple[State, State]:
    """(left, right), not normalised."""
    if isinstance(held, Pair):
        return scaled(held.left, 1 / held.gauge), scaled(held.right, held.gauge)
    if isinstance(held, Vectors):
        if held.left is not held.right:
            return as_state(held, held.left), as_state(held, held.right)
        held = as_state(held, held.right)
    fields, couplings = require_balance(tables, s)
    inverse = Equilibrium(-fields, {cluster: -coupling for cluster, coupling in couplings.items()})
    return _times(state_of_weights(tables, inverse), held), _times(
        state_of_weights(tables, Equilibrium(fields, couplings)), held
    )


def as_state(vectors: Vectors, entries: Array) -> State:
    """A vector on the same basis as a canonical MPS."""
    L, d = vectors.basis.tables.L, vectors.basis.tables.states
    require_memory(48.0 * d**L, f"The MPS of an exact solution on {L} sites", "Use the profiles, which need none.")
    full = np.zeros(d**L)
    full[vectors.basis.codes] = entries / np.linalg.norm(entries)
    return state_from_vector(full, L, d)


def _times(first: State, second: State) -> State:
    """The product, configuration by configuration."""
    sites = (np.einsum("asb,csd->acsbd", one, other) for one, other in zip(first, second, strict=True))
    return [site.reshape(site.shape[0] * site.shape[1], site.shape[2], -1) for site in sites]


def with_overlap_one(bra: State, ket: State) -> State:
    """The ket, with each site rescaled so that its overlap with the bra is 1 and never overflows on the way."""
    env, sites = np.ones((1, 1)), []
    for one, other in zip(bra, ket, strict=True):
        env = extend_overlap(env, np.ascontiguousarray(one), np.ascontiguousarray(other))
        size = float(abs(env).max()) or 1.0
        env = env / size
        sites.append(other / size)
    sites[-1] = sites[-1] * math.copysign(1, env[0, 0])
    return sites


def normalised(left: State, right: State, is_leading: bool) -> tuple[State, State]:
    """The leading right vector with sum 1, and any left one with overlap 1."""
    if is_leading:
        right = with_overlap_one(product_state(np.ones((len(right), right[0].shape[1]))), right)
    return with_overlap_one(right, left), right
