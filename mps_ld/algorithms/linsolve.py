"""The shift-invert linear solve (shift − W)·x = b by two-site sweeps (Holtz, Rohwedder and Schneider, SISC 34, A683).

With the shift above the top level the matrix is positive definite, and the direction of x maximises
(b·x)² / xᵀ·(shift − W)·x. That is an eigenproblem with one more projector, so DMRG's own step solves it.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ..tensor.chain import Chain
from ..tensor.overlaps import Superposition
from .sweep.half_sweep import SweepOptions, half_sweep
from .sweep.penalty import Penalty


@dataclass(frozen=True)
class ShiftInvert:
    """When the sweeps end."""

    half_sweeps: int = 1
    rtol: float = 0.0  # or sooner, if one changes xᵀ·(shift − W)·x by less than this share


class LinearSolution(NamedTuple):
    """x = norm·(the chain's state)."""

    norm: float
    value: float  # the state's Rayleigh quotient, less any penalty
    is_capped: bool  # whether the bond limit cut the last half sweep


def linsolve(
    chain: Chain,
    rhs: Superposition,
    shift: float,
    options: SweepOptions,
    settings: ShiftInvert = ShiftInvert(),
    penalty: Penalty | None = None,
) -> LinearSolution:
    """Move a chain, which holds the first guess, to the solution."""
    for _ in range(settings.half_sweeps):
        before = chain.value
        statistics = half_sweep(chain, options, penalty, rhs, shift)
        if abs(chain.value - before) < settings.rtol * (shift - chain.value):
            break
    value = chain.value - (penalty.cost if penalty else 0.0)
    return LinearSolution(rhs.overlap / (shift - value) if shift != value else 0.0, value, statistics.capped > 0)
