"""Hermite interpolation of ψ: the polynomial that has its value and its slope at a few fields."""

import math

import numpy as np

from mpo_builders.tables import Array


def hermite_weights(nodes: Array, places: Array, order: int) -> Array:
    """[stencil, place, datum]: what each datum adds to a derivative of the polynomial.

    `nodes` is [stencil, node] and `places` [stencil, place]. The data are the values at the nodes, then the slopes.
    """
    centre, width = nodes.mean(axis=1, keepdims=True), np.ptp(nodes, axis=1, keepdims=True)
    powers = np.arange(2 * nodes.shape[1])

    def monomials(s: Array, derivative: int) -> Array:
        factors = np.array([math.perm(power, derivative) for power in powers]) / width**derivative
        return np.asarray(factors[:, None] * ((s - centre) / width)[:, :, None] ** np.maximum(powers - derivative, 0))

    return monomials(places, order) @ np.linalg.inv(np.concatenate([monomials(nodes, 0), monomials(nodes, 1)], axis=1))
