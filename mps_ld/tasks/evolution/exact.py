"""Histories of a small system, from its sparse generator."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array
from scipy.special import ive

from mpo_builders.operators.sparse import sector_basis, tilted_matrix
from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import is_reversible, unbiased

from ...algorithms.exact.diagonalise import require_room, stationary_vector, top_levels, weight_vector
from ...algorithms.exact.resolvent import cost_in_products, decayed
from ...algorithms.result import Stop
from ...problem.settings import Settings
from .finite_time import Course, Start, initial_weights

_LARGEST_SQUARED = 600
# A step by a series of positive terms is this long, in units of the inverse norm, so that nothing overflows.
_SERIES_STEP = 200.0
# A longer step is taken only if its terms exceed its result by at most this factor, which rounding is magnified by.
_MOST_CANCELLATION = 1e4
# Each such step is this many times the one before.
_STEP_GROWTH = 4.0
_STATIONARY = 1e-14
# Chebyshev's series needs this many terms, times the root of the time in units of the levels' radius.
_CHEBYSHEV_TERMS = 9


class _Evolved(NamedTuple):
    vector: Array  # of sum 1
    log_sum: float
    doubt: float


def exactly(tables: Tables, s: float, h: float, t: float, taus: Sequence[float], start: Start) -> Course:
    """ln Z and the distributions from the tilted generator itself, whose entries off the diagonal are all positive."""
    require_room(tables, 1 + len(taus))
    basis = sector_basis(tables)
    if isinstance(start, np.ndarray):
        initial = (basis.codes == start @ tables.states ** np.arange(tables.L)[::-1]).astype(float)
        if not initial.any():
            raise ValueError("start lies outside the model's largest connected set. Give a configuration inside it.")
    elif start is None:
        initial = stationary_vector(basis)
    else:
        initial = weight_vector(basis, initial_weights(tables, start))
    matrix = tilted_matrix(basis, s, h)
    top, is_real = cache(lambda: _highest_level(tables, s, h)), is_reversible(tables, s)
    forward = _Evolution(matrix.T.tocsr(), top, is_real).of(initial, sorted({t, *taus}))
    backward = _Evolution(matrix, top, is_real).of(np.ones(len(initial)), sorted({t - tau for tau in taus}))
    weights = [backward[t - tau].vector * forward[tau].vector for tau in taus]
    profiles = np.array([basis.marginals(each / each.sum()) for each in weights])
    rounding = 16 * sys.float_info.epsilon * (1 + t * float(abs(matrix).sum(axis=1).max()))
    doubt = forward[t].doubt + max(each.doubt for each in backward.values())
    return Course(forward[t].log_sum, rounding + doubt, profiles, min(rounding, 1e-10) + doubt, Stop.FINISHED, 0)


def _highest_level(tables: Tables, s: float, h: float) -> float | None:
    """An upper bound on ψ, if one can be found."""
    if s == h == 0 and unbiased(tables) is tables and not tables.is_absorbing:
        return 0.0
    try:
        (top,) = top_levels(tables, s, h, Settings("exact", 0.0, 1e-13 * tables.unit, None, 1, 0), 1)
    except ValueError:
        return None
    return top.value + top.error


class _Evolution:
    """exp(time·matrix) on positive vectors, each step by the cheapest method that is accurate."""

    def __init__(self, matrix: csr_array, top: Callable[[], float | None], is_real: bool) -> None:
        """`is_real`: all levels are."""
        self._matrix, self._top, self._is_real = matrix, top, is_real
        self._norm = float(abs(matrix).sum(axis=1).max()) or 1.0
        self._shortest, products = _SERIES_STEP / self._norm, cost_in_products(matrix)
        # From this step on, the resolvent is cheaper than a series.
        self._factorising = (2 * (products / _CHEBYSHEV_TERMS) ** 2 if is_real else products) / self._norm

    def of(self, vector: Array, times: list[float]) -> dict[float, _Evolved]:
        """The vector at each of the ascending times."""
        results, now, step = {}, 0.0, self._shortest
        current = _Evolved(vector / vector.sum(), math.log(vector.sum()), 0.0)
        for time in times:
            while now < time:
                taken = time - now if len(vector) <= _LARGEST_SQUARED else min(time - now, step)
                if (moved := self._moved(current.vector, taken)) is None:
                    step = self._possible(taken / _STEP_GROWTH**2)
                    continue
                # Once the vector only grows, the rest of the time follows.
                is_still = abs(moved.vector - current.vector).sum() < _STATIONARY + moved.doubt and taken == step
                repeats = (time - now) / taken if is_still else 1.0
                current = _Evolved(moved.vector, current.log_sum + repeats * moved.log_sum, current.doubt + moved.doubt)
                now = time if is_still or taken == time - now else now + taken
                if taken == step:
                    step = self._possible(_STEP_GROWTH * (step if self._is_real else now))
            results[time] = current
        return results

    def _possible(self, step: float) -> float:
        """The step, if a method can make it at once, or else the shortest."""
        has_method = step > self._shortest and (self._is_real or step >= self._factorising)
        return step if has_method else self._shortest

    def _moved(self, vector: Array, time: float) -> _Evolved | None:
        if len(vector) <= _LARGEST_SQUARED:
            return self._by_squaring(vector, time)
        if time <= self._shortest:
            return self._by_positive_series(vector, time)
        if time < self._factorising and not self._is_real:
            return None
        if (top := self._top()) is None:
            self._is_real, self._factorising = False, math.inf
            return None
        if time < self._factorising:
            return self._by_chebyshev_series(vector, time, top)
        if (moved := self._by_resolvent(vector, time, top)) is None:
            self._factorising = _STEP_GROWTH * time  # so that failures cost no more than the series does
        return moved

    def _by_resolvent(self, vector: Array, time: float, top: float) -> _Evolved | None:
        total, error = decayed(self._matrix, top, self._norm, vector, time) or (np.zeros(1), 0.0)
        if not _MOST_CANCELLATION * total.sum() > 1:
            return None
        return _Evolved(np.maximum(total, 0) / total.sum(), math.log(total.sum()) + time * top, error / total.sum())

    def _by_squaring(self, vector: Array, time: float) -> _Evolved:
        squarings = max(0, math.ceil(math.log2(time * self._norm)))
        power, log_scale = expm(time / 2**squarings * self._matrix.toarray()), 0.0
        for _ in range(squarings):
            top = power.max()
            power, log_scale = (power / top) @ (power / top), 2 * (log_scale + math.log(top))
        total = power @ vector
        return _Evolved(total / total.sum(), log_scale + math.log(total.sum()), 0.0)

    def _by_positive_series(self, vector: Array, time: float) -> _Evolved:
        """Uniformisation. SciPy's routine would draw from NumPy's global state."""
        lift = -float(self._matrix.diagonal().min())
        term, total, order = vector, vector.copy(), 0
        while term.sum() > sys.float_info.epsilon / 8 * total.sum():
            order += 1
            term = time / order * (self._matrix @ term + lift * term)
            total += term
        return _Evolved(total / total.sum(), math.log(total.sum()) - time * lift, 0.0)

    def _by_chebyshev_series(self, vector: Array, time: float, top: float) -> _Evolved | None:
        """For real levels: a number of terms that grows only as the root of the time. None if too much cancels."""
        radius = (top + self._norm) / 2
        # Past this many terms the weights are below rounding.
        weights = 2 * ive(np.arange(30 + _CHEBYSHEV_TERMS * math.sqrt(time * radius)), time * radius)
        previous, term = vector, (self._matrix @ vector - (top - radius) * vector) / radius
        total, sizes = weights[0] / 2 * vector, weights[0] / 2
        for weight in weights[1:]:
            total += weight * term
            sizes += weight * abs(term).sum()
            previous, term = term, 2 / radius * (self._matrix @ term - (top - radius) * term) - previous
        if not sizes < _MOST_CANCELLATION * total.sum():
            return None
        doubt = sys.float_info.epsilon * len(weights) * sizes / total.sum()
        return _Evolved(np.maximum(total, 0) / total.sum(), math.log(total.sum()) + time * top, float(doubt))
