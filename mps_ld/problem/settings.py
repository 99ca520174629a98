"""What a solver is asked for, and what it hands back."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from enum import Enum
from typing import TYPE_CHECKING, Any, NamedTuple

from mpo_builders import checks
from mpo_builders.tables import Array, Tables

from ..runtime.defaults import ATOL

if TYPE_CHECKING:
    from mpo_builders.operators.sparse import Basis

    from ..tensor.cell import Cell
    from ..tensor.pair import Pair

METHODS = ("dmrg", "exact")


class Stop(Enum):
    """Why a run ended, or why its result is in doubt."""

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


# For each stop, its cause, and its remedies under the option that each needs.
_ADVICE = {
    Stop.FINISHED: ("rounding limit reached", {"rtol": "raise rtol", "atol": "atol"}),
    Stop.MAX_BOND: ("bond limit reached", {"max_bond": "raise max_bond{above_bond}"}),
    Stop.MAX_SWEEPS: ("sweep limit reached", {"max_sweeps": "raise max_sweeps above {sweeps}"}),
    Stop.UNFINISHED: ("unfinished", {"checkpoint": "solve again with this file as the checkpoint"}),
    Stop.STEPS: ("step limit reached before the state settled", {"t": "lower t", "rtol": "raise rtol"}),
    Stop.BARRIER: (
        "the winning phase starts with too little weight to resolve",
        {"rtol": "raise rtol and atol", "method": 'lower L for method="exact"'},
    ),
    Stop.DEGENERATE: (
        "competing states tie, so ψ holds but the observables are not determined",
        {"s": "move s or h a little"},
    ),
    Stop.CROWDED: (
        "competing states are too many to settle, so ψ is a lower bound",
        {"start": "solve again from this result"},
    ),
    Stop.UNSETTLED: (
        "the state's pattern fits no unit cell, so ψ is a lower bound",
        {"rtol": "raise rtol", "L": "use a finite L"},
    ),
    Stop.UNSTEADY: ("the sweeps do not settle", {"rtol": "raise rtol", "method": "use clone or the exact method"}),
    Stop.ORTHOGONAL: (
        "the left and right vectors are too near orthogonal to resolve",
        {"rtol": "raise rtol", "L": "lower L, or use clone"},
    ),
    Stop.SPURIOUS: (
        "the level found is not the leading one",
        {"start": "give a start from a nearby s", "method": "use clone"},
    ),
}
# A result with a greater relative error is of no use, so a looser tolerance is no remedy.
_LOOSEST_USEFUL_RTOL = 1e-2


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
        return outcome.error <= self.tolerance(outcome.psi) and not outcome.doubt

    def reason(self, outcome: Outcome) -> Stop:
        """What to report of a level: the limit, if that kept it from the tolerance, and otherwise any doubt."""
        is_limited = outcome.stop is not Stop.FINISHED and outcome.error > self.tolerance(outcome.psi)
        return outcome.doubt if outcome.doubt and not is_limited else outcome.stop

    def status(self, outcome: Outcome, lacking: Collection[str] = ()) -> str:
        """ "converged", or `advice` on a level."""
        if self.is_met_by(outcome):
            return "converged"
        is_useless = outcome.error > _LOOSEST_USEFUL_RTOL * abs(outcome.psi) and outcome.stop is not Stop.FINISHED
        return self.advice(self.reason(outcome), [*lacking, "rtol"] if is_useless else lacking)

    def advice(self, stop: Stop, lacking: Collection[str] = ()) -> str:
        """Why a run fell short, and the remedies that need none of the options that its caller is `lacking`."""
        cause, remedies = _ADVICE[stop]
        joint = " or " if stop is Stop.FINISHED else ", or "
        offered = joint.join(remedy for option, remedy in remedies.items() if option not in lacking)
        above_bond = f" above {self.max_bond}" if self.max_bond else ""
        return f"{cause}: {offered.format(above_bond=above_bond, sweeps=self.max_sweeps)}" if offered else cause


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
    stop: Stop  # the limit that ended the run
    sweeps: int
    state: list[Array] | Vectors | Cell | Pair
    level: int = 0
    frequency: float = 0.0
    runner_up: float = math.inf  # a value that no lower level reaches, if the search has shown one
    doubt: Stop | None = None  # why the result may be wrong, however small its error

    def __setstate__(self, fields: dict[str, Any]) -> None:
        if "limit" in fields:  # pickled by release 0.1.0
            fields["stop"] = Stop.from_word(fields.pop("limit"))
        if fields["stop"].is_doubt:  # pickled by release 0.2.1 or before
            fields |= {"stop": Stop.FINISHED, "doubt": fields["stop"]}
        vars(self).update(fields)


def binding_stop(stops: Iterable[Stop | None]) -> Stop:
    """The first limit that some run has hit, if any has."""
    return next((stop for stop in stops if stop and stop is not Stop.FINISHED), Stop.FINISHED)


def tie_if(is_tie: bool) -> Stop | None:
    """The doubt that a tie between two states leaves, if there is one."""
    return Stop.DEGENERATE if is_tie else None
