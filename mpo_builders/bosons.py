"""Bosonic chains, whose sites hold any number of excitations up to a cap.

Moves that would pass the cap are left out. That keeps detailed balance, with a truncated Poisson
distribution on each site.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from . import checks
from .chains import AA, checked_length, number_excited
from .sectors import NotEmpty, Parity, Sector
from .statement import BOUNDARIES, Model, Move, freeze, shipped

DEFAULT_CAP = 10
LARGEST_CAP = 24


class Bosonic(Model):
    """A model whose top state stands in for all higher ones."""

    cap: int

    @property
    def states(self) -> int:
        """Occupations run from 0 to the cap."""
        return self.cap + 1

    def _set_cap(self, cap: int) -> None:
        freeze(self, cap=checks.integer("cap", cap, 1, LARGEST_CAP))


class _BirthsAndDeaths(Bosonic):
    c: float

    def _set_density(self, c: float | None, T: float | None) -> None:
        if (c is None) == (T is None):
            raise ValueError("Give exactly one of c and T; for bosons they are tied by c = exp(−1/T).")
        freeze(self, c=checks.positive("c", math.exp(-1 / checks.positive("T", T)) if c is None else c, LARGEST_CAP))

    def _steps(self, site: int, neighbours: Sequence[int], constraint: Callable[..., float] | None) -> Iterator[Move]:
        for n in range(self.cap):
            yield Move(site, n, n + 1, self.c, neighbours, constraint)
            yield Move(site, n + 1, n, n + 1, neighbours, constraint)


@shipped
@dataclass(frozen=True, init=False)
class BosonicFA(_BirthsAndDeaths):
    """n → n + 1 at c and n → n − 1 at n, both times the number of excitations on the neighbours."""

    L: int
    c: float
    boundary: str
    cap: int

    def __init__(
        self,
        L: float,
        c: float | None = None,
        *,
        T: float | None = None,
        boundary: str = "open",
        cap: int = DEFAULT_CAP,
    ) -> None:
        freeze(self, L=checked_length(L, boundary), boundary=checks.choice("boundary", boundary, BOUNDARIES))
        self._set_density(c, T)
        self._set_cap(cap)

    def moves(self) -> Iterator[Move]:
        for site in range(self.L):
            yield from self._steps(site, (site - 1, site + 1), number_excited)

    def sector(self) -> Sector:
        return Sector() if self.boundary == "facilitated" else NotEmpty()


@shipped
@dataclass(frozen=True, init=False)
class BosonicA(_BirthsAndDeaths):
    """n → n + 1 at c and n → n − 1 at n, with no constraint."""

    L: int
    c: float
    cap: int

    def __init__(self, L: float, c: float | None = None, *, T: float | None = None, cap: int = DEFAULT_CAP) -> None:
        freeze(self, L=checked_length(L, "open"))
        self._set_density(c, T)
        self._set_cap(cap)

    def moves(self) -> Iterator[Move]:
        for site in range(self.L):
            yield from self._steps(site, (), None)


@shipped
@dataclass(frozen=True, init=False)
class BosonicAA(Bosonic):
    """On each bond an excitation hops at D·n, a pair vanishes at k·n·m, and a pair appears at k_prime."""

    L: int
    k: float
    k_prime: float
    D: float
    boundary: str
    parity: str
    cap: int

    def __init__(
        self,
        L: float,
        k: float,
        k_prime: float,
        D: float | None = None,
        *,
        boundary: str = "open",
        parity: str = "even",
        cap: int = DEFAULT_CAP,
    ) -> None:
        checks.length(L, 2)
        freeze(self, **vars(AA(L, k, k_prime, D, boundary=boundary, parity=parity)))
        self._set_cap(cap)

    def moves(self) -> Iterator[Move]:
        for site in range(self.L - (self.boundary == "open")):
            bond = (site, site + 1)
            for n in range(self.cap):
                for m in range(self.cap):
                    yield Move(bond, (n + 1, m), (n, m + 1), self.D * (n + 1))
                    yield Move(bond, (n, m + 1), (n + 1, m), self.D * (m + 1))
                    yield Move(bond, (n + 1, m + 1), (n, m), self.k * (n + 1) * (m + 1))
                    yield Move(bond, (n, m), (n + 1, m + 1), self.k_prime)

    def sector(self) -> Sector:
        return Parity(odd=self.parity == "odd")
