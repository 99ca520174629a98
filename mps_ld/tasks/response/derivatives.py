"""Derivatives of ψ at one s, from the subspace of the leading state and a few neighbours."""

import math
import sys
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
# The first try, as a share of s, or of 1/L at s = 0.
_FIRST_STEP = 0.03
# In units of 1/weight, beyond which the operator itself changes much.
_LONGEST_STEP = 0.1
_MOST_TRIES = 4
# Further neighbours, in steps.
_PLACES = (1, -2, 2, -3, 3, -4)
# The error is this many times the most that one neighbour adds.
_JACKKNIFE = 3.0
# More neighbours are added while that is over this share of a derivative.
_GOOD_ENOUGH = 1e-3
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

    def solve_at(offset: float) -> None:
        follow(subspace, s + offset, settings, share)
        report(s + offset)

    longest = _LONGEST_STEP / tables.weight_scale
    step = min(longest, _FIRST_STEP * (abs(s) or 1 / (tables.weight_scale * tables.L)))
    for tries_left in reversed(range(_MOST_TRIES)):
        solve_at(-step)
        moved = max(subspace.infidelity(0, -1), sys.float_info.epsilon)
        if not tries_left or _LEAST < moved < _MOST or (moved <= _LEAST and step == longest):
            break
        step = min(longest, step * math.sqrt(_WANTED / moved))

    for count, place in enumerate(_PLACES, 3):
        solve_at(place * step)
        values = subspace.response(s, order).derivatives[1:]
        # What the states' own errors can do to a curve through them.
        noise = max(known.error for known in subspace.training) * (2 / step) ** np.arange(1, order + 1)
        doubt = _JACKKNIFE * _most_that_one_adds(subspace, s, order)
        if count > order and (doubt <= np.maximum(noise, _GOOD_ENOUGH * abs(values))).all():
            break
    return values, doubt + noise


def _most_that_one_adds(subspace: ContinuationSubspace, s: float, order: int) -> Array:
    """How far the derivatives move if any one neighbour is left out. The last one may have added little by chance."""
    every, whole = range(len(subspace.training)), subspace.response(s, order).derivatives
    others = [subspace.response(s, order, [each for each in every if each != out]).derivatives for out in every[1:]]
    return np.asarray(abs(others - whole).max(axis=0)[1:])
