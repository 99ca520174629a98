"""What a solver is asked for, and what it hands back."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING, Any, NamedTuple

from mpo_builders import checks
from mpo_builders.tables import Array, Tables

from ..runtime.defaults import ATOL

if TYPE_CHECKING:
    from mpo_builders.operators.sparse import Basis

    from .driven.pair import Pair
    from .infinite.cell import Cell

METHODS = ("dmrg", "exact")


class Stop(Enum):
    """Why a run ended."""

    FINISHED = "finished"  # at its aim, or as near as rounding allows
    MAX_BOND = "max_bond"
    MAX_SWEEPS = "max_sweeps"
    UNFINISHED = "unfinished"
    STEPS = "steps"
    BARRIER = "barrier"
    DEGENERATE = "degenerate"
    CROWDED = "crowded"
    UNSETTLED = "unsettled"
    UNSTEADY = "unsteady"
    ORTHOGONAL = "orthogonal"
    SPURIOUS = "spurious"

    @property
    def word(self) -> str:
        """Its name in files, where a finished run is one that only rounding could have stopped short."""
        return "rounding" if self is Stop.FINISHED else self.value

    @property
    def is_doubt(self) -> bool:
        """Whether the result is in doubt, however small its error."""
        return self in (Stop.DEGENERATE, Stop.CROWDED, Stop.SPURIOUS)

    @classmethod
    def from_word(cls, word: str) -> Stop:
        """The inverse of `word`."""
        return next(stop for stop in cls if stop.word == word)


_ADVICE = {
    Stop.FINISHED: "rounding limit reached: raise rtol or atol",
    Stop.MAX_BOND: "bond limit reached: raise max_bond above {settings.max_bond}",
    Stop.MAX_SWEEPS: "sweep limit reached: raise max_sweeps above {settings.max_sweeps}",
    Stop.UNFINISHED: "unfinished: solve again with this file as the checkpoint",
    Stop.STEPS: "step limit reached before the state settled: lower t, or raise rtol and atol",
    Stop.BARRIER: (
        'the winning phase starts with too little weight to resolve: raise rtol and atol, or lower L for method="exact"'
    ),
    Stop.DEGENERATE: "competing states tie, so ψ holds but the observables are not determined: move s or h a little",
    Stop.CROWDED: "competing states are too many to settle, so ψ is a lower bound: solve again from this result",
    Stop.UNSETTLED: "the state's pattern fits no unit cell, so ψ is a lower bound: raise rtol, or use a finite L",
    Stop.UNSTEADY: "the sweeps do not settle: raise rtol, or use clone or the exact method",
    Stop.ORTHOGONAL: "the left and right vectors are too near orthogonal to resolve: raise rtol, or lower L",
    Stop.SPURIOUS: "the level found is not the leading one: give a start from a nearby s, or use clone",
}


@dataclass(frozen=True)
class Settings:
    """The options of a solve, checked."""

    method: str
    rtol: float
    atol: float
    max_bond: int | None
    max_sweeps: int
    seed: int

    def __post_init__(self) -> None:
        vars(self).update(
            method=checks.choice("method", self.method, METHODS),
            rtol=checks.real("rtol", self.rtol, 0, 1),
            atol=checks.real("atol", self.atol, 0),
            max_bond=None if self.max_bond is None else checks.integer("max_bond", self.max_bond, 1, 10**9),
            max_sweeps=checks.integer("max_sweeps", self.max_sweeps, 1, 10**9),
            seed=checks.integer("seed", self.seed, 0, 2**63 - 1),
        )
        if self.rtol == self.atol == 0:
            raise ValueError("rtol and atol are both 0, which no run can meet. Make one of them positive.")

    def tolerance(self, psi: float) -> float:
        """The largest error that counts as converged."""
        return self.atol + self.rtol * abs(psi)

    def in_units_of(self, tables: Tables, default_atol: float = ATOL) -> Settings:
        """The settings with the default `atol` counted in the model's unit of rate. Any other is absolute."""
        return replace(self, atol=self.atol * tables.unit) if self.atol == default_atol else self

    def is_met_by(self, outcome: Outcome) -> bool:
        """Whether a level counts as converged."""
        return outcome.error <= self.tolerance(outcome.psi) and not outcome.stop.is_doubt

    def advice(self, stop: Stop) -> str:
        """The status of a run that stopped short of the tolerance."""
        return _ADVICE[stop].format(settings=self)


class Progress(NamedTuple):
    """The best branch after a half sweep."""

    sweep: float
    psi: float
    error: float
    bond_dimension: int


class Vectors(NamedTuple):
    """The left and right eigenvectors on a basis, with left·right = 1. One array if the operator is symmetric."""

    basis: Basis
    left: Array
    right: Array


@dataclass(frozen=True)
class Outcome:
    """One level, as a solver hands it back."""

    psi: float
    error: float
    stop: Stop
    sweeps: int
    state: list[Array] | Vectors | Cell | Pair
    level: int = 0
    frequency: float = 0.0
    runner_up: float = math.inf  # a value that no lower level reaches, if the search has shown one

    def __setstate__(self, fields: dict[str, Any]) -> None:
        if "limit" in fields:  # pickled by release 0.1.0
            fields["stop"] = Stop.from_word(fields.pop("limit"))
        vars(self).update(fields)


def binding_stop(stops: Iterable[Stop | None]) -> Stop:
    """The first limit that some run has hit, if any has."""
    return next((stop for stop in stops if stop and stop is not Stop.FINISHED), Stop.FINISHED)
