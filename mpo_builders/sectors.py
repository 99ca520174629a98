"""The sets of configurations that ψ can belong to.

Each is a small automaton that reads a configuration from left to right, starting from label 0.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from . import checks

Labels = NDArray[np.int64]
DEAD = -1


@dataclass(frozen=True)
class Sector:
    """Every configuration."""

    def transitions(self, states: int) -> Labels:
        """Next label, indexed [label, state of the site]; DEAD where there is none."""
        return np.zeros((1, states), np.int64)

    @property
    def accepted(self) -> int:
        """The label in which the sector's configurations end."""
        return 0

    def size(self, L: int, states: int) -> int:
        """How many configurations the sector holds."""
        return int(states**L)

    def contains(self, configuration: NDArray[np.integer]) -> bool:
        """Whether the configuration, one state a site, is in the sector."""
        return True


@dataclass(frozen=True)
class NotEmpty(Sector):
    """Every configuration but the empty one, which must be frozen."""

    def transitions(self, states: int) -> Labels:
        table = np.ones((2, states), np.int64)
        table[0, 0] = 0
        return table

    @property
    def accepted(self) -> int:
        return 1

    def size(self, L: int, states: int) -> int:
        return int(states**L) - 1

    def contains(self, configuration: NDArray[np.integer]) -> bool:
        return bool(configuration.any())


@dataclass(frozen=True)
class Parity(Sector):
    """Configurations with an even, or an odd, number of excitations."""

    odd: bool = False

    def transitions(self, states: int) -> Labels:
        return np.add.outer(np.arange(2), np.arange(states)) % 2

    @property
    def accepted(self) -> int:
        return int(self.odd)

    def size(self, L: int, states: int) -> int:
        return (int(states**L) + (0 if self.odd else states % 2)) // 2

    def contains(self, configuration: NDArray[np.integer]) -> bool:
        return int(configuration.sum()) % 2 == self.accepted


@dataclass(frozen=True)
class FixedNumber(Sector):
    """Configurations with `number` excitations; if `connected`, only the largest set of them that moves join."""

    number: int
    connected: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "number", checks.integer("number", self.number, 0))

    def transitions(self, states: int) -> Labels:
        table = np.add.outer(np.arange(self.number + 1), np.arange(states))
        return np.where(table > self.number, DEAD, table)

    @property
    def accepted(self) -> int:
        return self.number

    def size(self, L: int, states: int) -> int:
        # Inclusion and exclusion over the sites that overflow.
        return sum(
            (-1) ** full * math.comb(L, full) * math.comb(self.number - full * states + L - 1, L - 1)
            for full in range(min(L, self.number // states) + 1)
        )

    def contains(self, configuration: NDArray[np.integer]) -> bool:
        return int(configuration.sum()) == self.number


SECTORS: dict[str, type[Sector]] = {kind.__name__: kind for kind in (Sector, NotEmpty, Parity, FixedNumber)}
