"""One DMRG step: raise the Rayleigh quotient of two sites, then cut them apart.

The iteration is Davidson's, restarted on the previous direction alone: preconditioned conjugate
gradients with an exact line search. The preconditioner inverts the operator within each pair of bond
states, exactly in the two spins. `absorb` in tensor/blocks.py has chosen the bond states that make this
accurate.
"""

import math
from typing import Any

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import compiled, leaf, record_type
from ...tensor.blocks import apply, pair_slices, scratch_for, split_pair

# With more spin states than this on two sites, only the diagonal is inverted.
LARGEST_SPIN_BLOCK = 16
# The preconditioner's pivots are at least this share of the residual, so that a poor level cannot make it singular.
PIVOT_FLOOR = 0.1
# A step that turns the state by more than this sine outdates `softened`.
LARGE_TURN = 0.1
# The iteration also ends on a small predicted gain, if the last true one was within this factor of small.
PREDICTION_SLACK = 10
_ROUNDING = 4e-16

# One record carries a half sweep's rules into the compiled steps, and their totals out.
Ledger = Any
_LEDGER = record_type(
    cutoff=float,
    max_bond=int,
    spread=float,  # the scale of the states that make room for a distant coupling
    negligible=float,  # a gain that is not worth another iteration
    reduction=float,  # the same, as a share of what the step has gained so far
    max_steps=int,
    is_tethered=bool,  # whether the last guide is a source b, which draws the state towards (shift − W)⁻¹·b
    shift=float,
    gained=float,  # in ψ, before truncation
    dropped=float,  # weight
    capped=float,  # the part of that which the bond limit forced
    steps=int,  # for the benchmarks
)


def new_ledgers(**rules: float) -> Array:
    """A ledger with these rules and totals of 0, in an array of one: numba is slow to unpack a bare record."""
    ledgers = np.zeros(1, _LEDGER)
    for name, value in rules.items():
        ledgers[name] = value
    return ledgers


@leaf
def dot(first: Array, second: Array) -> float:
    """The inner product of two flat arrays."""
    total = 0.0
    for entry in range(len(first)):
        total += first[entry] * second[entry]
    return total


@leaf
def combine(target: Array, keep: float, other: Array, factor: float) -> None:
    """Set `target` to keep·target + factor·other."""
    for entry in range(len(target)):
        target[entry] = keep * target[entry] + factor * other[entry]


@compiled
def _factorise(behind: Array, ahead: Array, terms: Array, count: int, level: float, floor: float) -> Array:
    """L·D·Lᵀ of (level − operator) within each pair of bond states, pivots made at least `floor`.

    factors[row, k, pair] is the entry of L that lies k places left of the diagonal, or 1/D for k = 0.
    """
    left, right = behind.shape[1], ahead.shape[1]
    pairs, band = left * right, count if count <= LARGEST_SPIN_BLOCK else 1
    factors, diagonals = np.zeros((count, band, left, right)), np.empty((len(ahead), right))
    for channel in range(len(ahead)):
        for column in range(right):
            diagonals[channel, column] = ahead[channel, column, column]
    for term in range(len(terms)):
        spins, offset = terms[term].spins_out, terms[term].spins_out - terms[term].spins_in
        if 0 <= offset < band:
            near, far = terms[term].behind, terms[term].ahead
            for row in range(left):
                factor = terms[term].coefficient * behind[near, row, row]
                for column in range(right):
                    factors[spins, offset, row, column] -= factor * diagonals[far, column]
    flat = factors.reshape(count, band, pairs)
    for pivot in range(count):
        for pair in range(pairs):
            flat[pivot, 0, pair] = 1 / (abs(flat[pivot, 0, pair] + level) + floor)
        for row in range(min(count, pivot + band) - 1, pivot, -1):
            below = flat[row, row - pivot]
            _subtract_product(flat[row, 0], below, below, flat[pivot, 0])
            for column in range(pivot + 1, row):
                _subtract_product(flat[row, row - column], below, flat[column, column - pivot], flat[pivot, 0])
            for pair in range(pairs):
                below[pair] *= flat[pivot, 0, pair]
    return flat


@leaf
def _subtract_product(target: Array, first: Array, second: Array, third: Array) -> None:
    """Subtract the entrywise product of three arrays from `target`."""
    for entry in range(len(target)):
        target[entry] -= first[entry] * second[entry] * third[entry]


@leaf
def _precondition(factors: Array, updates: Array, source: Array, target: Array) -> None:
    """Solve with the factors, then apply the rank-one `updates` that account for the avoided states."""
    count, band, pairs = factors.shape
    solved = target.reshape(count, pairs)
    for entry in range(len(source)):
        target[entry] = source[entry]
    for row in range(count):
        for offset in range(1, min(band, row + 1)):
            column = row - offset
            for pair in range(pairs):
                solved[row, pair] -= factors[row, offset, pair] * solved[column, pair]
    for column in range(count - 1, -1, -1):
        for pair in range(pairs):
            solved[column, pair] *= factors[column, 0, pair]
        for offset in range(1, min(band, count - column)):
            row = column + offset
            for pair in range(pairs):
                solved[column, pair] -= factors[row, offset, pair] * solved[row, pair]
    for row in range(len(updates)):
        combine(target, 1.0, updates[row], -dot(updates[row], source))


@compiled
def _maximise(behind: Array, ahead: Array, terms: Array, guides: Array, slices: Array, ledger: Ledger) -> None:
    """Move `slices` towards the top eigenvector of the operator less the projectors on the avoided guides.

    A source adds its own projector, as strongly as lifts the level to the shift. That is Dinkelbach's method for
    the greatest (b·x)² / xᵀ·(shift − W)·x. If the level passes the shift unaided, the source lets go.
    """
    avoided, source, pull = guides[: len(guides) - ledger.is_tethered], guides[len(guides) - ledger.is_tethered :], 0.0
    shape, size = slices.shape, slices.size
    scratch, vectors = scratch_for(behind, slices), np.zeros((6, size))
    state, residual, direction, image = slices.reshape(size), vectors[0], vectors[1], vectors[2]
    correction, previous, softened = vectors[3], vectors[4], vectors[5]

    apply(behind, ahead, terms, slices, residual.reshape(shape), scratch)
    for row in range(len(avoided)):
        combine(residual, 1.0, avoided[row], -dot(avoided[row], state))
    level = dot(state, residual) / dot(state, state)
    for row in range(len(source)):
        share = dot(source[row], state)
        if level < ledger.shift and share * share > 0:
            pull, level = (ledger.shift - level) / (share * share), ledger.shift
            combine(residual, 1.0, source[row], pull * share)
    combine(residual, 1.0, state, -level)
    distance = math.sqrt(dot(residual, residual))
    # No step gains more than the residual's length, whatever the gap.
    if distance <= ledger.negligible + _ROUNDING * abs(level):
        return
    factors = _factorise(behind, ahead, terms, len(slices), level, PIVOT_FLOOR * distance)
    # Sherman and Morrison: with P the preconditioner so far, an avoided a subtracts u·uᵀ, u = P·a / √(1 + aᵀ·P·a).
    updates = np.empty((len(avoided), size))
    for row in range(len(avoided)):
        _precondition(factors, updates[:row], avoided[row], updates[row])
        combine(updates[row], 1 / math.sqrt(1 + abs(dot(avoided[row], updates[row]))), state, 0.0)
    _precondition(factors, updates, state, softened)

    gained, gain, last_slope = 0.0, 0.0, math.inf
    for _ in range(ledger.max_steps):
        # Olsen's correction, a multiple of `softened` = P·state, keeps the step from lying along the state itself.
        _precondition(factors, updates, residual, correction)
        along = dot(state, softened)
        if along > 0:
            combine(correction, 1.0, softened, -dot(state, correction) / along)
        slope = dot(residual, correction)
        enough = ledger.reduction * gained
        if not slope > 0 or (slope < enough and gain < PREDICTION_SLACK * enough):
            break
        # Polak and Ribière: direction = correction + β·direction, β = residual·(correction − previous) / last slope.
        combine(direction, max(0.0, (slope - dot(residual, previous)) / last_slope), correction, 1.0)
        combine(direction, 1.0, state, -dot(state, direction))
        correction, previous, last_slope = previous, correction, slope
        length = math.sqrt(dot(direction, direction))
        if not length > 0:
            break

        apply(behind, ahead, terms, direction.reshape(shape), image.reshape(shape), scratch)
        for row in range(len(avoided)):
            combine(image, 1.0, avoided[row], -dot(avoided[row], direction))
        for row in range(len(source)):
            combine(image, 1.0, source[row], pull * dot(source[row], direction))
        combine(image, 1.0, direction, -level)
        coupling, depth = dot(direction, residual) / length, -dot(direction, image) / length**2
        angle = math.atan2(2 * coupling, depth) / 2
        cosine, sine = math.cos(angle), math.sin(angle)
        gain = sine * (2 * coupling * cosine - depth * sine)
        for entry in range(size):
            state[entry] = cosine * state[entry] + sine / length * direction[entry]
            residual[entry] = cosine * residual[entry] + sine / length * image[entry] - gain * state[entry]
        level += gain
        gained += gain
        ledger.steps += 1
        if abs(sine) > LARGE_TURN:
            _precondition(factors, updates, state, softened)
        if gain < max(ledger.reduction * gained, ledger.negligible):
            break
    ledger.gained += gained


@compiled
def optimise_pair(
    centre: Array,
    following: Array,
    behind: Array,
    ahead: Array,
    pair_terms: Array,
    site_terms: Array,
    distant_terms: Array,
    means: Array,
    guides: Array,
    ledgers: Array,
) -> tuple[Array, Array, Array]:
    """One step of a half sweep. Returns (mirrored site, centre, new block)."""
    ledger, slices = ledgers[0], pair_slices(centre, following)
    _maximise(behind, ahead, pair_terms, guides, slices, ledger)
    site, centre, block, dropped = split_pair(
        slices, behind, site_terms, distant_terms, means, ledger.cutoff, ledger.max_bond, ledger.spread
    )
    ledger.dropped += dropped
    if dropped > ledger.cutoff and len(site) == ledger.max_bond:
        ledger.capped += dropped
    return site, centre, block
