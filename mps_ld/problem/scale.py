"""The size of an operator, which gives every other quantity of a run its unit."""

import math
import sys
from typing import NamedTuple

# Chains shorter than this cost so little that their profiles get more accuracy than was asked for.
SHORT_CHAIN = 64
# They give that up past this bond.
_CHEAP_BOND = 48
# A chain this short is cheap at any bond.
_CHEAP_LENGTH = 14


class Scale(NamedTuple):
    """A chain of `L` sites, each of which adds at most `local` to the operator's norm."""

    L: int
    local: float

    def rounding(self, psi: float) -> float:
        """How far rounding alone can move a value near `psi`: a random walk over the sites, with a slight drift."""
        root = math.sqrt(self.L)
        return sys.float_info.epsilon * (self.local * (2 * root + 0.05 * root**2) + abs(psi) * (4 + root))

    def cutoff_for(self, loss: float) -> float:
        """The weight that each bond may discard, if all together may cost about `loss` in ψ."""
        return loss / (self.local * self.L)

    @property
    def short_chain_margin(self) -> float:
        """The share of the tolerance to aim for, while that is cheap."""
        return min(1.0, (self.L / SHORT_CHAIN) ** 3)

    def margin_at(self, bond: int) -> float:
        """The share to aim for at a bond dimension."""
        return 1.0 if bond > _CHEAP_BOND and self.L > _CHEAP_LENGTH else self.short_chain_margin
