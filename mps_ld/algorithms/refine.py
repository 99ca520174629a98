"""A posteriori error control: repeat a calculation more finely until two runs agree."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np

from mpo_builders.tables import Array

from .result import Stop

# At the bond limit, one more run has this share of the bond.
_SMALLER_BOND = 2 / 3


class Outcome(Protocol):
    """What one run gives."""

    @property
    def stop(self) -> Stop:
        """The limit that it hit."""


Kind = TypeVar("Kind", bound=Outcome)


@dataclass(frozen=True)
class Refinement:
    """How far to go, and how a difference between runs becomes an error."""

    max_refinements: int
    capped_factor: float  # what the bond limit costs, over what a smaller bond costs more
    error_per_change: float = 1.0
    fastest_fall: float = math.inf  # of the error in one refinement; a change that falls faster does so by chance


def refine(
    run: Callable[[int, int], Kind],
    distance: Callable[[Kind, Kind], Array],
    is_enough: Callable[[Kind, Array, Array], bool],
    max_bond: int,
    settings: Refinement,
) -> tuple[Kind, Array]:
    """The finest run, and its errors.

    `run` takes the number of refinements and the bond limit. `distance` gives the changes from a coarser run to a
    finer one, and `is_enough` takes the finer one, those changes and the errors.
    """
    finest, change = run(0, max_bond), np.zeros(())
    for refinements in range(1, settings.max_refinements + 1):
        coarser, finest = finest, run(refinements, max_bond)
        earlier_change, change = change, distance(coarser, finest)
        error = settings.error_per_change * np.maximum(change, earlier_change / settings.fastest_fall)
        if finest.stop in (Stop.MAX_BOND, Stop.STEPS) or is_enough(finest, change, error):
            break
    if finest.stop is Stop.MAX_BOND:
        # Both runs shared the limit, so only a smaller one shows what it costs. A product state shows nothing.
        smaller = int(_SMALLER_BOND * max_bond)
        cost = settings.capped_factor * distance(run(refinements, smaller), finest) if smaller > 1 else math.inf
        error = np.maximum(error, cost)
    return finest, error
