"""Derivatives of ψ at one s, from the subspace of the leading state and a few neighbours."""

import math
from collections.abc import Callable

import numpy as np

from mpo_builders.tables import Array, Tables

from ...problem.settings import Settings
from .continuation import ContinuationSubspace, TrainingState
from .follow import follow

# A neighbour should differ from the state by about this weight.
_WANTED = 1e-3
# It is kept if it is clear of rounding, and within the smooth range.
_LEAST = 2e-5
_MOST = 0.05
# The first try, as a share of s, or of 1/L where s·L is below the next number.
_FIRST_STEP = 0.03
_AS_GOOD_AS_ZERO = 1e-4
# In units of 1/weight, beyond which the operator itself changes much.
_LONGEST_STEP = 0.1
_MOST_TRIES = 4
# Further neighbours, in steps.
_PLACES = (1, -2, 2, -3, 3, -4)
# They are added until the derivatives change by less than this share.
_GOOD_ENOUGH = 1e-5
# The error left is the last change, times so many ratios of the last two changes if that is less.
_DECAY_SAFETY = 3.0
# It is at least this many times what one neighbour adds.
_JACKKNIFE = 3.0
# More neighbours are added while that is over this share.
_MOST_DOUBT = 1e-3
# A neighbour gains ψ″·step²/2 on the state. Its error may be this share of that gain.
_MOST_SHARE = 1e-5
# It is no more than so many rtol.
_SHARE_IN_RTOL = 1e5
# Each order past the second multiplies it by this.
_STRICTER = 0.01


def derivatives(
    tables: Tables, h: float, settings: Settings, centre: TrainingState, order: int, report: Callable[[float], None]
) -> tuple[Array, Array]:
    """ψ′, ψ″, … up to the order, and their errors. `report` gets each further s that has been solved."""
    s, subspace = centre.s, ContinuationSubspace(tables, h, centre.s)
    subspace.add(centre)
    share = min(_MOST_SHARE, _SHARE_IN_RTOL * settings.rtol) * _STRICTER ** max(0, order - 2)

    def solve_at(offset: float) -> Array:
        follow(subspace, s + offset, settings, share)
        report(s + offset)
        return subspace.response(s, order).derivatives[1:]

    weight = tables.weight_scale
    longest = _LONGEST_STEP / weight
    step = min(
        longest, _FIRST_STEP * (abs(s) if abs(s) * weight * tables.L > _AS_GOOD_AS_ZERO else 1 / (weight * tables.L))
    )
    for tries_left in reversed(range(_MOST_TRIES)):
        values, moved = solve_at(-step), max(subspace.infidelity(0, -1), 1e-16)
        if not tries_left or _LEAST < moved < _MOST or (moved <= _LEAST and step == longest):
            break
        # A neighbour in the other phase says only that the step was far too long.
        step = min(longest, step * math.sqrt(_WANTED / moved) * (0.3 if moved > 0.5 else 1))

    powers = np.arange(1, order + 1)
    change = abs(values - subspace.response(s, order, [0]).derivatives[1:])
    for count, place in enumerate(_PLACES, 3):
        earlier, before, values = values, change, solve_at(place * step)
        change = abs(values - earlier)
        left = change * np.minimum(1.0, _DECAY_SAFETY * change / np.maximum(before, np.finfo(float).tiny + change))
        # What the states' own errors can do to a curve through them.
        noise = max(known.error for known in subspace.training) * (2 / step) ** powers
        doubt = _JACKKNIFE * _most_that_one_adds(subspace, s, order)
        has_settled = left <= np.maximum(noise, _GOOD_ENOUGH * abs(values))
        if count > order and (has_settled & (doubt <= np.maximum(noise, _MOST_DOUBT * abs(values)))).all():
            break
    return values, np.maximum(left, doubt) + noise


def _most_that_one_adds(subspace: ContinuationSubspace, s: float, order: int) -> Array:
    """How far the derivatives move if any one neighbour is left out. The last one may have added little by chance."""
    every, whole = range(len(subspace.training)), subspace.response(s, order).derivatives
    others = [subspace.response(s, order, [each for each in every if each != out]).derivatives for out in every[1:]]
    return np.asarray(abs(others - whole).max(axis=0)[1:])
