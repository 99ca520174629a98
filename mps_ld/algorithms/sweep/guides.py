"""Other states that steer a sweep: those that it must avoid, and one that it may be tethered to."""

import math
from collections.abc import Sequence

import numpy as np

from mpo_builders.tables import Array

from ...tensor.bundle import Bundle
from ...tensor.chain import Chain
from ...tensor.mps import State


class Guides:
    """The overlaps of a chain's blocks with other states. Each avoided one costs `penalty`; the source comes last."""

    def __init__(self, chain: Chain, avoided: Sequence[State], penalty: float, source: State | None = None) -> None:
        self.chain, self._penalty, self._avoided = chain, penalty, len(avoided)
        self._bundles = [Bundle(avoided, chain.is_mirrored, math.sqrt(penalty))] if avoided else []
        if source:
            self._bundles.append(Bundle([source], chain.is_mirrored))
        self._overlaps = [bundle.meet(chain.sites) for bundle in self._bundles]

    @property
    def amplitudes(self) -> Array:
        """The chain's overlaps with the avoided states."""
        return self._overlaps[0] / math.sqrt(self._penalty) if self._avoided else np.zeros(0)

    @property
    def avoided_weight(self) -> float:
        """The chain's weight on them."""
        return float(np.sum(self.amplitudes**2))

    @property
    def cost(self) -> float:
        """The penalty for that."""
        return self._penalty * self.avoided_weight

    def take_chain_as_source(self) -> None:
        """Make the chain's present state the source."""
        source = Bundle([self.chain.sites], is_backward=False)
        source.meet_itself()
        self._bundles[bool(self._avoided) :] = [source]

    def vectors(self, site: int, size: int) -> Array:
        """The other states in the local space of a pair of sites, the avoided ones scaled by √penalty."""
        bundles, avoided = self._bundles, self._avoided
        has_source = len(bundles) > bool(avoided)
        rows = np.empty((avoided + has_source, size))
        if avoided:
            bundles[0].project(site, rows[:avoided])
        if has_source:
            bundles[-1].project(site, rows[avoided:])
        return rows

    def passed(self, site: int, mirrored_site: Array) -> None:
        """Take a finished site into the overlaps. `vectors` must have been called at it."""
        for bundle in self._bundles:
            bundle.passed(site, mirrored_site)

    def turned(self) -> None:
        """Follow the chain after it has turned round."""
        self._overlaps = [bundle.turned(self.chain.sites[0]) for bundle in self._bundles]
