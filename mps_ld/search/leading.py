"""The leading level by DMRG.

The transition is first order, so sweeps from one start can settle on a lower branch and show no sign of it.
Several starts are therefore raced, those that finish are combined, and a check looks for a missed level.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..algorithms.eigensolve import DMRG
from ..algorithms.result import Doubt, Result, Stop
from ..algorithms.run import Run
from ..problem.finite import Problem
from ..tensor.dense import squared_residual
from ..tensor.kernels.environments import SMALLEST_BOND
from ..tensor.mps import State, bond_dimension
from .coexistence import can_coexist, coexistence_start, has_regions
from .combine import mix, with_symmetry
from .conclude import beside_rivals
from .missed_level import missed_level
from .race import Finish, Watcher, mixing_margin
from .racer import AnyRun, FinishedRun, Racer
from .starts import candidates

# After this many missed levels have won in turn, the states are too many to settle.
MOST_MISSED_LEVELS = 8
# Two states that tie are solved again more tightly, by this factor.
_TIE_BREAK = 1e-4
# The error that a variance can hide is at most this times the variance, divided by a site's scale.
_VARIANCE_FACTOR = 10.0


class _Ranking(NamedTuple):
    """The best run so far, and the others that are close to it."""

    best: FinishedRun
    others: list[FinishedRun]
    is_tie: bool
    is_crowded: bool = False
    runner_up: float = math.inf  # a value that no other level reaches


def leading(problem: Problem, watch: Watcher, starts: Sequence[State] = (), top_two: float = math.inf) -> Result[State]:
    """The top level. `starts` join the default ones; they never replace them.

    `top_two` is an upper bound on the sum of the top two levels. A run that passes half of it needs no rivals.
    """
    proposed = candidates(problem)
    problem = problem.without_needless_penalty(proposed[0])
    racer = Racer(problem, watch)

    def is_alone(run: AnyRun) -> bool:
        return 2 * run.psi - mixing_margin(run) > top_two

    runs = [racer.start(state) for state in (*starts, *proposed[:-1])]
    runs.append((racer.start_inactive if problem.has_rival_phase else racer.start)(proposed[-1]))
    if can_coexist(problem) and has_regions(problem.tables):
        # Unlike regions can be in unlike phases, which neither of the others would reach.
        runs.append(racer.start(coexistence_start(problem)))
    finish = racer.race(runs, is_alone)
    ranking = _combined(racer, [with_symmetry(racer, each) for each in finish.runs])
    if not _is_plain(problem, finish) and not is_alone(ranking.best):
        ranking = _with_missed_levels(racer, ranking)
    if ranking.is_tie and ranking.best.stop is Stop.FINISHED:
        ranking = _with_tie_broken(racer.tightened(_TIE_BREAK), ranking)
    return _result(racer, ranking)


def followed(problem: Problem, start: State, allowed: Callable[[float], float] = lambda psi: 0.0) -> Result[State]:
    """The level that a state from nearby fields leads to, with no search for any other.

    `allowed` gives, for a lower bound on ψ, an error that will do if it is above the tolerance.
    """

    def loosen(leader: Run[State]) -> None:
        if isinstance(leader, DMRG):
            leader.allow_error(allowed(leader.psi))
            racer.problem = leader.problem

    racer = Racer(problem.without_needless_penalty(start), loosen)
    return _result(racer, _Ranking(with_symmetry(racer, racer.finish(racer.start(start))), [], is_tie=False))


def _is_plain(problem: Problem, finish: Finish[FinishedRun]) -> bool:
    """Whether nothing suggests a hidden state: s is 0, or all starts agreed and every place is like any other."""
    has_one_basin = finish.all_merged and not problem.has_many_basins
    return problem.h == 0 and (problem.s == 0 or has_one_basin)


def _combined(racer: Racer, symmetric: list[FinishedRun]) -> _Ranking:
    best, *others = sorted(symmetric, key=lambda each: -each.psi)
    first, is_tie = best, False
    for other in others:
        best, ties = mix(racer, best, other)
        is_tie |= ties
    return _Ranking(best, others if best is first else [first, *others], is_tie)


def _with_missed_levels(racer: Racer, ranking: _Ranking) -> _Ranking:
    """The ranking once a check has found no missed level."""
    for _ in range(MOST_MISSED_LEVELS):
        winner = ranking.best
        if winner.stop is Stop.MAX_SWEEPS:
            return ranking
        state, runner_up = missed_level(winner)
        if state is None:
            return ranking._replace(runner_up=math.inf if ranking.others else runner_up)
        if (finished := racer.race([winner, racer.start(state, is_precise=True)]).runs) == [winner]:
            return ranking
        after = _combined(racer, [each if each is winner else with_symmetry(racer, each) for each in finished])
        if after.best.psi - winner.psi <= winner.error + after.best.error:
            return _Ranking(after.best, ranking.others + after.others, ranking.is_tie or after.is_tie)
        ranking = after
    return ranking._replace(is_crowded=True)


def _with_tie_broken(tight: Racer, ranking: _Ranking) -> _Ranking:
    # Each runs alone. In one race, two mixtures of the tied states could pass for one state, and hide the tie.
    finished = [tight.refined(each.chain.state) for each in (ranking.best, *ranking.others)]
    again = _combined(tight, [with_symmetry(tight, each) for each in finished])._replace(is_crowded=ranking.is_crowded)
    return again if again.best.psi >= ranking.best.psi - ranking.best.error else ranking


def _result(racer: Racer, ranking: _Ranking) -> Result[State]:
    problem, best = racer.problem, ranking.best
    # The spare states that a sweep keeps may hold nothing; a product state should come back as one.
    cutoff = problem.scale.cutoff_for(best.run.rounding / 10) if best.bond_dimension <= SMALLEST_BOND else 0.0
    state = best.chain.release(problem.spectators if problem.has_rival_phase else {}, cutoff)
    state, psi = problem.empty.removed_from(state, best.psi, problem.max_bond)
    doubts = Doubt.DEGENERATE.when(ranking.is_tie) | Doubt.CROWDED.when(ranking.is_crowded)
    # Among many basins that rough check can miss the second level, even where it would find a first.
    runner_up = math.inf if problem.has_many_basins else ranking.runner_up
    own = Result(psi, state, best.error_parts, best.stop, doubts, racer.rounds.sweeps, runner_up=runner_up)
    return checked_at_bond_limit(problem, beside_rivals(own, ranking.others))


def checked_at_bond_limit(problem: Problem, result: Result[State]) -> Result[State]:
    """Judge a state that fills its bonds by its variance too: they may be too small to reveal a distant coupling."""
    if bond_dimension(result.state) < problem.max_bond:
        return result
    variance = squared_residual(problem.operator.tensors, result.state, result.value)
    if (unseen := _VARIANCE_FACTOR * variance / problem.scale.local) <= result.error:
        return result
    return replace(result, error_parts=result.error_parts.at_least(truncation=unseen), stop=Stop.MAX_BOND)
