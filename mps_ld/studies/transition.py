"""Where the susceptibility peaks."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpo_builders import checks
from mpo_builders.statement import Model, require_model
from mpo_builders.tables import Array, tables_of
from mpo_builders.tables.balance import is_reversible_around

from ..api.diagnose import warn_if_reducible
from ..api.solve import solve_quietly
from ..runtime.defaults import ATOL, MAX_SWEEPS, RTOL
from ..runtime.threads import blas_threads
from ..runtime.warning_classes import ConvergenceWarning
from ..solvers.response.peak import Peak, find_peak
from ..solvers.response.span import Member, widest_span
from ..solvers.settings import Outcome, Settings
from .derivatives import has_span
from .scaling import PowerLaw, fit_scaling

# Release 0.1.0 defined the last two here, and its pickles say so.
__all__ = ["Transition", "find_transition", "transition_of", "PowerLaw", "fit_scaling"]  # noqa: RUF022

HIGHEST_FIELD = 3.0
PRECISION = 1e-3
_MOST_SOLVES = 120
# The search starts where the activity is within this share of its value at s = 0, or of that share of the escape rate.
_NEARLY_UNBIASED, _LEAST_ACTIVITY = 0.1, 0.1
# DMRG's first look at the curve needs no more than this.
_SURVEY_RTOL = 1e-5
# A step whose mean is this share of the steepest one's may hold the peak instead.
_TALL = 0.3
# Before there is said to be no peak, no step holds more than this share of the whole drop in activity.
_HIDDEN_DROP = 0.05


@dataclass(frozen=True)
class Transition:
    """The peak of the susceptibility ψ''(s)/L.

    Attributes:
        model: The chain.
        s_c: Where the peak lies; NaN if there is none.
        error: An estimate of the error of `s_c`.
        susceptibility: The height of the peak; a lower bound unless it is `resolved`.
        resolved: Whether the height is known. If not, the peak is narrower than `error`.
        converged: Whether every solve did.
        status: The outcome in words.
        solves: How many solves it took.
        gap: The least gap between the two competing states, from DMRG if the peak is `resolved`; otherwise NaN.
    """

    model: Model
    s_c: float
    error: float
    susceptibility: float
    resolved: bool
    converged: bool
    status: str
    solves: int
    gap: float = math.nan

    @property
    def found(self) -> bool:
        """Whether there is a peak."""
        return math.isfinite(self.s_c)


def find_transition(
    model: Model,
    *,
    bracket: tuple[float, float] | None = None,
    precision: float = PRECISION,
    h: float = 0.0,
    method: str = "dmrg",
    rtol: float = RTOL,
    atol: float = ATOL,
    max_bond: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
    seed: int = 0,
    progress: Callable[[int, float], None] | None = None,
) -> Transition:
    """Find the s at which the susceptibility has its highest local maximum.

    The drop in activity between two values of s is the integral of the susceptibility, so no peak is
    too narrow to be seen. Loose solves find the step with the steepest drop. DMRG then closes in through the span
    of the states found, and solves only as tightly as s_c needs. The exact method and driven
    chains go on halving the step.

    Args:
        model: The chain.
        bracket: The range of s to search; by default −3 to 3. With detailed balance and no negative weight, negative s
            is searched only if positive s has no peak.
        precision: The relative error in s_c to aim for.
        progress: Called with the number of solves so far and the latest s. The other keywords go to `solve`.
    """
    settings = Settings(method, rtol, atol, max_bond, max_sweeps, seed)
    warn_if_reducible(require_model(model))
    found = transition_of(model, h, settings, bracket, checks.real("precision", precision, 1e-10, 0.5), progress)
    if not found.converged:
        warnings.warn(f"{model}: {found.status}.", ConvergenceWarning, stacklevel=2)
    return found


def transition_of(
    model: Model,
    h: float,
    settings: Settings,
    bracket: tuple[float, float] | None,
    precision: float,
    progress: Callable[[int, float], None] | None,
) -> Transition:
    """`find_transition` with checked settings and no warning."""
    curve = _Curve(model, h, settings, progress)
    if bracket is None:
        # The other side is searched too if its fields can quieten the chain, or if this one has no peak.
        for side in (1, -1):
            if side > 0 or not curve.is_one_sided or _steps(curve).top is None:
                _approach_zero(curve, side * HIGHEST_FIELD)
                _uncover_peak(curve)
    else:
        low, high = (checks.fields(end, h)[0] for end in bracket)
        if not low < high:
            raise ValueError(f"bracket must be (low, high) with low < high, not {bracket}.")
        for s in np.linspace(low, high, 9).tolist():
            curve.add(s)
        # A peak inside an end step shows only once that step is cut.
        for fraction in (1 / 32, 1 / 256):
            curve.add(low + fraction * (high - low))
            curve.add(high - fraction * (high - low))
    _uncover_peak(curve)
    gap = math.nan
    if curve.is_swept:
        s_c, error, height, gap = _through_span(curve, precision)
        resolved = math.isfinite(gap)
    else:
        s_c, error, height, resolved = _close_in(curve, precision)
    status = "resolved peak" if resolved else "peak narrower than the error"
    if error > 1.5 * precision * abs(s_c):
        status += "; the solves' errors keep s_c from the precision asked for: lower rtol and atol"
    if math.isnan(s_c):
        status = f"no peak for s from {min(curve.points):g} to {max(curve.points):g}"
    if curve.trouble:
        status += f"; some solves did not converge ({curve.trouble})"
    return Transition(model, s_c, error, height / model.L, resolved, not curve.trouble, status, curve.solves, gap)


class _Curve:
    """ψ, its error and the whole chain's activity at the values of s tried so far."""

    def __init__(
        self, model: Model, h: float, settings: Settings, progress: Callable[[int, float], None] | None
    ) -> None:
        self.model, self.h, self._progress = model, checks.fields(0, h)[1], progress
        tables = tables_of(model)
        self.settings, self.is_swept = settings.in_units_of(tables), has_span(model, 0.0, settings)
        self.is_one_sided = tables.weight_range[0] >= 0 and is_reversible_around(tables, 0.0)
        self.escape_rate = 0.0  # of the whole chain, at the first s
        self.points: dict[float, tuple[float, float, float]] = {}
        self.members: dict[float, Member] = {}
        self.trouble, self.solves = "", 0

    def add(self, s: float) -> float:
        """Solve at s, and return the activity."""
        settings = self.settings
        if self.is_swept:
            settings = dataclasses.replace(settings, rtol=max(settings.rtol, _SURVEY_RTOL))
        solution = solve_quietly(self.model, s, self.h, settings)
        self.escape_rate = self.escape_rate or solution.escape_rate * self.model.L
        self.points[s] = solution.psi, solution.error, solution.activity * self.model.L
        if self.is_swept:
            self.members[s] = Member(s, solution.tensors, solution.error)
        self.count(s, "" if solution.error <= settings.tolerance(solution.psi) else solution.status)
        return self.points[s][2]

    def count(self, s: float, trouble: str) -> None:
        """Note one solve."""
        self.solves, self.trouble = self.solves + 1, trouble or self.trouble
        if self._progress:
            self._progress(self.solves, s)

    def columns(self) -> Array:
        """s, ψ, error and activity, in order of s."""
        return np.array([(s, *values) for s, values in sorted(self.points.items())]).T


class _Steps(NamedTuple):
    """The steps between a curve's points."""

    widths: Array
    means: Array  # of ψ″ over each
    noise: Array
    top: int | None  # the highest local maximum that stands out of the noise


def _steps(curve: _Curve) -> _Steps:
    s, _, errors, activity = curve.columns()
    widths = np.diff(s)
    means = -np.diff(activity) / widths
    # By convexity, an error ε in ψ allows about √(ε·ψ'') in its slope.
    noise = np.sqrt((errors[1:] + errors[:-1]) * abs(means)) / widths
    peaks = [step for step in range(1, len(means) - 1) if means[step] >= max(means[step - 1], means[step + 1])]
    peaks = [step for step in peaks if means[step] - noise[step] > max(means[:step].min(), means[step + 1 :].min())]
    return _Steps(widths, means, noise, max(peaks, key=lambda step: means[step] - noise[step], default=None))


def _approach_zero(curve: _Curve, s: float) -> None:
    """Halve s until the activity is nearly what it is without a field."""
    unbiased = curve.points[0.0][2] if 0.0 in curve.points else curve.add(0.0)
    # A current can be 0 there.
    near = _NEARLY_UNBIASED * max(abs(unbiased), _LEAST_ACTIVITY * curve.escape_rate)
    while abs(curve.add(s) - unbiased) > near and abs(s) > 1e-12:
        s /= 2


def _uncover_peak(curve: _Curve) -> None:
    """While no step stands out, halve the one with the largest drop: a jump can hide where the curve is falling."""
    while (steps := _steps(curve)).top is None and len(curve.points) < _MOST_SOLVES:
        drops = (steps.means - steps.noise) * steps.widths
        if drops.max() <= _HIDDEN_DROP * abs(drops).sum():
            return
        step = int(drops.argmax())
        curve.add(sorted(curve.points)[step] + float(steps.widths[step]) / 2)


def _through_span(curve: _Curve, precision: float) -> Peak:
    tables = tables_of(curve.model)
    while True:
        (widths, means, _, top), s = _steps(curve), sorted(curve.points)
        if top is None:
            return Peak(math.nan, math.nan, math.nan, math.nan)
        # The peak may lie in a tall neighbour of the steepest step.
        first, last = top - (means[top - 1] > _TALL * means[top]), top + 1 + (means[top + 1] > _TALL * means[top])
        if s[last] - s[first] <= widest_span(tables) or len(s) >= _MOST_SOLVES:
            break
        step = first + int(widths[first:last].argmax())
        curve.add(s[step] + float(widths[step]) / 2)

    def report(field: float, outcome: Outcome, asked: Settings) -> None:
        curve.count(field, "" if outcome.error <= asked.tolerance(outcome.psi) else asked.advice(outcome.stop))

    with blas_threads.single():
        members = [curve.members[each] for each in s[first : last + 1]]
        return find_peak(tables, curve.h, curve.settings, members, precision, report)


def _close_in(curve: _Curve, precision: float) -> tuple[float, float, float, bool]:
    """(s_c, error, ψ'' at the peak, whether the peak is resolved), by halving steps."""
    vertices: list[float] = []
    fits: list[tuple[float, float, float]] = []
    while True:
        (s, psi, _, activity), (widths, means, noise, top) = curve.columns(), _steps(curve)
        if top is None:
            return math.nan, math.nan, math.nan, False
        near = slice(top - 1, top + 2)
        middle, shoulders = (s[top] + s[top + 1]) / 2, means[[top - 1, top + 1]] / means[top]
        aim, spent = precision * max(abs(middle), widths[top]), len(s) >= _MOST_SOLVES
        if shoulders.min() > 0.8:
            centres = (s[:-1] + widths / 2)[near]
            curvature, slope, height = np.polyfit((centres - middle) / widths[top], means[near], 2)
            vertices.append(middle - widths[top] * slope / min(2 * curvature, -1e-300))
            # That bound is reached only by an error along the slowest mode; truncation's lies elsewhere.
            blur = widths[top] * min(1.0, noise[near].max() / abs(curvature) / 30)
            drift = np.ptp(vertices[-3:]) if len(vertices) >= 3 else widths[near].max()
            # A parabola misplaces a lopsided peak, by an amount that falls as the square of the steps.
            drift += 0.1 * widths[near].max() * math.sqrt(1 - shoulders.min())
            fits.append((float(drift + blur), float(vertices[-1]), float(height - slope**2 / (4 * curvature))))
            if drift + blur < aim or blur > drift or spent:
                error, s_c, peak = min(fits)
                return s_c, error, peak, True
        elif widths[top] < aim or spent or noise[top] > means[top] / 2:
            # The two branches' tangents cross at the kink. A tall shoulder may hold the peak instead.
            drop = activity[top] - activity[top + 1]
            crossing = s[top] + (psi[top] - psi[top + 1] - activity[top + 1] * widths[top]) / drop
            reach = widths[top] + np.sum(widths[[top - 1, top + 1]] * (shoulders > _TALL))
            return float(np.clip(crossing, s[top], s[top + 1])), float(reach), float(means[top]), False
        step = top - 1 + int(np.argmax((widths * np.maximum(means, 0) ** 0.5)[near]))
        curve.add(float(s[step] + widths[step] / 2))
