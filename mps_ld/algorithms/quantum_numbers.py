"""Momentum and parity of a level, and the projection that gives them to the states of a degenerate set.

With T the shift by one of a ring's N cells and R the reflection, the projectors are

    P_k = (1 or 2)/N · Σ_m cos(2πkm/N)·T^m    and    P_± = (1 ± R)/2.

P_k joins the momenta q and −q, so a real state stays real. Both commute with the generator: they keep a level's value.
"""

from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from mpo_builders.tables import Array

Vector = TypeVar("Vector")

# ⟨T⟩ shows a momentum at once if it is within this share of the way to the next one's.
_NEAR_A_MOMENTUM = 0.01
# A state has a quantum number if this share of its weight does.
_DEFINITE = 0.99
# A state with less weight than this beside the earlier ones has only its errors left.
_NOTHING_LEFT = 1e-3


class Action(Protocol[Vector]):
    """The shift and the reflection, for one way to hold a vector."""

    @property
    def cells(self) -> int:
        """N, or 0 if no shift is a symmetry."""

    @property
    def reflects(self) -> bool:
        """Whether R is a symmetry."""

    @property
    def precision(self) -> float:
        """The weight that counts as none."""

    def dot(self, left: Vector, right: Vector, shifts: int = 0) -> complex:
        """leftᵀ·T^shifts·right."""

    def reflected(self, vector: Vector) -> Vector:
        """R·vector."""

    def sum(self, vectors: Sequence[Vector], weights: Sequence[complex]) -> Vector:
        """With norm 1."""

    def sum_of_shifts(self, vector: Vector, weights: Array) -> Vector:
        """Σ_m weights[m]·T^m·vector, with norm 1."""


class Sides(NamedTuple, Generic[Vector]):
    """A level's left and right vector. They are one object if the operator is symmetric."""

    left: Vector
    right: Vector

    def mapped(self, function: Callable[[Vector], Vector]) -> "Sides[Vector]":
        """With a function applied to each."""
        right = function(self.right)
        return Sides(right if self.left is self.right else function(self.left), right)


def wave_number(action: Action[Vector], level: Sides[Vector]) -> float:
    """k from 0 to N/2, or NaN if the level has none."""
    weights = _momentum_weights(action, level) if action.cells else np.zeros(1)
    return float(weights.argmax()) if abs(weights.max() - 1) < 1 - _DEFINITE else np.nan


def parity(action: Action[Vector], level: Sides[Vector]) -> float:
    """±1, or NaN if the level has none."""
    mean = _mean_reflection(action, level) if action.reflects else 0.0
    return float(np.sign(mean)) if abs(abs(mean) - 1) < 2 * (1 - _DEFINITE) else np.nan


def with_quantum_numbers(action: Action[Vector], levels: Sequence[Sides[Vector]]) -> list[Sides[Vector]]:
    """Each level, less those before it, projected on its likeliest momentum and parity. A pure one stays as it is.

    That also completes a degenerate set of which the levels are only a part.
    """
    results: list[Sides[Vector]] = []
    changed: list[Sides[Vector]] = []
    for given in levels:
        level = _orthogonalised(action, given, changed)
        if action.cells and abs((weights := _momentum_weights(action, level)).max() - 1) > action.precision:
            cosines = np.cos(2 * np.pi * weights.argmax() * np.arange(action.cells) / action.cells)
            level = level.mapped(lambda vector, cosines=cosines: action.sum_of_shifts(vector, cosines))  # type: ignore[misc]
        if action.reflects and abs(abs(mean := _mean_reflection(action, level)) - 1) > action.precision:
            signs = [1.0, np.copysign(1, mean)]
            level = level.mapped(lambda vector, signs=signs: action.sum([vector, action.reflected(vector)], signs))  # type: ignore[misc]
        # The earlier ones that stayed as they were can hold a trace of its sector.
        results.append(level := level if level is given else _orthogonalised(action, level, results))
        changed += [level] * (level is not given)
    return results


def _mean_reflection(action: Action[Vector], level: Sides[Vector]) -> float:
    return (action.dot(level.left, action.reflected(level.right)) / action.dot(*level)).real


def _momentum_weights(action: Action[Vector], level: Sides[Vector]) -> Array:
    """⟨P_k⟩ for k from 0 to N/2."""
    (left, right), norm, count = level, action.dot(*level), action.cells
    angles = 2 * np.pi * np.arange(count // 2 + 1) / count

    def mean_cosine(shifts: int) -> float:
        forward = action.dot(left, right, shifts % count)
        return ((forward + (forward if left is right else action.dot(right, left, shifts % count))) / (2 * norm)).real

    # Longer shifts cost an MPS far more, and a pure state needs only these two.
    once, twice = mean_cosine(1), mean_cosine(2)
    nearest, following = np.argsort(abs(np.cos(angles) - once))[:2]
    allowed = min(action.precision, _NEAR_A_MOMENTUM * abs(np.cos(angles[nearest]) - np.cos(angles[following])))
    if max(abs(np.cos(angles[nearest]) - once), abs(np.cos(2 * angles[nearest]) - twice) / 4) < allowed:
        return np.eye(len(angles))[nearest]
    means = [1.0, once, twice, *map(mean_cosine, range(3, len(angles)))][: len(angles)]
    return np.fft.irfft(means, count)[: len(angles)] * np.where(2 * np.arange(len(angles)) % count, 2, 1)


def _orthogonalised(action: Action[Vector], level: Sides[Vector], others: list[Sides[Vector]]) -> Sides[Vector]:
    if not others:
        return level
    norms = np.array([action.dot(*other) for other in others])
    in_right = np.array([action.dot(other.left, level.right) for other in others]) / norms
    in_left = np.array([action.dot(level.left, other.right) for other in others]) / norms
    shares = in_left * in_right * norms / action.dot(*level)
    near = np.flatnonzero(np.maximum(abs(in_left), abs(in_right)) > action.precision / 100).tolist()
    if not near or abs(1 - shares.sum()) < _NOTHING_LEFT:
        return level
    right = action.sum([level.right, *(others[each].right for each in near)], [1, *-in_right[near]])
    if level.left is level.right:
        return Sides(right, right)
    return Sides(action.sum([level.left, *(others[each].left for each in near)], [1, *-in_left[near]]), right)
