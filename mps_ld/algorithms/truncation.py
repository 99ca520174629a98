"""The cutoff schedule: loose while half sweeps still gain much, and at the end set by the error to be reached.

In units of ψ: a run's *tolerance* is the error that it must reach, the *budget* is what truncation may cost in one half
sweep, and the *loss* is what it did cost. The *cutoff* is the weight that one bond may discard.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ..problem.scale import Scale

# A *rough* state has this cutoff and bond. That keeps its phase and its density profile, and so does for a start.
ROUGH_CUTOFF = 1e-8
ROUGH_BOND = 32


@dataclass(frozen=True)
class ScheduleSettings:
    """How the budget is set."""

    final_share: float = 1 / 5  # of the tolerance, which leaves the rest to the estimate's safety factors
    tightening: float = 3.0  # that share is divided by this whenever a run stalls above its tolerance
    trailing_share: float = 5e-3  # of a run's deficit to the best one, which is all that it needs to resolve
    least_budget: float = 1 / 20  # in rounding errors
    measurable_loss: float = 4.0  # in rounding errors
    loosest_cutoff: float = 1e-5
    least_loss_per_weight: float = 1 / 100  # in units of a site's scale


# The true cost of truncation over the loss measured in a half sweep. docs/accuracy.md has the calibration.
_TRUNCATION_FACTOR = 3.0
# The same at the bond limit, which also keeps the neighbouring bonds from revealing more.
_CAPPED_FACTOR = 20.0


class Loss(NamedTuple):
    """What truncation cost in one half sweep."""

    value: float  # in ψ
    capped_share: float  # the share of it that the bond limit forced

    @property
    def error(self) -> float:
        """What a larger bond would add."""
        return self.value * (_TRUNCATION_FACTOR + (_CAPPED_FACTOR - _TRUNCATION_FACTOR) * self.capped_share)


class CutoffSchedule:
    """Turns a budget into a cutoff, by the loss per discarded weight that it measures as it goes."""

    settings = ScheduleSettings()

    def __init__(self, scale: Scale) -> None:
        self._scale, self._share, self._loss_per_weight = scale, self.settings.final_share, scale.local
        self.cutoff = 0.0
        self.budget_per_bond = 0.0
        self.is_final = False  # whether the tolerance sets the budget, and no longer the gains
        self.is_at_rounding = False

    def plan(
        self, tolerance: float, rounding: float, deficit: float, early: float = 0.0, may_rise: bool = True
    ) -> None:
        """Set the cutoff for the next half sweep. `early` is a budget that the run can afford while it gains much."""
        settings = self.settings
        final_budget = max(self._share * tolerance, settings.least_budget * rounding)
        budget = max(final_budget, early, settings.trailing_share * deficit)
        self.is_final, self.is_at_rounding = budget <= final_budget, final_budget <= settings.least_budget * rounding
        self.budget_per_bond = budget / self._scale.L
        ceiling = settings.loosest_cutoff if may_rise else self.cutoff
        self.cutoff = min(self.budget_per_bond / self._loss_per_weight, ceiling)

    def measure(self, lost: float, discarded: float, capped: float, rounding: float) -> Loss:
        """A half sweep's loss, from the value `lost` and the weight `discarded`, `capped` of it by the bond limit."""
        lost, settings, unit = max(0.0, lost), self.settings, self._scale.local
        if lost > settings.measurable_loss * rounding and discarded > 0:
            self._loss_per_weight = max(lost / discarded, settings.least_loss_per_weight * unit)
        else:
            # Most of it may be rounding, and a weight cannot cost more than this.
            lost = min(lost, discarded * unit)
        return Loss(lost, capped / discarded if discarded else 0.0)

    def tighten(self) -> None:
        """Lose less from now on."""
        self._share /= self.settings.tightening
