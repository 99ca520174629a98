"""The top levels without detailed balance: the search for the first, a block of sweeps for its excitations, and a run
from each other start for a metastable phase, which no sweep of the block would reach.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mpo_builders.sectors import FixedNumber, Parity
from mpo_builders.tables import Array

from ...algorithms.quantum_numbers import Sides
from ...algorithms.result import Doubt, ErrorParts, Progress, Result, Stop, first_limit
from ...algorithms.truncation import ROUGH_BOND, ROUGH_CUTOFF
from ...algorithms.two_sided.levels import TwoSidedLevels
from ...problem.absorbing import SHEARS
from ...problem.finite import Problem
from ...runtime.time_limit import OutOfTime, TimeLimit
from ...search.conclude import conclude
from ...search.driven.leading import leading_driven, other_phases, relaxed_starts
from ...search.unfinished import search_within
from ...tensor.pair import Pair
from .projection import projected_levels
from .starts import long_wave, modulated

# The weight of other quantum numbers that a level may keep, and the cutoff of its projection.
_IMPURITY = 1e-2
_PROJECTION_CUTOFF = 1e-10


def driven_levels(
    problem: Problem, report: Callable[[Progress], None], count: int, limit: TimeLimit
) -> list[Result[Pair]]:
    """The top levels by descending real part. Those that were not reached are NaN."""
    top = search_within(limit, partial(leading_driven, problem), lambda leader: report(leader.progress))
    converged, reason, _ = conclude(top, problem.settings)
    levels = [replace(top, value=math.nan, error_parts=ErrorParts(iteration=math.inf))] * (count - 1)
    if not converged and reason is not Doubt.DEGENERATE:
        return [top, *levels]
    try:
        with limit:
            limit.enforce()
            for own in _bases(problem):
                found = _by_blocks(own, top, count, report)
                levels = min(levels, found, key=lambda each: max(level.error for level in each))
                if found[0].stop is not Stop.UNSTEADY:
                    return [top, *_beside_other_phases(problem, top, found)]
    except OutOfTime:
        return [top, *(_flagged(level, top, Stop.MAX_SECONDS) for level in levels)]
    return [top, *levels]


def _bases(problem: Problem) -> list[Problem]:
    """In the order of trial. A level near the empty chain needs a shear, as that of an absorbing state does."""
    if problem.tables.is_absorbing:
        return [replace(problem, shear=shear) for shear in SHEARS]
    is_conserving = isinstance(problem.tables.sector, FixedNumber | Parity)  # which a shear would hide
    return [problem] if is_conserving else [problem, replace(problem, shear=min(SHEARS))]


def _by_blocks(
    problem: Problem, top: Result[Pair], count: int, report: Callable[[Progress], None]
) -> list[Result[Pair]]:
    (L, d), random = top.state.gauge.shape, np.random.default_rng(problem.settings.seed)
    leading = problem.into_sweeps(top.state)
    gauge = _symmetric(problem, leading.gauge)
    first, *starts = (
        pair.regauged(gauge).compressed(ROUGH_CUTOFF, ROUGH_BOND) for pair in (leading, *relaxed_starts(problem))
    )
    for nodes in range(count + TwoSidedLevels.settings.spare_levels + 1):
        wave = np.diag(random.standard_normal(d)), long_wave(L, nodes, random)
        starts.append(Pair(modulated(first.right, *wave), modulated(first.left, *wave), gauge).compressed(0.0))
    run = TwoSidedLevels(problem, [first, *starts], top, count)
    while not run.stop:
        run.advance()
        report(run.progress)
    levels = sorted(run.results, key=lambda level: (-level.value, -level.frequency))
    pairs = [Sides(level.state.left, level.state.right) for level in levels]
    if run.stop is Stop.FINISHED:
        pairs = projected_levels(problem, pairs, _PROJECTION_CUTOFF, _IMPURITY)
    states = (problem.out_of_sweeps(Pair(right, left, gauge)) for left, right in pairs)
    return [replace(level, state=state) for level, state in zip(levels, states, strict=True)]


def _symmetric(problem: Problem, gauge: Array) -> Array:
    """The mean of a gauge over the shifts and the reflection, which then act on the vectors as they are."""
    logs, reflection = problem.group.shift_average(np.log(gauge)), problem.group.reflection
    return np.asarray(np.exp((logs + reflection.moved(logs)) / 2 if reflection else logs))


def _beside_other_phases(problem: Problem, top: Result[Pair], levels: list[Result[Pair]]) -> list[Result[Pair]]:
    """With any phase that lies among the levels and is none of them. If it has not settled, those below it are open."""
    for phase in other_phases(problem, top.state, levels[-1].value):
        if any(abs(phase.value - level.value) <= phase.error + level.error for level in levels):
            continue
        if phase.stop is Stop.FINISHED and phase.value <= top.value + top.error + phase.error:
            levels = sorted([*levels, phase], key=lambda level: -level.value)[: len(levels)]
        else:
            levels = [_flagged(each, top, Stop.UNSTEADY) if each.value < phase.value else each for each in levels]
    return levels


def _flagged(level: Result[Pair], top: Result[Pair], stop: Stop) -> Result[Pair]:
    """A level that may in truth lie as high as the first."""
    error = level.error_parts.at_least(mixing=top.value + top.error - level.value)
    return replace(level, error_parts=error, stop=first_limit([stop, level.stop]))
