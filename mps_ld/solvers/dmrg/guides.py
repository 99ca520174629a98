"""Other states that steer a sweep: those that it must avoid, and one that it may be tethered to."""

import math
from collections.abc import Sequence

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import bare
from ...tensor.chain import Chain
from ...tensor.mps import State, mirrored
from ...tensor.overlaps import extend_by_mirrored, project_pair

# Inside a half sweep, which guards its calls itself.
_project, _extend = bare(project_pair), bare(extend_by_mirrored)


class Guides:
    """The overlaps of a chain's blocks with other states. Each avoided one costs `penalty`; the source comes last."""

    def __init__(self, chain: Chain, avoided: Sequence[State], penalty: float, source: State | None = None) -> None:
        self.chain, self._penalty, self._avoided = chain, penalty, len(avoided)
        self._factors = [math.sqrt(penalty)] * len(avoided) + [1.0] * bool(source)
        self._both_ways = [(state, mirrored(state)) for state in (*avoided, *[source] * bool(source)) if state]
        self._overlaps: list[list[Array]] = []
        for other in self._both_ways:
            blocks = [np.ones((1, 1))]
            for own, site in zip(reversed(chain.sites), other[not chain.is_mirrored], strict=True):
                blocks.append(extend_by_mirrored(blocks[-1], own, site))
            self._overlaps.append(blocks[::-1])
        self.amplitudes = self._take_amplitudes()

    @property
    def avoided_weight(self) -> float:
        """The chain's weight on the avoided states."""
        return sum(amplitude**2 for amplitude in self.amplitudes[: self._avoided])

    @property
    def cost(self) -> float:
        """The penalty for that."""
        return self._penalty * self.avoided_weight

    def take_chain_as_source(self) -> None:
        """Make the chain's present state the source, for one half sweep."""
        sites, avoided = list(self.chain.sites), self._avoided
        self._factors[avoided:], self._both_ways[avoided:] = [1.0], [(sites, sites)]
        self._overlaps[avoided:] = [[*(np.eye(len(site)) for site in sites), np.eye(1)]]

    def vectors(self, site: int, size: int) -> Array:
        """The other states in the local space of a pair of sites, the avoided ones scaled by √penalty."""
        rows = np.empty((len(self._factors), size))
        for other, blocks, factor, row in zip(self._both_ways, self._overlaps, self._factors, rows, strict=True):
            sites = other[self.chain.is_mirrored]
            _project(blocks[site], sites[site], sites[site + 1], blocks[site + 2], factor, row)
        return rows

    def passed(self, site: int, mirrored_site: Array) -> None:
        """Take a finished site into the overlaps."""
        for other, blocks in zip(self._both_ways, self._overlaps, strict=True):
            blocks[site + 1] = _extend(blocks[site], mirrored_site, other[self.chain.is_mirrored][site])

    def turned(self) -> None:
        """Follow the chain after it has turned round."""
        for other, blocks in zip(self._both_ways, self._overlaps, strict=True):
            blocks[-1] = extend_by_mirrored(blocks[-2], self.chain.sites[0], other[not self.chain.is_mirrored][-1])
            blocks.reverse()
        self.amplitudes = self._take_amplitudes()

    def _take_amplitudes(self) -> list[float]:
        """The whole overlaps. The blocks that held them become the empty ones behind the centre."""
        amplitudes = [float(blocks[0][0, 0]) for blocks in self._overlaps]
        for blocks in self._overlaps:
            blocks[0] = np.ones((1, 1))
        return amplitudes
