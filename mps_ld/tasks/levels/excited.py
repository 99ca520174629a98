"""The top levels by DMRG: the search for the first, deflation for the others, and a check for a skipped one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ...algorithms.quantum_numbers import Sides
from ...algorithms.result import Doubt, Progress, Result, Stop, first_limit
from ...problem.finite import Problem
from ...problem.settings import Settings
from ...runtime.time_limit import OutOfTime, TimeLimit
from ...search.conclude import conclude
from ...search.leading import MOST_MISSED_LEVELS, leading
from ...search.missed_level import ROUGH, best_beside
from ...search.symmetrise import precision_of
from ...search.unfinished import search_within, unfinished
from ...tensor.mps import State
from ...tensor.orthogonal import orthogonalised
from .deflation import Deflation
from .projection import projected_levels
from .starts import broad_excitation, wave_on

# A level inherits the errors of those above it, so each gets this share of the tolerance.
_OWN_SHARE = 0.45
# That check is orthogonal only to rough states, and what they lack can lift it by this share of a site's scale.
_UNSEEN = 1e-9
# Projecting a level on its quantum numbers may lose this share of its error.
_PROJECTION_LOSS = 0.1
# Localised levels must each have relaxed in the linear solve before sweeps choose among them, or the best is dropped.
_CHECK = replace(ROUGH, solving=4)


def top_levels(
    problem: Problem, report: Callable[[Progress], None], count: int, limit: TimeLimit
) -> list[Result[State]]:
    """The top levels, descending. If time is up, those found so far."""
    settings, share = problem.settings, _OWN_SHARE if count > 1 else 1.0
    shared = problem.with_options(rtol=share * settings.rtol, atol=share * settings.atol)
    found = [search_within(limit, partial(leading, shared), lambda leader: report(leader.progress))]
    if count == 1:
        return found
    try:
        with limit:
            limit.enforce()
            search = Deflation(shared, found[0], count, report)
            found = search.found
            levels = _checked_levels(search, count, settings)
    except OutOfTime:
        return _as_far_as_found(found, settings)[:count]
    if _falls_short(levels, settings):
        least = min(settings.tolerance(level.value) for level in levels)
        tighter = top_levels(problem.with_options(rtol=0.0, atol=_OWN_SHARE * least), report, count, limit)
        return _as_far_as_found(levels, settings) if tighter[0].stop is Stop.MAX_SECONDS else tighter
    return levels


def _checked_levels(search: Deflation, count: int, settings: Settings) -> list[Result[State]]:
    """Unless they fall short of the tolerance, the levels once no check finds another among them."""
    while len(search.found) < count:
        search.find_next()
    # A guard vector: Rayleigh–Ritz can unmix the last level from the next only if that is as accurate.
    if search.ends_in_a_band:
        search.find_next()
    check = _SkippedLevels(search, count)
    for _ in range(MOST_MISSED_LEVELS + count):
        search.unmix()
        if _falls_short(_in_order(search)[:count], settings) or not check.finds_a_level():
            # A check that fails may still have added a level, just below the last.
            return _orthogonal(_with_quantum_numbers(search.problem, _in_order(search)[:count]))
    first, *rest = _in_order(search)[:count]
    return [first, *(replace(level, doubts=level.doubts | {Doubt.CROWDED}) for level in rest)]


def _with_quantum_numbers(problem: Problem, levels: list[Result[State]]) -> list[Result[State]]:
    first, *rest = levels
    if any(level.stop is not Stop.FINISHED for level in levels):
        return levels
    cutoff = problem.scale.cutoff_for(_PROJECTION_LOSS * min(level.error for level in rest))
    projected = projected_levels(
        problem, [Sides(level.state, level.state) for level in rest], cutoff, precision_of(problem)
    )
    return [first, *(replace(level, state=own.right) for level, own in zip(rest, projected, strict=True))]


def _orthogonal(levels: list[Result[State]]) -> list[Result[State]]:
    """Each less what the penalties have left in it of those above."""
    states: list[State] = []
    for level in levels:
        states.append(orthogonalised(level.state, states))
    return [replace(level, state=state) for level, state in zip(levels, states, strict=True)]


def _falls_short(levels: list[Result[State]], settings: Settings) -> bool:
    """Whether a level, such as one near 0, inherits more error than its own tolerance, which `atol` could mend."""
    is_short = (False, Stop.FINISHED) in [conclude(level, settings)[:2] for level in levels]
    return is_short and settings.rtol > 0 and all(settings.tolerance(level.value) for level in levels)


def _as_far_as_found(found: list[Result[State]], settings: Settings) -> list[Result[State]]:
    """No check has looked for a skipped level, so each may in truth lie as high as the one before."""
    levels = sorted(found, key=lambda level: -level.value)
    for place, (above, level) in enumerate(pairwise(list(levels)), 1):
        reach = above.value + above.error - level.value
        levels[place] = replace(level, error_parts=level.error_parts.at_least(mixing=reach))
    return [unfinished(level, settings, Stop.MAX_SECONDS) for level in levels]


class _SkippedLevels:
    """Looks for a further level above the lowest one wanted."""

    def __init__(self, search: Deflation, count: int) -> None:
        self._search, self._count = search, count
        self._failed_on: set[int] = set()  # the levels whose excitations hold none
        self._with_waves = 1  # how many levels have had waves put on them

    def finds_a_level(self) -> bool:
        """If so, it is added."""
        search, problem, found = self._search, self._search.problem, self._search.found
        wanted = sorted(found, key=lambda level: -level.value)[: self._count]
        is_limited = any(level.stop in (Stop.MAX_BOND, Stop.MAX_SWEEPS) for level in wanted)
        if problem.tables.sector_size <= len(found) or is_limited:
            return False
        last = wanted[-1]
        bar = last.value + last.error + _UNSEEN * problem.scale.local
        if problem.has_many_basins:
            # A broad state has little part in a basin's higher levels, which have nodes. Waves on its first have much.
            for reference in search.rough_states[self._with_waves :]:
                search.take_in(wave_on(problem, reference, search.random))
            self._with_waves = len(found)
            if self._finds_above(last):
                return True
        # A level of several excitations is one excitation of a level that lies no more than half as deep.
        halfway = (found[0].value + bar) / 2
        references = {place for place, level in enumerate(found) if place == 0 or level.value > halfway}
        for place in sorted(references - self._failed_on):
            rhs = broad_excitation(problem, search.rough_states[place], search.random)
            if (rival := best_beside(problem, search.rough_states, rhs, bar, bar, _CHECK)).psi > bar:
                search.subspace.add(rival.chain.state)
                if self._finds_above(last):
                    return True
            self._failed_on.add(place)
        return self._finds_above(last)

    def _finds_above(self, last: Result[State]) -> bool:
        """Whether the subspace offers such a level. If so, it is added."""
        if self._search.best_value <= last.value + 2 * last.error:
            return False
        self._search.find_next()
        return self._search.found[-1].value > last.value + last.error


def _in_order(search: Deflation) -> list[Result[State]]:
    """Descending, with the errors that they cause each other."""
    (first, *found), (own, *numbers) = search.found, search.numbers
    # Levels that lie close may have come out mixed, which diagonalising among them shows.
    ranks = np.argsort(np.argsort([-level.value for level in found]))
    shifts, rest = search.subspace.part(numbers).mixing_shifts()[ranks], []
    for place, level in enumerate(found):
        above = search.found[: place + 1]
        # The leading state can be rougher than its value, as a droplet's is, and then mixes with this level.
        inherited = max(search.subspace.part([own, numbers[place]]).mixing_shifts()[1], *(each.error for each in above))
        error, stop = (
            level.error_parts.plus(mixing=shifts[place] + inherited),
            first_limit(each.stop for each in (level, *above)),
        )
        rest.append(replace(level, error_parts=error, stop=stop, doubts=first.doubts & {Doubt.CROWDED}))
    rest.sort(key=lambda level: -level.value)
    # A rougher level just below may in truth lie above, and would then take this one's place.
    for place, level in enumerate(rest):
        reach = max(each.value - level.value + each.error for each in rest[place:])
        rest[place] = replace(level, error_parts=level.error_parts.at_least(mixing=reach))
    # The symmetric leading state stays first among levels that the errors cannot tell apart.
    if first.value < rest[0].value <= first.value + first.error + rest[0].error:
        first = replace(first, value=rest[0].value, error_parts=first.error_parts.at_least(mixing=rest[0].error))
    return sorted([first, *rest], key=lambda level: -level.value)
