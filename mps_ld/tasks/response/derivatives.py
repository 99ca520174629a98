"""Derivatives of ψ at one s, from the subspace of the leading state and a few neighbours."""

import math
import sys
from collections.abc import Callable, Iterator

import numpy as np

from mpo_builders.tables import Array

from .continuation import ContinuationSubspace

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


def share_of_gain(rtol: float, order: int) -> float:
    """The error that a neighbour may have, over what it gains on the state at s."""
    return min(_MOST_SHARE, _SHARE_IN_RTOL * rtol) * _STRICTER ** max(0, order - 2)


def estimates(
    subspace: ContinuationSubspace, order: int, add: Callable[[float], None]
) -> Iterator[tuple[Array, Array]]:
    """ψ′, ψ″, … up to the order at the subspace's first state, and their errors, each time from one more neighbour.

    `add` puts the leading state at another s into the subspace.
    """
    s, tables = subspace.training[0].s, subspace.tables
    longest = _LONGEST_STEP / tables.weight_scale
    step = min(longest, _FIRST_STEP * (abs(s) or 1 / (tables.weight_scale * tables.L)))
    for tries_left in reversed(range(_MOST_TRIES)):
        add(s - step)
        moved = max(subspace.infidelity(0, -1), sys.float_info.epsilon)
        if not tries_left or _LEAST < moved < _MOST or (moved <= _LEAST and step == longest):
            break
        step = min(longest, step * math.sqrt(_WANTED / moved))

    for count, place in enumerate(_PLACES, 3):
        add(s + place * step)
        values = subspace.response(s, order).derivatives[1:]
        # What the states' own errors can do to a curve through them.
        noise = max(known.error for known in subspace.training) * (2 / step) ** np.arange(1, order + 1)
        doubt = _JACKKNIFE * _most_that_one_adds(subspace, s, order)
        if count > order:
            yield values, doubt + noise
            if (doubt <= np.maximum(noise, _GOOD_ENOUGH * abs(values))).all():
                return


def _most_that_one_adds(subspace: ContinuationSubspace, s: float, order: int) -> Array:
    """How far the derivatives move if any one neighbour is left out. The last one may have added little by chance."""
    every, whole = range(len(subspace.training)), subspace.response(s, order).derivatives
    others = [subspace.response(s, order, [each for each in every if each != out]).derivatives for out in every[1:]]
    return np.asarray(abs(others - whole).max(axis=0)[1:])
