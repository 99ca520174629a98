"""The peak of ψ″ between two fields, from the subspace of the states found on the way to it.

Each state is found where the subspace of those before puts the peak, or its flanks. At a kink that is Newton's method
on the two branches. Once the states overlap, the subspace also holds their coupling, and so the peak's height.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...algorithms.result import Result
from ...problem.settings import Settings
from .continuation import ContinuationSubspace
from .curve import Curve, Point, Resolution
from .follow import follow
from .mesh_peak import UNSEEN, Peak

_MOST_SOLVES = 24
# A solve's error may be this share of what would move s_c by the precision.
_KINK_SHARE = 0.03
# It may be this share of the gap.
_GAP_SHARE = 4e-3
# A state with up to this many times that error need not be solved again.
_AS_GOOD = 3.0
# An error tilts ψ″, which moves a broad peak by so many widths for each gap of error.
_TILT = 10.0
# The height is known if the gap is this many errors.
_GAP_KNOWN = 30.0
# A peak is left rough if it then has under this share of the height of another.
_FAR_LOWER = 0.1
# A peak is narrowed down on this many steps at a time.
_STEPS = 8
# A second peak is seen if it is a few of these shares of s away from the first.
_SECOND_PEAKS = Resolution(activity=0.01, at_a_peak=0.01)

Report = Callable[[float, Result[object], Settings], None]


class _Estimate(NamedTuple):
    s_c: float
    height: float
    gap: float
    width: float  # over which the activity drops
    drop: float


def _maximum(subspace: ContinuationSubspace, low: float, high: float) -> tuple[float, float] | None:
    """Where the subspace's ψ″ has its highest local maximum, and the drop in activity around it, if anywhere."""
    grid = np.linspace(low, high, _STEPS + 1)
    _, slopes, heights, thirds = np.array([subspace.response(s, 3).derivatives for s in grid]).T
    means = np.diff(slopes) / np.diff(grid)
    # A step holds a maximum if ψ″ rises from one end and falls to the other, as its slope or its mean shows.
    holds = ((thirds[:-1] > 0) | (means > heights[:-1])) & ((thirds[1:] <= 0) | (means > heights[1:]))
    if not holds.any():
        return None
    top = int(np.where(holds, np.maximum(means, np.maximum(heights[:-1], heights[1:])), -np.inf).argmax())
    (low, high), drop = grid[top : top + 2].tolist(), float(slopes[top + 1] - slopes[top])
    if thirds[top] > 0 >= thirds[top + 1] and 2 * heights[top : top + 2].min() > means[top]:
        return brentq(lambda s: subspace.response(s, 3).derivatives[3], low, high, xtol=1e-6 * (high - low)), drop
    # A kink is narrowed down to rounding.
    return ((low + high) / 2, drop) if high - low < 1e-12 * abs(high) else _maximum(subspace, low, high)


def _estimate(subspace: ContinuationSubspace, low: float, high: float) -> _Estimate | None:
    """The subspace's own peak."""
    if not (found := _maximum(subspace, low, high)):
        return None
    s_c, least_drop = found
    (_, _, height), gap = subspace.response(s_c, 2)
    # For two levels, height = drop²/(2·gap), and the drop takes a width of gap/drop to either side.
    drop = max(math.sqrt(2 * abs(height) * gap), least_drop) if math.isfinite(gap) else least_drop
    return _Estimate(s_c, float(height), gap, gap / max(drop, np.finfo(float).tiny), drop)


def peaks_in_subspace(
    subspace: ContinuationSubspace, settings: Settings, precision: float, report: Report, to_beat: float
) -> list[Peak]:
    """The peaks between a subspace's first and last state. No solve is tighter than `settings` ask.

    None is made for a peak that stays far below the height `to_beat`.
    """
    low, high = subspace.training[0].s, subspace.training[-1].s
    noise = max(known.error for known in subspace.training)
    refined = partial(_refined, subspace, settings=settings, precision=precision, report=report)
    if not (highest := refined(low, high, to_beat)):
        return []

    def point(s: float, enough: float) -> Point:
        psi, slope = subspace.response(s, 1).derivatives
        return Point(psi, 0.0, -slope)

    # The states found on the way may be of a third phase, which has a second transition.
    mesh = Curve(point, low, high, _SECOND_PEAKS).mesh
    brackets = [mesh.s[[top - 1, top + 2]].tolist() for top in mesh._replace(error=mesh.error + noise).peaks()]
    apart = [(left, right) for left, right in brackets if not left <= highest.s_c <= right]
    return [highest, *filter(None, (refined(*ends, max(highest.height, to_beat)) for ends in apart))]


def _refined(
    subspace: ContinuationSubspace,
    low: float,
    high: float,
    to_beat: float,
    settings: Settings,
    precision: float,
    report: Report,
) -> Peak | None:
    """The highest peak between two fields, if any."""
    if not (now := _estimate(subspace, low, high)):
        return None
    error = math.inf
    for made in range(_MOST_SOLVES):
        if now.height < _FAR_LOWER * to_beat:
            return Peak(now.s_c, (high - low) / 2, now.height, True)
        tolerance = precision * max(abs(now.s_c), min(now.width, high - low))
        floor = settings.tolerance(subspace.response(now.s_c, 0).derivatives[0])
        # The gap shows once both flanks have been solved. One that no solve could resolve asks for no accuracy.
        for_the_gap = _GAP_SHARE * now.gap if made >= 2 and now.gap > _GAP_KNOWN * floor else math.inf
        allowed = max(floor, min(_KINK_SHARE * tolerance * now.drop, for_the_gap))
        # The next solve is on the flank that lies further from any state as good as that.
        offset = min(max(now.width, tolerance) / 2, (high - low) / 4)
        good = [known.s for known in subspace.training if known.error <= _AS_GOOD * allowed]
        flanks = now.s_c - offset, now.s_c + offset
        distance, s = max((min((abs(flank - each) for each in good), default=math.inf), flank) for flank in flanks)
        if made >= 2 and distance < offset and error < (math.inf if allowed == floor else tolerance):
            break
        asked = dataclasses.replace(settings, rtol=0.0, atol=allowed)
        report(s, result := follow(subspace, s, asked), asked)
        before = now
        if not (now := _estimate(subspace, low, high)):
            return None
        noise = result.error * (1 / now.drop + _TILT * now.width / max(now.gap, result.error))
        error = 2 * abs(now.s_c - before.s_c) + noise + UNSEEN * min(tolerance, now.width)
        if result.error > _AS_GOOD * allowed:
            break
    if now.gap > _GAP_KNOWN * result.error:
        return Peak(now.s_c, error, now.height, True, now.gap)
    return Peak(now.s_c, error, now.drop**2 / (2 * (now.gap + 2 * result.error)), False)
