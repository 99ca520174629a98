"""The leading level without detailed balance: starts are raced, and the winner is checked against its neighbours."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpo_builders.sectors import FixedNumber
from mpo_builders.tables.symmetry import Symmetry, symmetries

from ...algorithms.two_sided.dmrg import STIFF, SUPPLE, TwoSidedDMRG
from ...problem.finite import Problem
from ...problem.settings import Outcome, Stop, binding_stop
from ...problem.starts import at_density, in_sector
from ...tensor.mps import State, product_state
from ...tensor.pair import Pair, samples_of
from ..challenge import DILUTION
from .compare import START_CUTOFF, Judge, Watcher
from .gauge import spreading_gauge
from .mean_field import leaning_pairs

# A start that favours one state gives each other this amplitude.
_ADMIXTURE = 0.2
# Perron's vector has one sign. It is read on this many configurations, of which that share may differ.
_SIGN_SAMPLES, _OTHER_SIGN = 128, 0.1
_MOST_ROUNDS = 3
# A mixture holds a rival if it has this share of the weight that was predicted.
_ABSORBED = 0.25
# Two that tied have their shares settled if mixing gains this many errors.
_RESOLVED = 1e4
# The squared residual of a finished run, over its error times a site's scale.
_RESIDUAL_SHARE = 0.003
# The true gain of mixing over that between two inexact pairs.
_SHIFT_FACTOR = 2.0
# What another temper cannot mend.
_NOT_FOR_TEMPER = (Stop.MAX_SWEEPS, Stop.MAX_BOND, Stop.FINISHED)


class _Attempt(NamedTuple):
    """A search's outcome, and the mixture with a rival that it left unmade."""

    outcome: Outcome
    shift: float  # what that would gain
    weight: float  # of its lesser part, or 0 if there is none
    promise: float  # the highest value that any of its branches was seen to reach


def _starts(problem: Problem) -> list[State]:
    """All states alike; each state favoured in turn; the quietest configuration; and all cheap ones."""
    tables, d = problem.tables, problem.tables.states
    if isinstance(tables.sector, FixedNumber):
        fields = at_density(np.zeros((tables.L, d)), tables.sector.number / tables.L)
        spins = [np.exp((fields[0] - fields[0].max()) / 2)]
    else:
        spins = [np.ones(d), *np.where(np.eye(d), 1.0, _ADMIXTURE)[:: 1 if d <= 3 else d - 1]]
    starts = [in_sector(product_state(np.tile(spin, (tables.L, 1))), tables, problem.max_bond) for spin in spins]
    if problem.has_rival_phase:
        starts.append(product_state(np.eye(d)[problem.landscape.quietest.configuration]))
        if problem.has_many_basins and not problem.group.cell:
            starts.append(problem.landscape.thermal_state(problem.scale.local, DILUTION))
    return starts


def leading_driven(problem: Problem, watch: Watcher, starts: Sequence[Pair] = (), searches: bool = True) -> Outcome:
    """The top level. `starts` join the default ones, unless there is to be no search."""
    gauge = spreading_gauge(problem.tables, problem.s)
    defaults = [Pair.of(state)._replace(gauge=gauge) for state in _starts(problem)]
    starts, phases = [*starts, *defaults * searches], leaning_pairs(problem.swept, problem.scale.local, defaults)
    first = _attempt(problem, Judge(problem, watch, STIFF), starts, phases)
    if problem.settings.is_met_by(first.outcome) or problem.settings.reason(first.outcome) in _NOT_FOR_TEMPER:
        return first.outcome
    second = _attempt(problem, Judge(problem, watch, SUPPLE), starts, phases)
    better, other = sorted((first, second), key=lambda each: (each.outcome.doubt is Stop.SPURIOUS, each.outcome.error))
    sweeps = first.outcome.sweeps + second.outcome.sweeps
    return dataclasses.replace(_heeding(problem, _reaching(better.outcome, other.promise), other), sweeps=sweeps)


def _reaching(outcome: Outcome, promise: float) -> Outcome:
    """An outcome, with an error that covers a higher value that some branch held before it derailed."""
    if promise <= outcome.psi + outcome.error:
        return outcome
    stop = Stop.UNSTEADY if outcome.stop is Stop.FINISHED else outcome.stop
    return dataclasses.replace(outcome, error=_SHIFT_FACTOR * (promise - outcome.psi), stop=stop)


def _heeding(problem: Problem, outcome: Outcome, other: _Attempt) -> Outcome:
    """An outcome, in doubt if it does not hold the mixture that another attempt saw and could not make."""
    if not other.weight or other.outcome.doubt is Stop.SPURIOUS:
        return outcome
    gain = outcome.psi - other.outcome.psi
    error = outcome.error + _error_beside_a_level(problem, outcome.error, abs(gain))
    if outcome.stop is Stop.FINISHED and gain > other.shift / 2 and _settles(gain, other.weight, error):
        return dataclasses.replace(outcome, error=error)
    widened = dataclasses.replace(outcome, error=max(outcome.error, abs(gain - other.shift) + other.shift))
    return dataclasses.replace(widened, doubt=Stop.DEGENERATE) if problem.settings.is_met_by(widened) else widened


def _error_beside_a_level(problem: Problem, error: float, gap: float) -> float:
    """Between close levels the quotient is off by the squared residual over their gap, up to the residual itself."""
    residual = math.sqrt(_RESIDUAL_SHARE * error * problem.scale.local)
    return residual**2 / max(gap, residual)


def _settles(gain: float, weight: float, error: float) -> bool:
    """Whether a mixture's gain in ψ fixes the weight of its lesser part."""
    return gain >= _RESOLVED * 2 * weight * error


def _unweighted_images(problem: Problem, best: TwoSidedDMRG) -> list[Pair]:
    """A finisher under the symmetries that only the weights break. A current through one bond does so by a gauge."""
    tables = problem.tables
    if len(set(tables.weight_range)) == 1 or best.stop is not Stop.FINISHED:
        return []
    rules = tuple(dataclasses.replace(rule, weights=np.ones(len(rule.weights))) for rule in tables.rules)
    cell, others = symmetries(dataclasses.replace(tables, rules=rules, memo={}), problem.h)
    shifts = [Symmetry(tuple(range(tables.states)), False, cell)] * (cell != problem.group.cell)
    gauge = spreading_gauge(tables, problem.s)
    pair = best.pair.compressed(START_CUTOFF)._replace(gauge=best.pair.gauge / gauge)
    images = (pair.image(each, START_CUTOFF) for each in (*others, *shifts) if each not in problem.group.others)
    return [each._replace(gauge=each.gauge * gauge) for each in images]


def _attempt(problem: Problem, judge: Judge, starts: list[Pair], phases: list[tuple[Pair, Pair]]) -> _Attempt:
    # The phases of mean field join when a branch derails, or else at the end.
    begun = judge.race(starts, is_over=lambda left: any(branch.abandoned for branch in left))
    best, *others = judge.race([], [*begun, *judge.missed(phases, begun)])
    if images := _unweighted_images(problem, best):
        best, *others = judge.race(images, [best, *others])
    has_tied = False
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        shift, mixture, weight = judge.mixing(best, others)
        if not (mixture and rounds_left and best.stop is Stop.FINISHED):
            break
        (mixed,) = judge.race([mixture])
        if mixed.stop is not Stop.FINISHED or mixed.psi < best.psi - best.error - mixed.error:
            break
        gap = max(abs(mixed.psi - each.psi) for each in (best, *others))
        mixed.error += _error_beside_a_level(problem, mixed.error, gap) * bool(others)
        has_tied |= bool(others) and not _settles(mixed.psi - best.psi, weight, mixed.error)
        # Sweeps may have dropped a part of the mixture again.
        others = [each for each in (best, *others) if judge.fidelity(mixed.pair, each.pair) < _ABSORBED * weight]
        best = mixed
    cut_short = [other for other in others if other.stop is not Stop.FINISHED]
    error = max([best.error + _SHIFT_FACTOR * abs(shift)] + [other.psi + other.error - best.psi for other in cut_short])
    pair = best.pair.compressed(0.0)
    signs = samples_of(pair, _SIGN_SAMPLES, np.random.default_rng(0))[1]
    is_spurious = (1 - abs(signs.mean())) / 2 > _OTHER_SIGN or best.psi + error < -problem.landscape.quietest.cost
    doubt = Stop.SPURIOUS if is_spurious else Stop.DEGENERATE if has_tied or (mixture and others) else None
    is_short = error > problem.settings.tolerance(best.psi) and abs(shift) > best.error
    stop = binding_stop(each.stop for each in (best, *others))
    if is_spurious and stop is not Stop.FINISHED:
        error = max(error, problem.scale.local)
    stop = Stop.ORTHOGONAL if is_short and stop is Stop.FINISHED and not doubt else stop
    outcome = Outcome(best.psi, error, stop, math.ceil(judge.half_sweeps / 2), pair, doubt=doubt)
    promise = judge.promise(best)
    return _Attempt(_reaching(outcome, promise), shift, weight if others else 0.0, promise)
