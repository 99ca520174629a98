"""Models on lattices of two and three dimensions.

Sites are numbered in row-major order, so `profile.reshape(model.shape)` gives a map.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from . import checks
from .chains import CONSTRAINTS, SpinFlips, any_excited
from .sectors import FixedNumber, Sector
from .statement import BOUNDARIES, Model, Move, freeze, shipped

Point = tuple[int, ...]
_PAST_A_WALL = -1


class Lattice(Model):
    """A box of sites. Its sides are sorted, longest first, which keeps neighbours close along the chain."""

    shape: tuple[int, ...]

    @property
    def L(self) -> int:
        """The number of sites."""
        return math.prod(self.shape)

    def _set_shape(self, shape: Sequence[int] | str, dimensions: tuple[int, ...], shortest: int) -> None:
        sides: Sequence[object] = shape
        if isinstance(shape, str):
            words = shape.strip("()").replace(",", "x").split("x")
            sides = [int(word) if word.strip().isdecimal() else word for word in words]
        if not isinstance(sides, Sequence) or len(sides) not in dimensions:
            raise ValueError(f"shape must have {' or '.join(map(str, dimensions))} sides, such as 4x4, not {shape!r}.")
        freeze(self, shape=tuple(sorted((checks.integer("A side", side, shortest) for side in sides), reverse=True)))
        checks.integer("The number of sites", self.L, 1, checks.MAX_SITES)

    def _points(self) -> Iterator[Point]:
        return itertools.product(*map(range, self.shape))

    def _site(self, point: Point, *steps: Point) -> int:
        """The number of the site that some steps from a point lead to."""
        number = 0
        for side, *parts in zip(self.shape, point, *steps, strict=True):
            if self.boundary != "periodic" and not 0 <= sum(parts) < side:
                return _PAST_A_WALL
            number = number * side + sum(parts) % side
        return number

    def _axes(self, sign: int) -> list[Point]:
        dimensions = range(len(self.shape))
        return [tuple(sign * (axis == along) for axis in dimensions) for along in dimensions]


@shipped
@dataclass(frozen=True, init=False)
class FALattice(Lattice, SpinFlips):
    """The FA model in two or three dimensions: a spin flips when any nearest neighbour is excited."""

    shape: tuple[int, ...]
    c: float
    boundary: str
    constraint: str

    def __init__(
        self,
        shape: Sequence[int] | str,
        c: float | None = None,
        *,
        T: float | None = None,
        boundary: str = "periodic",
        constraint: str = "any",
    ) -> None:
        self._set_shape(shape, (2, 3), 2)
        freeze(self, c=checks.concentration(c, T), boundary=checks.choice("boundary", boundary, BOUNDARIES))
        freeze(self, constraint=checks.choice("constraint", constraint, CONSTRAINTS))

    def moves(self) -> Iterator[Move]:
        steps = self._axes(1) + self._axes(-1)
        for site, point in enumerate(self._points()):
            yield from self._flips(site, [self._site(point, step) for step in steps], CONSTRAINTS[self.constraint])


@shipped
@dataclass(frozen=True, init=False)
class EastLattice(Lattice, SpinFlips):
    """The East model in two or three dimensions: a spin flips when a site one step back along any axis is excited."""

    shape: tuple[int, ...]
    c: float
    boundary: str

    def __init__(
        self, shape: Sequence[int] | str, c: float | None = None, *, T: float | None = None, boundary: str = "periodic"
    ) -> None:
        self._set_shape(shape, (2, 3), 2)
        boundary = checks.choice("boundary", boundary, ("facilitated", "periodic"))
        freeze(self, c=checks.concentration(c, T), boundary=boundary)

    def moves(self) -> Iterator[Move]:
        steps = self._axes(-1)
        for site, point in enumerate(self._points()):
            yield from self._flips(site, [self._site(point, step) for step in steps], any_excited)


@dataclass(frozen=True, init=False)
class _Gas(Lattice):
    """Particles on a periodic plane lattice hop at rate 1 to a vacant neighbour, where a constraint allows."""

    shape: tuple[int, ...]
    particles: int
    boundary = "periodic"

    def __init__(
        self, shape: Sequence[int] | str, particles: int | None = None, *, density: float | None = None
    ) -> None:
        self._set_shape(shape, (2,), 3)
        if (particles is None) == (density is None):
            raise ValueError("Give exactly one of particles and density.")
        if particles is None:
            particles = round(checks.real("density", density, 0, 1) * self.L)
        freeze(self, particles=checks.integer("particles", particles, 1, self.L - 1))

    def sector(self) -> Sector:
        return FixedNumber(self.particles, connected=True)

    @staticmethod
    @abstractmethod
    def _allows(*neighbours: int) -> int:
        """The constraint, from the sites that `_BONDS` lists."""

    # Each kind of bond, with the steps from its first site to the sites that constrain it.
    _BONDS: ClassVar[dict[Point, list[Point]]]

    def moves(self) -> Iterator[Move]:
        for site, point in enumerate(self._points()):
            for step, around in self._BONDS.items():
                bond, neighbours = (site, self._site(point, step)), [self._site(point, other) for other in around]
                yield Move(bond, (1, 0), (0, 1), 1.0, neighbours, self._allows)
                yield Move(bond, (0, 1), (1, 0), 1.0, neighbours, self._allows)


@shipped
class KobAndersen(_Gas):
    """The (2,2) Kob–Andersen gas on the square lattice: both ends of the hop need another vacant neighbour."""

    _BONDS: ClassVar = {
        (1, 0): [(-1, 0), (0, 1), (0, -1), (2, 0), (1, 1), (1, -1)],
        (0, 1): [(0, -1), (1, 0), (-1, 0), (0, 2), (1, 1), (-1, 1)],
    }

    @staticmethod
    def _allows(*neighbours: int) -> int:
        return int(not all(neighbours[:3]) and not all(neighbours[3:]))


@shipped
class TriangularGas(_Gas):
    """The two-vacancy triangular lattice gas: the two common neighbours of the hop's ends must both be vacant.

    The lattice is the square one with the diagonals (1, 1) added.
    """

    _BONDS: ClassVar = {(1, 0): [(1, 1), (0, -1)], (0, 1): [(1, 1), (-1, 0)], (1, 1): [(1, 0), (0, 1)]}

    @staticmethod
    def _allows(*neighbours: int) -> int:
        return int(not any(neighbours))
