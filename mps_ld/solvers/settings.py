"""What a solver is asked for, and what it hands back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from mpo_builders import checks
from mpo_builders.tables import Array

if TYPE_CHECKING:
    from mpo_builders.operators.sparse import Basis

METHODS = ("dmrg", "exact")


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
        checks.choice("method", self.method, METHODS)
        vars(self).update(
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

    def advice(self, limit: str) -> str:
        """The status of a run that stopped at a limit."""
        return {
            "max_bond": f"bond limit reached: raise max_bond above {self.max_bond}",
            "max_sweeps": f"sweep limit reached: raise max_sweeps above {self.max_sweeps}",
            "unfinished": "unfinished: solve again with this file as the checkpoint",
            "steps": "step limit reached before the state settled: lower t, or raise rtol and atol",
            "barrier": "the winning phase starts with too little weight to resolve: raise rtol and atol, or lower L",
            "rounding": "rounding limit reached: raise rtol or atol",
        }[limit]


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
    """One level. `limit` names what kept the error from falling further."""

    psi: float
    error: float
    limit: str
    sweeps: int
    state: list[Array] | Vectors
    level: int = 0


def binding_limit(limits: list[str]) -> str:
    """The first limit that an option could lift. Rounding is the one left when there is no other."""
    return next((limit for limit in limits if limit != "rounding"), "rounding")
