"""Making runs and racing them. A run that has ended is a `FinishedRun`, which nothing changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..algorithms.eigensolve import DMRG, FAST_MODES, FROM_A_GOOD_START, SLOW_MODES
from ..algorithms.result import ErrorParts, Result, Stop
from ..algorithms.run import Run
from ..algorithms.truncation import ROUGH_BOND, ROUGH_CUTOFF
from ..problem.finite import Problem
from ..tensor.chain import Chain
from ..tensor.mps import State, projected
from .coexistence import can_coexist, coexistence_start
from .race import Finish, Rounds, Watcher, cannot_reach, mixing_margin, race
from .symmetrise import is_symmetric, look_alike, symmetrised

# The squared overlap past which a lower run has nothing to add to a higher one.
_SAME_STATE = 0.7
# At the bond limit, sweeps can lose what each projection wins, for ever.
_MOST_PROJECTIONS = 8


@dataclass(frozen=True, eq=False)
class FinishedRun(Run[State]):
    """A run's state, with what the search has since learnt of its value and its error."""

    run: DMRG
    problem: Problem
    psi: float
    error_parts: ErrorParts
    stop: Stop
    cutoff: float

    @classmethod
    def of(cls, run: AnyRun) -> FinishedRun:
        """As it has ended."""
        if isinstance(run, FinishedRun):
            return run
        return cls(run, run.problem, run.psi, run.error_parts, run.stop or Stop.UNFINISHED, run.cutoff)

    @property
    def chain(self) -> Chain:
        """Its state."""
        return self.run.chain

    @property
    def tolerance(self) -> float:
        """The error that it was to reach."""
        return self.run.tolerance

    @property
    def half_sweeps(self) -> int:
        return self.run.half_sweeps

    @property
    def bond_dimension(self) -> int:
        return self.run.bond_dimension

    @property
    def result(self) -> Result[State]:
        """Less any amplitude on an excluded empty chain."""
        state, psi = self.problem.empty.removed_from(self.chain.state, self.psi, self.problem.max_bond)
        return self._result(psi, state, self.error_parts)

    def advance(self, deficit: float = 0.0) -> None:
        """Nothing: it has ended."""


AnyRun = DMRG | FinishedRun


class Racer:
    """Makes the runs of one problem, and runs them to their end."""

    def __init__(self, problem: Problem, watch: Watcher) -> None:
        self.problem, self.rounds = problem, Rounds(watch)
        self._inactive_run: DMRG | None = None
        self._projections = 0

    def start(self, state: State, *, is_precise: bool = False) -> DMRG:
        """A run from a state, which `is_precise` if it is good but for its slow modes."""
        settings = FROM_A_GOOD_START if is_precise else SLOW_MODES if self.problem.has_slow_modes else FAST_MODES
        return DMRG(self.problem, projected(state, self.problem.spectators), settings)

    def start_inactive(self, state: State) -> DMRG:
        """The run for the inactive phase. If its domain walls move slowly, the coexistence start replaces it."""
        self._inactive_run = self.start(state)
        return self._inactive_run

    def refined(self, state: State) -> FinishedRun:
        """The end of a run from a state that is good but for its slow modes."""
        return self.finish(self.start(state, is_precise=True))

    def tightened(self, factor: float) -> Racer:
        """A racer whose tolerance is multiplied by a factor."""
        settings = self.problem.settings
        return Racer(self.problem.with_options(rtol=factor * settings.rtol, atol=factor * settings.atol), self.rounds)

    def finish(self, run: DMRG) -> FinishedRun:
        """The end of one run."""
        return self.race([run]).runs[0]

    def race(
        self, runs: Sequence[AnyRun], is_alone: Callable[[AnyRun], bool] = lambda leader: False
    ) -> Finish[FinishedRun]:
        """Sweep until those that could matter have finished. None matters beside one that `is_alone`."""

        def is_redundant(better: AnyRun, other: AnyRun) -> bool:
            return is_alone(better) or self.have_merged(better, other)

        def standing(run: AnyRun) -> float:
            """A winner leads until it is beaten by more than its error. Its own image could pass it by rounding."""
            return run.psi + run.error if isinstance(run, FinishedRun) else run.psi

        finish = race(list(runs), self.rounds, is_redundant, mixing_margin, self._renewed, standing)
        return Finish(list(map(FinishedRun.of, finish.runs)), finish.all_merged)

    def have_merged(self, better: AnyRun, other: AnyRun) -> bool:
        """Whether the two are one state, or images of one under a symmetry."""
        problem = self.problem
        if better.chain.overlap(other.chain) ** 2 > _SAME_STATE:
            return True
        is_close = not cannot_reach(other, better.psi - mixing_margin(better))
        if not ((problem.group.cell or problem.group.others) and is_close):
            return False
        return look_alike(problem, *(each.chain.truncated(ROUGH_CUTOFF, ROUGH_BOND) for each in (better, other)))

    def has_symmetry(self, chain: Chain) -> bool:
        """Whether a chain's state has every symmetry."""
        # Half sweeps store the chain mirrored in turn. That matters only if the unit cell has several sites.
        return is_symmetric(self.problem, chain.state if self.problem.group.cell > 1 else chain.sites)

    def _renewed(self, run: AnyRun) -> AnyRun:
        """A slow run, replaced by a higher one that has its slow mode right, if there is any."""
        if not isinstance(run, DMRG) or not run.is_slow:
            return run
        if run is self._inactive_run and can_coexist(self.problem):
            self._inactive_run = None
            return max(run, self.start(coexistence_start(self.problem)), key=lambda each: each.psi)
        # Trying at powers of two keeps the cost of futile tries below that of the sweeps.
        return self._symmetrised(run) if run.half_sweeps.bit_count() == 1 else run

    def _symmetrised(self, run: DMRG) -> DMRG:
        """For a weight that is moving to the run's images: the sum over them."""
        if self._projections >= _MOST_PROJECTIONS:
            return run
        if (state := symmetrised(self.problem, run.chain.state, run.cutoff)) is None:
            return run
        if (summed := self.start(state)).psi <= run.psi:
            return run
        self._projections += 1
        return summed
