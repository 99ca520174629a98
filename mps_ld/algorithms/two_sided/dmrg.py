"""Two-sided DMRG (Chan and Van Voorhis, JCP 122, 204101): one run for a left and a right vector, from one start.

The iteration is not monotonic. Beside a rival phase it can diverge, when the rival grows in one vector's tail, its
small Schmidt values. A run then restarts from its least-residual iterate: the one that a half sweep changed least.
"""

import math
from dataclasses import dataclass

import numpy as np

from mpo_builders.tables import Array

from ...problem.finite import Problem
from ...runtime.time_limit import require_time
from ...tensor.elements import whole_tensors
from ...tensor.pair import Pair, element
from ..convergence import PARTLY_CAPPED, Stalls
from ..result import ErrorParts, Result, Stop
from ..run import Run
from ..truncation import ROUGH_BOND, CutoffSchedule, Loss
from . import local
from .chains import Chains
from .errors import RANGE_FACTOR, ErrorEstimate


@dataclass(frozen=True)
class StepSettings:
    """The inverse iteration of `local.py`. Shifts are in units of a site's scale."""

    budget_share: float = 1 / 300  # a step is not made for less than this share of what one bond may lose
    iterations: int = 48  # the most that GMRES makes; stiff rates need them all
    least_pivot: float = 3e-3  # of the preconditioner
    # The damping is Levenberg and Marquardt's: it rises after a half sweep whose change has doubled, and else decays.
    damping_rise: float = 3.0
    damping_decay: float = 0.85
    least_damping: float = 3e-3


@dataclass(frozen=True)
class TwoSidedSettings:
    """How a run is steered. A half sweep's *change* is Σ |step|·|residual|/2.

    Thresholds on it are in units of a site's scale: the most that one site adds to the operator's norm.
    """

    regularisation: float | None = 1.0  # of the gauge: the weight of a squared rate. None keeps the start's gauge
    patience: int = 20  # half sweeps, after which a run stops unless their later half has halved its error
    restarts: int = 4
    step: StepSettings = StepSettings()
    early_share: float = 4e-4  # truncation may lose this share of the smallest change so far
    gauge_change: float = 1e-5  # below this change the gauge is left alone: it could drift for ever
    first_bond: int = ROUGH_BOND  # an unsteady run would fill any bond, so the limit starts here
    growth_change: float = 30.0  # it doubles when the change is under this many discarded weights
    stall_change: float = 2.0  # under so many, the change only makes up for truncation
    small_change: float = 1e-4  # for each site: a run that has changed less is near a level
    divergence: float = 30.0  # it has diverged when it then changes this many times as much
    restart_cutoff: float = 100.0  # in cutoffs, which removes the rival's tail
    plateau: int = 3  # half sweeps over which a value must hold to count as reached
    plateau_range: float = 1e-3  # it must hold to this
    least_plateau_error: float = 30.0  # and it is not trusted to better than so many tolerances
    least_error: float = 0.1  # of the tolerance asked for: a close level can hold that much, and no step show it
    least_overlap: float = 0.1  # a run that fails with a smaller ⟨l|r⟩ fails because of it


# A strong regularisation keeps a rival phase from growing in the tails.
REGULARISED = TwoSidedSettings()
# A front that wanders needs the best overlap, and time.
WEAKLY_REGULARISED = TwoSidedSettings(regularisation=1e-3, patience=120, restarts=0)
# Beside an absorbing state a run diverges again and again, until its bond resolves the nearly empty configurations.
PERSISTENT = TwoSidedSettings(patience=60, restarts=10)
FIXED_GAUGE = TwoSidedSettings(regularisation=None)


class TwoSidedDMRG(Run[Pair]):
    """Two vectors on their way to the eigenvectors."""

    problem: Problem

    def __init__(self, problem: Problem, start: Pair, settings: TwoSidedSettings = REGULARISED) -> None:
        self.problem, self.settings, self.stop = problem, settings, None
        self.psi, self.pair, self.error_parts = -math.inf, start, ErrorParts(iteration=math.inf)
        self.changes: list[float] = []  # of each half sweep, in units of ψ
        self.has_diverged = False
        self.reached = -math.inf  # the highest value that it has held on a plateau, less the error of that
        self._schedule, self._stalls = CutoffSchedule(problem.scale), Stalls()
        self._damping, self._restarts, self._loss = 0.0, settings.restarts, Loss(math.inf, 0.0)
        self._begin(start)
        self._best, self._best_has_hidden_error = Result(self._estimate.values[0], start, self.error_parts), False

    def _begin(self, start: Pair) -> None:
        self._chains = Chains(self.problem, start)
        self._bond = min(self.problem.max_bond, max(self.settings.first_bond, start.bond_dimension))
        self._estimate = ErrorEstimate(self.problem, float(np.nan_to_num(self._chains.measure().quotient)))
        self._errors: list[float] = []
        self.least_changed, self.least_change = start, math.inf

    @property
    def bond_dimension(self) -> int:
        return self._chains.bond_dimension

    @property
    def half_sweeps(self) -> int:
        return len(self.changes)

    @property
    def tolerance(self) -> float:
        """The error to reach."""
        margin = self.problem.scale.margin_at(self.bond_dimension)
        return max(margin * self.problem.settings.tolerance(self._estimate.values[-1]), 4 * self._rounding)

    @property
    def _rounding(self) -> float:
        return self.problem.scale.rounding(self._estimate.values[-1])

    @property
    def cutoff(self) -> float:
        """That of the last half sweep."""
        return self._schedule.cutoff

    @property
    def is_far(self) -> bool:
        """Whether its last two changes both exceed a site's scale."""
        return self.half_sweeps > 1 and min(self.changes[-2:]) > self.problem.scale.local

    @property
    def was_near_a_level(self) -> bool:
        """Whether a half sweep since its last restart has hardly changed it."""
        L, unit = self.problem.scale
        return self.least_change < self.settings.small_change * unit * L

    @property
    def median_value(self) -> float:
        """Over the last third of its half sweeps."""
        return float(np.median(self._estimate.values[-1 - self.half_sweeps // 3 :]))

    @property
    def result(self) -> Result[Pair]:
        least = self.settings.least_error * self.problem.settings.tolerance(self.psi)
        pair = self.problem.out_of_sweeps(self.pair.compressed(0.0))
        return self._result(self.psi, pair, self.error_parts.at_least(iteration=least))

    def advance(self, deficit: float = 0.0) -> None:
        """Make one half sweep."""
        require_time()
        settings, unit = self.settings, self.problem.scale.local
        early = settings.early_share * min(self.changes, default=0.0)
        # After the first sweep the cutoff only falls: otherwise it can cycle.
        self._schedule.plan(self.tolerance, self._rounding, deficit, early, may_rise=self.half_sweeps < 2)
        records = self._new_sweep_record()
        cut = self._chains.half_sweep(self.cutoff, self._bond, records)
        change, discarded = float(records[0].change), cut.discarded / 2
        lost = min(change, settings.stall_change * unit * discarded)
        self._loss = self._schedule.measure(lost, discarded, cut.capped / 2, self._rounding)
        self._record(change, gain=change - lost)
        if stop := self._stop_after(has_stalled=change <= lost + self._rounding):
            self._finish(stop)
            return
        if cut.capped and change < settings.growth_change * unit * discarded:
            self._bond = min(2 * self._bond, self.problem.max_bond)
        self._adapt_damping()
        self._restart_if_diverged()

    def plateau_error(self, values: list[float]) -> float:
        """How far a level can lie from some values that agree; inf if they do not."""
        error = RANGE_FACTOR * float(np.ptp(values)) + self.settings.least_plateau_error * self.tolerance
        return error if error < self.settings.plateau_range * self.problem.scale.local else math.inf

    def _new_sweep_record(self) -> Array:
        """One record, in an array as the compiled steps need it. They add their changes to it."""
        settings, step, unit = self.settings, self.settings.step, self.problem.scale.local
        is_changing = not self.changes or self.changes[-1] > settings.gauge_change * unit
        return local.new_sweep_records(
            is_balancing=settings.regularisation is not None and is_changing,
            regularisation=(settings.regularisation or 0.0) / unit**2,
            unit=unit,
            iterations=step.iterations,
            pivot=step.least_pivot * unit,
            lower_bound=-self.problem.landscape.quietest.cost,
            negligible=step.budget_share * self._schedule.budget_per_bond,
            damping=self._damping * unit,
        )

    def _record(self, change: float, gain: float) -> None:
        value, estimate, unit = self._chains.measure().quotient, self._estimate, self.problem.scale.local
        self.changes.append(change)
        # Vectors with no overlap have no quotient. That counts as a jump by a site's scale.
        self.psi, self.pair = value if math.isfinite(value) else estimate.values[-1] + unit, self._chains.pair
        self.error_parts = estimate.after(self.psi, self.pair, gain, self._loss)
        # That part costs a half sweep, so it waits until the others are small.
        if has_hidden_error := self.error <= self.tolerance:
            self._add_hidden_error()
        self._errors.append(self.error)
        if change < self.least_change:
            self.least_changed, self.least_change = self.pair, change
        if self.error < self._best.error:
            self._best, self._best_has_hidden_error = Result(self.psi, self.pair, self.error_parts), has_hidden_error
        if len(self._errors) >= (plateau := self.settings.plateau):
            self.reached = max(
                self.reached, self.psi - self.plateau_error(estimate.values[-plateau:]) - self._loss.error
            )

    def _add_hidden_error(self) -> None:
        hidden = self._estimate.hidden_by_truncation(self.pair, self.psi, self.cutoff, self._loss)
        self.error_parts = self.error_parts.plus(truncation=hidden)

    def _adapt_damping(self) -> None:
        step = self.settings.step
        # Half sweeps in one direction are compared, once the first two sweeps have found the phase.
        if self.half_sweeps > 4 and self.changes[-1] > 2 * self.changes[-3]:
            self._damping = max(step.damping_rise * self._damping, step.least_damping)
        else:
            self._damping *= step.damping_decay

    def _restart_if_diverged(self) -> None:
        settings = self.settings
        if self.was_near_a_level and self.changes[-1] > settings.divergence * self.least_change:
            self.has_diverged = True
            if self._restarts:
                self._restarts -= 1
                self._begin(self.least_changed.compressed(settings.restart_cutoff * self.cutoff))

    def _stop_after(self, has_stalled: bool) -> Stop | None:
        is_capped = self._loss.capped_share > PARTLY_CAPPED and self._bond == self.problem.max_bond
        errors, half = self._errors, len(self._errors) // 2
        if self.error <= self.tolerance and self.half_sweeps >= 3:
            return Stop.FINISHED
        if self.half_sweeps >= 2 * self.problem.settings.max_sweeps:
            return Stop.MAX_BOND if is_capped else Stop.MAX_SWEEPS
        if has_stalled and (stop := self._stalls.after_stall(self._schedule, is_capped)):
            return stop
        if len(errors) >= self.settings.patience and min(errors[half:]) > min(errors[:half]) / 2:
            return Stop.MAX_BOND if is_capped else Stop.UNSTEADY
        return None

    def _finish(self, stop: Stop) -> None:
        """A run that falls short ends as it was at its least error."""
        self.stop = stop
        if self.error <= self.tolerance:
            return
        self.psi, self.pair, self.error_parts = self._best.value, self._best.state, self._best.error_parts
        if not self._best_has_hidden_error:
            self._add_hidden_error()
        # Short of the tolerance, FINISHED means that it has stalled at rounding.
        log_overlap = element(self.pair, whole_tensors(self.problem.swept), self.pair).log_overlap
        if log_overlap < math.log(self.settings.least_overlap) and stop in (Stop.FINISHED, Stop.UNSTEADY):
            self.stop = Stop.ORTHOGONAL
