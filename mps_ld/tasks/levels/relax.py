"""Relaxing a start for an excited level without letting it collapse.

Plain sweeps move all weight to wherever they have just improved the state, and it then creeps back a few sites a
sweep. Tethered to its own last form, the state relaxes everywhere at once, and a front finds its place.
Each half sweep is then an implicit step in time, whose length is the inverse of the tether's strength.
"""

from ...algorithms.sweep.guides import Guides
from ...algorithms.sweep.half_sweep import BRISK, sweep
from ...problem.finite import Problem
from ...search.race import FEWEST_TO_LOSE, HOPELESS
from ...tensor.mps import State, mirrored_overlap, overlap

_MOST_HALF_SWEEPS = 16
# A state has relaxed when it gains less than this share of its depth below the top.
_RELAXED = 1e-3
# The tether's strength is at least this many times the last gain, and falls at most by that factor.
_HOLD, _LOOSENING = 3.0, 5.0
# Truncation may lose this share of the last gain, or of the gain that is small enough.
_LOSS, _LAST_LOSS, _LOOSEST_CUTOFF = 3e-3, 0.05, 1e-6
# A state is on its way to a known one past this squared overlap.
_SAME = 0.8


def relaxed(
    problem: Problem,
    start: State,
    avoided: list[State],
    top: float,
    aim: float,
    bar: float,
    known: list[tuple[State, float]],
) -> tuple[State, float]:
    """A start relaxed away from some states, and its value. All levels lie below `top`; none below `bar` counts.

    It stops early on its way to one of the `known` results of other starts.
    """
    chain, scale = problem.chain(start), problem.scale
    guides = Guides(chain, avoided, problem.depth)
    value = chain.value - guides.cost
    gain = hold = max(top - value, scale.local / scale.L)
    for made in range(1, _MOST_HALF_SWEEPS + 1):
        guides.take_chain_as_source()
        enough = max(aim, _RELAXED * (top - value))
        budget = max(_LOSS * min(gain, hold / _LOOSENING), _LAST_LOSS * enough)
        rules = {"cutoff": min(scale.cutoff_for(budget), _LOOSEST_CUTOFF), "mixer": chain.mixer, "unit": scale.local}
        sweep(chain, guides, BRISK, budget / scale.L, has_rhs=True, shift=value + hold, **rules)
        gain, value = abs(chain.value - guides.cost - value), chain.value - guides.cost
        # A small gain shows nothing while the tether is what holds it back.
        has_relaxed = gain < enough and hold <= _LOOSENING * max(enough, _HOLD * gain)
        hold = max(_HOLD * gain, hold / _LOOSENING)
        if has_relaxed or (made >= FEWEST_TO_LOSE and value + HOPELESS * hold < bar):
            break
        inner = mirrored_overlap if chain.is_mirrored else overlap
        just_above = [state for state, other in known if 0 < other - value < top - other]
        if any(inner(chain.sites, state) ** 2 > _SAME for state in just_above):
            break
    return chain.state, value
