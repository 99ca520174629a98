"""Whole-state operations: sums, overlaps and compression."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mpo_builders.tables import Array

from ..runtime.interrupts import LARGE_ARRAY
from . import block_algebra
from .block_mps import BlockState
from .blocks import BLOCK_BOND
from .kernels.factor import canonicalise_site
from .kernels.overlaps import (
    extend_and_measure,
    extend_between,
    extend_by_mirrored,
    extend_overlap,
)

# A list, or at large bonds with a conserved number a `BlockState`.
State = Sequence[Array]
UNLIMITED = 1 << 30


def mirrored(state: State) -> State:
    """The state with its sites in reverse order."""
    if isinstance(state, BlockState):
        return state.mirrored()
    return [np.ascontiguousarray(site.T) for site in reversed(state)]


def product_state(vectors: Array) -> State:
    """The state with vectors[site] on each site."""
    return list(np.array(vectors, dtype=float).reshape(len(vectors), 1, -1, 1))


def bond_dimension(state: State) -> int:
    """The largest bond."""
    return max(map(len, state.sites if isinstance(state, BlockState) else state))


def stored_compactly(state: State, modulus: int) -> State:
    """A canonical state by blocks if it is large, and has a conserved number of that modulus. Otherwise a list."""
    return BlockState.of(state, modulus) if modulus and bond_dimension(state) >= BLOCK_BOND else list(state)


def canonical_mirror(state: Iterable[Array], cutoff: float = 0.0, max_bond: int = UNLIMITED) -> tuple[State, float]:
    """The canonical mirror image of a state, and the logarithm of the norm that it lost."""
    if isinstance(state, BlockState):
        sites, sign, log_norm = block_algebra.left_isometries(state.sites, state.total, cutoff, max_bond)
        if sites:  # unless it is the zero vector
            sites[0] = sites[0].after({state.total: sign[0]})
            return stored_compactly(BlockState(sites), state.modulus), log_norm
    turned, carried, log_norm = [], np.ones((1, 1)), 0.0
    for site in state:
        isometry, carried, norm = canonicalise_site(np.ascontiguousarray(site), carried, float(cutoff), max_bond)
        # A large one is made on another thread, whose heap cannot reuse the memory that this one frees.
        turned.append(isometry.copy() if isometry.size > LARGE_ARRAY else isometry)
        log_norm += math.log(norm) if norm else -math.inf
    turned[-1] *= carried
    return turned[::-1], log_norm


def compress(state: State, cutoff: float = 0.0, max_bond: int = UNLIMITED) -> tuple[State, float]:
    """The canonical form, less a weight of at most `cutoff` on each bond, and the logarithm of the norm."""
    turned, log_norm = canonical_mirror(state)
    return canonical_mirror(turned, cutoff, max_bond)[0], log_norm


def truncated(state: State, cutoff: float, max_bond: int = UNLIMITED) -> State:
    """A canonical state less its fine detail. It is cut before it is turned, which is far cheaper than `compress`."""
    return canonical_mirror(canonical_mirror(state, cutoff, max_bond)[0])[0]


def overlap(bra: State, ket: Iterable[Array]) -> float:
    """The inner product of two states that are each made of isometries."""
    env = np.ones((1, 1))
    for bra_site, ket_site in zip(bra, ket, strict=True):
        env = extend_overlap(env, np.ascontiguousarray(bra_site), ket_site)
    return float(env[0, 0])


def mirrored_overlap(bra: State, ket: Iterable[Array]) -> float:
    """The same with the first state's mirror image, which is never built."""
    env = np.ones((1, 1))
    for bra_site, ket_site in zip(reversed(bra), ket, strict=True):
        env = extend_by_mirrored(env, bra_site, ket_site)
    return float(env[0, 0])


def signed_log_overlap(bra: State, ket: State) -> tuple[float, float]:
    """The sign of an inner product, and the logarithm of its modulus, however small."""
    env, total = np.ones((1, 1)), 0.0
    for bra_site, ket_site in zip(bra, ket, strict=True):
        env = extend_overlap(env, np.ascontiguousarray(bra_site), np.ascontiguousarray(ket_site))
        if not (size := math.sqrt(np.vdot(env, env))):
            return 0.0, -math.inf
        env, total = env / size, total + math.log(size)
    return float(env[0, 0]), total


def log_overlap(bra: State, ket: State) -> float:
    """That logarithm alone."""
    return signed_log_overlap(bra, ket)[1]


def log_amplitudes(state: State, configurations: Array) -> tuple[Array, Array]:
    """ln |amplitude| of some configurations [configuration, site], and the sign."""
    rows, logs = np.ones((len(configurations), 1)), np.zeros(len(configurations))
    for site, spins in zip(state, configurations.T, strict=True):
        rows = np.tensordot(rows, site, 1)[np.arange(len(rows)), spins]
        sizes = abs(rows).max(axis=1)
        rows /= np.where(sizes, sizes, 1)[:, None]
        with np.errstate(divide="ignore"):
            logs += np.log(sizes)
    return logs, np.sign(rows[:, 0])


def projected(state: State, vectors: Mapping[int, Array]) -> State:
    """The state with some sites each projected on a vector, not normalised."""
    if not vectors:
        return state
    return [
        np.outer(vectors[place], vectors[place]) @ site if place in vectors else site
        for place, site in enumerate(state)
    ]


def direct_sum(states: Sequence[State], weights: Sequence[float]) -> State:
    """The weighted sum of states, with their bonds side by side."""
    if len(by_blocks := [state for state in states if isinstance(state, BlockState)]) == len(states):
        return block_algebra.direct_sum(by_blocks, weights)
    total = []
    for sites in zip(*states, strict=True):
        joined = np.zeros((sum(map(len, sites)), sites[0].shape[1], sum(site.shape[2] for site in sites)))
        row = column = 0
        for site in sites:
            joined[row : row + site.shape[0], :, column : column + site.shape[2]] = site
            row, column = row + site.shape[0], column + site.shape[2]
        total.append(joined)
    total[0] = np.tensordot(weights, total[0], axes=(0, 0))[None]
    total[-1] = total[-1].sum(axis=2, keepdims=True)
    return total


def site_probabilities(state: State, left_env: Array | None = None) -> Array:
    """The probabilities [site, spin] of a canonical state, or of sites that follow the overlap `left_env`."""
    probabilities, env = np.empty((len(state), state[0].shape[1])), np.ones((1, 1)) if left_env is None else left_env
    for site, row in zip(state, probabilities, strict=True):
        env = extend_and_measure(env, site, row)
    return probabilities


def mirrored_tensor(tensor: Array) -> Array:
    """An operator's tensor for the mirror image. Its channels are reversed too, so the identity stays the first."""
    return tensor.transpose(1, 0, 2, 3)[::-1, ::-1]


def extend_element(env: Array, bra: Array, tensor: Array, ket: Array) -> Array:
    """Absorb one site into an operator's environment[bra, channel, ket] between two states."""
    dense = np.ascontiguousarray
    return extend_between(dense(env, float), dense(bra, float), dense(tensor, float), dense(ket, float))


def matrix_element(bra: State, operator: Sequence[Array], ket: State) -> float:
    """⟨bra|operator|ket⟩, for an operator with one tensor a site."""
    env = np.ones((1, 1, 1))
    for sites in zip(bra, operator, ket, strict=True):
        env = extend_element(env, *sites)
    return float(env[0, 0, 0])


def mixed_probabilities(bra: State, ket: State) -> Array:
    """The marginals [site, spin] of the weight bra(C)·ket(C), rescaled at each site so that nothing overflows."""
    right_env = [np.ones((1, 1))]
    for bra_site, ket_site in zip(bra[:0:-1], ket[:0:-1], strict=True):
        env = extend_overlap(right_env[-1], bra_site.T.copy(), ket_site.T.copy())
        right_env.append(env / abs(env).max())
    left_env, marginals = np.ones((1, 1)), []
    for bra_site, ket_site, closing in zip(bra, ket, reversed(right_env), strict=True):
        by_spin = bra_site.transpose(1, 2, 0) @ left_env @ ket_site.transpose(1, 0, 2)  # [spin, right bra, right ket]
        weights = (by_spin * closing).sum(axis=(1, 2))
        marginals.append(weights / weights.sum())
        left_env = by_spin.sum(axis=0) / abs(by_spin).max()
    return np.array(marginals)


def positive(state: State) -> State:
    """The state with the sign that makes the sum of its amplitudes positive."""
    row = np.ones(1)
    for site in state:
        row = row @ site.sum(axis=1)
        row /= abs(row).max() or 1.0
    return [state[0] * math.copysign(1, row[0]), *state[1:]]
