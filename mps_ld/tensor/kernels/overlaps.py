"""Compiled steps of inner products between two states. An overlap is a matrix [bra, ket]."""

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import compiled
from .matmul.gemm import gemm


@compiled
def extend_overlap(env: Array, bra: Array, ket: Array) -> Array:
    """Absorb one site into the overlap of everything to its left."""
    (left, d, right), width = bra.shape, ket.shape[2]
    half, result = np.empty((left, d * width)), np.empty((right, width))
    gemm(env, ket.reshape(len(ket), d * width), half, False)  # [bra, (spin, right ket)]
    gemm(bra.reshape(left * d, right).T, half.reshape(left * d, width), result, False)
    return result


@compiled
def extend_by_mirrored(env: Array, mirrored_bra: Array, ket: Array) -> Array:
    """The same, for a bra site [right, spin, left] as a sweep leaves it."""
    (right, d, left), width = mirrored_bra.shape, ket.shape[2]
    half, result = np.empty((left, width)), np.empty((right, width))
    for spin in range(d):
        gemm(env, ket[:, spin], half, False)
        gemm(mirrored_bra[:, spin], half, result, spin > 0)
    return result


@compiled
def extend_between(env: Array, bra: Array, tensor: Array, ket: Array) -> Array:
    """Absorb one site into environment[bra, channel, ket], with an operator's tensor[channel, onward, row, column]."""
    (left, channels, middle), (_, onward, d, _), width, right = env.shape, tensor.shape, ket.shape[2], bra.shape[2]
    half, acted = np.empty((left * channels, d * width)), np.zeros((left * d, onward * width))
    gemm(env.reshape(left * channels, middle), ket.reshape(middle, d * width), half, False)
    sources, targets = half.reshape(left, channels * d, width), acted.reshape(left, d * onward, width)
    for source in range(channels * d):
        for target in range(d * onward):
            factor = tensor[source // d, target % onward, target // onward, source % d]
            for state in range(left if factor else 0):
                for entry in range(width):
                    targets[state, target, entry] += factor * sources[state, source, entry]
    result = np.empty((right, onward * width))
    gemm(bra.reshape(left * d, right).T, acted, result, False)
    return result.reshape(right, onward, width)


@compiled
def extend_with_open_spins(envs: Array, bra: Array, ket: Array, is_diagonal: bool) -> Array:
    """Absorb one site into envs[open spins, bra, ket]. Its two spins join the open ones, or one if they are equal."""
    (left, d, right), width, count = bra.shape, ket.shape[2], 1 if is_diagonal else bra.shape[1]
    half, result = np.empty((left, width)), np.empty((len(envs), count, d, right, width))
    for old in range(len(envs)):
        for column in range(d):
            gemm(envs[old], ket[:, column], half, False)
            for row in range(count):
                gemm(bra[:, column if is_diagonal else row].T, half, result[old, row, column], False)
    return result.reshape(len(envs) * count * d, right, width)


@compiled
def extend_and_measure(env: Array, site: Array, probabilities: Array) -> Array:
    """Absorb a right isometry into its state's own overlap, and write the site's distribution."""
    left, d, right = site.shape
    half, result = np.empty((left, right)), np.empty((right, right))
    for spin in range(d):
        gemm(env, site[:, spin], half, False)
        gemm(site[:, spin].T, half, result, spin > 0)
        weight = 0.0
        for row in range(left):
            for column in range(right):
                weight += site[row, spin, column] * half[row, column]
        probabilities[spin] = weight
    return result
