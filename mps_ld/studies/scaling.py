"""How s_c moves with L."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpo_builders import checks
from mpo_builders.tables import Array

if TYPE_CHECKING:
    from .transition import Transition


class PowerLaw(NamedTuple):
    """s_c = amplitude · L^(−alpha)."""

    alpha: float
    error: float
    amplitude: float


def fit_scaling(transitions: Sequence[Transition]) -> PowerLaw:
    """Fit s_c ∝ L^(−α) by least squares on the logarithms.

    The error of α is from the scatter about the line and the points' own errors. It leaves out
    corrections to scaling, so drop the shortest chains and see whether α moves.
    """
    for each in transitions:
        checks.result_of("find_transition", each, "s_c")
    fit = power_law(np.array([(each.model.L, each.s_c, each.error) for each in transitions]).reshape(-1, 3))
    if math.isnan(fit.alpha):
        raise ValueError("A fit needs transitions at positive s for at least two lengths.")
    return fit


def power_law(rows: Array) -> PowerLaw:
    """The fit to rows of (L, s_c, error). It is NaN without two lengths that have a positive s_c."""
    usable = rows[rows[:, 1] > 0]
    if len(set(usable[:, 0])) < 2:
        return PowerLaw(math.nan, math.nan, math.nan)
    x, y = np.log(usable[:, :2]).T
    slope, intercept = np.polyfit(x, y, 1)
    scatter = np.sum((y - slope * x - intercept) ** 2) / max(len(x) - 2, 1)
    leverage = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    error = math.sqrt(leverage**2 @ (scatter + (usable[:, 2] / usable[:, 1]) ** 2))
    return PowerLaw(float(-slope), error, math.exp(intercept))
