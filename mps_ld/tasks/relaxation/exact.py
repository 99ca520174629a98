"""The modes of a small system, from its sparse generator."""

import math
import sys

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from mpo_builders.tables import Array

from ...algorithms.exact.diagonalise import LARGEST_DENSE
from ...algorithms.exact.lanczos import recurrence
from ...algorithms.result import Stop
from ...tensor.dense import eigh
from .modes import Curve, Decay, Modes, checked_times

LARGEST_DRIVEN = 1100
_TAYLOR_TERMS = 20
# Lanczos makes this many steps, and then half as many again each time.
_FIRST_STEPS = 64
_MOST_STEPS = 6000
# It ends when the function moves by this share of the tolerance.
_SETTLED = 1e-3


def symmetric_decay(matrix: csr_array, vector: Array, top: float, times: Array, tolerance: float) -> Decay:
    """vector·exp(t·(matrix − top))·vector, for a vector of norm 1."""
    rounding = 16 * sys.float_info.epsilon * float(abs(matrix).sum(axis=1).max())

    def with_rounding(values: Array, amplitudes: Array, error: float) -> Decay:
        modes = Modes(np.maximum(top - values, 0), amplitudes**2)
        return Decay(modes, error + 1e-13 + rounding * float((times * modes.at(times)).max()))

    if len(vector) <= LARGEST_DENSE:
        values, vectors = eigh(matrix.toarray())
        return with_rounding(values, vector @ vectors, 0.0)
    # Gauss quadrature by Lanczos, which needs no orthogonality beyond the last two vectors.
    diagonal, beside, due, earlier = [], [], _FIRST_STEPS, None
    steps = recurrence(matrix, vector)
    while True:
        _, entry, link = next(steps)
        diagonal.append(entry)
        beside.append(link)
        if len(diagonal) < due and link > rounding:
            continue
        values, vectors = scipy.linalg.eigh_tridiagonal(diagonal, beside[:-1])
        decay = with_rounding(values, vectors[0], 0.0)
        if link <= rounding:
            return decay
        own = checked_times(times, decay.modes)
        change = float(abs(decay.modes.at(own) - earlier.at(own)).max()) if earlier else math.inf
        # Slow modes cannot show before there have been about √(time·norm) steps.
        resolved_until = due**2 / max(beside)
        unseen = 0.0 if resolved_until > own.max() else float(decay.modes.at(resolved_until / 10))
        if max(change, unseen) <= _SETTLED * tolerance:
            return decay._replace(error=decay.error + change)
        if due >= _MOST_STEPS:
            return decay._replace(error=decay.error + change + unseen, stop=Stop.STEPS)
        earlier, due = decay.modes, min(due * 3 // 2, _MOST_STEPS)


class _Squared(Curve):
    """left·exp(t·matrix)·right by repeated squaring. Without detailed balance there may be no modes to sum."""

    def __init__(self, matrix: Array, left: Array, right: Array) -> None:
        self._matrix, self._left, self._right = matrix, left, right
        self.fastest = float(abs(matrix).sum(axis=0).max()) or 1.0
        self._powers = [scipy.linalg.expm(matrix / self.fastest)]

    def _one(self, time: float) -> float:
        count, rest = divmod(time * self.fastest, 1)
        vector = term = self._right
        for order in range(1, _TAYLOR_TERMS):
            term = rest / (self.fastest * order) * (self._matrix @ term)
            vector = vector + term
        for digit, bit in enumerate(reversed(f"{int(count):b}")):
            if digit == len(self._powers):
                self._powers.append(self._powers[-1] @ self._powers[-1])
            vector = self._powers[digit] @ vector if bit == "1" else vector
        return float(self._left @ vector)

    def at(self, times: Array | float) -> Array:
        return np.reshape(list(map(self._one, np.ravel(times))), np.shape(times))


def driven_decay(matrix: csr_array, left: Array, right: Array, top: float, times: Array) -> Decay:
    """left·exp(t·(matrix − top))·right."""
    curve = _Squared(matrix.toarray() - top * np.eye(len(left)), left, right)
    growth = curve.fastest * float((times * abs(curve.at(times))).max())
    return Decay(curve, 16 * sys.float_info.epsilon * (len(left) * float(abs(left) @ abs(right)) + growth))
