"""The leading level by DMRG.

The transition is first order, so sweeps from one start can settle on a lower branch and show no sign of it.
Candidates are therefore proposed and raced, the finishers are combined, and the winner is challenged.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..algorithms.eigensolve import DMRG
from ..problem.finite import Problem
from ..problem.settings import Outcome, Stop, binding_stop, tie_if
from ..tensor.dense import squared_residual
from ..tensor.kernels.environments import SMALLEST_BOND
from ..tensor.mps import State, bond_dimension, compress
from .challenge import challenge
from .combine import Runner, mixing_margin
from .race import Finish, Watcher
from .starts import candidates

# After this many challengers have won in turn, the states are too many to settle.
MOST_CHALLENGES = 8
# Two states that tie are solved again more tightly, by each of these factors in turn while they still tie.
TIE_BREAKS = (1e-1, 1e-2, 1e-4)
# The error that a variance can hide is at most this times the variance, divided by a site's scale.
RESIDUAL_FACTOR = 10.0


class _Standing(NamedTuple):
    """The best branch so far, and the others that finished close to it."""

    best: DMRG
    others: list[DMRG]
    is_tie: bool
    runner_up: float = math.inf  # a value that no other level reaches


def leading(problem: Problem, watch: Watcher, starts: Sequence[State] = (), top_two: float = math.inf) -> Outcome:
    """The top level. `starts` join the default ones; they never replace them.

    `top_two` is an upper bound on the sum of the top two levels. A branch that passes half of it needs no rivals.
    """
    proposed = candidates(problem)
    if not problem.has_rival_phase:
        problem = problem.without_needless_penalty(proposed[0])
    runner = Runner(problem, watch)

    def is_alone(branch: DMRG) -> bool:
        return 2 * branch.psi - mixing_margin(branch) > top_two

    finish = runner.race([runner.branch(state) for state in (*starts, *proposed)], is_alone)
    standing, doubt = _combined(runner, finish.branches), None
    if not _is_plain(problem, finish) and not is_alone(standing.best):
        standing, doubt = _challenged(runner, standing)
    for tightening in TIE_BREAKS:
        if standing.is_tie and standing.best.stop is Stop.FINISHED:
            standing = _with_tie_broken(runner, standing, tightening)
    return _outcome(runner, standing, doubt or tie_if(standing.is_tie))


def followed(problem: Problem, start: State, allowed: Callable[[float], float] = lambda psi: 0.0) -> Outcome:
    """The level that a state from nearby fields leads to, with no search for any other.

    `allowed` gives, for a lower bound on ψ, an error that will do if it is above the tolerance.
    """
    if not problem.has_rival_phase:
        problem = problem.without_needless_penalty(start)

    def relax_aim(leader: DMRG) -> None:
        if (enough := allowed(leader.psi)) > leader.problem.settings.atol:
            leader.problem = runner.problem = problem.with_options(atol=enough)

    runner = Runner(problem, relax_aim)
    return _outcome(runner, _combined(runner, runner.race([runner.branch(start)]).branches), None)


def _is_plain(problem: Problem, finish: Finish[DMRG]) -> bool:
    """Whether nothing suggests a hidden state: s is 0, or all starts agreed and every place is like any other."""
    has_one_basin = finish.is_unanimous and not problem.has_many_basins
    return problem.h == 0 and (problem.s == 0 or has_one_basin)


def _combined(runner: Runner, finishers: list[DMRG]) -> _Standing:
    best, *others = sorted(map(runner.with_symmetry, finishers), key=lambda branch: -branch.psi)
    first, is_tie = best, False
    for other in others:
        best, ties = runner.mix(best, other)
        is_tie |= ties
    return _Standing(best, others if best is first else [first, *others], is_tie)


def _challenged(runner: Runner, standing: _Standing) -> tuple[_Standing, Stop | None]:
    """The standing once a challenge has failed, and the doubt if none has."""
    for _ in range(MOST_CHALLENGES):
        holder = standing.best
        if holder.stop is Stop.MAX_SWEEPS:
            return standing, None
        state, runner_up = challenge(holder)
        if state is None:
            return standing._replace(runner_up=math.inf if standing.others else runner_up), None
        finishers = runner.race([holder, runner.branch(state, gentle=True, wary=True)]).branches
        if finishers == [holder]:
            return standing, None
        after = _combined(runner, finishers)
        has_moved = after.best.psi - holder.psi > holder.error + after.best.error
        if not has_moved:
            return _Standing(after.best, standing.others + after.others, standing.is_tie or after.is_tie), None
        standing = after
    return standing, Stop.CROWDED


def _with_tie_broken(runner: Runner, standing: _Standing, tightening: float) -> _Standing:
    tight = runner.tightened(tightening)
    branches = [tight.branch(each.chain.state, gentle=True, wary=True) for each in (standing.best, *standing.others)]
    # Each runs alone. In one race, two mixtures of the tied states could pass for one state, and hide the tie.
    again = _combined(tight, [tight.race([branch]).branches[0] for branch in branches])
    return again if again.best.psi >= standing.best.psi - standing.best.error else standing


def _outcome(runner: Runner, standing: _Standing, doubt: Stop | None) -> Outcome:
    problem, (best, others, _, runner_up) = runner.problem, standing
    cut_short = [other for other in others if other.stop is not Stop.FINISHED]
    error = max([best.error] + [other.psi + other.error - best.psi for other in cut_short])
    stop = binding_stop(branch.stop for branch in (best, *others))
    state = best.chain.projected(problem.spectators if problem.has_rival_phase else {})
    if bond_dimension(state) <= SMALLEST_BOND:
        # The spare states that a sweep keeps may hold nothing; a product state should come back as one.
        state = compress(state, problem.scale.cutoff_for(best.rounding / 10))[0]
    state, psi = problem.empty.removed_from(state, best.psi, problem.max_bond)
    outcome = Outcome(psi, error, stop, math.ceil(runner.half_sweeps / 2), state, doubt=doubt)
    # Among many basins a rough challenge can miss the second level, even where it would find a first.
    outcome = outcome if problem.has_many_basins else dataclasses.replace(outcome, runner_up=runner_up)
    return checked_at_bond_limit(problem, outcome, state)


def checked_at_bond_limit(problem: Problem, outcome: Outcome, state: State) -> Outcome:
    """Widen the error of a state that fills its bonds: they may have no room to reveal a distant coupling."""
    if bond_dimension(state) < problem.max_bond:
        return outcome
    unseen = RESIDUAL_FACTOR * squared_residual(problem.operator.tensors, state, outcome.psi) / problem.scale.local
    return dataclasses.replace(outcome, error=unseen, stop=Stop.MAX_BOND) if unseen > outcome.error else outcome
