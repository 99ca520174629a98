"""Races of two-sided runs, and what one run means for another. No gauge changes these comparisons."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.symmetry import Symmetry

from ...algorithms.result import Stop
from ...algorithms.subspace import TwoLevels, TwoSidedElements
from ...algorithms.two_sided.dmrg import FIXED_GAUGE, TwoSidedDMRG, TwoSidedSettings
from ...problem.finite import Problem
from ...tensor.elements import whole_tensors
from ...tensor.mps import compress, direct_sum, positive
from ...tensor.pair import Pair, element, scaled
from ..race import MIXING_ERRORS, Watcher, mixing_margin, race

# A pair loses its detail below this weight when only its phase matters.
_ROUGH_CUTOFF = 1e-8
# Two pairs are in one phase if their fidelity is this near 1.
_SAME_PHASE = 0.3
# If it is this near, their difference is only their errors.
_SAME_STATE = 3e-3
# A run is far from its end while its error is over so many aims.
_UNSETTLED = 1e3
# It may stay so for twice the half sweeps of a finished one, and this many more.
_PATIENCE = 12
# Two levels that mix with less weight than this leave the observables alone.
_INVISIBLE = 1e-6
# The largest logarithm of the ratio of two terms in a sum.
_WIDEST_RATIO = 20.0


class Mixing(NamedTuple):
    """What Rayleigh–Ritz between a pair and each of its rivals would do."""

    gain: float = 0.0  # the most that ψ would
    start: Pair | None = None  # the first sum that matters, if any does
    weight: float = 0.0  # of that sum's lesser part


class Racer:
    """Makes the runs of one problem with one kind of gauge, and races them."""

    def __init__(self, problem: Problem, watch: Watcher, settings: TwoSidedSettings) -> None:
        self.problem, self._watch, self._settings, self._tensors = (
            problem,
            watch,
            settings,
            whole_tensors(problem.swept),
        )
        self.half_sweeps = 0
        self.reached = -math.inf  # the highest value that any run has been seen to reach

    def race(
        self, starts: Sequence[Pair], begun: Sequence[TwoSidedDMRG] = (), until_one_diverges: bool = False
    ) -> list[TwoSidedDMRG]:
        """The runs that could matter, best first."""
        runs = [*begun, *(TwoSidedDMRG(self.problem, start, self._settings) for start in starts)]

        def watch(leader: TwoSidedDMRG) -> None:
            self.half_sweeps, self.reached = self.half_sweeps + 1, max(self.reached, *(run.reached for run in runs))
            self._watch(leader)

        def margin(leader: TwoSidedDMRG) -> float:
            return mixing_margin(leader, leader.aim)

        def is_over(left: list[TwoSidedDMRG]) -> bool:
            return until_one_diverges and any(run.has_diverged for run in left)

        return race(
            runs, watch, self._is_redundant, margin, standing=lambda run: run.psi - run.error, is_over=is_over
        ).runs

    def missed(self, phases: list[tuple[Pair, Pair]], finishers: list[TwoSidedDMRG]) -> list[TwoSidedDMRG]:
        """A run for each phase that mean field describes well and no finisher holds, in the better of its gauges."""
        settled, runs = [each.pair.compressed(0.0) for each in finishers if phases and each.error <= each.aim], []
        for starts in phases:
            if not any(self._are_alike(pair, starts[0]) or self._are_images(pair, starts[0]) for pair in settled):
                both = [TwoSidedDMRG(self.problem, start, FIXED_GAUGE) for start in starts]
                for run in both:
                    run.advance()
                # Where a half sweep confirms mean field's value, that is reached, even if no gauge holds the vectors.
                values = [element(starts[0], self._tensors, starts[0]).quotient, *(run.psi for run in both)]
                self.reached = max(self.reached, min(values) - both[0].plateau_error(values))
                runs.append(min(both, key=lambda run: run.least_change))
        return [run for run in runs if run.was_near_a_level]

    def fidelity(self, first: Pair, second: Pair) -> float:
        """The weight of one level in the other."""
        return TwoSidedElements.between(first, self._tensors, second).fidelity

    def _are_alike(self, first: Pair, second: Pair) -> bool:
        return abs(self.fidelity(first, second) - 1) < _SAME_PHASE

    def _are_images(self, canonical: Pair, other: Pair) -> bool:
        """Whether they are partners under a symmetry, which the observables are averaged over anyway."""
        return any(self._are_alike(canonical.image(each, _ROUGH_CUTOFF), other) for each in self.problem.group.others)

    def _is_redundant(self, better: TwoSidedDMRG, other: TwoSidedDMRG) -> bool:
        """Whether a run has become a better one or its image, or stays below a finished one without settling."""
        ceiling = better.psi + better.error
        if other.reached > ceiling:
            return False
        if better.stop is Stop.FINISHED and other.error > _UNSETTLED * other.aim:
            has_had_time = other.stop or other.half_sweeps > 2 * better.half_sweeps + _PATIENCE
            if (
                (other.is_far and other.half_sweeps > better.half_sweeps)
                or (has_had_time and other.median_value < ceiling)
                or self._are_images(better.pair.compressed(0.0), other.least_changed)
            ):
                return True
        return better.psi - other.psi <= self.problem.scale.local and self._are_alike(better.pair, other.pair)

    def mixing(self, best: TwoSidedDMRG, error: float, others: list[TwoSidedDMRG]) -> Mixing:
        """Of a finisher that has this error, with the other finishers and with its own images."""
        group, cutoff, pair = self.problem.group, best.cutoff / 10, best.pair.compressed(0.0)
        shift = Symmetry(tuple(range(self.problem.tables.states)), False, group.cell)
        # Each with the sum of the two errors, and the number of its like. A shift round a ring goes both ways.
        rivals = [(other.pair, error + other.error, 0) for other in others if not self._are_images(pair, other.pair)]
        rivals += [
            (pair.image(each, cutoff), 0.0, 1 + (each is shift))
            for each in (*group.others, *[shift] * bool(group.cell))
        ]
        found = Mixing()
        for rival, errors, images in rivals:
            between = TwoSidedElements.between(pair, self._tensors, rival)
            if not np.isfinite(between.elements).all() or abs(between.fidelity - 1) < _SAME_STATE:
                continue
            (_, forth), (back, level) = between.elements - best.psi * between.overlaps
            coupling = math.sqrt(abs(forth * back))
            if images:
                # An image has the same value, and the same weight in the positive vector.
                gain, share, shows = images * coupling / (1 + math.sqrt(abs(between.fidelity))), 1.0, False
            else:
                angle, gain, gap = TwoLevels.of(max(-level, 0.0), coupling)
                share = 1.0 if gap < MIXING_ERRORS * errors else math.tan(angle)
                shows = share**2 > _INVISIBLE
            if (shows or gain > best.aim / 2) and found.start is None:
                found = Mixing(
                    found.gain, _sum_of(pair, rival, share, between.log_scales, cutoff), share**2 / (1 + share**2)
                )
            found = found._replace(gain=max(found.gain, gain))
        return found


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
