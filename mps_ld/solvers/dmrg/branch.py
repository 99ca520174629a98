"""One DMRG run from one start. It sets its own cutoff, and knows its error after every half sweep."""

import math
from collections.abc import Sequence

import numpy as np

from mpo_builders.tables import Array

from ...runtime.machine import blas_threads
from ...tensor.gemm import LARGEST_TILED
from ...tensor.mps import State
from ..problem import Problem
from . import local
from .avoid import Avoidance
from .error import remaining_gain, truncation_error

# The share of the tolerance that truncation may lose in a half sweep.
LOSS_SHARE = 1 / 6
# Until then it may lose this share of the last gain, so early half sweeps run at small bonds.
EARLY_LOSS = 4e-4
CHEAP_BOND = 48
_NOTHING = np.zeros((0, 0))


class Branch:
    """A state on its way up."""

    def __init__(
        self, problem: Problem, state: State, *, wary: bool, gentle: bool = False, avoided: Sequence[State] = ()
    ) -> None:
        """`wary`: slow modes are likely. `gentle`: the start has small parts that a loose cutoff would lose."""
        self.problem, self.wary, self.gentle = problem, wary, gentle
        self.chain = problem.chain(state)
        self.avoidance = Avoidance(self.chain, avoided, problem.depth) if avoided else None
        self.values = [self._value()]
        self.error = math.inf
        self.limit = ""  # set once further half sweeps are pointless
        self.cutoff = 0.0
        self.same_state = 0.9  # the squared overlap past which a lower branch has nothing to add to this one
        self._early_budget = math.inf
        self._loss_share = LOSS_SHARE
        self._loss_per_weight = problem.local_scale
        self._stalled = 0
        # While a short chain's bonds are small it costs nothing, so its profiles get more than was asked for.
        self._margin = problem.short_chain_margin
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

    def _value(self) -> float:
        return self.chain.value - (self.avoidance.penalty * self.avoidance.weight if self.avoidance else 0.0)

    def advance(self, deficit: float = 0.0) -> None:
        """Make one half sweep. A branch that trails the best by `deficit` need not resolve much less."""
        problem = self.problem
        if self._margin < 1 and problem.tables.L > 14 and self.chain.bond_dimension > CHEAP_BOND:
            self._margin = 1.0
        rounding = problem.rounding(self.psi)
        final_budget = max(self._loss_share * self.aim, rounding / 20)
        budget = final_budget
        if self.half_sweeps and not self.gentle:
            self._early_budget = min(self._early_budget, EARLY_LOSS * abs(self.psi - self.values[-2]))
            budget = max(budget, self._early_budget, EARLY_LOSS * deficit / 10)
        ledger = self._sweep(budget / problem.tables.L)

        self.values.append(self._value())
        gain, dropped = self.psi - self.values[-2], float(ledger[local.DROPPED])
        loss = max(0.0, float(ledger[local.GAINED]) - gain)
        if loss > 4 * rounding and dropped > 0:
            self._loss_per_weight = min(max(loss / dropped, problem.local_scale / 100), problem.local_scale * 10)
        else:
            loss = min(loss, dropped * problem.local_scale)
        capped_share = float(ledger[local.CAPPED]) / dropped if dropped else 0.0
        rounding = problem.rounding(self.psi)
        truncation = truncation_error(loss, capped_share)
        self.error = truncation + remaining_gain(self.values, rounding, self.wary) + rounding

        if capped_share > 0.5:
            self._spread /= 2  # at the bond limit, room for more comes at the state's own expense
        # Truncation can also drive the value round a cycle, with no net gain.
        circling = self.half_sweeps > 10 and max(self.values[-6:]) - max(self.values[:-6]) < max(loss / 20, rounding)
        settled = circling or abs(gain) < max(loss / 4, rounding)
        if self.error <= max(self.aim, 2 * rounding) and self.half_sweeps >= 2:
            self.limit = "rounding"
        elif settled and capped_share > 0.2:
            self._stalled += circling or abs(gain) < max(loss / 50, rounding)
            self.limit = "max_bond" if self._stalled >= 4 else ""
        elif settled and budget <= final_budget:
            self._loss_share /= 3
            self._stalled += final_budget <= rounding / 20
            self.limit = "rounding" if self._stalled >= 6 else ""
        if not self.limit and self.half_sweeps >= 2 * problem.settings.max_sweeps:
            self.limit = "max_bond" if capped_share > 0.5 and truncation > self.aim else "max_sweeps"

    def _sweep(self, budget_per_bond: float) -> Array:
        chain, avoidance = self.chain, self.avoidance
        # Once it has been set from a measured loss, the cutoff only falls: otherwise it can cycle.
        ceiling = self.cutoff if self.half_sweeps >= 2 else 1e-5
        self.cutoff = min(budget_per_bond / self._loss_per_weight, ceiling)
        ledger = np.zeros(local.LEDGER_SIZE)
        ledger[[local.CUTOFF, local.MAX_BOND]] = self.cutoff, chain.max_bond
        ledger[local.SPREAD] = self._spread
        ledger[local.NEGLIGIBLE] = budget_per_bond / (300 if self.wary else 30)
        ledger[[local.REDUCTION, local.MAX_STEPS]] = (0.003, 40) if self.wary else (0.02, 30)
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
                ledger,
            )
            if avoidance:
                avoidance.passed(site, result[0])
            return result

        with blas_threads.released(large=chain.bond_dimension > LARGEST_TILED):
            chain.half_sweep(update)
        if avoidance:
            avoidance.turned()
        return ledger
