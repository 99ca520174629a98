"""What a solver is asked for."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from mpo_builders import checks
from mpo_builders.tables import Tables

from ..runtime.defaults import ATOL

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

    def checked_seconds(self, max_seconds: float | None) -> float | None:
        """A time limit. It is no setting, since a result does not repeat with it."""
        if max_seconds is not None and self.method == "exact":
            raise ValueError('max_seconds ends sweeps, and method="exact" makes none. Leave one of them out.')
        return None if max_seconds in (None, math.inf) else checks.positive("max_seconds", max_seconds)

    def in_units_of(self, tables: Tables, default_atol: float = ATOL) -> Settings:
        """The settings with the default `atol` counted in the model's unit of rate. Any other is absolute."""
        return replace(self, atol=self.atol * tables.unit) if self.atol == default_atol else self
