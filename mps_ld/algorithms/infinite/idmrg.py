"""Infinite DMRG (McCulloch, arXiv:0804.2509) from one start. A sweep inserts two windows. The rise in value gives ψ."""

import math
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.bulk import width_of

from ...problem.infinite import InfiniteProblem
from ...problem.scale import Scale
from ...tensor.cell import Cell, canonical, correlation_length, period_of, trimmed, value_per_site
from ...tensor.mps import site_probabilities
from ..convergence import PARTLY_CAPPED, Stalls
from ..result import ErrorParts, Result, Stop
from ..run import Run
from ..sweep.half_sweep import TIGHT, SweepOptions, half_sweep
from ..truncation import CutoffSchedule, Loss
from .window import Window


@dataclass(frozen=True)
class IDMRGSettings:
    """How a run is judged. Its *drift* is what further sweeps would change."""

    recent_share: float = 1 / 3  # of the record, over which the range of the values is taken
    drift_factor: float = 2.5  # the drift divided by that range; an error that falls as 1/length needs 2
    memory: float = 2.0  # or the range is over so many correlation lengths, if that is less
    correlation_rtol: float = 0.02
    short_range: float = 4.0  # past this correlation length, truncation costs more than one window shows
    early_share: float = 0.02  # of the change that the next sweep is expected to bring, which truncation may lose
    fewest_sweeps: int = 3
    patience: int = 48  # sweeps, after which an uneven state that still drifts will not settle
    kept_weight: float = 1e-2  # the least Schmidt weight in the result, as a share of the cutoff


class IDMRG(Run[Cell]):
    """A state on its way to the limit. `psi` and `error` are per site."""

    problem: InfiniteProblem
    settings = IDMRGSettings()

    def __init__(self, problem: InfiniteProblem, start: Cell) -> None:
        self.problem, self.length = problem, len(start.sites)
        self.window = Window(problem, start)
        self.psi, self.error_parts = self.window.value / self.length, ErrorParts(iteration=math.inf)
        self.stop, self.cell = None, start  # the cell is the result, once there is a stop
        self._scale = Scale(self.length, problem.local_scale)
        self._schedule, self._stalls = CutoffSchedule(self._scale), Stalls()
        self._values = [self.psi]
        self._loss = Loss(math.inf, 0.0)
        self._correlation_length = self.settings.short_range  # as last measured
        self._best_seen = -math.inf, start  # the best window so far, for a pattern that never settles

    @property
    def bond_dimension(self) -> int:
        return self.window.bond_dimension

    @property
    def half_sweeps(self) -> int:
        return 2 * (len(self._values) - 1)

    @property
    def tolerance(self) -> float:
        """The error to reach."""
        return max(self.problem.settings.tolerance(self.psi), 2 * self._rounding)

    @property
    def _rounding(self) -> float:
        return 2 * self._scale.rounding(self.psi * self.length) / self.length

    @property
    def result(self) -> Result[Cell]:
        """The window repeated for ever."""
        value, cell = (self.psi, self.cell) if self.stop else self.repeated()
        return self._result(value, cell, self.error_parts.plus(seam=abs(value - self.psi)))

    @property
    def probabilities(self) -> Array:
        """The distribution of each site's state in the window, [site, spin]."""
        return site_probabilities(self.window.sites, np.eye(len(self.window.sites[0])))

    @property
    def period(self) -> int:
        """After how many sites the window repeats."""
        return period_of(self.probabilities, self.problem.cell.L)

    @property
    def is_uneven(self) -> bool:
        """Whether it breaks the model's translation symmetry."""
        return self.period > self.problem.cell.L

    def advance(self, deficit: float = 0.0) -> None:
        """Make one sweep."""
        halves = [self._half_sweep(deficit) for _ in range(2)]
        self._values.append(sum(value for value, _ in halves) / (2 * self.length))
        self.psi, self._loss = self._values[-1], max(loss for _, loss in halves)
        self.error_parts = ErrorParts(self._truncated, self._drift_over(math.inf), rounding=self._rounding)
        if stop := self._stop_now():
            self._finish(stop)
        elif len(self._values) > self.settings.patience / 2 and self.is_uneven and self._drift > self._truncated:
            self._best_seen = max(self._best_seen, self.repeated(), key=itemgetter(0))

    def repeated(self) -> tuple[float, Cell]:
        """The value per site of the window repeated for ever, and that state."""
        cell = trimmed(canonical(*self.window.repeated), self.settings.kept_weight * self._schedule.cutoff)
        return value_per_site(cell, self.problem.tensors(self.length), width_of(self.problem.cell)), cell

    def _drift_over(self, sweeps: float) -> float:
        """By the range of the values over the last few sweeps, or over the recent share of all if that is less."""
        count = max(1, round(min(sweeps, self.settings.recent_share * (len(self._values) - 1))))
        return self.settings.drift_factor * max(0.0, float(np.ptp(self._values[-1 - count :])) - self._rounding)

    @property
    def _drift(self) -> float:
        """What further sweeps would change."""
        return self._drift_over(0.5 + self.settings.memory * self._correlation_length / (2 * self.length))

    @property
    def _reach(self) -> float:
        """The true cost of truncation, divided by its cost on a chain of short range."""
        return 1 + math.log1p(min(self._correlation_length, self.half_sweeps * self.length) / self.settings.short_range)

    @property
    def _truncated(self) -> float:
        """What a larger bond would add."""
        return self._loss.error * self._reach / self.length

    def _half_sweep(self, deficit: float) -> tuple[float, Loss]:
        """What the window adds, and what truncation cost."""
        window, schedule, length, before = self.window, self._schedule, self.length, self.window.value
        # The last two changes in ψ predict the next one.
        earlier, last = abs(np.diff([self._scale.local, 0.0, *self._values][-3:])) + self._rounding
        least, rounding = self.settings.early_share * last * min(1.0, last / earlier), self._rounding * length
        schedule.plan(self.tolerance * length / self._reach, rounding, deficit * length, least * length)
        statistics = half_sweep(
            window, SweepOptions(TIGHT, schedule.cutoff, self._scale.local, schedule.budget_per_bond)
        )
        value = window.value
        window.grow()
        lost = statistics.gained - (value - before)
        return value, schedule.measure(lost, statistics.discarded, statistics.capped, rounding)

    def _stop_now(self) -> Stop | None:
        made, is_capped = len(self._values) - 1, self._loss.capped_share > PARTLY_CAPPED
        if made >= self.problem.settings.max_sweeps:
            return Stop.MAX_BOND if is_capped else Stop.MAX_SWEEPS
        if made < self.settings.fewest_sweeps:
            return None
        if self._truncated + self._drift + self._rounding <= self.tolerance:
            return Stop.FINISHED
        if self.error_parts.iteration > self._truncated:
            return Stop.NO_UNIT_CELL if made >= self.settings.patience and self.is_uneven else None
        return self._stalls.after_stall(self._schedule, is_capped)

    def _finish(self, stop: Stop) -> None:
        """Measure the window repeated for ever: a lower bound, which must agree with what the window adds.

        A run that then proves short of its tolerance goes on, unless a limit has stopped it.
        """
        value, self.cell = max(self.repeated(), self._best_seen, key=itemgetter(0))
        seam, self.psi = abs(self.psi - value), value
        self._correlation_length = correlation_length(self.cell, self.settings.correlation_rtol)
        self.error_parts = ErrorParts(self._truncated, self._drift, seam, rounding=self._rounding)
        if stop is not Stop.FINISHED or self.error <= self.tolerance:
            self.stop = stop
        elif self.error - seam <= self.tolerance:
            self.stop = self._stalls.after_stall(self._schedule, is_capped=False)
