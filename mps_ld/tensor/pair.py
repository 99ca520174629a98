"""The left and the right vector of a level, in a gauge that keeps them close to each other."""

from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import Symmetry

from .elements import Element, scaled_element
from .images import image
from .mps import UNLIMITED, State, bond_dimension, compress, signed_log_overlap

# The logarithm of an element is cut off here, short of overflow.
LARGEST_LOG = 100.0


class Pair(NamedTuple):
    """Two states of norm 1. The right eigenvector is `right` times the gauge on each site, the left `left` over it."""

    right: State
    left: State
    gauge: Array  # [site, spin]

    @classmethod
    def of(cls, state: State, cutoff: float = 0.0) -> "Pair":
        """One state as both."""
        state = compress(state, cutoff)[0]
        return cls(state, state, np.ones((len(state), state[0].shape[1])))

    def regauged(self, gauge: Array) -> "Pair":
        """The same two vectors in another gauge."""
        return Pair(scaled(self.right, self.gauge / gauge), scaled(self.left, gauge / self.gauge), gauge)

    def compressed(self, cutoff: float, max_bond: int = UNLIMITED) -> "Pair":
        """Both canonical, and without their fine detail."""
        return Pair(compress(self.right, cutoff, max_bond)[0], compress(self.left, cutoff, max_bond)[0], self.gauge)

    def image(self, symmetry: Symmetry, cutoff: float) -> "Pair":
        """A canonical pair under a symmetry."""
        return Pair(image(self.right, symmetry, cutoff), image(self.left, symmetry, cutoff), symmetry.moved(self.gauge))

    @property
    def bond_dimension(self) -> int:
        """The largest bond."""
        return max(bond_dimension(self.right), bond_dimension(self.left))


def scaled(state: State, factors: Array) -> State:
    """The state times factors[site, spin]."""
    return [site * own[:, None] for site, own in zip(state, factors, strict=True)]


def in_gauge(tensors: list[Array], gauge: Array) -> list[Array]:
    """An operator's tensors as G⁻¹·W·G, for G = diag(gauge[site]) on each site."""
    return [tensor * own / own[:, None] for tensor, own in zip(tensors, gauge, strict=True)]


def element(bra: Pair, tensors: list[Array], ket: Pair) -> Element:
    """Between one pair's left vector and another's right one. `tensors` keep their outer channels."""
    weights = ket.gauge[:, None, :] / bra.gauge[:, :, None]  # [site, row, column]
    return scaled_element(bra.left, [tensor * own for tensor, own in zip(tensors, weights, strict=True)], ket.right)


def fidelity(first: Pair, second: Pair) -> float:
    """⟨l₁|r₂⟩·⟨l₂|r₁⟩ over ⟨l₁|r₁⟩·⟨l₂|r₂⟩: the weight of one level in the other. It may lie outside [0, 1]."""
    other = second.regauged(first.gauge)
    signs, logs = np.transpose([signed_log_overlap(a.left, b.right) for a in (first, other) for b in (first, other)])
    return float(signs.prod() * np.exp(min(logs @ [-1, 1, 1, -1], LARGEST_LOG))) if signs.all() else 0.0
