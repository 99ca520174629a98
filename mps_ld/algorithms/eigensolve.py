"""DMRG (White, PRL 69, 2863) for the top level of a symmetric operator, optionally orthogonal to given states.

Each half sweep gets its cutoff from the schedule, and is followed by an error estimate and a test whether to stop.
Two-site steps measure what truncation costs, so a run needs them. One-site steps do the rest wherever they are cheaper.
The *gain* is a half sweep's rise in ψ. A *slow mode* is a part of the error whose gains decay slowly.
truncation.py defines the *tolerance*, the *budget* and the *loss*.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..problem.finite import Problem
from ..tensor.kernels.environments import LARGE_BOND
from ..tensor.mps import State
from .convergence import PARTLY_CAPPED, Extrapolation, Stalls
from .result import ErrorParts, Result, Stop
from .run import Run
from .sweep.half_sweep import LOOSE, TIGHT, LocalSolver, SweepOptions, SweepStatistics, half_sweep
from .sweep.penalty import Penalty
from .truncation import CutoffSchedule, Loss


@dataclass(frozen=True)
class DMRGSettings:
    """How a run sweeps, and when it counts as stalled."""

    solver: LocalSolver = LOOSE
    extrapolation: Extrapolation = Extrapolation()
    least_error: float = 0.0  # as a share of the tolerance, for as long as any step iterates
    ramps_cutoff: bool = True  # if not, the first half sweep has the final cutoff
    early_share: float = 4e-4  # of the last gain, which truncation may lose so that early half sweeps are cheap
    slow_share: float = 0.03  # the same for the next gain of a slow mode, which then converges at a small bond
    near_error: float = 30.0  # in tolerances: the most that one-site steps may finish off once the bonds suffice
    many_states: int = 4  # from so many states of a site on, they also take the large gains, by subspace expansion
    large_gain: float = 100.0  # in budgets
    stalled_gain: float = 1 / 4  # as a share of the loss to truncation
    cycle_length: int = 6  # truncation can drive the value round a cycle of up to so many half sweeps
    cycle_gain: float = 1 / 20  # one that tops the earlier ones by under this share of the loss is a stall
    patience: int = 6  # half sweeps, after which a run may count as slow
    slow_decay: float = 1 / 5  # it does if a sweep gains over this share of the one before


# For a chain that is expected to have a large gap.
FAST_MODES = DMRGSettings()
# For a small gap. Steps give up gains far below the tolerance, so a slow mode can keep a tenth of it and show no gain.
SLOW_MODES = DMRGSettings(TIGHT, Extrapolation(least_remaining=4.0), least_error=0.1)
# For a start with small parts, which a loose cutoff would lose.
FROM_A_GOOD_START = replace(SLOW_MODES, ramps_cutoff=False)


class DMRG(Run[State]):
    """One run from one start, a half sweep at a time. `psi` is the value of the swept operator, less the penalties."""

    problem: Problem

    def __init__(
        self, problem: Problem, start: State, settings: DMRGSettings = SLOW_MODES, orthogonal_to: Sequence[State] = ()
    ) -> None:
        self.problem, self.settings, self.chain = problem, settings, problem.chain(start)
        self.penalty = Penalty(self.chain, orthogonal_to, problem.depth)
        self.psi = self.chain.value - self.penalty.cost
        self.values, self.error_parts, self.stop = [self.psi], ErrorParts(iteration=math.inf), None
        self._schedule, self._stalls = CutoffSchedule(problem.scale), Stalls()
        self._loss, self._early_budget = Loss(0.0, 0.0), 0.0
        self._has_fresh_loss = False  # whether the last half sweep was of two-site steps
        self._tolerance_share = problem.scale.short_chain_margin

    @property
    def bond_dimension(self) -> int:
        return self.chain.bond_dimension

    @property
    def half_sweeps(self) -> int:
        return len(self.values) - 1

    @property
    def tolerance(self) -> float:
        """The error to reach."""
        return self.problem.settings.tolerance(self.psi) * self._tolerance_share

    @property
    def rounding(self) -> float:
        """The error that no sweep can remove."""
        return self.problem.scale.rounding(self.psi)

    @property
    def cutoff(self) -> float:
        """That of the last half sweep."""
        return self._schedule.cutoff

    @property
    def is_slow(self) -> bool:
        """Whether it is still going on, and its gains hardly decay."""
        if self.stop or self.half_sweeps < self.settings.patience:
            return False
        earlier, recent = np.diff(self.values[-5::2])
        return bool(recent > self.settings.slow_decay * earlier)

    @property
    def result(self) -> Result[State]:
        """The state so far, less any amplitude on an excluded empty chain, and its value without the penalties."""
        state, psi = self.problem.empty.removed_from(self.chain.state, self.chain.value, self.problem.max_bond)
        return self._result(psi, state, self.error_parts.plus(mixing=abs(psi - self.psi)))

    def advance(self, deficit: float = 0.0) -> None:
        """Make one half sweep."""
        self._tolerance_share = self.problem.scale.margin_at(self.bond_dimension)
        if self._has_final_bonds:
            statistics = self._sweep_at_fixed_bonds()
        else:
            # Near the tolerance the cutoff only falls: otherwise it can cycle, or undo a start that was good.
            self._schedule.plan(
                self.tolerance, self.rounding, deficit, self._early_budget, self._last_gain > self.tolerance
            )
            statistics = self._sweep_with_expansion() if self._prefers_expansion else self._sweep_two_sites()
        if statistics.iterations:
            self.error_parts = self.error_parts.at_least(iteration=self.settings.least_error * self.tolerance)

    def finish(self) -> Result[State]:
        """Sweep until it stops."""
        while not self.stop:
            self.advance()
        return self.result

    def tighten(self) -> None:
        """Let a run that has stopped go on, with a lower cutoff."""
        self._schedule.tighten()
        self.stop = None

    def allow_error(self, atol: float) -> None:
        """Raise the absolute tolerance, if it is less."""
        if atol > self.problem.settings.atol:
            self.problem = self.problem.with_options(atol=atol)

    @property
    def _last_gain(self) -> float:
        return abs(self.values[-1] - self.values[-2]) if self.half_sweeps else math.inf

    def _sweep(self, sites: int, mixer: float) -> SweepStatistics:
        settings, schedule, earlier = self.settings, self._schedule, self._last_gain
        options = SweepOptions(
            settings.solver, schedule.cutoff, self.problem.scale.local, schedule.budget_per_bond, mixer, sites
        )
        statistics = half_sweep(self.chain, options, self.penalty)
        self.psi = self.chain.value - self.penalty.cost
        self.values.append(self.psi)
        gain = self._last_gain
        # The gain beyond making up for truncation is a slow mode's. Times its decay, it predicts the next one.
        slow_gain = (gain - self._loss.error) * (gain / earlier if gain < earlier else 1.0)
        if settings.ramps_cutoff:
            self._early_budget = max(settings.early_share * gain, settings.slow_share * slow_gain)
        self._has_fresh_loss = sites == 2
        return statistics

    def _estimate_error(self, truncation: float) -> None:
        remaining = self.settings.extrapolation.remaining_gain(self.values, self.rounding)
        self.error_parts = ErrorParts(truncation=truncation, iteration=remaining, rounding=self.rounding)

    def _sweep_two_sites(self) -> SweepStatistics:
        statistics = self._sweep(2, self._next_mixer)
        # What the steps gained, but the half sweep did not keep, went on truncation.
        lost = statistics.gained - (self.psi - self.values[-2])
        self._loss = self._schedule.measure(lost, statistics.discarded, statistics.capped, self.rounding)
        self._estimate_error(self._loss.error)
        self.stop = self._stop_after(self._loss)
        if self._loss.capped_share > PARTLY_CAPPED:
            self.chain.weaken_mixer()
        return statistics

    @property
    def _has_final_bonds(self) -> bool:
        """Whether large bonds will do as they are, and the last gain was only too large to rule out a slow mode."""
        is_large = self.bond_dimension * self.problem.tables.states >= 2 * LARGE_BOND
        is_near = self.error_parts.truncation < self.tolerance < self.error < self.settings.near_error * self.tolerance
        return is_large and is_near and self._has_fresh_loss and self._may_take_one_site

    def _sweep_at_fixed_bonds(self) -> SweepStatistics:
        statistics = self._sweep(1, mixer=0.0)
        self._estimate_error(self._loss.error)
        self.stop = Stop.FINISHED if self.error <= self.tolerance else None
        return statistics

    @property
    def _prefers_expansion(self) -> bool:
        """The cutoff must have been set by a measured loss, which expansion does not measure."""
        budget = self._schedule.budget_per_bond * self.problem.tables.L
        has_much_to_gain = self._loss.value > 0 and self._last_gain > self.settings.large_gain * budget
        return self.problem.tables.states >= self.settings.many_states and has_much_to_gain and self._may_take_one_site

    def _sweep_with_expansion(self) -> SweepStatistics:
        statistics = self._sweep(1, self.chain.mixer)
        self._estimate_error(max(self._loss.error, self._last_gain))
        return statistics

    @property
    def _may_take_one_site(self) -> bool:
        """The first sweep and the last half sweep that is allowed are of two-site steps, as are all within a Tally."""
        return 2 <= self.half_sweeps < 2 * self.problem.settings.max_sweeps - 1 and not self.chain.labels

    @property
    def _next_mixer(self) -> float:
        """The mixer's amplitude. It could add 40% to a large bond, so there its square is at most √cutoff."""
        is_large = self.bond_dimension >= LARGE_BOND
        return min(self.chain.mixer, self.cutoff**0.25) if is_large else self.chain.mixer

    def _stop_after(self, loss: Loss) -> Stop | None:
        if self.error <= max(self.tolerance, 2 * self.rounding) and self.half_sweeps >= 2:
            return Stop.FINISHED
        is_capped = loss.capped_share > PARTLY_CAPPED
        if self._has_stalled(loss) and (stop := self._stalls.after_stall(self._schedule, is_capped)):
            return stop
        if self.half_sweeps >= 2 * self.problem.settings.max_sweeps:
            return Stop.MAX_BOND if is_capped else Stop.MAX_SWEEPS
        return None

    def _has_stalled(self, loss: Loss) -> bool:
        values, cycle = self.values, self.settings.cycle_length
        if self._last_gain < max(self.settings.stalled_gain * loss.value, self.rounding):
            return True
        least = max(self.settings.cycle_gain * loss.value, self.rounding)
        return len(values) >= 2 * cycle and max(values[-cycle:]) - max(values[:-cycle]) < least
