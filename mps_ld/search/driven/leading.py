"""The leading level without detailed balance: starts are raced, and the winner is compared with its close rivals."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpo_builders.sectors import FixedNumber

from ...algorithms.result import Doubt, Result, Stop, first_limit
from ...algorithms.two_sided.dmrg import PERSISTENT, REGULARISED, WEAKLY_REGULARISED, TwoSidedDMRG
from ...problem.absorbing import SHEARS
from ...problem.finite import Problem
from ...problem.starts import in_sector
from ...tensor.distribution import Distribution
from ...tensor.mps import State, product_state
from ...tensor.pair import Pair, fidelity
from ..conclude import beside_rivals, conclude
from ..race import Watcher, cannot_reach
from .gauge import spreading_gauge
from .mean_field import mean_field_pairs
from .mixing import Mixing, with_omitted_mixings
from .racer import TwoSidedRacer, are_alike

# A start that favours one state gives each other this amplitude.
_ADMIXTURE = 0.2
# Perron's vector has one sign. It is read on this many configurations.
_SIGN_SAMPLES = 128
# The share of them that may have the other sign, which truncation can cause.
_OTHER_SIGN = 0.1
# A safety factor: inexact pairs underestimate what mixing gains.
_GAIN_FACTOR = 2.0
# No step resolves a mode that is slower than this share of a site's scale. Below half of it, ψ can be far off.
_UNRESOLVED = 2e-5
# So few half sweeps relax a start, and keep it partly in its phase.
_RELAXING = 2
# Two pairs are different levels if their fidelity is below this.
_DISTINCT_FIDELITY = 1e-4
# No other gauge would mend these limits. FINISHED is that of rounding.
_IN_ANY_GAUGE = (Stop.MAX_SWEEPS, Stop.MAX_BOND, Stop.FINISHED)
# A run that diverges has found no phase.
_ONE_TRY = replace(REGULARISED, restarts=0)


def leading_driven(problem: Problem, watch: Watcher, starts: Sequence[Pair] = ()) -> Result[Pair]:
    """The top level. `starts` join the default ones. A search that does not settle is made again in another gauge."""
    defaults = _default_pairs(problem)
    tries = [(problem, REGULARISED), (problem, WEAKLY_REGULARISED)]
    if problem.tables.is_absorbing:
        tries = [(replace(problem, shear=shear), PERSISTENT) for shear in SHEARS]
    phases, results, reached = mean_field_pairs(tries[0][0], defaults), [], -math.inf
    for own, settings in tries:
        racer = TwoSidedRacer(own, watch, settings)
        # The phases of mean field join when a run diverges, or else at the end.
        begun = racer.race(list(map(own.into_sweeps, (*starts, *defaults))), until_one_diverges=True)
        runs = racer.race([], [*begun, *racer.missing_phases(phases, begun)])
        best_run, omitted = with_omitted_mixings(racer, *runs)
        results.append(_judged(racer, best_run, runs[1:], omitted))
        reached = max(reached, racer.reached)
        best = min((_covering(each, reached) for each in results), key=lambda r: (Doubt.SPURIOUS in r.doubts, r.error))
        converged, reason, _ = conclude(best, problem.settings)
        if converged or reason in _IN_ANY_GAUGE or Doubt.DEGENERATE in best.doubts:
            break
    return replace(best, sweeps=sum(each.sweeps for each in results))


def other_phases(problem: Problem, leading: Pair, floor: float) -> list[Result[Pair]]:
    """Where the search's own starts come to rest, if that is above `floor` and not at the leading level."""
    own = replace(problem, shear=SHEARS[0]) if problem.tables.is_absorbing else problem
    racer, defaults, found = TwoSidedRacer(own, lambda leader: None, REGULARISED), _default_pairs(problem), []
    runs = _single_tries(own, defaults)
    top = own.into_sweeps(leading)
    for run in [*runs, *racer.missing_phases(mean_field_pairs(own, defaults), [])]:
        while not (run.stop or cannot_reach(run, floor) or are_alike(top, run.pair)):
            run.advance()
        # A run that holds a part of the leading level is on its way there, and its value is no eigenvalue.
        is_apart = run.stop and abs(fidelity(top, run.pair)) < _DISTINCT_FIDELITY
        if is_apart and max(run.reached, run.psi - run.error) > floor:
            found.append(_covering(run.result, run.reached))
    return found


def relaxed_starts(problem: Problem) -> list[Pair]:
    """The starts after a few half sweeps, in the basis of the sweeps. What is left of each lies near the top."""
    runs = _single_tries(problem, _default_pairs(problem))
    for run in runs * _RELAXING:
        run.advance()
    return [run.least_changed for run in runs]


def _single_tries(problem: Problem, starts: list[Pair]) -> list[TwoSidedDMRG]:
    return [TwoSidedDMRG(problem, problem.into_sweeps(start), _ONE_TRY) for start in starts]


def _default_pairs(problem: Problem) -> list[Pair]:
    gauge = spreading_gauge(problem.tables, problem.s)
    return [Pair.of(state)._replace(gauge=gauge) for state in _starts(problem)]


def _starts(problem: Problem) -> list[State]:
    """All states alike; unless their number is fixed, each favoured in turn (of over three, the first and the last);
    and the quietest configuration.
    """
    tables, d = problem.tables, problem.tables.states
    spins = [np.ones(d)]
    if not isinstance(tables.sector, FixedNumber):
        spins += list(np.where(np.eye(d), 1.0, _ADMIXTURE)[:: 1 if d <= 3 else d - 1])
    starts = [in_sector(product_state(np.tile(spin, (tables.L, 1))), tables, problem.max_bond) for spin in spins]
    return starts + [product_state(np.eye(d)[problem.landscape.quietest.configuration])] * problem.has_rival_phase


def _judged(
    racer: TwoSidedRacer, best: TwoSidedDMRG, rivals: list[TwoSidedDMRG], omitted: list[Mixing]
) -> Result[Pair]:
    """The winner's result, with its doubts. The mixings that it lacks count as error."""
    problem, own, gain = racer.problem, best.result, max((each.gain for each in omitted), default=0.0)
    error = own.error_parts.plus(mixing=_GAIN_FACTOR * gain)
    unsettled = [each for each in rivals if each.stop is not Stop.FINISHED]
    result = beside_rivals(replace(own, error_parts=error, sweeps=racer.rounds.sweeps), unsettled)
    if _is_spurious(problem, result):
        unknown = 0.0 if result.stop is Stop.FINISHED else problem.scale.local
        error = result.error_parts.at_least(iteration=unknown)
        return replace(result, error_parts=error, doubts=frozenset([Doubt.SPURIOUS]))
    if slow_rate := _unresolved_rate(problem):
        error = result.error_parts.at_least(iteration=_GAIN_FACTOR * slow_rate)
        return replace(result, error_parts=error, stop=first_limit([result.stop, Stop.UNSTEADY]))
    if any(each.is_tie for each in omitted):
        return replace(result, doubts=frozenset([Doubt.DEGENERATE]))
    if gain > best.error and result.error > problem.settings.tolerance(result.value):
        return replace(result, stop=first_limit([result.stop, Stop.ORTHOGONAL]))  # no gauge has held the mixture
    return result


def _is_spurious(problem: Problem, result: Result[Pair]) -> bool:
    """Whether the right vector changes sign, or the value lies below that of a single configuration."""
    signs = Distribution(result.state.left, result.state.right).samples(_SIGN_SAMPLES, np.random.default_rng(0))[1]
    is_too_low = result.value + result.error < -problem.landscape.quietest.cost
    return bool((1 - abs(signs.mean())) / 2 > _OTHER_SIGN or is_too_low)


def _unresolved_rate(problem: Problem) -> float:
    """The rates at which particles enter and leave, summed, as far as they are too slow to resolve.

    The number of particles is then nearly conserved. Steps along so slow a mode gain nothing, and show no error.
    """
    fastest = np.zeros(2)
    for rule in problem.tables.rules:
        counts = np.indices((problem.tables.states,) * rule.changed).sum(axis=0).ravel()
        added = np.subtract.outer(counts, counts)  # [after, before]
        fastest = np.maximum(fastest, [rule.rates[moves].max(initial=0.0) for moves in (added > 0, added < 0)])
    return float(fastest[fastest < _UNRESOLVED * problem.scale.local].sum())


def _covering(result: Result[Pair], reached: float) -> Result[Pair]:
    """A result with an error that covers a higher value, which some run held before it diverged."""
    if reached <= result.value + result.error:
        return result
    error = result.error_parts.at_least(mixing=_GAIN_FACTOR * (reached - result.value))
    return replace(result, error_parts=error, stop=first_limit([result.stop, Stop.UNSTEADY]))
