"""One DMRG run from one start: plan the truncation, sweep, estimate the error, and test whether to stop."""

import math
from collections.abc import Sequence

from ..problem.finite import Problem
from ..problem.settings import Progress, Stop
from ..tensor.kernels.environments import LARGE_BOND
from ..tensor.mps import State
from .convergence import UNPURSUED, Loss, estimate_error
from .stopping import MOSTLY_CAPPED, Stopping
from .sweep.guides import Guides
from .sweep.half_sweep import BRISK, WARY, sweep
from .truncation import Truncation

# The extra accuracy of a short chain is given up once its bond passes this, unless it is too short for that to cost.
CHEAP_BOND, CHEAP_LENGTH = 48, 14
# A large bond already carries a distant coupling, and full room for more would widen it by up to two fifths.
LEAN_ROOM = 0.3


class DMRG:
    """A state on its way up."""

    def __init__(
        self, problem: Problem, state: State, *, wary: bool, gentle: bool = False, avoided: Sequence[State] = ()
    ) -> None:
        """`wary`: slow modes are likely. `gentle`: the start has small parts that a loose cutoff would lose."""
        self.problem, self.wary, self.effort = problem, wary, WARY if wary else BRISK
        self.chain = problem.chain(state)
        self.guides = Guides(self.chain, avoided, problem.depth) if avoided else None
        self.values = [self._value()]
        self.error, self.loss = math.inf, Loss(0.0, 0.0)
        self.stop: Stop | None = None
        self.is_stand_in = False
        self.truncation = Truncation(problem.tables.L, problem.scale.local, gentle)
        self._stopping = Stopping(problem.settings.max_sweeps, self.truncation)
        self._margin = problem.scale.short_chain_margin
        self._mixer = self.chain.mixer

    @property
    def psi(self) -> float:
        """The value of the swept operator."""
        return self.values[-1]

    @property
    def half_sweeps(self) -> int:
        """How many have been made."""
        return len(self.values) - 1

    @property
    def aim(self) -> float:
        """The error to reach."""
        return self.problem.settings.tolerance(self.psi) * self._margin

    @property
    def rounding(self) -> float:
        """The error that no sweep can remove."""
        return self.problem.scale.rounding(self.psi)

    @property
    def progress(self) -> Progress:
        """Where it stands."""
        return Progress(self.half_sweeps / 2, self.psi, self.error, self.chain.bond_dimension)

    def advance(self, deficit: float = 0.0) -> None:
        """Make one half sweep. A branch that trails the best by `deficit` need not resolve much less."""
        if self.problem.tables.L > CHEAP_LENGTH and self.chain.bond_dimension > CHEAP_BOND:
            self._margin = 1.0
        self.truncation.plan(self.values, self.aim, self.rounding, deficit)

        effort, plan = self.effort, self.truncation
        totals = sweep(
            self.chain,
            self.guides,
            effort,
            plan.budget_per_bond,
            cutoff=plan.cutoff,
            mixer=self._room(),
            unit=self.problem.scale.local,
        )
        self.values.append(self._value())

        # What the steps gained, but the half sweep did not keep, went on truncation.
        lost = float(totals.gained) - (self.psi - self.values[-2])
        self.loss = loss = self.truncation.measure(lost, float(totals.discarded), float(totals.capped), self.rounding)
        self.error = estimate_error(self.values, loss, self.rounding, self.wary)
        self.stop = self._stopping.verdict(self.values, loss, self.error, self.aim, self.rounding)
        if self.wary and totals.steps:
            self.error = max(self.error, UNPURSUED * self.aim)
        if loss.capped_share > MOSTLY_CAPPED:
            self._mixer /= 2  # at the bond limit, room for more comes at the state's own expense

    def standing_in_for(self, other: "DMRG", psi: float, error: float) -> None:
        """End this branch as the rough symmetric form of another, with the value and error of the precise form."""
        self.values, self.error, self.stop, self.is_stand_in = [psi], error, other.stop, True
        self.truncation.cutoff = other.truncation.cutoff

    def _room(self) -> float:
        """The scale of the states that make room for a distant coupling."""
        if self.chain.bond_dimension < LARGE_BOND:
            return self._mixer
        # Their weight is then midway, in digits, between the state's and the cutoff.
        return min(LEAN_ROOM * self._mixer, math.sqrt(math.sqrt(self.truncation.cutoff)))

    def _value(self) -> float:
        return self.chain.value - (self.guides.cost if self.guides else 0.0)
