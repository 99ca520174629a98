"""The leading level without detailed balance: starts are raced, and the winner is checked against its neighbours."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mpo_builders.sectors import FixedNumber
from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import Symmetry, symmetries

from ...tensor.elements import whole_tensors
from ...tensor.mps import State, compress, direct_sum, product_state
from ..problem import Problem
from ..search.challenge import DILUTION, positive
from ..search.combine import MIXING_ERRORS, MIXING_SHARE
from ..search.race import race
from ..settings import Outcome, Stop, binding_stop
from ..starts import at_density, in_sector
from .branch import STIFF, SUPPLE, DrivenBranch, Temper
from .pair import Pair, element, samples_of, scaled
from .spreading import spreading_gauge

Watcher = Callable[[DrivenBranch], None]

# A start that favours one state gives each other this amplitude.
_ADMIXTURE = 0.2
# Two branches are one if their fidelity is this near 1.
_SAME_STATE = 0.3
# A rival gets this many times the half sweeps of a finished branch, and that many more, to come within so many aims.
_PATIENCE, _LEAST_PATIENCE, _UNSETTLED = 2, 12, 1e3
# Perron's vector has one sign. It is read on this many configurations, of which that share may differ.
_SIGN_SAMPLES, _OTHER_SIGN = 128, 0.1
# Two levels that mix with less weight than this leave the observables alone.
_INVISIBLE = 1e-6
_MOST_ROUNDS, _START_CUTOFF = 3, 1e-8
# A mixture holds a rival if it has this share of the weight that was predicted.
_ABSORBED = 0.25
# Two that tied have their shares settled if mixing gains this many errors.
_RESOLVED = 1e4
# The squared residual of a finished run, over its error times a site's scale.
_RESIDUAL_SHARE = 0.003
# The largest logarithm of the ratio of two terms in a sum.
_WIDEST_RATIO = 20.0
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
        fields = at_density(np.zeros((tables.L, d)), tables.sector.number)
        spins = [np.exp((fields[0] - fields[0].max()) / 2)]
    else:
        spins = [np.ones(d), *np.where(np.eye(d), 1.0, _ADMIXTURE)[:: 1 if d <= 3 else d - 1]]
    starts = [in_sector(product_state(np.tile(spin, (tables.L, 1))), tables) for spin in spins]
    if problem.has_rival_phase:
        starts.append(product_state(np.eye(d)[problem.landscape.quietest.configuration]))
        if problem.has_many_basins and not problem.group.cell:
            starts.append(problem.landscape.thermal_state(problem.scale.local, DILUTION))
    return starts


def leading_driven(problem: Problem, watch: Watcher, starts: Sequence[Pair] = (), searches: bool = True) -> Outcome:
    """The top level. `starts` join the default ones, unless there is to be no search."""
    gauge = spreading_gauge(problem.tables, problem.s)
    starts = [*starts, *(Pair.of(state)._replace(gauge=gauge) for state in (_starts(problem) if searches else ()))]
    first = _attempt(problem, _Judge(problem, watch, STIFF), starts)
    if problem.settings.is_met_by(first.outcome) or first.outcome.stop in _NOT_FOR_TEMPER:
        return first.outcome
    second = _attempt(problem, _Judge(problem, watch, SUPPLE), starts)
    better, other = sorted((first, second), key=lambda each: (each.outcome.stop is Stop.SPURIOUS, each.outcome.error))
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
    if not other.weight or other.outcome.stop is Stop.SPURIOUS:
        return outcome
    gain = outcome.psi - other.outcome.psi
    error = outcome.error + _error_beside_a_level(problem, outcome.error, abs(gain))
    if outcome.stop is Stop.FINISHED and gain > other.shift / 2 and _settles(gain, other.weight, error):
        return dataclasses.replace(outcome, error=error)
    widened = dataclasses.replace(outcome, error=max(outcome.error, abs(gain - other.shift) + other.shift))
    return dataclasses.replace(widened, stop=Stop.DEGENERATE) if problem.settings.is_met_by(widened) else widened


def _error_beside_a_level(problem: Problem, error: float, gap: float) -> float:
    """Between close levels the quotient is off by the squared residual over their gap, up to the residual itself."""
    residual = math.sqrt(_RESIDUAL_SHARE * error * problem.scale.local)
    return residual**2 / max(gap, residual)


def _settles(gain: float, weight: float, error: float) -> bool:
    """Whether a mixture's gain in ψ fixes the weight of its lesser part."""
    return gain >= _RESOLVED * 2 * weight * error


def _unweighted_images(problem: Problem, best: DrivenBranch) -> list[Pair]:
    """A finisher under the symmetries that only the weights break. A current through one bond does so by a gauge."""
    tables = problem.tables
    if len(set(tables.weight_range)) == 1 or best.stop is not Stop.FINISHED:
        return []
    rules = tuple(dataclasses.replace(rule, weights=np.ones(len(rule.weights))) for rule in tables.rules)
    cell, others = symmetries(dataclasses.replace(tables, rules=rules, memo={}), problem.h)
    shifts = [Symmetry(tuple(range(tables.states)), False, cell)] * (cell != problem.group.cell)
    gauge = spreading_gauge(tables, problem.s)
    pair = best.pair.compressed(_START_CUTOFF)._replace(gauge=best.pair.gauge / gauge)
    images = (pair.image(each, _START_CUTOFF) for each in (*others, *shifts) if each not in problem.group.others)
    return [each._replace(gauge=each.gauge * gauge) for each in images]


def _attempt(problem: Problem, judge: "_Judge", starts: list[Pair]) -> _Attempt:
    best, *others = judge.race(starts)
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
        best, others = mixed, [each for each in (best, *others) if judge.fidelity(mixed, each) < _ABSORBED * weight]
    cut_short = [other for other in others if other.stop is not Stop.FINISHED]
    error = max([best.error + _SHIFT_FACTOR * abs(shift)] + [other.psi + other.error - best.psi for other in cut_short])
    pair = best.pair.compressed(0.0)
    signs = samples_of(pair, _SIGN_SAMPLES, np.random.default_rng(0))[1]
    is_spurious = (1 - abs(signs.mean())) / 2 > _OTHER_SIGN or best.psi + error < -problem.landscape.quietest.cost
    doubt = Stop.SPURIOUS if is_spurious else Stop.DEGENERATE if has_tied or (mixture and others) else None
    is_short = error > problem.settings.tolerance(best.psi) and abs(shift) > best.error
    # A run that fell short says why, unless it would then pass for converged.
    shows_doubt = best.stop is Stop.FINISHED or error <= problem.settings.tolerance(best.psi)
    stop = binding_stop([doubt if shows_doubt else None, *(each.stop for each in (best, *others))])
    if is_spurious and (stop is not Stop.SPURIOUS):
        error = max(error, problem.scale.local)
    stop = Stop.ORTHOGONAL if is_short and stop is Stop.FINISHED else stop
    outcome = Outcome(best.psi, error, stop, math.ceil(judge.half_sweeps / 2), pair)
    return _Attempt(_reaching(outcome, judge.promise), shift, weight if others else 0.0, judge.promise)


class _Judge:
    """Races branches, and compares their vectors in a way that no gauge changes."""

    def __init__(self, problem: Problem, watch: Watcher, temper: Temper) -> None:
        self._temper = temper
        self._problem, self._watch, self._tensors = problem, watch, whole_tensors(problem.swept)
        self.half_sweeps, self.promise = 0, -math.inf

    def race(self, starts: list[Pair], finished: Sequence[DrivenBranch] = ()) -> list[DrivenBranch]:
        """The branches that could matter, finished, best first."""
        branches = [*finished, *(DrivenBranch(self._problem, start, self._temper) for start in starts)]
        finish = race(branches, self._count, self._has_nothing_to_add, self._margin, standing=attrgetter("standing"))
        self.promise = max(self.promise, *(branch.promise for branch in branches))
        return finish.branches

    def _count(self, leader: DrivenBranch) -> None:
        self.half_sweeps += 1
        self._watch(leader)

    def _margin(self, leader: DrivenBranch) -> float:
        return MIXING_SHARE * min(abs(leader.psi), self._problem.scale.local) + MIXING_ERRORS * leader.aim

    def _between(self, first: Pair, second: Pair) -> tuple[Array, Array, Array]:
        """The overlaps and the operator between two pairs, each of overlap 1, and the second's two log scales."""
        elements = [[element(bra, self._tensors, ket) for ket in (first, second)] for bra in (first, second)]
        overlaps, values, logs = np.transpose(elements, (2, 0, 1))
        signs, own = np.sign(overlaps.diagonal()), [row[place].log_overlap for place, row in enumerate(elements)]
        # Only the product of the two cross terms has a meaning, so each gets its root.
        across = (logs[0, 1] + logs[1, 0] - own[0] - own[1]) / 2
        scales = (
            np.exp(np.minimum([[logs[0, 0] - own[0], across], [across, logs[1, 1] - own[1]]], 100)) * signs[:, None]
        )
        return overlaps * scales, values * scales, across + own[0] - np.array([logs[0, 1], logs[1, 0]])

    def _has_nothing_to_add(self, better: DrivenBranch, other: DrivenBranch) -> bool:
        """Whether a branch has become a better one or its image, or stays below it without settling."""
        if other.promise > better.psi + better.error:
            return False
        has_had_time = other.stop or other.half_sweeps > _PATIENCE * better.half_sweeps + _LEAST_PATIENCE
        is_unsettled = better.stop is Stop.FINISHED and other.error > _UNSETTLED * other.aim
        if is_unsettled and other.half_sweeps > better.half_sweeps and other.is_lost:
            return True
        if is_unsettled and self._is_image(better.pair.compressed(0.0), other.calmest, _START_CUTOFF):
            return True
        if has_had_time and is_unsettled and other.typical < better.psi + better.error:
            return True
        if better.psi - other.psi > self._problem.scale.local:
            return False
        return abs(self.fidelity(better, other) - 1) < _SAME_STATE

    def fidelity(self, first: DrivenBranch, second: DrivenBranch) -> float:
        """The weight of one level in the other."""
        overlaps = self._between(first.pair, second.pair)[0]
        return float(overlaps[0, 1] * overlaps[1, 0])

    def mixing(self, best: DrivenBranch, others: list[DrivenBranch]) -> tuple[float, Pair | None, float]:
        """What ψ gains by mixing with the other finishers and its own images.

        If that matters, also a start for the mixture, and the weight of its lesser part.
        """
        group, cutoff, pair = self._problem.group, best.truncation.cutoff / 10, best.pair.compressed(0.0)
        shifts = [Symmetry(tuple(range(self._problem.tables.states)), False, group.cell)] * bool(group.cell)
        rivals: list[tuple[Pair, float | None]] = [(other.pair, other.error) for other in others]
        rivals += [(pair.image(symmetry, cutoff), None) for symmetry in (*group.others, *shifts)]
        largest, mixture, weight = 0.0, None, 0.0
        for rival, error in rivals:
            overlaps, values, log_scales = self._between(pair, rival)
            (_, forth), (back, depth) = values - best.psi * overlaps
            shared = overlaps[0, 1] * overlaps[1, 0]
            if not np.isfinite(values).all() or abs(shared - 1) < _SAME_STATE / 100:
                continue
            if error is None:
                # An image has the same value, and the same weight in the positive vector.
                coupling, share = math.sqrt(abs(forth * back)), 1.0
                shift = coupling / (1 + math.sqrt(abs(shared))) * (2 if rival is rivals[-1][0] and shifts else 1)
                is_tie, matters = False, shift > best.aim / 2
            else:
                coupling, depth = math.sqrt(abs(forth * back)), max(-depth, 0.0)
                gap, share = math.hypot(2 * coupling, depth), math.tan(math.atan2(2 * coupling, depth) / 2)
                shift, is_tie = (gap - depth) / 2, gap < MIXING_ERRORS * (best.error + error)
                if self._is_image(pair, rival, cutoff):
                    continue
                matters = is_tie or share**2 > _INVISIBLE or shift > best.aim / 2
            largest = max(largest, shift)
            if matters and mixture is None:
                share = max(share, float(is_tie))
                mixture, weight = _sum_of(pair, rival, share, log_scales, cutoff), share**2 / (1 + share**2)
        return largest, mixture, weight

    def _is_image(self, pair: Pair, rival: Pair, cutoff: float) -> bool:
        """Whether two pairs are partners under a symmetry, which the observables are averaged over anyway."""
        images = (self._between(pair.image(each, cutoff), rival)[0] for each in self._problem.group.others)
        return any(abs(overlaps[0, 1] * overlaps[1, 0] - 1) < _SAME_STATE for overlaps in images)


def _sum_of(first: Pair, second: Pair, share: float, log_scales: Array, cutoff: float) -> Pair:
    """Two pairs added, in the gauge half way between theirs. Each vector gets the sign that makes it positive."""
    gauge, sums = np.sqrt(first.gauge * second.gauge), []
    for side, power in ((0, 1), (1, -1)):
        (own, own_log), (other, other_log) = (
            compress(scaled((pair.right, pair.left)[side], (pair.gauge / gauge) ** power)) for pair in (first, second)
        )
        ratio = share * math.exp(np.clip(other_log - own_log + log_scales[side], -_WIDEST_RATIO, _WIDEST_RATIO))
        sums.append(compress(direct_sum([positive(own), positive(other)], [1, ratio]), cutoff)[0])
    return Pair(sums[0], sums[1], gauge)
