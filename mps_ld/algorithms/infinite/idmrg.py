"""One run on the infinite chain from one start. Each sweep adds two windows of sites, and what they add gives ψ."""

import math
from operator import itemgetter

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.bulk import width_of

from ...problem.infinite import InfiniteProblem
from ...problem.scale import Scale
from ...problem.settings import Progress, Stop
from ...tensor.cell import Cell, canonical, correlation_length, period_of, trimmed, value_per_site
from ...tensor.mps import site_probabilities
from ..convergence import Loss
from ..stopping import PARTLY_CAPPED, STALLS_AT_BOND_LIMIT, STALLS_AT_ROUNDING
from ..sweep.half_sweep import WARY, sweep
from ..truncation import Truncation
from .window import Window

# The drift is the range of the values over this share of the record, times that factor. A decay as 1/length needs 2.
_RECENT, _DRIFT_FACTOR, _FEWEST_SWEEPS = 1 / 3, 2.5, 3
# Or the range is over this many correlation lengths, which are known to that share, if that is less.
_MEMORY, _ROUGHLY = 2.0, 0.02
# A state that is dropped would have served all bonds within the correlation length, if that is longer than this.
_SHORT_RANGE = 4.0
# Truncation may lose this share of the change that the next sweep is expected to bring.
_EARLY_LOSS = 0.02
# After this many sweeps, a drift that has not halved while the record doubled will not settle.
_PATIENCE = 48
# A bond state is kept in the result if its weight is over this share of the cutoff.
_SPARE = 1e-2
# The result is measured again once the record is this much longer.
_RETRY = 1.2


class IDMRG:
    """A state on its way to the limit. `psi` and `error` are per site."""

    def __init__(self, problem: InfiniteProblem, start: Cell) -> None:
        self.problem, self.length = problem, len(start.sites)
        self.window = Window(problem, start)
        self.psi, self.error = self.window.value / self.length, math.inf
        self.stop: Stop | None = None
        self.cell = start  # the result, once there is a stop
        self._scale = Scale(self.length, problem.local_scale)
        self._truncation = Truncation(self.length, problem.local_scale, gentle=True)
        self._values, self._stalls, self._next_try = [self.psi], 0, 0.0
        self._loss = Loss(math.inf, 0.0)
        self._correlation_length = _SHORT_RANGE  # as last measured
        self._best_seen = -math.inf, start  # of the windows of a pattern that keeps shifting

    @property
    def half_sweeps(self) -> int:
        """How many have been made."""
        return 2 * (len(self._values) - 1)

    @property
    def aim(self) -> float:
        """The error to reach."""
        return max(self.problem.settings.tolerance(self.psi), 2 * self._rounding)

    @property
    def _rounding(self) -> float:
        return 2 * self._scale.rounding(self.psi * self.length) / self.length

    @property
    def progress(self) -> Progress:
        """Where it stands."""
        return Progress(self.half_sweeps / 2, self.psi, self.error, self.window.bond_dimension)

    @property
    def probabilities(self) -> Array:
        """The distribution of each site's state in the window, [site, spin]."""
        return site_probabilities(self.window.sites, np.eye(len(self.window.sites[0])))

    @property
    def period(self) -> int:
        """After how many sites the window repeats."""
        return period_of(self.probabilities, self.problem.cell.L)

    def advance(self, deficit: float = 0.0) -> None:
        """Make one sweep. A run that trails the best by `deficit` need not resolve much less."""
        halves = [self._half_sweep(deficit) for _ in range(2)]
        self._values.append(sum(value for value, _ in halves) / (2 * self.length))
        self._loss = max(loss for _, loss in halves)
        self.psi, self.error = self._values[-1], self._truncated + self._slow_drift(self._values) + self._rounding
        if stop := self._verdict():
            self.finish(stop)
        elif len(self._values) > _PATIENCE / 2 and self.period > self.problem.cell.L and self._drift > self._truncated:
            self._best_seen = max(self._best_seen, self.repeated(), key=itemgetter(0))

    def repeated(self) -> tuple[float, Cell]:
        """The window repeated for ever, after its value per site."""
        cell = trimmed(canonical(*self.window.repeated), _SPARE * self._truncation.cutoff)
        return value_per_site(cell, self.problem.tensors(self.length), width_of(self.problem.cell)), cell

    def _range(self, values: list[float]) -> float:
        return max(0.0, max(values) - min(values) - self._rounding)

    def _slow_drift(self, values: list[float]) -> float:
        return _DRIFT_FACTOR * self._range(values[-1 - max(1, round(_RECENT * (len(values) - 1))) :])

    @property
    def _drift(self) -> float:
        """What further sweeps would change."""
        slow, memory = self._slow_drift(self._values), _MEMORY * self._correlation_length / (2 * self.length)
        if memory >= len(self._values) - 1:
            return slow
        return min(slow, _DRIFT_FACTOR * self._range(self._values[-2 - math.floor(memory) :]))

    @property
    def _reach(self) -> float:
        """The true cost of truncation over its cost on a chain of short range."""
        return 1 + math.log1p(min(self._correlation_length, self.half_sweeps * self.length) / _SHORT_RANGE)

    @property
    def _truncated(self) -> float:
        """What a larger bond would add."""
        return self._loss.error * self._reach / self.length

    def _half_sweep(self, deficit: float) -> tuple[float, Loss]:
        """What the window adds, and what truncation cost."""
        window, plan, length, before = self.window, self._truncation, self.length, self.window.value
        earlier, last = abs(np.diff([self.problem.local_scale, 0.0, *self._values][-3:])) + self._rounding
        expected, rounding = last * min(1.0, last / earlier), self._rounding * length
        plan.plan(
            [], self.aim * length / self._reach, rounding, deficit * length, least=_EARLY_LOSS * expected * length
        )
        rules = {"cutoff": plan.cutoff, "spread": window.mixer, "unit": self._scale.local}
        totals = sweep(window, None, WARY, plan.budget_per_bond, **rules)
        value = window.value
        window.grow()
        lost = float(totals.gained) - (value - before)
        return value, plan.measure(lost, float(totals.discarded), float(totals.capped), rounding)

    def _verdict(self) -> Stop | None:
        made, is_capped = (
            len(self._values) - 1,
            self._loss.capped_share > PARTLY_CAPPED and self._truncated > self.aim / 2,
        )
        if made >= self.problem.settings.max_sweeps:
            return Stop.MAX_BOND if is_capped else Stop.MAX_SWEEPS
        if made < max(_FEWEST_SWEEPS, self._next_try):
            return None
        if self._truncated + self._drift + self._rounding <= self.aim:
            return Stop.FINISHED
        if (drift := self._slow_drift(self._values)) > self._truncated:
            is_stuck = made >= _PATIENCE and drift > self._slow_drift(self._values[: made // 2]) / 2
            return Stop.UNSETTLED if is_stuck and self.period > self.problem.cell.L else None
        if is_capped:
            self._stalls += 1
            return Stop.MAX_BOND if self._stalls >= STALLS_AT_BOND_LIMIT else None
        if self._truncation.is_final and self._truncated > self.aim / 2:
            self._truncation.tighten()
            self._stalls += self._truncation.is_at_rounding
        return Stop.FINISHED if self._stalls >= STALLS_AT_ROUNDING else None

    def finish(self, stop: Stop) -> None:
        """Measure the window repeated for ever: a lower bound, which must agree with what the window adds.

        A run that then proves short of its aim goes on, unless a limit has stopped it.
        """
        value, self.cell = max(self.repeated(), self._best_seen, key=itemgetter(0))
        mismatch, self.psi = abs(self.psi - value), value
        self._correlation_length = correlation_length(self.cell, _ROUGHLY)
        self.error = self._truncated + self._drift + self._rounding + mismatch
        if stop is not Stop.FINISHED or self.error <= self.aim or self._stalls >= STALLS_AT_ROUNDING:
            self.stop = stop
            return
        if self.error - mismatch <= self.aim:
            self._truncation.tighten()
            self._stalls += self._truncation.is_at_rounding
        self._next_try = _RETRY * (len(self._values) - 1)
