"""Operators acting between environments.

A local tensor is held as slices[spins, left, right]. An operator on it is a list of *terms*, each of which
joins a left channel to a right one. They are sorted by the right channel and the spins out. In every
environment channel 0 is the identity, which is never multiplied, and the last is the environment's own operator.
"""

import math

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import compiled, internal, leaf, record_type
from .eigenbasis import eigenbasis, rough_eigenbasis
from .factor import add_gram, mirrored_site, resolves_through_gram, split_to_move, split_with_mixer
from .matmul.gemm import gemm
from .orthonormal import transposed

Scratch = tuple[Array, Array]
TERM = record_type(right_channel=int, spins_out=int, left_channel=int, spins_in=int, coefficient=float)
# Slow modes start with weights far below their final ones. A few spare states give them room to grow.
SMALLEST_BOND = 6
# From this bond on, products outweigh all else.
LARGE_BOND = 32
# From this bond on, LAPACK diagonalises an environment faster than Jacobi's rotations do roughly.
_SLOW_ROTATIONS = 96
# With one coupling channel an exact basis saves products (sweep/fold.py), which pays for it from this bond on.
_FOLDED_BOND = 48
# A literal 0 would make numba compile `_gather` a second time, for that one value.
_START = np.zeros(1, np.int64)


@internal
@leaf
def _clear(matrix: Array) -> None:
    entries = matrix.flat
    for entry in range(matrix.size):
        entries[entry] = 0.0


@internal
@leaf
def _add(matrix: Array, is_empty: bool, factor: float, other: Array) -> None:
    entries, others, own_factor = matrix.flat, other.flat, matrix.dtype.type(factor)
    if is_empty:
        for entry in range(matrix.size):
            entries[entry] = own_factor * others[entry]
    else:
        for entry in range(matrix.size):
            entries[entry] += own_factor * others[entry]


@internal
@leaf
def _gather(left_env: Array, slices: Array, terms: Array, first: int, scratch: Scratch, total: Array) -> int:
    """Write the sum of the terms that share `first`'s right channel and spins out to `total`; return the next term."""
    (products, ready), term = scratch, first
    while (
        term < len(terms)
        and terms[term].right_channel == terms[first].right_channel
        and terms[term].spins_out == terms[first].spins_out
    ):
        channel, spins, coefficient = terms[term].left_channel, terms[term].spins_in, terms[term].coefficient
        if channel and not ready[channel, spins]:
            gemm(left_env[channel].T, slices[spins], products[channel, spins], False)
            ready[channel, spins] = True
        _add(total, term == first, coefficient, products[channel, spins] if channel else slices[spins])
        term += 1
    return term


@compiled
def scratch_for(left_env: Array, slices: Array) -> Scratch:
    """Room for each channel's product with each slice, and flags for those that have been made."""
    return np.empty((len(left_env), *slices.shape), slices.dtype), np.zeros((len(left_env), len(slices)), np.bool_)


@leaf
def apply(left_env: Array, right_env: Array, terms: Array, slices: Array, image: Array, scratch: Scratch) -> None:
    """Write the operator times `slices` to `image`."""
    (products, ready), term = scratch, int(_START[0])
    for spins in range(len(slices)):
        for channel in range(len(left_env)):
            ready[channel, spins] = False
    # The terms with the identity on the right come first, and need no second product.
    for spins in range(len(slices)):
        if term < len(terms) and terms[term].right_channel == 0 and terms[term].spins_out == spins:
            term = _gather(left_env, slices, terms, term, scratch, image[spins])
        else:
            _clear(image[spins])
    while term < len(terms):
        channel, spins = terms[term].right_channel, terms[term].spins_out
        term = _gather(left_env, slices, terms, term, scratch, products[0, 0])
        gemm(products[0, 0], right_env[channel], image[spins], True)


@internal
@compiled
def _extend(left_env: Array, terms: Array, basis: Array, channels: int) -> Array:
    """The environment that takes in one more site, whose isometry is basis[new, (left, spin)]."""
    rank, left = len(basis), left_env.shape[1]
    d = basis.shape[1] // left
    slices = np.empty((d, left, rank))
    for old in range(left):
        for spin in range(d):
            for new in range(rank):
                slices[spin, old, new] = basis[new, old * d + spin]
    env, scratch = np.zeros((channels, rank, rank)), scratch_for(left_env, slices)
    total, term = scratch[0][0, 0], int(_START[0])
    while terms[term].right_channel == 0:
        term += 1
    while term < len(terms):
        channel, spin = terms[term].right_channel, terms[term].spins_out
        term = _gather(left_env, slices, terms, term, scratch, total)
        gemm(total.T, slices[spin], env[channel], True)
    for new in range(rank):
        env[0, new, new] = 1.0
    return env


@compiled
def absorb(left_env: Array, terms: Array, basis: Array, rest: Array, means: Array) -> tuple[Array, Array, Array]:
    """Take a split's basis into the left environment. Returns (mirrored site, rest, new environment).

    The new bond is rotated so that the environment's operator, with the far side replaced by its `means`,
    is nearly diagonal; the preconditioner depends on that. `means` then gets this side's averages.
    """
    rank, left, channels = len(basis), left_env.shape[1], len(means)
    d = basis.shape[1] // left
    env = _extend(left_env, terms, basis, channels)
    work = np.zeros((rank, rank))
    if rank > 1:
        for channel in range(1, channels):
            mean = means[channels - 1 - channel] / 2
            for ket in range(rank):
                for bra in range(rank):
                    work[ket, bra] += mean * (env[channel, ket, bra] + env[channel, bra, ket])
        is_exact = rank >= (_FOLDED_BOND if channels == 3 else _SLOW_ROTATIONS)
        rotation = eigenbasis(work) if is_exact else rough_eigenbasis(work, 1 / math.sqrt(rank + 8))
        back = transposed(rotation)
        for channel in range(1, channels):
            gemm(rotation, env[channel], work, False)
            gemm(work, back, env[channel], False)
        old_basis, old_rest = basis, rest
        basis, rest = np.empty(basis.shape), np.empty(rest.shape)
        gemm(rotation, old_basis, basis, False)
        gemm(rotation, old_rest, rest, False)
    gemm(rest, transposed(rest), work, False)
    for channel in range(1, channels):
        mean = 0.0
        for ket in range(rank):
            for bra in range(rank):
                mean += env[channel, ket, bra] * work[ket, bra]
        means[channel] = mean
    return mirrored_site(basis, d), rest, env


@compiled
def shift_centre(
    centre: Array, following: Array, left_env: Array, terms: Array, means: Array, max_bond: int
) -> tuple[Array, Array, Array]:
    """Move the centre one site on, changing nothing but the norm. Returns (mirrored site, centre, new environment)."""
    left, d, middle = centre.shape
    basis, rest, _ = split_to_move(centre.reshape(left * d, middle), 0.0, max_bond)
    site, rest, env = absorb(left_env, terms, basis, rest, means)
    _, spins, right = following.shape
    moved = np.empty((len(rest), spins * right))
    gemm(rest, following.reshape(middle, spins * right), moved, False)
    return site, moved.reshape(len(rest), spins, right), env


@compiled
def pair_slices(centre: Array, following: Array) -> Array:
    """Two neighbouring sites as slices[(spin, spin), left, right]."""
    (left, d, _), right = centre.shape, following.shape[2]
    slices = np.empty((d * d, left, right))
    for first in range(d):
        for second in range(d):
            gemm(centre[:, first], following[:, second], slices[first * d + second], False)
    return slices


@internal
@leaf
def _place(piece: Array, factor: float, matrix: Array, spin: int, start: int) -> None:
    """Write factor·piece[left, right] to matrix[(left, spin), start + right]."""
    left, right = piece.shape
    d = len(matrix) // left
    for row in range(left):
        for column in range(right):
            matrix[row * d + spin, np.uint64(start + column)] = factor * piece[row, column]


@compiled
def split_pair(
    slices: Array,
    d: int,
    left_env: Array,
    terms: Array,
    distant: Array,
    means: Array,
    cutoff: float,
    max_bond: int,
    mixer: float,
) -> tuple[Array, Array, Array, float]:
    """Cut two sites apart. Returns (mirrored site, centre, new environment, discarded weight).

    No pair of sites can see a coupling between far sites, such as a ring's two ends, unless the bonds
    between already carry it. So the images under the `distant` terms, scaled by `mixer`, also get
    room in the new bond (White's density-matrix correction). On the slices of one site, that is subspace expansion.
    """
    count, left, right = slices.shape
    beyond = count // d  # the states of the second site, or 1 if there is none
    width, images = beyond * right, distant[-1].right_channel + 1 if len(distant) else 0
    # Many images make a wide matrix, of which a large bond needs only the Gram matrix.
    by_gram = images > 0 and resolves_through_gram(left * d, cutoff)
    matrix = np.zeros((left * d, width if by_gram else (1 + images) * width))
    wanted = matrix[:0]
    for spins in range(count):
        _place(slices[spins], 1.0, matrix, spins // beyond, spins % beyond * right)
    if images:
        scratch = scratch_for(left_env, slices)
        total, target = scratch[0][0, 0], np.zeros(matrix.shape) if by_gram else matrix
        wanted, term = np.zeros((left * d, left * d)) if by_gram else wanted, int(_START[0])
        while term < len(distant):
            image, spins = distant[term].right_channel, distant[term].spins_out
            term = _gather(left_env, slices, distant, term, scratch, total)
            start = (0 if by_gram else image + 1) * width + spins % beyond * right
            _place(total, mixer, target, spins // beyond, start)
            if by_gram and (term == len(distant) or distant[term].right_channel != image):
                add_gram(target, wanted)
                _clear(target)
    basis, rest, _, discarded = split_with_mixer(matrix, wanted, cutoff, min(SMALLEST_BOND, max_bond), max_bond)
    if images and not by_gram:
        wide, rest, weight = rest, np.empty((len(rest), width)), 0.0
        for row in range(len(rest)):
            for column in range(width):
                weight += wide[row, column] ** 2
        for row in range(len(rest)):
            for column in range(width):
                rest[row, column] = wide[row, column] / math.sqrt(weight)
    site, rest, env = absorb(left_env, terms, basis, rest, means)
    return site, rest.reshape(len(rest), beyond, right), env, discarded
