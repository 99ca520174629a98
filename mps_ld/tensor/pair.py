"""The left and the right vector of a level, and what can be read from their product."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import Symmetry

from ..search.symmetrise import image
from .elements import Element, scaled_element
from .kernels.overlaps import extend_overlap
from .mps import UNLIMITED, State, compress, mirrored


class Pair(NamedTuple):
    """Two states of norm 1. The right eigenvector is `right` times the gauge on each site, the left `left` over it."""

    right: State
    left: State
    gauge: Array  # [site, spin]

    @classmethod
    def of(cls, state: State) -> "Pair":
        """One state as both."""
        state = compress(state)[0]
        return cls(state, state, np.ones((len(state), state[0].shape[1])))

    def compressed(self, cutoff: float, max_bond: int = UNLIMITED) -> "Pair":
        """Both canonical, and without their fine detail."""
        return Pair(compress(self.right, cutoff, max_bond)[0], compress(self.left, cutoff, max_bond)[0], self.gauge)

    def image(self, symmetry: Symmetry, cutoff: float) -> "Pair":
        """A canonical pair under a symmetry."""
        return Pair(image(self.right, symmetry, cutoff), image(self.left, symmetry, cutoff), symmetry.moved(self.gauge))

    @property
    def bond_dimension(self) -> int:
        """The largest bond."""
        return max(map(len, self.right + self.left))


def scaled(state: State, factors: Array) -> State:
    """The state times factors[site, spin]."""
    return [site * own[:, None] for site, own in zip(state, factors, strict=True)]


def element(bra: Pair, tensors: list[Array], ket: Pair) -> Element:
    """Between one pair's left vector and another's right one. `tensors` keep their outer channels."""
    weights = ket.gauge[:, None, :] / bra.gauge[:, :, None]  # [site, row, column]
    return scaled_element(bra.left, [tensor * own for tensor, own in zip(tensors, weights, strict=True)], ket.right)


def left_overlaps(left: State, right: State) -> Iterator[Array]:
    """The overlap [left, right] of all before each site, rescaled."""
    env = np.ones((1, 1))
    for bra, ket in zip(left, right, strict=True):
        yield env
        env = extend_overlap(env, np.ascontiguousarray(bra), np.ascontiguousarray(ket))
        env /= abs(env).max() or 1.0


def right_overlaps(left: State, right: State) -> list[Array]:
    """The same of all after each site."""
    return list(left_overlaps(mirrored(left), mirrored(right)))[::-1]


def samples_of(pair: Pair, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Independent configurations [sample, site] from the product of the two, and the right vector's sign on each."""
    samples, every = np.empty((count, len(pair.right)), np.int8), np.arange(count)
    bras, kets = np.ones((count, 1)), np.ones((count, 1))
    for place, (left, right, right_env) in enumerate(
        zip(pair.left, pair.right, right_overlaps(pair.left, pair.right), strict=True)
    ):
        bras, kets = np.tensordot(bras, left, 1), np.tensordot(kets, right, 1)  # [sample, spin, bond]
        weights = np.sum((bras @ right_env) * kets, axis=2)
        cumulative = np.maximum(weights * np.sign(weights.sum(axis=1, keepdims=True)), 0).cumsum(axis=1)
        samples[:, place] = spins = (random.random((count, 1)) * cumulative[:, -1:] >= cumulative[:, :-1]).sum(axis=1)
        bras, kets = (rows[every, spins] for rows in (bras, kets))
        bras, kets = (rows / (abs(rows).max(axis=1, keepdims=True) + np.finfo(float).tiny) for rows in (bras, kets))
    return samples, np.sign(kets[:, 0])
