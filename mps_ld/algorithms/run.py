"""What every kind of DMRG shows of itself, to a race and to whoever watches it."""

from abc import ABC, abstractmethod
from typing import Any, Generic

from .result import ErrorParts, Held, Progress, Result, Stop


class Run(ABC, Generic[Held]):
    """Sweeps from one start. Its attributes are for reading."""

    problem: Any  # what it solves, with the `settings`, and whether that `is_symmetric`
    psi: float
    error_parts: ErrorParts  # of the distance from `psi` to the level that the run is heading for
    stop: Stop | None  # why it has ended, if it has

    @property
    @abstractmethod
    def half_sweeps(self) -> int:
        """How many it has made."""

    @property
    @abstractmethod
    def bond_dimension(self) -> int:
        """The largest bond."""

    @property
    @abstractmethod
    def result(self) -> Result[Held]:
        """Its state so far. That can take as long as a half sweep."""

    @abstractmethod
    def advance(self, deficit: float = 0.0) -> None:
        """Go on a little. A run that trails the best by `deficit` need not resolve much less."""

    @property
    def error(self) -> float:
        """In ψ."""
        return self.error_parts.total

    @property
    def progress(self) -> Progress:
        """Where it stands."""
        return Progress(self.half_sweeps / 2, self.psi, self.error, self.bond_dimension)

    def _result(self, value: float, state: Any, error: ErrorParts) -> Result[Held]:
        return Result(value, state, error, self.stop or Stop.UNFINISHED, sweeps=(self.half_sweeps + 1) // 2)
