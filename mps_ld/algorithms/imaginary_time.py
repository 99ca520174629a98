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
# A state has relaxed when it gains less than this share of its depth below the top.
_RELAXED = 1e-3
# The lead is at least this many times the last gain.
_LEAD = 3.0
# A step is at most this many times as long as the one before.
_GROWTH = 5.0
# Truncation may lose this share of the last gain.
_LOSS = 3e-3
# It may always lose this share of the gain that is small enough.
_LAST_LOSS = 0.05


def relaxed(
    problem: Problem, start: State, orthogonal_to: Sequence[State] = (), top: float = 0.0, tolerance: float = 0.0
) -> tuple[State, float]:
    """A start relaxed beside some states, and its value. Its depth is counted from `top`."""
    chain, scale = problem.chain(start), problem.scale
    penalty = Penalty(chain, orthogonal_to, problem.depth)
    value = chain.value - penalty.cost
    gain = lead = max(abs(top - value), scale.local / scale.L)
    for _ in range(_MOST_STEPS):
        before, enough = value, max(tolerance, _RELAXED * abs(top - value))
        budget = max(_LOSS * min(gain, lead / _GROWTH), _LAST_LOSS * enough)
        cutoff = min(scale.cutoff_for(budget), CutoffSchedule.settings.loosest_cutoff)
        options = SweepOptions(LOOSE, cutoff, scale.local, budget / scale.L)
        value = linsolve(chain, Superposition(Overlaps(chain)), value + lead, options, penalty=penalty).value
        # A small gain shows nothing while the step is short.
        if (gain := abs(value - before)) < enough and lead <= _GROWTH * max(enough, _LEAD * gain):
            break
        lead = max(_LEAD * gain, lead / _GROWTH)
    return chain.state, value
