"""The spin chains that ship with the package."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from . import checks
from .sectors import NotEmpty, Parity, Sector
from .statement import BOUNDARIES, Model, Move, freeze, occupation, shipped


def any_excited(*neighbours: int) -> int:
    """1 if a neighbour is excited."""
    return int(any(neighbours))


def number_excited(*neighbours: int) -> int:
    """The number of excitations on the neighbours."""
    return sum(neighbours)


CONSTRAINTS = {"any": any_excited, "sum": number_excited}


def checked_length(L: object, boundary: str) -> float:
    """The length of a chain, which may be infinite. A ring needs three sites."""
    length: float = checks.length(L)
    if boundary == "periodic" and length < 3:
        raise ValueError(f"A ring needs at least 3 sites, not {length}. Raise L or use another boundary.")
    return length


class SpinFlips(Model):
    """Single spins flip up at c and down at 1 − c, where a constraint allows."""

    c: float

    @property
    def T(self) -> float:
        """The temperature, from c = 1/(1 + exp(1/T))."""
        return math.inf if self.c == 0.5 else 1 / math.log((1 - self.c) / self.c)

    def _flips(self, site: int, neighbours: Sequence[int], constraint: Callable[..., float] | None) -> list[Move]:
        return [Move(site, 0, 1, self.c, neighbours, constraint), Move(site, 1, 0, 1 - self.c, neighbours, constraint)]

    def sector(self) -> Sector:
        return Sector() if self.boundary == "facilitated" else NotEmpty()


@shipped
@dataclass(frozen=True, init=False)
class FA(SpinFlips):
    """The Fredrickson–Andersen chain: a spin flips when a neighbour is excited.

    With `constraint="sum"` it flips twice as fast when both are.
    """

    L: int
    c: float
    boundary: str
    constraint: str

    def __init__(
        self,
        L: float,
        c: float | None = None,
        *,
        T: float | None = None,
        boundary: str = "open",
        constraint: str = "any",
    ) -> None:
        boundary = checks.choice("boundary", boundary, BOUNDARIES)
        constraint = checks.choice("constraint", constraint, CONSTRAINTS)
        freeze(self, L=checked_length(L, boundary), c=checks.concentration(c, T))
        freeze(self, boundary=boundary, constraint=constraint)

    def moves(self) -> Iterator[Move]:
        for site in range(self.L):
            yield from self._flips(site, (site - 1, site + 1), CONSTRAINTS[self.constraint])


@shipped
@dataclass(frozen=True, init=False)
class East(SpinFlips):
    """The East chain: a spin flips when its left neighbour is excited."""

    L: int
    c: float
    boundary: str

    def __init__(
        self, L: float, c: float | None = None, *, T: float | None = None, boundary: str = "facilitated"
    ) -> None:
        if boundary == "open":
            raise ValueError(
                'East chains have no boundary="open": the first excitation could never flip. '
                'Use "facilitated" or "periodic".'
            )
        boundary = checks.choice("boundary", boundary, ("facilitated", "periodic"))
        freeze(self, L=checked_length(L, boundary), c=checks.concentration(c, T), boundary=boundary)

    def moves(self) -> Iterator[Move]:
        for site in range(self.L):
            yield from self._flips(site, (site - 1,), occupation)


@shipped
@dataclass(frozen=True, init=False)
class Unconstrained(SpinFlips):
    """Independent spins: the A model."""

    L: int
    c: float

    def __init__(self, L: float, c: float | None = None, *, T: float | None = None) -> None:
        freeze(self, L=checked_length(L, "open"), c=checks.concentration(c, T))

    def moves(self) -> Iterator[Move]:
        for site in range(self.L):
            yield from self._flips(site, (), None)

    def sector(self) -> Sector:
        return Sector()


@shipped
@dataclass(frozen=True, init=False)
class AA(Model):
    """Excitations hop at D, vanish in pairs at k and appear in pairs at k_prime.

    D defaults to (k + k_prime)/2, where the chain maps to free fermions.
    """

    L: int
    k: float
    k_prime: float
    D: float
    boundary: str
    parity: str

    def __init__(
        self,
        L: float,
        k: float,
        k_prime: float,
        D: float | None = None,
        *,
        boundary: str = "open",
        parity: str = "even",
    ) -> None:
        if boundary == "facilitated":
            raise ValueError('AA chains have no constraint for a wall to facilitate. Use "open" or "periodic".')
        boundary = checks.choice("boundary", boundary, ("open", "periodic"))
        k, k_prime = checks.positive("k", k, checks.MAX_RATE), checks.positive("k_prime", k_prime, checks.MAX_RATE)
        D = (k + k_prime) / 2 if D is None else checks.positive("D", D, checks.MAX_RATE)
        freeze(self, L=checked_length(L, boundary), k=k, k_prime=k_prime, D=D)
        freeze(self, boundary=boundary, parity=checks.choice("parity", parity, ("even", "odd")))

    def _bonds(self) -> Iterator[tuple[int, int]]:
        return ((site, site + 1) for site in range(self.L - (self.boundary == "open")))

    def moves(self) -> Iterator[Move]:
        for bond in self._bonds():
            yield Move(bond, (0, 1), (1, 0), self.D)
            yield Move(bond, (1, 0), (0, 1), self.D)
            yield Move(bond, (1, 1), (0, 0), self.k)
            yield Move(bond, (0, 0), (1, 1), self.k_prime)

    def sector(self) -> Sector:
        return Parity(odd=self.parity == "odd")
