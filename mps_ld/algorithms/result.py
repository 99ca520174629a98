"""What an algorithm hands back. `search/conclude.py` alone decides whether that counts as converged."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum
from typing import Generic, NamedTuple, TypeVar

Held = TypeVar("Held", covariant=True)


class Stop(Enum):
    """The limit that ended a run. The values are the words in files."""

    FINISHED = "rounding"  # none: it is at its tolerance, or as near as rounding allows
    MAX_BOND = "max_bond"
    MAX_SWEEPS = "max_sweeps"
    MAX_SECONDS = "max_seconds"
    UNFINISHED = "unfinished"  # it is still going on
    STEPS = "steps"
    BARRIER = "barrier"  # in a history, the phase that wins starts with a weight below the cutoff
    NO_UNIT_CELL = "unsettled"
    UNSTEADY = "unsteady"  # the error has stopped falling
    ORTHOGONAL = "orthogonal"  # the same, with left and right vectors that hardly overlap
    CONTINUUM = "continuum"  # in a dispersion, the lowest level has several excitations
    WIDTH = "width"  # or it is wider than the ansatz
    DOMAIN_WALLS = "domain_walls"  # or the leading state breaks a symmetry


class Doubt(Enum):
    """Why a result may be wrong, however small its error. The gravest comes first."""

    SPURIOUS = "spurious"  # it is not the leading level
    CROWDED = "crowded"  # better states kept turning up
    DEGENERATE = "degenerate"  # two different states tie

    def when(self, holds: object) -> frozenset[Doubt]:
        """The set of this doubt if it holds, and otherwise the empty one."""
        return frozenset([self] if holds else [])


@dataclass(frozen=True)
class ErrorParts:
    """An error by cause."""

    truncation: float = 0.0  # what a larger bond would change
    iteration: float = 0.0  # what further sweeps would change
    seam: float = 0.0  # what the state lacks where a ring closes, or a unit cell repeats
    mixing: float = 0.0  # what other states close to it could change
    rounding: float = 0.0
    unspecified: float = 0.0

    @property
    def total(self) -> float:
        """Their sum."""
        return float(sum(vars(self).values()))

    def plus(self, **parts: float) -> ErrorParts:
        """With some parts raised by these amounts."""
        return ErrorParts(**{cause: own + float(parts.get(cause, 0.0)) for cause, own in vars(self).items()})

    def at_least(self, **total: float) -> ErrorParts:
        """With the one part that is named raised, if need be, until the total is the value given."""
        ((cause, least),) = total.items()
        return self.plus(**{cause: least - self.total}) if least > self.total else self

    def at_most(self, total: float) -> ErrorParts:
        """Scaled down, if need be, to a total that is known otherwise."""
        if total >= self.total:
            return self
        if math.isinf(self.total):
            return ErrorParts(iteration=total)
        return ErrorParts(*(own * total / self.total for own in vars(self).values()))


@dataclass(frozen=True)
class Result(Generic[Held]):
    """A value, most often an eigenvalue, with its state."""

    value: float
    state: Held
    error_parts: ErrorParts
    stop: Stop = Stop.FINISHED
    doubts: frozenset[Doubt] = frozenset()
    sweeps: int = 0
    level: int = 0  # its place in a spectrum
    frequency: float = 0.0  # the value's imaginary part
    runner_up: float = math.inf  # an estimated ceiling on the next level, if the search has shown one

    @property
    def error(self) -> float:
        """An estimate of |value − exact|."""
        return self.error_parts.total

    @property
    def gravest_doubt(self) -> Doubt | None:
        """If it has any."""
        return next((doubt for doubt in Doubt if doubt in self.doubts), None)


class Progress(NamedTuple):
    """The best run after a half sweep."""

    sweep: float
    psi: float
    error: float
    bond_dimension: int


def first_limit(stops: Iterable[Stop | None]) -> Stop:
    """The first limit that some run has hit, if any has."""
    return next((stop for stop in stops if stop and stop is not Stop.FINISHED), Stop.FINISHED)
