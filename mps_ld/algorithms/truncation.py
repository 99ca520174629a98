"""How much a half sweep may truncate. The cutoff follows the gains: loose at first, and set by the aim at the end.

In units of ψ: the *aim* is the error that a branch must reach, the *budget* is what truncation may cost in one
half sweep, and the *loss* is what it did cost. In units of weight, the squared norm: the *cutoff* is what one bond
may drop, and *dropped* is what all of them did.
"""

import math
from collections.abc import Sequence

from .convergence import Loss

# The share of the aim that the last half sweeps may lose. It is divided by TIGHTENING while that is too much.
LOSS_SHARE, TIGHTENING = 1 / 5, 3
# Until then they may lose this share of the last gain, so early half sweeps run at small bonds.
EARLY_LOSS = 4e-4
# A branch that trails the best need not resolve less than this share of its deficit.
TRAILING_LOSS = 5e-3
# In units of the rounding error: the least budget, and the least loss that can be measured.
LEAST_BUDGET, MEASURABLE = 1 / 20, 4
LOOSEST_CUTOFF = 1e-5
# The range of the loss per weight dropped, in units of a site's scale.
CHEAPEST_WEIGHT, DEAREST_WEIGHT = 1 / 100, 10


class Truncation:
    """Turns a budget in ψ into a cutoff on weight, at an exchange rate that it measures as it goes."""

    def __init__(self, L: int, local_scale: float, gentle: bool) -> None:
        """`gentle`: the start has small parts that a loose cutoff would lose."""
        self._L, self._scale, self._gentle = L, local_scale, gentle
        self._share, self._early_budget, self._loss_per_weight = LOSS_SHARE, math.inf, local_scale
        self.cutoff = 0.0
        self.budget_per_bond = 0.0
        self.is_final = False  # whether the aim sets the budget, and no longer the gains
        self.is_at_rounding = False

    def plan(self, values: Sequence[float], aim: float, rounding: float, deficit: float, least: float = 0.0) -> None:
        """Set the cutoff for the half sweep that follows `values`. Its budget is no less than `least`."""
        budget = final_budget = max(self._share * aim, LEAST_BUDGET * rounding)
        if len(values) > 1 and not self._gentle:
            self._early_budget = min(self._early_budget, EARLY_LOSS * abs(values[-1] - values[-2]))
            budget = max(budget, self._early_budget)
        budget = max(budget, TRAILING_LOSS * deficit, least)
        self.is_final, self.is_at_rounding = budget <= final_budget, final_budget <= LEAST_BUDGET * rounding
        self.budget_per_bond = budget / self._L
        # After the first sweep the cutoff only falls: otherwise it can cycle. Nor may it undo a start that was good.
        was_good = len(values) == 2 and self.is_final and abs(values[1] - values[0]) < aim
        ceiling = self.cutoff if len(values) > 2 or was_good else LOOSEST_CUTOFF
        self.cutoff = min(self.budget_per_bond / self._loss_per_weight, ceiling)

    def measure(self, lost: float, discarded: float, capped: float, rounding: float) -> Loss:
        """A half sweep's loss, from the value `lost` and the weight `discarded`, `capped` of it by the bond limit."""
        lost = max(0.0, lost)
        if lost > MEASURABLE * rounding and discarded > 0:
            self._loss_per_weight = min(
                max(lost / discarded, CHEAPEST_WEIGHT * self._scale), DEAREST_WEIGHT * self._scale
            )
        else:
            # Most of it may be rounding, and a weight cannot cost more than this.
            lost = min(lost, discarded * self._scale)
        return Loss(lost, capped / discarded if discarded else 0.0)

    def tighten(self) -> None:
        """Lose less from now on."""
        self._share /= TIGHTENING
