"""The penalty that steers a sweep away from the levels already found."""

import math
from collections.abc import Sequence

import numpy as np

from mpo_builders.tables import Array

from ...tensor.blocks import pair_slices
from ...tensor.chain import Chain
from ...tensor.mps import State, extend_overlap, mirrored


class Avoidance:
    """The overlaps of a chain's blocks with other states, each of which costs `penalty`."""

    def __init__(self, chain: Chain, states: Sequence[State], penalty: float) -> None:
        self.chain, self.penalty = chain, penalty
        self._both_ways = [(state, mirrored(state)) for state in states]
        self._overlaps: list[list[Array]] = []
        behind = mirrored(chain.sites)
        for other in self._both_ways:
            blocks = [np.ones((1, 1))]
            for own, site in zip(behind, other[not chain.is_mirrored], strict=True):
                blocks.append(extend_overlap(blocks[-1], own, site))
            self._overlaps.append(blocks[::-1])
        self.weight = self._take_weight()

    def vectors(self, site: int) -> Array:
        """The other states in the local space of a pair of sites, scaled by √penalty."""
        rows = []
        for other, blocks in zip(self._both_ways, self._overlaps, strict=True):
            slices = pair_slices(*other[self.chain.is_mirrored][site : site + 2])
            rows.append((blocks[site] @ slices @ blocks[site + 2].T).ravel())
        return math.sqrt(self.penalty) * np.array(rows)

    def passed(self, site: int, mirrored_site: Array) -> None:
        """Take a finished site into the overlaps."""
        own = np.ascontiguousarray(mirrored_site.T)
        for other, blocks in zip(self._both_ways, self._overlaps, strict=True):
            blocks[site + 1] = extend_overlap(blocks[site], own, other[self.chain.is_mirrored][site])

    def turned(self) -> None:
        """Follow the chain after it has turned round."""
        for other, blocks in zip(self._both_ways, self._overlaps, strict=True):
            blocks[-1] = extend_overlap(blocks[-2], self.chain.sites[0].T, other[not self.chain.is_mirrored][-1])
            blocks.reverse()
        self.weight = self._take_weight()

    def _take_weight(self) -> float:
        """The whole squared overlap. The block that held it becomes the empty one behind the centre."""
        weight = sum(float(blocks[0][0, 0]) ** 2 for blocks in self._overlaps)
        for blocks in self._overlaps:
            blocks[0] = np.ones((1, 1))
        return weight
