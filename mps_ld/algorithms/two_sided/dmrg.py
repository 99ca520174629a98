"""One run without detailed balance from one start. ψ is no bound here, and need not rise."""

import math
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...problem.finite import Problem
from ...problem.settings import Progress, Stop
from ...tensor.elements import whole_tensors
from ...tensor.mps import mixed_probabilities
from ...tensor.pair import Pair, element
from ..convergence import Loss, remaining_gain
from ..eigensolve import CHEAP_BOND, CHEAP_LENGTH
from ..stopping import PARTLY_CAPPED, STALLS_AT_BOND_LIMIT, STALLS_AT_ROUNDING
from ..truncation import Truncation
from .chains import Chains

# A step is not worth making for less than this share of one bond's budget.
_NEGLIGIBLE = 1 / 30
# GMRES makes at most this many iterations. That doubles while a run stagnates, up to so many, and so many numbers.
_ITERATIONS, _MOST_ITERATIONS, _MOST_ENTRIES, _STAGNANT = 24, 200, 2e7, 0.3
# The preconditioner's least pivot is this share of the slow scale: a site's, or that many units of rate if less.
_PIVOT, _SLOW_SCALE = 3e-3, 5.0
# The gauge is left alone once a half sweep moves less than this share of a site's scale. It could drift for ever.
_BALANCED = 1e-5
# A step may be this many times the longest of the half sweep before, and never longer than that tangent.
_TRUST, _LONGEST_STEP = 3.0, 0.5
# After a setback, a half sweep that moves this many times as much as the last in its direction, the damping rises.
_SETBACK, _DAMPING_RISE, _DAMPING_FALL = 2.0, 3.0, 0.85
# Its range, in units of the slow scale.
_LEAST_DAMPING, _MOST_DAMPING = 3e-3, 0.3
# An unsteady run would fill any bond, so the limit starts here, and doubles when it is most of what moves the state.
_FIRST_BOND, _STEADY = 32, 30.0
# While each half sweep changes a state wholly, this bond and so many iterations are enough.
_LOST_BOND, _LOST_ITERATIONS = 8, 6
# A run has settled when it moves at most this many times what truncation takes away.
_SETTLED = 2.0
# The cutoff is raised by each first factor, and the change in ψ over the second counts as error.
_COARSER = ((10.0, 2.0), (100.0, 10.0))
# ψ lies within this share of a site's scale of the value of one vector alone.
_STRAY = 3e-3
# At the bond limit the bond is cut to this share instead.
_FEWER_STATES = 0.7
# From this half sweep on, the range of the last few values, times that factor, may stand for the error.
_FIRST_PROFILE, _FEWEST_ALIKE, _SCATTER_FACTOR = 4, 4, 5.0
# A run has derailed if it once moved less than this share of a site's scale for every so many sites, and now moves
# that many times as much.
_CALM, _CALM_SITES, _DERAILED = 1e-3, 10, 30.0
# Values agree over so many half sweeps to count as reached, but never to better than that many aims.
_PLATEAU, _PLATEAU_AIMS = 3, 30.0
# It goes back with its vectors cut at this many cutoffs, and with no more bond than they then have, or that.
_TAIL, _LEAST_HELD_BOND = 100.0, 6
# An earlier moment can lower a run's last error to this share of the tolerance at most.
_UNFINISHED = 0.1
# A run that fails with a smaller overlap than this fails because of it.
_ORTHOGONAL = math.log(0.1)


class Temper(NamedTuple):
    """How a run balances its gauge, and when it gives up."""

    stiffness: float  # a rate as large as a site's scale weighs in the gauge as a state of this probability does
    patience: int  # half sweeps, after which the error must halve while the record doubles
    retreats: int  # how often it may go back after derailing
    is_balancing: bool = True  # if not, the start's gauge is held


# A stiff gauge keeps a rival phase from growing in the tails. A wandering front needs the best overlap, and time.
STIFF, SUPPLE = Temper(1.0, 20, 4), Temper(1e-3, 120, 0)
HELD = STIFF._replace(is_balancing=False)


class _Moment(NamedTuple):
    error: float
    psi: float
    pair: Pair
    half_sweeps: int


class TwoSidedDMRG:
    """Two vectors on their way to the eigenvectors. One that falls short ends as it was at its least error."""

    def __init__(self, problem: Problem, start: Pair, temper: Temper) -> None:
        self.problem, self._chains, self.pair = problem, Chains(problem, start), start
        self._tensors = whole_tensors(problem.swept)
        self.psi, self.error = -math.inf, math.inf
        self.stop: Stop | None = None
        # A value that its level has been seen to reach.
        self.promise, self._plateau_doubt = -math.inf, math.inf
        self.truncation = Truncation(problem.tables.L, problem.scale.local, gentle=False)
        self._values = [float(np.nan_to_num(self._chains.measure().quotient))]
        self._moved: list[float] = []
        self._errors: list[float] = []
        self._profiles: list[Array] = []
        # Sums over the half sweeps of the change in ψ, and of what moved the vectors besides truncation.
        self._travel, self._creep = [0.0], [0.0]
        self._bond = min(problem.max_bond, max(_FIRST_BOND, start.bond_dimension))
        self._damping, self._trusted, self._stalls, self._iterations = 0.0, _LONGEST_STEP, 0, _ITERATIONS
        self._temper, self._last_upheaval = temper, 0
        # The vectors after the half sweep that moved them least.
        self.calmest, self.least_moved, self._retreats = start, math.inf, temper.retreats
        # Those from which it has derailed, by the number of retreats that were left.
        self.abandoned: dict[int, Pair] = {}
        self._best, self._loss = _Moment(math.inf, self._values[0], start, 0), Loss(math.inf, 0.0)

    @property
    def half_sweeps(self) -> int:
        """How many have been made."""
        return len(self._moved)

    @property
    def aim(self) -> float:
        """The error to reach."""
        tolerance = self.problem.settings.tolerance(self._values[-1]) * self.problem.scale.short_chain_margin
        if self._chains.bond_dimension > CHEAP_BOND and self.problem.tables.L > CHEAP_LENGTH:
            tolerance = self.problem.settings.tolerance(self._values[-1])
        return max(tolerance, 4 * self._rounding)

    @property
    def standing(self) -> float:
        """A value that its level is likely to reach."""
        return self.psi - self.error

    @property
    def is_lost(self) -> bool:
        """Whether each half sweep still changes it wholly."""
        return min(self._moved[-2:]) > self.problem.scale.local

    @property
    def was_calm(self) -> bool:
        """Whether a half sweep since its last retreat has hardly moved it."""
        return self.least_moved < _CALM * self.problem.scale.local * max(1, self.problem.tables.L / _CALM_SITES)

    @property
    def typical(self) -> float:
        """The middle one of its recent values."""
        return float(np.median(self._values[-1 - self.half_sweeps // 3 :]))

    @property
    def _rounding(self) -> float:
        return self.problem.scale.rounding(self._values[-1])

    @property
    def progress(self) -> Progress:
        """Where it stands."""
        return Progress(self.half_sweeps / 2, self.psi, self.error, self._chains.bond_dimension)

    def advance(self, deficit: float = 0.0) -> None:
        """Make one half sweep. A branch that trails the best by `deficit` need not resolve much less."""
        plan, unit, is_lost = self.truncation, self.problem.scale.local, self.half_sweeps > 1 and self.is_lost
        slow = min(unit, _SLOW_SCALE * self.problem.tables.unit)
        plan.plan([0.0, *np.cumsum(self._moved[self._last_upheaval :])], self.aim, self._rounding, deficit)
        totals = self._chains.sweep(
            is_moving=True,
            is_balancing=self._temper.is_balancing and (not self._moved or self._moved[-1] > _BALANCED * unit),
            cutoff=plan.cutoff,
            max_bond=min(self._bond, _LOST_BOND) if is_lost else self._bond,
            unit=unit,
            iterations=_LOST_ITERATIONS if is_lost or self.half_sweeps < 2 else self._iterations,
            pivot=_PIVOT * slow,
            stiffness=self._temper.stiffness / unit**2,
            reached=max(-self.problem.landscape.quietest.cost, self._values[-1] + deficit if deficit else -math.inf),
            negligible=_NEGLIGIBLE * plan.budget_per_bond,
            damping=self._damping * slow,
            trusted=self._trusted,
        )
        moved, discarded = float(totals.moved), float(totals.discarded)
        value = self._chains.measure().quotient
        self._record(value if math.isfinite(value) else self._values[-1] + unit, moved, discarded, float(totals.capped))
        self._steer(moved, float(totals.longest))
        if stop := self._verdict(is_settled=moved <= _SETTLED * unit * discarded + self._rounding):
            self._finish(stop)
        if totals.capped and moved < _STEADY * unit * discarded:
            self._bond = min(2 * self._bond, self.problem.max_bond)
        if moved > unit and not self.stop:
            # A long chain's first half sweep may move only its ends, which says nothing of the detail worth keeping.
            self.truncation = Truncation(self.problem.tables.L, unit, gentle=False)
            self._last_upheaval = self.half_sweeps - 1
        if moved < self.least_moved:
            self.calmest, self.least_moved = self.pair, moved
        elif self.was_calm and moved > _DERAILED * self.least_moved:
            self.abandoned[self._retreats] = self.calmest
            if self._retreats and not self.stop:
                self._retreat()

    def left_above(self, psi: float) -> list[tuple[float, Pair]]:
        """The calm moments that it derailed from, if their values lie above `psi`, each with its value."""
        moments = ((element(pair, self._tensors, pair).quotient, pair) for pair in self.abandoned.values())
        return [(value, pair) for value, pair in moments if value > psi and not self._stray_of(pair, value)]

    def _retreat(self) -> None:
        """Go back to the calmest moment, without the tail in which a rival phase has grown, or room for a new one."""
        self.calmest, self.least_moved = self.calmest.compressed(_TAIL * self.truncation.cutoff), math.inf
        self._chains, self._retreats = Chains(self.problem, self.calmest), self._retreats - 1
        self._bond = min(self.problem.max_bond, max(self.calmest.bond_dimension, _LEAST_HELD_BOND))
        self._travel, self._creep, self._profiles, self._errors = [0.0], [0.0], [], []
        self._values[-1] = float(np.nan_to_num(self._chains.measure().quotient))

    def _record(self, value: float, moved: float, discarded: float, capped: float) -> None:
        self._moved.append(moved)
        self._travel.append(self._travel[-1] + abs(value - self._values[-1]))
        self._values.append(value)
        lost = min(moved, _SETTLED * self.problem.scale.local * discarded)
        self._creep.append(self._creep[-1] + moved - lost)
        self._loss = self.truncation.measure(lost, discarded, capped, self._rounding)
        remaining = sum(remaining_gain(sums, self._rounding, wary=False) for sums in (self._travel, self._creep))
        self.pair = self._chains.pair
        self.psi, self.error = value, min(self._loss.error + remaining, self._scatter()) + self._rounding
        self._errors.append(self.error)
        self._note_plateau()
        if self.error < self._best.error:
            self._best = _Moment(self.error, value, self.pair, self.half_sweeps)

    def _note_plateau(self) -> None:
        """Remember a value that held for a few half sweeps, since the run may yet derail."""
        recent = self._values[-_PLATEAU:]
        doubt = _SCATTER_FACTOR * float(np.ptp(recent)) + self._loss.error + _PLATEAU_AIMS * self.aim
        is_steadiest = self.half_sweeps >= _PLATEAU and doubt < min(
            self._plateau_doubt, _CALM * self.problem.scale.local
        )
        if is_steadiest and not self._stray_of(self.pair, self.psi):
            self.promise, self._plateau_doubt = self.psi - doubt, doubt

    def _scatter(self) -> float:
        """The error by what the product of the vectors does.

        Beside a rival phase, one vector can go on growing a tail where the other has next to no weight. Its steps
        then stay long, though nothing that is measured moves.
        """
        if self.half_sweeps < _FIRST_PROFILE:
            return math.inf
        with np.errstate(all="ignore"):
            self._profiles.append(mixed_probabilities(self.pair.left, self.pair.right))
        count = max(_FEWEST_ALIKE, self.half_sweeps // 3)
        if len(self._profiles) < count:
            return math.inf
        del self._profiles[:-count]
        uneven = np.ptp(self._profiles, axis=0).max() ** 2 * self.problem.scale.local
        return float(np.nan_to_num(_SCATTER_FACTOR * np.ptp(self._values[-count:]) + uneven, nan=math.inf))

    def _steer(self, moved: float, longest: float) -> None:
        self._trusted = min(_LONGEST_STEP, _TRUST * max(longest, math.sqrt(self.truncation.cutoff)))
        if self.half_sweeps > 4 and moved > _SETBACK * self._moved[-3]:
            self._damping = min(max(_DAMPING_RISE * self._damping, _LEAST_DAMPING), _MOST_DAMPING)
        else:
            self._damping *= _DAMPING_FALL
        is_stagnant = (
            self.half_sweeps > 4
            and self._damping < _MOST_DAMPING / _DAMPING_RISE**2
            and self._creep[-1] - self._creep[-2] > _STAGNANT * self._moved[-3]
        )
        room = _MOST_ENTRIES / (self.problem.tables.states * self._chains.bond_dimension) ** 2
        self._iterations = max(_ITERATIONS, int(min(self._iterations * (1 + is_stagnant), _MOST_ITERATIONS, room)))

    def _bias_of(self, pair: Pair, psi: float) -> float:
        """What truncation may hide: the change when more is cut. It shows where the overlap rests on small weights."""
        bond = pair.bond_dimension
        bond = math.ceil(_FEWER_STATES * bond - 1) or 1 if self._loss.capped_share > PARTLY_CAPPED else bond
        changes = [self._stray_of(pair, psi)]
        for factor, share in _COARSER:
            pair = pair.compressed(factor * self.truncation.cutoff, bond)
            changes.append(abs(element(pair, self._tensors, pair).quotient - psi) / share)
        return float(np.nan_to_num(np.max(changes), nan=math.inf))

    def _stray_of(self, pair: Pair, psi: float) -> float:
        """How far ψ lies from either vector's own value, if that is far. Two in different phases can be steady."""
        twins = pair._replace(left=pair.right), pair._replace(right=pair.left)
        stray = min(abs(psi - element(own, self._tensors, own).quotient) for own in twins)
        return stray * (stray > _STRAY * self.problem.scale.local)

    def _verdict(self, is_settled: bool) -> Stop | None:
        made, plan = self.half_sweeps, self.truncation
        is_capped = self._loss.capped_share > PARTLY_CAPPED and self._bond == self.problem.max_bond
        if self.error <= self.aim and made >= 3:
            self._errors[-1] = self.error = self.error + self._bias_of(self.pair, self.psi)
            if self.error <= self.aim:
                return Stop.FINISHED
            self._best, is_settled = _Moment(self.error, self.psi, self.pair, made), True
        if made >= 2 * self.problem.settings.max_sweeps:
            return Stop.MAX_BOND if is_capped and is_settled else Stop.MAX_SWEEPS
        if is_settled and is_capped:
            self._stalls += 1
            if self._stalls >= 2 * STALLS_AT_BOND_LIMIT:
                return Stop.MAX_BOND
        elif is_settled and plan.is_final and self._loss.capped_share <= PARTLY_CAPPED:
            plan.tighten()
            self._stalls += plan.is_at_rounding
            if self._stalls >= STALLS_AT_ROUNDING:
                return Stop.FINISHED
        errors, half = self._errors, len(self._errors) // 2
        if len(errors) >= self._temper.patience and min(errors[half:]) > min(errors[:half]) / 2:
            return Stop.MAX_BOND if is_capped else Stop.UNSTEADY
        return None

    def _finish(self, stop: Stop) -> None:
        self.stop = stop
        if self.error > self.aim:
            # The least of many estimates is too small, so the scatter about its value counts too.
            error, self.psi, self.pair, then = self._best
            recent = np.array(self._values[max(0, then - 2) : then + 3])
            least = min(self.error, _UNFINISHED * self.problem.settings.tolerance(self.psi))
            scatter = float(np.median(abs(recent - self.psi)))
            self.error = max(least, error + self._bias_of(self.pair, self.psi) + scatter)
            is_orthogonal = element(self.pair, self._tensors, self.pair).log_overlap < _ORTHOGONAL
            if is_orthogonal and stop in (Stop.FINISHED, Stop.UNSTEADY):
                self.stop = Stop.ORTHOGONAL
