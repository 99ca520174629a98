"""One DMRG run from one start: plan the truncation, sweep, estimate the error, and test whether to stop."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...runtime.threads import blas_threads
from ...tensor.gemm import LARGEST_TILED
from ...tensor.mps import State
from ..problem import Problem
from ..settings import Stop
from . import local
from .avoid import Avoidance
from .error import estimate_error
from .stopping import MOSTLY_CAPPED, Stopping
from .truncation import Truncation

# The extra accuracy of a short chain is given up once its bond passes this, unless it is too short for that to cost.
CHEAP_BOND, CHEAP_LENGTH = 48, 14
# The squared overlap past which a lower branch has nothing to add to a higher one.
SAME_STATE = 0.9
_NOTHING = np.zeros((0, 0))


class Effort(NamedTuple):
    """How far each step goes."""

    negligible: float  # a gain not worth a step, as a share of one bond's budget
    reduction: float  # the same, as a share of what the step has gained so far
    max_steps: int


# Slow modes move only if each step is solved well.
BRISK, WARY = Effort(1 / 30, 0.02, 30), Effort(1 / 300, 0.003, 40)


class Branch:
    """A state on its way up."""

    def __init__(
        self, problem: Problem, state: State, *, wary: bool, gentle: bool = False, avoided: Sequence[State] = ()
    ) -> None:
        """`wary`: slow modes are likely. `gentle`: the start has small parts that a loose cutoff would lose."""
        self.problem, self.wary = problem, wary
        self.chain = problem.chain(state)
        self.avoidance = Avoidance(self.chain, avoided, problem.depth) if avoided else None
        self.values = [self._value()]
        self.error = math.inf
        self.stop: Stop | None = None
        self.same_state = SAME_STATE
        self.truncation = Truncation(problem.tables.L, problem.scale.local, gentle)
        self._stopping = Stopping(problem.settings.max_sweeps, self.truncation)
        self._margin = problem.scale.short_chain_margin
        self._spread = self.chain.spread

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

    def advance(self, deficit: float = 0.0) -> None:
        """Make one half sweep. A branch that trails the best by `deficit` need not resolve much less."""
        if self.problem.tables.L > CHEAP_LENGTH and self.chain.bond_dimension > CHEAP_BOND:
            self._margin = 1.0
        self.truncation.plan(self.values, self.aim, self.rounding, deficit)

        totals = self._sweep()
        self.values.append(self._value())

        # What the steps gained, but the half sweep did not keep, went on truncation.
        lost = float(totals.gained) - (self.psi - self.values[-2])
        loss = self.truncation.measure(lost, float(totals.dropped), float(totals.capped), self.rounding)
        self.error = estimate_error(self.values, loss, self.rounding, self.wary)
        self.stop = self._stopping.verdict(self.values, loss, self.error, self.aim, self.rounding)
        if loss.capped_share > MOSTLY_CAPPED:
            self._spread /= 2  # at the bond limit, room for more comes at the state's own expense

    def _value(self) -> float:
        return self.chain.value - (self.avoidance.penalty * self.avoidance.weight if self.avoidance else 0.0)

    def _sweep(self) -> local.Ledger:
        chain, avoidance, effort = self.chain, self.avoidance, WARY if self.wary else BRISK
        ledgers = local.new_ledgers(
            cutoff=self.truncation.cutoff,
            max_bond=chain.max_bond,
            spread=self._spread,
            negligible=effort.negligible * self.truncation.budget_per_bond,
            reduction=effort.reduction,
            max_steps=effort.max_steps,
        )
        blocks, means, (extend, _, pair, distant, _) = chain.blocks, chain.means, chain.terms

        def update(site: int, centre: Array, following: Array) -> tuple[Array, Array, Array]:
            avoided = avoidance.vectors(site) if avoidance else _NOTHING
            result = local.optimise_pair(
                centre,
                following,
                blocks[site],
                blocks[site + 2],
                pair[site],
                extend[site],
                distant[site],
                means[site + 1],
                avoided,
                ledgers,
            )
            if avoidance:
                avoidance.passed(site, result[0])
            return result

        with blas_threads.released(large=chain.bond_dimension > LARGEST_TILED):
            chain.half_sweep(update)
        if avoidance:
            avoidance.turned()
        return ledgers[0]
