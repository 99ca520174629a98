"""Some sites between two blocks that stand for the rest of an infinite chain."""

import math
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...tensor.blocks import shift_centre
from ...tensor.chain import SPREAD_WEIGHT, Chain, Terms, Update
from ...tensor.mps import UNLIMITED, State

# Distant couplings get the room that they have in a chain of this length.
_NOMINAL_LENGTH = 100
SPREAD = math.sqrt(SPREAD_WEIGHT / _NOMINAL_LENGTH)


class Side(NamedTuple):
    """A block that ends in a cut, what the state carries across that, and the averages after each site of a cell."""

    block: Array
    carried: Array
    means: list[Array]


def absorbed(centre: Array, block: Array, extend: Array, means: Array) -> tuple[Array, Array]:
    """Take a centre into a block. Returns (the matrix that is left, new block)."""
    identity = np.eye(centre.shape[2])[:, None].copy()
    _, rest, block = shift_centre(np.ascontiguousarray(centre), identity, block, extend, means, UNLIMITED)
    return rest[:, 0], block


def side_of(sites: State, carried: Array, extend: list[Array], channels: list[int], copies: int) -> Side:
    """The block of some copies of a cell. `channels` are those to the right of each site."""
    block = np.zeros((channels[-1], len(carried), len(carried)))
    block[0] = np.eye(len(carried))
    means = [np.eye(count)[0] for count in channels]
    for _ in range(copies):
        for site, terms, mean in zip(sites, extend, means, strict=True):
            carried, block = absorbed(np.tensordot(carried, site, 1), block, terms, mean)
    return Side(block, carried, means)


def value_across(behind: Array, cut: Array, ahead: Array) -> float:
    """The operator's value between two blocks that meet in a normalised matrix."""
    return float(np.sum((cut.T @ behind @ cut) * ahead[::-1]))


class Section(Chain):
    """`value` is what the sites add to the two blocks alone."""

    def __init__(self, terms: tuple[Terms, Terms], left: Side, sites: State, right: Side, max_bond: int) -> None:
        """`sites` are right isometries, or nearly."""
        self.is_mirrored, self._both_terms, self.max_bond, self.spread = False, terms, max_bond, SPREAD
        cut, behind = left.carried @ right.carried.T, left.block.copy()
        behind[-1] -= value_across(behind, cut / np.linalg.norm(cut), right.block) * behind[0]
        self.sites = [np.tensordot(left.carried, sites[0], 1), *sites[1:-1], sites[-1] @ right.carried.T]
        self.blocks = [behind] * len(sites) + [right.block]
        self.means = [np.eye(channels)[0] for channels in terms[0].channels]
        self.half_sweep(self._shift)

    def half_sweep(self, update: Update) -> None:
        """Update each pair of sites in turn, measure the operator, and turn round."""
        self._turn_round(self._pass(update), self.terms.extend[-1])

    def _turn_round(self, centre: Array, extend: Array) -> None:
        self.sites[-1] = np.ascontiguousarray(centre.T) / np.linalg.norm(centre)
        rest, whole = absorbed(centre, self.blocks[-2], extend, np.zeros(len(self.blocks[-1])))
        self.value = value_across(whole, rest, self.blocks[-1])
        for backwards in (self.sites, self.blocks, self.means):
            backwards.reverse()
        self.is_mirrored = not self.is_mirrored
