"""The sets of configurations that ψ can belong to.

Each is a small automaton that reads a configuration from left to right, starting from label 0.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks

Labels = NDArray[np.int64]
DEAD = -1
MOST_LABELS = 5000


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

    def accepts(self, states: int) -> NDArray[np.bool_]:
        """Whether the sector's configurations may end in each label."""
        return np.arange(len(self.transitions(states))) == self.accepted

    def size(self, L: int, states: int) -> int:
        """How many configurations the sector holds."""
        return int(states**L)

    def contains(self, configuration: NDArray[np.integer]) -> bool:
        """Whether the configuration, one state a site, is in the sector."""
        return True


@dataclass(frozen=True)
class NotEmpty(Sector):
    """Every configuration but the empty one, which must be frozen.

    Args:
        absorbing: Whether moves may lead into the empty chain. One that does ends the history: it counts in the escape
            rate, and has no entry in the generator. ψ(0) is then minus the decay rate of the survival probability.
    """

    absorbing: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.absorbing, bool | np.bool_):
            raise TypeError(f"absorbing must be True or False, not {self.absorbing!r}.")
        object.__setattr__(self, "absorbing", bool(self.absorbing))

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


@dataclass(frozen=True)
class Tally(Sector):
    """The configurations that a rule accepts, as it reads them from left to right.

    Args:
        step: Takes the tally so far and the next site's state. Returns the new tally, or None to reject.
        start: The tally before the first site. Tallies are numbers, tuples or anything else that can be hashed.
        end: The tally to end with, or a function that says whether a tally is one.
    """

    step: Callable[[Any, int], Hashable]
    start: Hashable = 0
    end: Hashable | Callable[[Any], bool] = 0

    def tabulated(self, L: int, states: int) -> "Labelled":
        """The rule as a table, with a label for each tally that L sites can reach."""
        if not callable(self.step):
            raise TypeError(f"A Tally's step must be a function of the tally and a site's state, not {self.step!r}.")
        tallies, depths, labels = [self.start], [0], {self.start: 0}
        rows: list[list[int]] = []
        while len(rows) < len(tallies):
            tally, depth = tallies[len(rows)], depths[len(rows)]
            following = [self.step(tally, state) if depth < L else None for state in range(states)]
            for new in following:
                if not isinstance(new, Hashable):
                    raise TypeError(f"A tally must be hashable, unlike {new!r}. Use a number or a tuple.")
                if new is not None and labels.setdefault(new, len(tallies)) == len(tallies):
                    tallies.append(new)
                    depths.append(depth + 1)
            if len(tallies) > MOST_LABELS:
                raise ValueError(f"This Tally takes over {MOST_LABELS:,} values. Let its step reject hopeless ones.")
            rows.append([DEAD if new is None else labels[new] for new in following])
        ends = [
            label for tally, label in labels.items() if (self.end(tally) if callable(self.end) else tally == self.end)
        ]
        sector = Labelled(rows, ends)
        if not sector.viable(L)[0, 0]:
            raise ValueError(f"This Tally accepts no configuration of {L} sites. Check its step and its end.")
        return sector


@dataclass(frozen=True, init=False, repr=False)
class Labelled(Sector):
    """A Tally as plain numbers, which is how solvers and files hold it."""

    table: tuple[tuple[int, ...], ...]
    ends: tuple[int, ...]

    def __init__(self, table: Iterable[Iterable[int]], ends: Iterable[int]) -> None:
        vars(self).update(table=tuple(map(tuple, table)), ends=tuple(ends))

    def __repr__(self) -> str:
        return "Tally(…)"

    def transitions(self, states: int) -> Labels:
        return np.array(self.table, np.int64)

    def accepts(self, states: int) -> NDArray[np.bool_]:
        return np.isin(np.arange(len(self.table)), self.ends)

    def viable(self, L: int) -> NDArray[np.bool_]:
        """[bond, label]: whether some configuration of the sector passes there. DEAD indexes a spare label."""
        table, viable = self.transitions(0), np.zeros((L + 1, len(self.table) + 1), bool)
        viable[0, 0] = True
        for bond in range(L):
            viable[bond + 1, table[viable[bond, :-1]]] = True
        viable[L] &= np.append(self.accepts(0), False)
        for bond in reversed(range(L)):
            viable[bond] &= np.append(viable[bond + 1][table].any(axis=1), False)
        return viable

    def size(self, L: int, states: int) -> int:
        counts = np.append(self.accepts(states), False).astype(int).astype(object)
        for _ in range(L):
            counts[:-1] = counts[self.transitions(states)].sum(axis=1)
        return int(counts[0])

    def contains(self, configuration: NDArray[np.integer]) -> bool:
        label = 0
        for state in configuration.tolist():
            if (label := self.table[label][state]) == DEAD:
                return False
        return label in self.ends

    def log_totals(self, logs: NDArray[np.float64]) -> NDArray[np.float64]:
        """[bond, label]: the logarithm of the weight of all ways on, when the sites weigh exp(logs[site, state])."""
        table, totals = self.transitions(0), np.full((len(logs) + 1, len(self.table) + 1), -np.inf)
        totals[-1, list(self.ends)] = 0
        for site in reversed(range(len(logs))):
            totals[site, :-1] = np.logaddexp.reduce(totals[site + 1][table] + logs[site], axis=1)
        return totals

    def draw(self, logs: NDArray[np.float64], count: int, random: np.random.Generator) -> NDArray[np.int8]:
        """Configurations [sample, site] of the sector, with those weights."""
        table, totals, labels = self.transitions(0), self.log_totals(logs), np.zeros(count, np.int64)
        configurations = np.empty((count, len(logs)), np.int8)
        for site, own in enumerate(logs):
            options = totals[site + 1][table[labels]] + own
            configurations[:, site] = states = (options + random.gumbel(size=options.shape)).argmax(axis=1)
            labels = table[labels, states]
        return configurations


SECTORS: dict[str, type[Sector]] = {kind.__name__: kind for kind in (Sector, NotEmpty, Parity, FixedNumber, Labelled)}
