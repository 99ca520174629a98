"""Races of two-sided runs, and what one run means for another. No gauge changes these comparisons."""

import math
from collections.abc import Sequence

from ...algorithms.result import Stop
from ...algorithms.two_sided.dmrg import FIXED_GAUGE, TwoSidedDMRG, TwoSidedSettings
from ...problem.finite import Problem
from ...tensor.elements import whole_tensors
from ...tensor.pair import Pair, element, fidelity
from ..race import Rounds, Watcher, mixing_margin, race

# Two pairs are in one phase if their fidelity is this near 1.
_SAME_PHASE = 0.3
# A run below a finished one gets twice its half sweeps to settle, and this many more.
_PATIENCE = 12


def are_alike(first: Pair, second: Pair) -> bool:
    """Whether two pairs are in one phase."""
    return abs(fidelity(first, second) - 1) < _SAME_PHASE


class TwoSidedRacer:
    """Makes the runs of one problem with one kind of gauge, and races them."""

    def __init__(self, problem: Problem, watch: Watcher, settings: TwoSidedSettings) -> None:
        self.problem, self.rounds, self._settings = problem, Rounds(watch), settings
        self.reached = -math.inf  # the highest value that any run has been seen to reach

    def race(
        self, starts: Sequence[Pair], begun: Sequence[TwoSidedDMRG] = (), until_one_diverges: bool = False
    ) -> list[TwoSidedDMRG]:
        """The runs that could matter, best first."""
        runs = [*begun, *(TwoSidedDMRG(self.problem, start, self._settings) for start in starts)]

        def watch(leader: TwoSidedDMRG) -> None:
            self.reached = max(self.reached, *(run.reached for run in runs))
            self.rounds(leader)

        def margin(leader: TwoSidedDMRG) -> float:
            return mixing_margin(leader, leader.tolerance)

        def is_over(left: list[TwoSidedDMRG]) -> bool:
            return until_one_diverges and any(run.has_diverged for run in left)

        return race(
            runs, watch, self._is_redundant, margin, standing=lambda run: run.psi - run.error, is_over=is_over
        ).runs

    def missing_phases(self, phases: list[tuple[Pair, Pair]], begun: list[TwoSidedDMRG]) -> list[TwoSidedDMRG]:
        """A run for each phase that mean field describes well and no run holds, in the better of its gauges."""
        settled, runs = [each.pair.compressed(0.0) for each in begun if phases and each.error <= each.tolerance], []
        for starts in phases:
            if not any(are_alike(pair, starts[0]) for pair in settled):
                both = [TwoSidedDMRG(self.problem, start, FIXED_GAUGE) for start in starts]
                for run in both:
                    run.advance()
                # Where a half sweep confirms mean field's value, that is reached, even if no gauge holds the vectors.
                values = [
                    element(starts[0], whole_tensors(self.problem.swept), starts[0]).quotient,
                    *(run.psi for run in both),
                ]
                self.reached = max(self.reached, min(values) - both[0].plateau_error(values))
                runs.append(min(both, key=lambda run: run.least_change))
        return [run for run in runs if run.was_near_a_level]

    def _is_redundant(self, better: TwoSidedDMRG, other: TwoSidedDMRG) -> bool:
        """Whether a run has become a better one, or stays well below a finished one without settling."""
        if other.reached > better.psi + better.error:
            return False
        if better.stop is Stop.FINISHED:
            has_had_time = other.stop or other.half_sweeps > 2 * better.half_sweeps + _PATIENCE
            is_below = other.median_value < better.psi - mixing_margin(better, better.tolerance)
            if other.is_far or (has_had_time and is_below):
                return True
        return better.psi - other.psi <= self.problem.scale.local and are_alike(better.pair, other.pair)
