"""One level after another: Rayleigh–Ritz proposes it, and DMRG refines it, orthogonal to those found.

Within the subspace a slow mode shows in full, where a sweep gains only a sliver of it. So each refined state joins the
subspace, and the two steps alternate for as long as that gains anything.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...algorithms.eigensolve import DMRG, FROM_A_GOOD_START
from ...algorithms.imaginary_time import relaxed
from ...algorithms.result import Progress, Result, Stop
from ...algorithms.subspace import Ritz, Subspace
from ...algorithms.sweep.half_sweep import LOOSE
from ...algorithms.truncation import ROUGH_BOND
from ...problem.finite import Problem
from ...search.leading import checked_at_bond_limit
from ...search.missed_level import CHECK_CUTOFF, PENALTY_BOND
from ...search.starts import candidates
from ...search.symmetrise import precision_of
from ...tensor.mps import State, bond_dimension, compress, truncated
from .band import band_levels
from .starts import other_spectator_states, partners, translates, wave_on

# The slow modes are left to the subspace, so steps need not be solved well.
_SWEEPS = replace(FROM_A_GOOD_START, solver=LOOSE)
# How often a level may go back to the subspace.
_MOST_RETURNS = 20
# It has finished when the subspace would add less than this share of its tolerance.
_SMALL_GAIN = 0.1
# A sum of states also wins back about this share of what truncation costs, which the next sweep loses again.
_WON_BACK = 0.5
# A level can keep about this share of its tolerance as a mixing with close ones below it, which no sweep shows.
_UNSEEN_MIXING = 0.9


class Deflation:
    """The levels found so far, and the subspace that the next comes from."""

    def __init__(self, problem: Problem, top: Result[State], count: int, report: Callable[[Progress], None]) -> None:
        self.problem, self._count, self._report = problem.with_depth(2 * problem.scale.local), count, report
        self.random = np.random.default_rng(problem.settings.seed)
        # The subspace holds the empty chain far below any level, whatever the sweeps' penalty has grown to.
        self.subspace = Subspace(problem.with_depth(2 * problem.scale.local * problem.tables.L).swept)
        self.found: list[Result[State]] = []
        self.numbers: list[int] = []  # the indices of those levels in the subspace
        self.rough_states: list[State] = []  # the same levels at a small bond
        self._keep(top, self.subspace.add(top.state))
        self._lowest_in_band = math.inf  # the lowest value that a band has resolved
        (rough,) = self.rough_states
        phases = [compress(state)[0] for state in candidates(problem)] if problem.has_rival_phase else []
        self.take_in([*other_spectator_states(problem, rough), *wave_on(problem, rough, self.random), *phases])

    def _keep(self, level: Result[State], number: int) -> None:
        self.found.append(level)
        self.numbers.append(number)
        self.rough_states.append(truncated(level.state, CHECK_CUTOFF, PENALTY_BOND))

    @property
    def _states(self) -> list[State]:
        return [level.state for level in self.found]

    def _ritz_pairs(self, subspace: Subspace, numbers: list[int]) -> Ritz:
        return subspace.lower_bounds(self.problem.scale.rounding(self.found[0].value), orthogonal_to=numbers)

    @property
    def best_value(self) -> float:
        """A value that the next level is sure to reach."""
        return float(self._ritz_pairs(self.subspace, self.numbers).values.max(initial=-math.inf))

    @property
    def ends_in_a_band(self) -> bool:
        """Whether the last level found is one of a band, whose next may lie too close for any sweep to show."""
        return self.found[-1].value >= self._lowest_in_band

    def _tolerance(self, value: float) -> float:
        scale = self.problem.scale
        return max(self.problem.settings.tolerance(value) * scale.short_chain_margin, scale.rounding(value))

    def take_in(self, starts: list[State]) -> None:
        """Relax some states roughly, each orthogonal to those before, and add them to the subspace."""
        rough, avoided = self.problem.with_options(max_bond=min(ROUGH_BOND, self.problem.max_bond)), self._states
        for start in starts:
            state, value = relaxed(rough, start, avoided, self.found[0].value)
            self.subspace.add(state)
            avoided.append(state)
            self._report(Progress(0, value, math.inf, bond_dimension(state)))

    def find_next(self) -> None:
        """Add the highest level that is orthogonal to those found."""
        images: list[int] = []
        for returns in range(_MOST_RETURNS + 1):
            run = self._proposed()
            while not run.stop and (returns == _MOST_RETURNS or not run.is_slow):
                run.advance()
                self._report(run.progress)
            number = self.subspace.add(run.chain.state)
            if run.stop and not images:
                images = list(map(self.subspace.add, partners(self.problem, run.chain.state, run.cutoff)))
            # What the run holds already, and the bar that the subspace must pass to be worth another run.
            held = self.subspace.value_of(number, self.numbers) + _WON_BACK * run.error_parts.truncation
            bar, best = held + _SMALL_GAIN * run.tolerance + run.rounding, self.best_value
            if run.stop and self.problem.group.cell:
                best = max(best, self._among_translates(run, number, bar))
            if run.stop and (run.stop is not Stop.FINISHED or best < bar):
                break
            if returns == 0 and not run.stop and run.psi < self._lowest_in_band:
                self._take_in_band(run.chain.state)
        result = run.result
        error = result.error_parts.plus(mixing=max(best - held, 0.0)).at_least(mixing=_UNSEEN_MIXING * run.tolerance)
        self._keep(checked_at_bond_limit(run.problem, replace(result, error_parts=error)), number)

    def unmix(self) -> None:
        """One Rayleigh–Ritz step among the finished levels, which corrects the states and values of those wanted."""
        wanted = sorted(range(1, len(self.found)), key=lambda place: -self.found[place].value)[: self._count - 1]
        for place in sorted(wanted):
            level = self.found[place]
            # Levels that their errors cannot tell apart may stay any mixture.
            apart = [
                number
                for number, other in zip(self.numbers, self.found, strict=True)
                if abs(other.value - level.value) > other.error + level.error
            ]
            trial, scale = self.subspace.part([self.numbers[place], *apart]), self.problem.scale
            coefficients = max(trial.levels().coefficients, key=lambda each: abs(each[0]))
            if abs(coefficients[1:]).max(initial=0.0) > precision_of(self.problem):
                cutoff = scale.cutoff_for(_SMALL_GAIN * self._tolerance(level.value))
                state, before = trial.fitted(self.problem, coefficients, cutoff), self.numbers[place]
                self.numbers[place] = self.subspace.add(state)
                shift = self.subspace.value_of(self.numbers[place]) - self.subspace.value_of(before)
                self.found[place] = replace(level, state=state, value=level.value + shift)

    def _proposed(self) -> DMRG:
        """A run from the best Ritz vector that is orthogonal to the levels found."""
        while not (pairs := self._ritz_pairs(self.subspace, self.numbers)).values.size:
            for state in wave_on(self.problem, self.rough_states[-1], self.random):
                self.subspace.add(state)
        value, coefficients, scale = pairs.values[0], pairs.coefficients[0], self.problem.scale
        # The level lies above that value, so this penalty pushes all that were found below it.
        if (depth := 2 * (self.found[0].value - value + scale.local)) > 1.5 * self.problem.depth:
            self.problem = self.problem.with_depth(depth)
        cutoff = scale.cutoff_for(_SMALL_GAIN * self._tolerance(value))
        return DMRG(self.problem, self.subspace.fitted(self.problem, coefficients, cutoff), _SWEEPS, self._states)

    def _take_in_band(self, packet: State) -> None:
        """Add the band of single excitations that a slow state belongs to, if there is one."""
        wanted, tolerance = max(1, self._count - len(self.found)), self._tolerance(self.best_value)
        for level in band_levels(self.problem, self._states, packet, wanted, tolerance, self._report):
            self._lowest_in_band = min(self._lowest_in_band, self.subspace.value_of(self.subspace.add(level)))

    def _among_translates(self, run: DMRG, number: int, bar: float) -> float:
        """The value of the best sum of a level's translates round a ring. It is added if it reaches the bar."""
        # They stay out of the subspace themselves, whose cost grows as the square of its size.
        trial, scale = self.subspace.part([*self.numbers, number]), self.problem.scale
        for moved in translates(self.problem, run.chain.state, run.cutoff):
            trial.add(moved)
        values, coefficients = self._ritz_pairs(trial, list(range(len(self.numbers))))
        if (value := float(values.max(initial=-math.inf))) >= bar:
            self.subspace.add(
                trial.fitted(self.problem, coefficients[0], scale.cutoff_for(_SMALL_GAIN * run.tolerance))
            )
        return value
