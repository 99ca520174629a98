"""Relaxing a broad start by implicit steps in imaginary time: x → (shift − W)⁻¹·x.

Plain sweeps move all weight to wherever they have just improved the state, and it then creeps back a few sites a
sweep. An implicit step relaxes it everywhere at once. Its length is the inverse of the shift's lead over the value.
"""

from collections.abc import Sequence

from ..problem.finite import Problem
from ..tensor.mps import State
from ..tensor.overlaps import Overlaps, Superposition
from .linsolve import linsolve
from .sweep.half_sweep import LOOSE, SweepOptions
from .sweep.penalty import Penalty
from .truncation import CutoffSchedule

_MOST_STEPS = 16
# The lead is at least this many times the last gain.
_LEAD = 3.0
# A step is at most this many times as long as the one before.
_GROWTH = 5.0
# A state has relaxed when the lead is under this share of its depth below the top.
_RELAXED = 3e-3
# Truncation may lose this share of the lead.
_LOSS = 3e-3


def relaxed(
    problem: Problem, start: State, orthogonal_to: Sequence[State] = (), top: float = 0.0
) -> tuple[State, float]:
    """A start relaxed beside some states, and its value. Its depth is counted from `top`."""
    chain, scale = problem.chain(start), problem.scale
    penalty = Penalty(chain, orthogonal_to, problem.depth)
    value = chain.value - penalty.cost
    lead = max(abs(top - value), scale.local / scale.L)
    for _ in range(_MOST_STEPS):
        before, cutoff = value, min(scale.cutoff_for(_LOSS * lead), CutoffSchedule.settings.loosest_cutoff)
        options = SweepOptions(LOOSE, cutoff, scale.local)
        value = linsolve(chain, Superposition(Overlaps(chain)), value + lead, options, penalty=penalty).value
        if (lead := max(_LEAD * abs(value - before), lead / _GROWTH)) < _RELAXED * abs(top - value):
            break
    return chain.state, value
