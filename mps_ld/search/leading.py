"""The leading level by DMRG.

The transition is first order, so sweeps from one start can settle on a lower branch and show no sign of it.
Several starts are therefore raced, the finishers are combined, and the winner is challenged.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..algorithms.eigensolve import DMRG
from ..algorithms.result import Doubt, Result, Stop
from ..problem.finite import Problem
from ..tensor.dense import squared_residual
from ..tensor.kernels.environments import SMALLEST_BOND
from ..tensor.mps import State, bond_dimension, compress
from .challenge import challenge
from .coexistence import can_coexist, coexistence_start, has_regions
from .combine import mix, with_symmetry
from .conclude import beside_rivals
from .race import Finish, Watcher, mixing_margin
from .runner import Entrant, Finisher, Runner
from .starts import candidates

# After this many challengers have won in turn, the states are too many to settle.
MOST_CHALLENGES = 8
# Two states that tie are solved again more tightly, by this factor.
_TIE_BREAK = 1e-4
# The error that a variance can hide is at most this times the variance, divided by a site's scale.
_VARIANCE_FACTOR = 10.0


class _Standing(NamedTuple):
    """The best finisher so far, and the others that are close to it."""

    best: Finisher
    others: list[Finisher]
    is_tie: bool
    is_crowded: bool = False
    runner_up: float = math.inf  # a value that no other level reaches


def leading(problem: Problem, watch: Watcher, starts: Sequence[State] = (), top_two: float = math.inf) -> Result[State]:
    """The top level. `starts` join the default ones; they never replace them.

    `top_two` is an upper bound on the sum of the top two levels. A run that passes half of it needs no rivals.
    """
    proposed = candidates(problem)
    if not problem.has_rival_phase:
        problem = problem.without_needless_penalty(proposed[0])
    runner = Runner(problem, watch)

    def is_alone(run: Entrant) -> bool:
        return 2 * run.psi - mixing_margin(run) > top_two

    runs = [runner.start(state) for state in (*starts, *proposed[:-1])]
    runs.append((runner.start_inactive if problem.has_rival_phase else runner.start)(proposed[-1]))
    if can_coexist(problem) and has_regions(problem.tables):
        # Unlike regions can be in unlike phases, which neither of the others would reach.
        runs.append(runner.start(coexistence_start(problem)))
    finish = runner.race(runs, is_alone)
    standing = _combined(runner, [with_symmetry(runner, each) for each in finish.runs])
    if not _is_plain(problem, finish) and not is_alone(standing.best):
        standing = _challenged(runner, standing)
    if standing.is_tie and standing.best.stop is Stop.FINISHED:
        standing = _with_tie_broken(runner.tightened(_TIE_BREAK), standing)
    return _result(runner, standing)


def followed(problem: Problem, start: State, allowed: Callable[[float], float] = lambda psi: 0.0) -> Result[State]:
    """The level that a state from nearby fields leads to, with no search for any other.

    `allowed` gives, for a lower bound on ψ, an error that will do if it is above the tolerance.
    """
    if not problem.has_rival_phase:
        problem = problem.without_needless_penalty(start)

    def relax_aim(leader: Entrant) -> None:
        if isinstance(leader, DMRG):
            leader.allow_error(allowed(leader.psi))
            runner.problem = leader.problem

    runner = Runner(problem, relax_aim)
    return _result(runner, _Standing(with_symmetry(runner, runner.finish(runner.start(start))), [], is_tie=False))


def _is_plain(problem: Problem, finish: Finish[Finisher]) -> bool:
    """Whether nothing suggests a hidden state: s is 0, or all starts agreed and every place is like any other."""
    has_one_basin = finish.is_unanimous and not problem.has_many_basins
    return problem.h == 0 and (problem.s == 0 or has_one_basin)


def _combined(runner: Runner, symmetric: list[Finisher]) -> _Standing:
    best, *others = sorted(symmetric, key=lambda each: -each.psi)
    first, is_tie = best, False
    for other in others:
        best, ties = mix(runner, best, other)
        is_tie |= ties
    return _Standing(best, others if best is first else [first, *others], is_tie)


def _challenged(runner: Runner, standing: _Standing) -> _Standing:
    """The standing once a challenge has failed."""
    for _ in range(MOST_CHALLENGES):
        holder = standing.best
        if holder.stop is Stop.MAX_SWEEPS:
            return standing
        state, runner_up = challenge(holder)
        if state is None:
            return standing._replace(runner_up=math.inf if standing.others else runner_up)
        finishers = runner.race([holder, runner.start(state, is_precise=True)]).runs
        if finishers == [holder]:
            return standing
        after = _combined(runner, [each if each is holder else with_symmetry(runner, each) for each in finishers])
        if after.best.psi - holder.psi <= holder.error + after.best.error:
            return _Standing(after.best, standing.others + after.others, standing.is_tie or after.is_tie)
        standing = after
    return standing._replace(is_crowded=True)


def _with_tie_broken(tight: Runner, standing: _Standing) -> _Standing:
    # Each runs alone. In one race, two mixtures of the tied states could pass for one state, and hide the tie.
    finishers = [tight.polished(each.chain.state) for each in (standing.best, *standing.others)]
    again = _combined(tight, [with_symmetry(tight, each) for each in finishers])._replace(
        is_crowded=standing.is_crowded
    )
    return again if again.best.psi >= standing.best.psi - standing.best.error else standing


def _result(runner: Runner, standing: _Standing) -> Result[State]:
    problem, best = runner.problem, standing.best
    state = best.chain.release(problem.spectators if problem.has_rival_phase else {})
    if bond_dimension(state) <= SMALLEST_BOND:
        # The spare states that a sweep keeps may hold nothing; a product state should come back as one.
        state = compress(state, problem.scale.cutoff_for(best.run.rounding / 10))[0]
    state, psi = problem.empty.removed_from(state, best.psi, problem.max_bond)
    doubts = Doubt.DEGENERATE.when(standing.is_tie) | Doubt.CROWDED.when(standing.is_crowded)
    # Among many basins a rough challenge can miss the second level, even where it would find a first.
    runner_up = math.inf if problem.has_many_basins else standing.runner_up
    sweeps = math.ceil(runner.half_sweeps / 2)
    own = Result(psi, state, best.error_parts, best.stop, doubts, sweeps, runner_up=runner_up)
    return checked_at_bond_limit(problem, beside_rivals(own, standing.others))


def checked_at_bond_limit(problem: Problem, result: Result[State]) -> Result[State]:
    """Judge a state that fills its bonds by its variance too: they may be too small to reveal a distant coupling."""
    if bond_dimension(result.state) < problem.max_bond:
        return result
    variance = squared_residual(problem.operator.tensors, result.state, result.value)
    if (unseen := _VARIANCE_FACTOR * variance / problem.scale.local) <= result.error:
        return result
    return replace(result, error_parts=result.error_parts.at_least(truncation=unseen), stop=Stop.MAX_BOND)
