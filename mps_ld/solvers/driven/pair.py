"""The left and the right vector of a level, and what can be read from their product."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpo_builders.operators.mpo import Operator
from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import Symmetry

from ...tensor.mps import UNLIMITED, State, compress, extend_element, mirrored, mirrored_tensor
from ...tensor.overlaps import extend_overlap
from ..search.symmetrise import image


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


class Element(NamedTuple):
    """⟨left|right⟩ and ⟨left|W|right⟩, both over exp(`log_scale`)."""

    overlap: float
    value: float
    log_scale: float

    @property
    def quotient(self) -> float:
        """The second over the first."""
        return self.value / self.overlap if self.overlap else math.nan

    @property
    def log_overlap(self) -> float:
        """The logarithm of the first's modulus."""
        return self.log_scale + math.log(abs(self.overlap)) if self.overlap else -math.inf


def element(bra: Pair, tensors: list[Array], ket: Pair) -> Element:
    """Between one pair's left vector and another's right one. `tensors` keep their outer channels."""
    block, log_scale = np.eye(len(tensors[0]))[None, 0, :, None], 0.0
    weights = ket.gauge[:, None, :] / bra.gauge[:, :, None]  # [site, row, column]
    for left, tensor, right, own in zip(bra.left, tensors, ket.right, weights, strict=True):
        block = extend_element(block, left, tensor * own, right)
        if size := float(abs(block).max()):
            # A power of two adds no rounding.
            block, log_scale = np.ldexp(block, -(power := math.frexp(size)[1])), log_scale + power * math.log(2)
    return Element(float(block[0, 0, 0]), float(block[0, -1, 0]), log_scale)


def whole_tensors(operator: Operator, is_mirrored: bool = False) -> list[Array]:
    """An operator's tensor on each site, with the outer channels kept."""
    if not is_mirrored:
        return [operator.distinct[kind] for kind in operator.of_site]
    backward = list(map(mirrored_tensor, operator.distinct))
    return [backward[kind] for kind in reversed(operator.of_site)]


def overlaps_behind(left: State, right: State) -> Iterator[Array]:
    """The overlap [left, right] of all before each site, rescaled."""
    block = np.ones((1, 1))
    for bra, ket in zip(left, right, strict=True):
        yield block
        block = extend_overlap(block, np.ascontiguousarray(bra), np.ascontiguousarray(ket))
        block /= abs(block).max() or 1.0


def overlaps_ahead(left: State, right: State) -> list[Array]:
    """The same of all after each site."""
    return list(overlaps_behind(mirrored(left), mirrored(right)))[::-1]


def samples_of(pair: Pair, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Independent configurations [sample, site] from the product of the two, and the right vector's sign on each."""
    samples, every = np.empty((count, len(pair.right)), np.int8), np.arange(count)
    bras, kets = np.ones((count, 1)), np.ones((count, 1))
    for place, (left, right, ahead) in enumerate(
        zip(pair.left, pair.right, overlaps_ahead(pair.left, pair.right), strict=True)
    ):
        bras, kets = np.tensordot(bras, left, 1), np.tensordot(kets, right, 1)  # [sample, spin, bond]
        weights = np.sum((bras @ ahead) * kets, axis=2)
        cumulative = np.maximum(weights * np.sign(weights.sum(axis=1, keepdims=True)), 0).cumsum(axis=1)
        samples[:, place] = spins = (random.random((count, 1)) * cumulative[:, -1:] >= cumulative[:, :-1]).sum(axis=1)
        bras, kets = (rows[every, spins] for rows in (bras, kets))
        bras, kets = (rows / (abs(rows).max(axis=1, keepdims=True) + np.finfo(float).tiny) for rows in (bras, kets))
    return samples, np.sign(kets[:, 0])
