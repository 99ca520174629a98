"""Phases in mean field: left and right product states, in a gauge that keeps a rival out of their tails.

In the balanced gauge, a front of a rival phase can gain amplitude in one vector with each site that it advances,
while it loses more in the other. Sweeps then diverge, however near they start. A skewed gauge makes rare states
rarer in that vector, until the front decays in both.
"""

import math

import numpy as np

from mpo_builders.sectors import FixedNumber, Labelled, Parity
from mpo_builders.tables import Array

from ...problem.finite import Problem
from ...runtime.compiled import compiled, internal, leaf
from ...tensor.mps import product_state
from ...tensor.pair import Pair

# A start has found no phase unless it settles within so many half sweeps.
MOST_HALF_SWEEPS = 400
# It has settled when one changes a site's amplitudes by less than this share.
STEADY = 1e-5
# The shift lies this far above the value, in units of a site's scale.
DAMPING = 0.02
# Each visit to a site makes this many steps.
STEPS = 3
# No amplitude is smaller than this share of the largest, so that its relative change is finite.
LEAST_AMPLITUDE = 1e-100
# A state of probability p weighs p^(1 + skew) in one vector and p^(1 − skew) in the other.
_SKEW = 0.6
# Two phases are one if no probability differs by more than this.
_SAME_PHASE = 1e-4


def mean_field_pairs(problem: Problem, starts: list[Pair]) -> list[tuple[Pair, Pair]]:
    """Each phase that a product start settles in, with its gauge skewed either way."""
    if isinstance(problem.tables.sector, FixedNumber | Parity | Labelled) or problem.shear:
        return []  # a product state would lie outside the sector, or need not be positive
    operator, unit = problem.swept, problem.scale.local
    places = np.concatenate([np.argwhere(tensor) for tensor in operator.distinct])
    values = np.concatenate([tensor[tensor != 0] for tensor in operator.distinct])
    ends = np.cumsum([0, *map(np.count_nonzero, operator.distinct)])
    spans = np.stack([ends[:-1], ends[1:]], axis=1)[operator.of_site]
    channels = max(max(tensor.shape[:2]) for tensor in operator.distinct)
    phases: list[Array] = []
    pairs = []
    for start in (each for each in starts if each.bond_dimension == 1):
        sides = (start.right, start.gauge), (start.left, 1 / start.gauge)
        right, left = vectors = np.array([abs(np.array(state)[:, 0, :, 0]) * gauge for state, gauge in sides])
        envs = np.zeros((2, len(spans) + 1, channels))
        envs[0, 0, 0] = envs[1, -1, operator.distinct[operator.of_site[-1]].shape[1] - 1] = 1
        if not _settle(vectors, envs, places, values, spans, unit):
            continue
        if all(abs(left * right - known).max() > _SAME_PHASE for known in phases):
            phases.append(left * right)
            pairs.append((_skewed(right, left, _SKEW), _skewed(right, left, -_SKEW)))
    return pairs


def _skewed(right: Array, left: Array, skew: float) -> Pair:
    gauge = np.sqrt(right / left) * (left * right) ** (-skew / 2)
    gauge /= gauge.max(axis=1, keepdims=True)
    return Pair(product_state(right / gauge), product_state(left * gauge), gauge).compressed(0.0)


@compiled
def _settle(vectors: Array, envs: Array, places: Array, values: Array, spans: Array, unit: float) -> bool:
    """Sweep vectors[right or left, site, spin] until each site's are the leading ones in the field of all others.

    `envs` are [left or right, bond, channel]. A site's span says which of the operator's entries are its own.
    """
    L, d = vectors.shape[1:]
    field, other = np.empty((d, d)), np.empty(d)
    # The first pass only builds the environments.
    for half_sweep in range(MOST_HALF_SWEEPS + 1):
        is_back, change = 1 - half_sweep % 2, 0.0
        for step in range(L):
            site = L - 1 - step if is_back else step
            right, left, entries = vectors[0, site], vectors[1, site], range(spans[site, 0], spans[site, 1])
            if half_sweep:
                field[:] = 0.0
                for entry in entries:
                    around = envs[0, site, places[entry, 0]] * envs[1, site + 1, places[entry, 1]]
                    field[places[entry, 2], places[entry, 3]] += around * values[entry]
                change += _relax(field, right, left, DAMPING * unit, other)
            _normalise(right, left)
            old, new = envs[is_back, site + is_back], envs[is_back, site + 1 - is_back]
            new[:] = 0.0
            for entry in entries:
                weight = left[places[entry, 2]] * values[entry] * right[places[entry, 3]]
                new[places[entry, 1 - is_back]] += old[places[entry, is_back]] * weight
        if half_sweep and not change > STEADY * L:
            return math.isfinite(change)
    return False


@internal
@leaf
def _relax(field: Array, right: Array, left: Array, lead: float, other: Array) -> float:
    """Jacobi steps towards the leading vectors of one site, which keep them positive. Returns their relative change."""
    d, change = len(right), 0.0
    for _ in range(STEPS):
        value = 0.0
        for row in range(d):
            for column in range(d):
                value += left[row] * field[row, column] * right[column]
        for spin in range(d):
            value = max(value, field[spin, spin])
        for side in range(2):
            vector = left if side else right
            for spin in range(d):
                inflow = lead * vector[spin]
                for source in range(d):
                    inflow += (source != spin) * (field[source, spin] if side else field[spin, source]) * vector[source]
                other[spin] = max(inflow, 0.0) / (value + lead - field[spin, spin])
            for spin in range(d):
                change += abs(other[spin] / vector[spin] - 1)
                vector[spin] = other[spin]
            _normalise(right, left)
    return change


@internal
@leaf
def _normalise(right: Array, left: Array) -> None:
    """Give the two an overlap of 1."""
    largest_right, largest_left, overlap = 0.0, 0.0, 0.0
    for spin in range(len(right)):
        largest_right, largest_left = max(largest_right, right[spin]), max(largest_left, left[spin])
    for spin in range(len(right)):
        right[spin] = max(right[spin] / largest_right, LEAST_AMPLITUDE)
        left[spin] = max(left[spin] / largest_left, LEAST_AMPLITUDE)
        overlap += left[spin] * right[spin]
    for spin in range(len(right)):
        left[spin] /= overlap
