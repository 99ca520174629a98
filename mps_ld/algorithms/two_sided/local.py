"""One two-sided DMRG step: improve the right and the left vector on two sites, and balance the gauge.

The effective operator has spurious eigenvalues, often above ψ, so its top one must not be jumped to. Each vector takes
one step of inverse iteration instead, with the shift above its value by its residual and a damping. Far from the
answer that is a short step in time, and near it Newton's method. The Jacobi–Davidson correction equation (Sleijpen and
van der Vorst, SIMAX 17, 401) gives the step, and GMRES solves it.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import compiled, internal, leaf, new_records, record_type
from ...tensor.kernels.environments import apply, scratch_for
from ...tensor.kernels.vectors import combine, confine, dot
from .precondition import factorise, precondition

# GMRES leaves this share of the residual.
REDUCTION = 0.05
# The trust radius, as the tangent of a step's angle.
LONGEST_STEP = 0.5
# A step that is too long is tried again, up to so many times.
RETRIES = 5
# Each time the shift lies this many times as far above the value.
SHIFT_GROWTH = 4.0
# One visit changes a gauge by at most this factor.
LARGEST_REGAUGE = 3.0
# States less likely than this have no say in it.
UNLIKELY = 1e-12

SweepRecord = Any
_SWEEP_RECORD = record_type(
    is_balancing=bool,
    unit=float,  # a site's scale
    iterations=int,  # the most that GMRES makes
    pivot=float,  # the least of the preconditioner, and the least that a retry adds to the shift
    regularisation=float,  # what the gauge pays for a squared rate, beside the overlap
    lower_bound=float,  # on ψ, so that no shift need lie below it
    negligible=float,  # a gain that is not worth a step
    damping=float,  # the least lead of the shift over the value
    change=float,  # the sum of |step|·|residual|, which for a symmetric operator is the gain in ψ
)
new_sweep_records = partial(new_records, _SWEEP_RECORD)

# One vector's slices, the flags of those entries in the sector (or none), its two environments and its pair's terms.
TwoSites = tuple[Array, Array, Array, Array, Array]


@compiled
def gauged(terms: Array, first: Array, second: Array, is_left: bool) -> Array:
    """The terms of G⁻¹·W·G for G = diag(first) ⊗ diag(second), or with G inverted for the left vector."""
    scaled, d = terms.copy(), len(second)
    for term in range(len(terms)):
        old, new = terms[term].spins_in, terms[term].spins_out
        ratio = first[old // d] * second[old % d] / (first[new // d] * second[new % d])
        scaled[term].coefficient *= 1 / ratio if is_left else ratio
    return scaled


@internal
@leaf
def _normalise(entries: Array) -> None:
    combine(entries, 1 / math.sqrt(dot(entries, entries)), entries, 0.0)


@internal
@compiled
def _correction(
    sites: TwoSites,
    factors: Array,
    residual: Array,
    shift: float,
    enough: float,
    most: int,
) -> tuple[Array, float]:
    """The step t ⟂ x for which (shift − W)·(x + t) lies along x, by GMRES, and x·W·t."""
    slices, inside, left_env, right_env, terms = sites
    shape, size = slices.shape, slices.size
    state, scratch = slices.reshape(size), scratch_for(left_env, slices)
    basis, directions, pulls = np.empty((most + 1, size)), np.empty((most, size)), np.empty(most)
    triangle, turns, target, count = np.zeros((most, most + 1)), np.empty((most, 2)), np.zeros(most + 1), 0
    target[0] = math.sqrt(dot(residual, residual))
    for entry in range(size):
        basis[0, entry] = residual[entry] / target[0]
    while count < most and abs(target[count]) > enough:
        direction, new, column = directions[count], basis[count + 1], triangle[count]
        precondition(factors, basis[count], direction)
        confine(direction, inside)
        combine(direction, 1.0, state, -dot(state, direction))
        apply(left_env, right_env, terms, direction.reshape(shape), new.reshape(shape), scratch)
        confine(new, inside)
        pulls[count] = dot(state, new)
        combine(new, -1.0, direction, shift)
        combine(new, 1.0, state, pulls[count])
        for row in range(count + 1):
            column[row] = dot(basis[row], new)
            combine(new, 1.0, basis[row], -column[row])
        rest = math.sqrt(dot(new, new))
        # Givens rotations keep the small problem triangular.
        for row in range(count):
            cosine, sine, upper, lower = turns[row, 0], turns[row, 1], column[row], column[row + 1]
            column[row], column[row + 1] = cosine * upper + sine * lower, cosine * lower - sine * upper
        pivot = math.hypot(column[count], rest)
        if not pivot > 0:
            break
        turns[count, 0], turns[count, 1], column[count] = column[count] / pivot, rest / pivot, pivot
        target[count], target[count + 1] = turns[count, 0] * target[count], -turns[count, 1] * target[count]
        combine(new, 1 / rest if rest > 0 else 0.0, state, 0.0)
        count += 1
    step, pull = np.zeros(size), 0.0
    for row in range(count - 1, -1, -1):
        for later in range(row + 1, count):
            target[row] -= triangle[later, row] * target[later]
        target[row] /= triangle[row, row]
        combine(step, 1.0, directions[row], target[row])
        pull += pulls[row] * target[row]
    return step, pull


@internal
@compiled
def _improve(sites: TwoSites, record: SweepRecord) -> None:
    """One step of inverse iteration."""
    slices, inside, left_env, right_env, terms = sites
    state, residual = slices.reshape(slices.size), np.empty(slices.size)
    _normalise(state)
    apply(left_env, right_env, terms, slices, residual.reshape(slices.shape), scratch_for(left_env, slices))
    confine(residual, inside)
    value = dot(state, residual)
    combine(residual, 1.0, state, -value)
    length, floor = math.sqrt(dot(residual, residual)), math.sqrt(record.negligible * record.unit)
    # A slow mode can have much to gain from a small residual.
    if length <= REDUCTION * floor:
        return
    lead, enough = length + max(record.damping, record.lower_bound - value), REDUCTION * max(length, floor)
    wanted = length / record.unit
    for _ in range(RETRIES + 1):
        factors = factorise(left_env, right_env, terms, len(slices), value + lead, record.pivot)
        step, pull = _correction(sites, factors, residual, value + lead, enough, record.iterations)
        tangent = math.sqrt(dot(step, step))
        wanted = max(wanted, min(tangent, 1.0))
        # A pull beyond the lead means that the shift lies below the eigenvalue.
        if pull <= lead and tangent <= LONGEST_STEP:
            break
        lead = SHIFT_GROWTH * lead + record.pivot
    combine(state, 1.0, step, LONGEST_STEP / max(tangent, LONGEST_STEP))
    _normalise(state)
    record.change += wanted * length / 2


@internal
@compiled
def _flows(left_env: Array, right_env: Array, terms: Array, d: int) -> Array:
    """The squared rates [into or out of, state] of the terms that change the first site."""
    sizes, flows = np.zeros((2, max(len(left_env), len(right_env)))), np.zeros((2, d))
    for side, env in enumerate((left_env, right_env)):
        for channel in range(len(env) - 1):
            entries = env[channel].reshape(env[channel].size)
            sizes[side, channel] = dot(entries, entries) / env.shape[1]
    for term in range(len(terms)):
        new, old = terms[term].spins_out // d, terms[term].spins_in // d
        if new != old:
            squared = (
                terms[term].coefficient ** 2 * sizes[0, terms[term].left_channel] * sizes[1, terms[term].right_channel]
            )
            flows[0, new] += squared
            flows[1, old] += squared
    return flows


@internal
@leaf
def _balance(kets: Array, bras: Array, gauge: Array, flows: Array, regularisation: float) -> None:
    """Rescale a site's states so that both vectors, [spin, all else], give it one distribution: their best overlap.

    For a rare state that could magnify the rates into it without bound, so those have a say too.
    """
    largest = 0.0
    for spin in range(len(gauge)):
        up = dot(kets[spin], kets[spin]) + regularisation * flows[0, spin] + UNLIKELY
        down = dot(bras[spin], bras[spin]) + regularisation * flows[1, spin] + UNLIKELY
        factor = min(max((up / down) ** 0.25, 1 / LARGEST_REGAUGE), LARGEST_REGAUGE)
        gauge[spin] *= factor
        largest = max(largest, gauge[spin])
        combine(kets[spin], 1 / factor, kets[spin], 0.0)
        combine(bras[spin], factor, bras[spin], 0.0)
    for spin in range(len(gauge)):
        gauge[spin] /= largest


@compiled
def update_both(right: TwoSites, left: TwoSites, gauges: Array, records: Array) -> None:
    """Improve both vectors' slices, and leave them normalised. Of the two sites' `gauges`, the first is updated."""
    record, d = records[0], gauges.shape[1]
    terms = gauged(right[4], gauges[0], gauges[1], False)
    _improve((right[0], right[1], right[2], right[3], terms), record)
    _improve((left[0], left[1], left[2], left[3], gauged(left[4], gauges[0], gauges[1], True)), record)
    if record.is_balancing:
        kets, bras = right[0].reshape(d, right[0].size // d), left[0].reshape(d, left[0].size // d)
        _balance(kets, bras, gauges[0], _flows(right[2], right[3], terms, d), record.regularisation)
        _normalise(kets.reshape(kets.size))
        _normalise(bras.reshape(bras.size))
