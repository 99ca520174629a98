"""Further starts, for problems in which many quiet phases compete.

With a field h, or where no configuration is nearly frozen, the quietest configuration is one pattern
among several of almost the same cost, and the jumps decide between them.
"""

import numpy as np

from mpo_builders.tables.layout import layout_of, summing_step
from mpo_builders.tables.symmetry import is_mirror_symmetric

from ...tensor.mps import State, compress, product_state
from ..problem import Problem
from ..starts import Configuration, in_sector, quietest_configuration

# Jumps shift the balance between patterns much as another h would.
_FIELD_FACTORS = (0.5, 0.8, 1.15, 1.5, 2.5, 6.0)
# In units of a site's energy scale.
_TEMPERATURES = (0.005, 0.05)
_MOST_MEMORIES = 64


def rival_starts(problem: Problem) -> list[State]:
    """Other cheap patterns, and superpositions of all of them."""
    tables, (quietest, cost) = problem.tables, problem.landscape.quietest
    if problem.h == 0 and cost < problem.scale.local * min(4, tables.L / 8) and not _is_patterned(quietest):
        return []
    patterns = [quietest_configuration(tables, problem.h * factor)[0] for factor in _FIELD_FACTORS if problem.h]
    if is_mirror_symmetric(tables):
        # What pays at one end pays at the other.
        patterns += [np.maximum(pattern, pattern[::-1]) for pattern in (quietest, *patterns)]
    distinct = {pattern.tobytes(): pattern for pattern in patterns if tables.sector.contains(pattern)}
    distinct.pop(quietest.tobytes(), None)
    starts = [product_state(np.eye(tables.states)[pattern]) for pattern in distinct.values()]
    return starts + [state for fraction in _TEMPERATURES if (state := _thermal(problem, fraction))]


def _is_patterned(configuration: Configuration) -> bool:
    return bool(np.count_nonzero(np.diff(configuration)) > 2)


def _thermal(problem: Problem, temperature: float) -> State | None:
    """All configurations, each with the amplitude exp(−cost/temperature)."""
    tables, layout = problem.tables, layout_of(problem.tables)
    costs = [rule.cost(problem.h) / (temperature * problem.scale.local) for rule in tables.rules]
    steps = [summing_step(around, tables.states, costs) for around in layout.distinct]
    if max(step.memories for step in steps) > _MOST_MEMORIES:
        return None
    # Each memory is measured from its cheapest completion, so that no amplitude that matters underflows.
    ahead, sites = np.zeros(1), []
    for step in (steps[kind] for kind in reversed(layout.of_site)):
        totals = step.gain + ahead[step.following]
        ahead = totals.min(axis=1)
        amplitudes = np.exp(np.maximum(ahead[:, None] - totals, -25))
        sites.append(np.eye(step.memories)[step.following] * amplitudes[:, :, None])
    state, log_norm = compress(in_sector(sites[::-1], tables), 1e-8)
    return state if np.isfinite(log_norm) else None
