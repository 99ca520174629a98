"""Races of driven branches, and what one branch means for another."""

import math
from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import Symmetry

from ...algorithms.two_sided.dmrg import HELD, Temper, TwoSidedDMRG
from ...problem.finite import Problem
from ...problem.settings import Stop
from ...tensor.elements import whole_tensors
from ...tensor.mps import compress, direct_sum
from ...tensor.pair import Pair, element, scaled
from ..challenge import positive
from ..combine import MIXING_ERRORS, MIXING_SHARE
from ..race import race

Watcher = Callable[[TwoSidedDMRG], None]

# A finisher loses its detail below this weight before it starts another branch.
START_CUTOFF = 1e-8
# Two branches are one if their fidelity is this near 1.
_SAME_STATE = 0.3
# A rival gets this many times the half sweeps of a finished branch, and that many more, to come within so many aims.
_PATIENCE, _LEAST_PATIENCE, _UNSETTLED = 2, 12, 1e3
# Two levels that mix with less weight than this leave the observables alone.
_INVISIBLE = 1e-6
# The largest logarithm of the ratio of two terms in a sum.
_WIDEST_RATIO = 20.0


class Judge:
    """Races branches, and compares their vectors in a way that no gauge changes."""

    def __init__(self, problem: Problem, watch: Watcher, temper: Temper) -> None:
        self._temper = temper
        self._problem, self._watch, self._tensors = problem, watch, whole_tensors(problem.swept)
        self.half_sweeps = 0
        self._entered: list[TwoSidedDMRG] = []

    def race(
        self,
        starts: list[Pair],
        begun: Sequence[TwoSidedDMRG] = (),
        is_over: Callable[[list[TwoSidedDMRG]], bool] = lambda left: False,
    ) -> list[TwoSidedDMRG]:
        """The branches that could matter, finished, best first."""
        branches = [*begun, *(TwoSidedDMRG(self._problem, start, self._temper) for start in starts)]
        finish = race(
            branches,
            self._count,
            self._has_nothing_to_add,
            self._margin,
            standing=attrgetter("standing"),
            is_over=is_over,
        )
        self._entered += [branch for branch in branches if branch not in self._entered]
        return finish.branches

    def promise(self, best: TwoSidedDMRG) -> float:
        """The highest value that a branch held, or had when it derailed in a phase that none has settled since."""
        known = [each.pair for each in self._entered if each is best or each.error <= each.aim]
        lost = (moment for each in self._entered for moment in each.left_above(best.psi + best.error))
        values = [value for value, pair in lost if not self._is_among(pair, known)]
        return max([each.promise for each in self._entered] + values)

    def missed(self, phases: list[tuple[Pair, Pair]], finishers: list[TwoSidedDMRG]) -> list[TwoSidedDMRG]:
        """A branch for each phase that mean field describes well and no finisher holds, in its calmer gauge."""
        settled, branches = [each.pair for each in finishers if each.error <= each.aim], []
        for leanings in (each for each in phases if not self._is_among(each[0], settled)):
            both = [TwoSidedDMRG(self._problem, start, HELD) for start in leanings]
            for branch in both:
                branch.advance()
            branches.append(min(both, key=attrgetter("least_moved")))
        return [branch for branch in branches if branch.was_calm]

    def _is_among(self, pair: Pair, known: list[Pair]) -> bool:
        """Whether a pair is one of some others, or an image of one."""
        return any(self._are_alike(pair, each) for each in known) or any(
            self._is_image(each.compressed(0.0), pair, START_CUTOFF) for each in known if self._problem.group.others
        )

    def _are_alike(self, first: Pair, second: Pair) -> bool:
        return abs(self.fidelity(first, second) - 1) < _SAME_STATE

    def _count(self, leader: TwoSidedDMRG) -> None:
        self.half_sweeps += 1
        self._watch(leader)

    def _margin(self, leader: TwoSidedDMRG) -> float:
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

    def _has_nothing_to_add(self, better: TwoSidedDMRG, other: TwoSidedDMRG) -> bool:
        """Whether a branch has become a better one or its image, or stays below it without settling."""
        if other.promise > better.psi + better.error:
            return False
        has_had_time = other.stop or other.half_sweeps > _PATIENCE * better.half_sweeps + _LEAST_PATIENCE
        is_unsettled = better.stop is Stop.FINISHED and other.error > _UNSETTLED * other.aim
        if is_unsettled and other.half_sweeps > better.half_sweeps and other.is_lost:
            return True
        if is_unsettled and self._is_image(better.pair.compressed(0.0), other.calmest, START_CUTOFF):
            return True
        if has_had_time and is_unsettled and other.typical < better.psi + better.error:
            return True
        if better.psi - other.psi > self._problem.scale.local:
            return False
        return self._are_alike(better.pair, other.pair)

    def fidelity(self, first: Pair, second: Pair) -> float:
        """The weight of one level in the other."""
        overlaps = self._between(first, second)[0]
        return float(overlaps[0, 1] * overlaps[1, 0])

    def mixing(self, best: TwoSidedDMRG, others: list[TwoSidedDMRG]) -> tuple[float, Pair | None, float]:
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
        return any(self._are_alike(pair.image(each, cutoff), rival) for each in self._problem.group.others)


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
