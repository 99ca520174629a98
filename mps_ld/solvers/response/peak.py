"""The peak of ψ″ between two fields, from the span of the states found on the way to it.

Each state is found where the span of those before puts the peak, or its flanks. At a kink that is Newton's method
on the two branches. Once the states overlap, the span also holds their coupling, and so the peak's height.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from mpo_builders.tables import Tables

from ..settings import Outcome, Settings
from .follow import follow
from .span import Member, Span

_MOST_SOLVES = 24
# A solve's error may be this share of what would move s_c by the precision, and that share of the gap.
_KINK_SHARE, _GAP_SHARE = 0.03, 4e-3
# Each solve is at most this many times tighter than the one before.
_TIGHTENING = 300
# The height counts as known when it changes by less than this share, and the gap is that many errors.
_HEIGHT_KNOWN, _GAP_KNOWN = 0.01, 30.0
# Two estimates can agree by chance, so the error is at least this share of the aim.
_UNSEEN = 0.05
_HALVINGS = 60


class Peak(NamedTuple):
    """Where ψ″ is greatest."""

    s_c: float
    error: float
    height: float
    gap: float  # between the two competing states; NaN if they are too close to resolve


class _Estimate(NamedTuple):
    s_c: float
    height: float
    gap: float
    width: float  # over which the activity drops
    drop: float


def _estimate(span: Span, low: float, high: float) -> _Estimate:
    """The span's own peak. The step of the steepest drop is narrowed until it is smooth, then ψ‴ is zeroed."""

    def slope(s: float) -> float:
        return float(span.response(s, 1).derivatives[1])

    for _ in range(_HALVINGS):
        grid = np.linspace(low, high, 7)
        rises = np.diff([slope(s) for s in grid])
        top = int(rises.argmax())
        low, high = grid[max(top - 1, 0)], grid[min(top + 2, 6)]
        if rises[max(top - 1, 0) : top + 2].min() > 0.5 * rises[top] or high - low < 1e-13 * abs(high):
            break

    def third(s: float) -> float:
        return float(span.response(s, 3).derivatives[3])

    s_c = (
        brentq(third, low, high, xtol=1e-6 * (high - low))
        if third(low) > 0 > third(high)
        else grid[top : top + 2].mean()
    )
    (_, _, height), gap = span.response(s_c, 2)
    # For two levels, height = drop²/(2·gap), and the drop takes a width of gap/drop to either side.
    drop = max(math.sqrt(2 * abs(height) * gap), float(rises.sum())) if math.isfinite(gap) else float(rises.sum())
    return _Estimate(float(s_c), float(height), gap, gap / max(drop, np.finfo(float).tiny), drop)


def find_peak(
    tables: Tables,
    h: float,
    settings: Settings,
    members: Sequence[Member],
    precision: float,
    report: Callable[[float, Outcome, Settings], None],
) -> Peak:
    """The peak between the first and the last of some states. No solve is tighter than `settings` ask."""
    low, high = members[0].s, members[-1].s
    span = Span(tables, h, (low + high) / 2)
    for member in members:
        span.add(member)
    now, allowed, error = _estimate(span, low, high), max(member.error for member in members) * _TIGHTENING, math.inf
    for _ in range(_MOST_SOLVES):
        aim = precision * max(abs(now.s_c), min(now.width, high - low))
        # Where the peak is wider than the aim, its place is that of a small tilt in ψ″.
        wanted = min(_KINK_SHARE * aim * now.drop, _GAP_SHARE * now.gap * min(1.0, 10 * aim / max(now.width, aim)))
        floor = settings.tolerance(span.response(now.s_c, 0).derivatives[0])
        wanted = max(wanted, floor)
        allowed = max(wanted, min(allowed / _TIGHTENING, _KINK_SHARE * (high - low) * now.drop * 1e-3))
        flank = min(max(now.width / 2, aim / 2), (high - low) / 4)
        places = [now.s_c + side * flank for side in (-1, 1, 0)[: 2 + (now.width > aim)]]
        good = [member.s for member in span.members if member.error <= 3 * wanted]
        distances = [min((abs(place - s) for s in good), default=math.inf) for place in places]
        if error < aim and max(distances) < flank:
            break
        asked, s = dataclasses.replace(settings, rtol=0.0, atol=allowed), places[int(np.argmax(distances))]
        report(s, outcome := follow(span, tables, s, h, asked), asked)
        before, now = now, _estimate(span, low, high)
        noise = outcome.error * (1 / now.drop + 10 * now.width / max(now.gap, outcome.error))
        is_resolved = now.gap > _GAP_KNOWN * outcome.error
        has_settled = abs(now.height - before.height) < _HEIGHT_KNOWN * now.height or not is_resolved
        known = 2 * abs(now.s_c - before.s_c) + noise + _UNSEEN * min(aim, now.width)
        error = known if has_settled and allowed <= 3 * wanted else math.inf
        if outcome.error > 3 * allowed or (math.isfinite(error) and allowed <= floor and noise > known / 2 > aim / 2):
            break
    if is_resolved:
        return Peak(now.s_c, known, now.height, now.gap)
    return Peak(now.s_c, known, now.drop**2 / (2 * (now.gap + 2 * outcome.error)), math.nan)
