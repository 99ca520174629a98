"""One DMRG step: raise the Rayleigh quotient of the effective operator on two sites, then cut them apart.

The eigensolver is preconditioned conjugate gradients with an exact line search (Teter, Payne and Allan, PRB 40, 12255).
`projectors` holds the penalty states as rows, each times the root of its weight, and last any right-hand side.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import compiled, inlined, leaf, new_records, record_type
from ...tensor.chain import Step
from ...tensor.kernels.environments import apply, pair_slices, scratch_for, split_pair
from ...tensor.kernels.vectors import combine, dot
from .float32 import float32_operator, to_float32
from .fold import folded_operator
from .precondition import factorise, precondition

# The preconditioner's pivots are at least this share of the residual, so that a poor level cannot make it singular.
PIVOT_FLOOR = 0.1
# A step that rotates the state by more than this sine outdates `preconditioned_state`.
LARGE_ROTATION = 0.1
# The iteration also ends on a small predicted gain, if the last true one was within this factor of small.
PREDICTION_SLACK = 10
# A residual below this share of the level is rounding.
_ROUNDING = 4e-16

# One record carries a half sweep's options into the compiled steps, and its statistics out.
SweepRecord = Any
_SWEEP_RECORD = record_type(
    cutoff=float,
    max_bond=int,
    mixer=float,  # the amplitude of White's correction
    negligible=float,  # a gain that is not worth another iteration
    reduction=float,  # the same, as a share of what the step has gained so far
    max_iterations=int,
    unit=float,  # the operator's scale, for steps in float32
    has_rhs=bool,  # whether the last projector is a right-hand side b, which draws the state towards (shift − W)⁻¹·b
    shift=float,
    gained=float,
    discarded=float,
    capped=float,
    iterations=int,
)
new_sweep_records = partial(new_records, _SWEEP_RECORD)

# (residual, level, the weight of the right-hand side, the preconditioner's factors or none if no step is worth making)
_Start = tuple[Array, float, float, Array]


@compiled
def _residual(
    left_env: Array, right_env: Array, terms: Array, projectors: Array, slices: Array, image: Array, record: SweepRecord
) -> _Start:
    """Of `slices`, for the effective operator less the penalties. `image` is overwritten.

    A right-hand side adds its own projector, with the weight that lifts the level to the shift. That is Dinkelbach's
    method for the greatest (b·x)² / xᵀ·(shift − W)·x. If the level passes the shift unaided, the weight is 0.
    """
    size, penalised = slices.size, len(projectors) - record.has_rhs
    state, residual, rhs_weight = slices.reshape(size), image.reshape(size), 0.0
    for row in range(penalised):
        combine(residual, 1.0, projectors[row], -dot(projectors[row], state))
    level = dot(state, residual) / dot(state, state)
    share = dot(projectors[penalised], state) if record.has_rhs else 0.0
    if share * share > 0 and level < record.shift:
        rhs_weight, level = (record.shift - level) / (share * share), record.shift
        combine(residual, 1.0, projectors[penalised], rhs_weight * share)
    combine(residual, 1.0, state, -level)
    distance = math.sqrt(dot(residual, residual))
    # No step gains more than the residual's length, whatever the gap.
    if distance <= record.negligible + _ROUNDING * abs(level):
        return residual, level, rhs_weight, slices[:0]
    return (
        residual,
        level,
        rhs_weight,
        factorise(left_env, right_env, terms, len(slices), level, PIVOT_FLOOR * distance),
    )


@inlined
def _image_of(slices: Array, left_env: Array, right_env: Array, terms: Array) -> Array:
    """The operator times `slices`."""
    image = np.empty(slices.shape)
    apply(left_env, right_env, terms, slices, image, scratch_for(left_env, slices))
    return image


@inlined
def _maximise(
    slices: Array, image: Array, left_env: Array, right_env: Array, terms: Array, projectors: Array, record: SweepRecord
) -> None:
    """Move `slices`, whose image is given, towards the top eigenvector."""
    residual, level, rhs_weight, factors = _residual(left_env, right_env, terms, projectors, slices, image, record)
    if len(factors):
        operator = (left_env, right_env, terms, residual[:0], level)
        gained, _ = _conjugate_gradient(
            operator, factors, projectors, rhs_weight, slices, residual, residual[:0], 1.0, record
        )
        record.gained += gained


def maximise_within(
    inside: Array,
    slices: Array,
    left_env: Array,
    right_env: Array,
    terms: Array,
    projectors: Array,
    record: SweepRecord,
) -> None:
    """`_maximise` among the entries of `slices` that are `inside`. The others are 0, and stay so."""
    projectors = projectors * inside.ravel() if len(projectors) else projectors
    image = _image_of(slices, left_env, right_env, terms) * inside
    residual, level, rhs_weight, factors = _residual(left_env, right_env, terms, projectors, slices, image, record)
    if len(factors):
        flags = inside.reshape(len(inside), -1)
        for offset in range(factors.shape[1]):
            factors[offset:, offset] *= flags[offset:] & flags[: len(flags) - offset]
        operator = (left_env, right_env, terms, residual[:0], level)
        gained, _ = _conjugate_gradient(
            operator, factors, projectors, rhs_weight, slices, residual, residual[:0], 1.0, record
        )
        record.gained += gained


@compiled
def maximise_in_float32(
    slices: Array, left_env: Array, right_env: Array, terms: Array, projectors: Array, record: SweepRecord
) -> None:
    """`_maximise` with the iteration in float32."""
    folded = folded_operator(left_env, right_env, terms)
    image = _image_of(slices, left_env, right_env, folded[0])
    _add_diagonal(image.reshape(image.size), folded[1], slices.reshape(slices.size))
    residual, level, rhs_weight, factors = _residual(left_env, right_env, terms, projectors, slices, image, record)
    if not len(factors):
        return
    shape, size, state = slices.shape, slices.size, slices.reshape(slices.size)
    unit, step = record.unit, np.zeros(size, np.float32)
    near, far, scaled, diagonal = float32_operator(left_env, right_env, folded, level, unit)
    for spins in range(len(factors)):
        combine(factors[spins, 0], unit, factors[spins, 0], 0.0)
    gained, kept = _conjugate_gradient(
        (near, far, scaled, diagonal, 0.0),
        to_float32(factors.reshape(factors.size), 1.0).reshape(factors.shape),
        to_float32(projectors.reshape(projectors.size), 1 / math.sqrt(unit)).reshape(projectors.shape),
        rhs_weight,
        to_float32(state, 1.0).reshape(shape),
        to_float32(residual, 1 / unit),
        step,
        unit,
        record,
    )
    for entry in range(size):
        state[entry] = kept * state[entry] + step[entry]
    record.gained += gained * unit


@compiled
def _conjugate_gradient(
    operator: tuple[Array, Array, Array, Array, float],
    factors: Array,
    projectors: Array,
    rhs_weight: float,
    slices: Array,
    residual: Array,
    step: Array,
    unit: float,
    record: SweepRecord,
) -> tuple[float, float]:
    """The iteration, in the precision of its arrays. Returns the gain, and the share of the first state that is left.

    `operator` is two environments, their terms, a diagonal to add (or none) and the level. `step`, unless it is empty,
    gets all that has been added to the state.
    """
    left_env, right_env, terms, diagonal, level = operator
    shape, size, penalised = slices.shape, slices.size, len(projectors) - record.has_rhs
    scratch, vectors = scratch_for(left_env, slices), np.zeros((5 + penalised, size), slices.dtype)
    state, direction, image, updates = slices.reshape(size), vectors[0], vectors[1], vectors[5:]
    correction, previous, preconditioned_state = vectors[2], vectors[3], vectors[4]
    # Sherman and Morrison: with P the preconditioner so far, a penalty state a subtracts u·uᵀ, u = P·a / √(1 + aᵀ·P·a).
    for row in range(penalised):
        precondition(factors, updates[:row], projectors[row], updates[row])
        combine(updates[row], 1 / math.sqrt(1 + abs(dot(projectors[row], updates[row]))), state, 0.0)
    precondition(factors, updates, state, preconditioned_state)

    gained, gain, kept, last_slope = 0.0, 0.0, 1.0, math.inf
    for _ in range(record.max_iterations):
        # Olsen's correction, a multiple of P·state, keeps the step from lying along the state itself.
        precondition(factors, updates, residual, correction)
        along = dot(state, preconditioned_state)
        if along > 0:
            combine(correction, 1.0, preconditioned_state, -dot(state, correction) / along)
        slope, enough = dot(residual, correction), record.reduction * gained
        if not slope > 0 or (slope < enough and gain < PREDICTION_SLACK * enough):
            break
        # Polak and Ribière: direction = correction + β·direction, β = residual·(correction − previous) / last slope.
        combine(direction, max(0.0, (slope - dot(residual, previous)) / last_slope), correction, 1.0)
        combine(direction, 1.0, state, -dot(state, direction))
        correction, previous, last_slope = previous, correction, slope
        length = math.sqrt(dot(direction, direction))
        if not 0 < length < math.inf:
            break

        apply(left_env, right_env, terms, direction.reshape(shape), image.reshape(shape), scratch)
        _add_diagonal(image, diagonal, direction)
        for row in range(len(projectors)):
            combine(
                image, 1.0, projectors[row], (-1.0 if row < penalised else rhs_weight) * dot(projectors[row], direction)
            )
        combine(image, 1.0, direction, -level)
        coupling, depth = dot(direction, residual) / length, -dot(direction, image) / length**2
        angle = math.atan2(2 * coupling, depth) / 2
        cosine, sine = math.cos(angle), math.sin(angle)
        gain = sine * (2 * coupling * cosine - depth * sine)
        _rotate(state, residual, direction, image, cosine, sine / length, gain)
        combine(step, cosine, direction, sine / length)
        level, gained, kept = level + gain, gained + gain, kept * cosine
        record.iterations += 1
        if abs(sine) > LARGE_ROTATION:
            precondition(factors, updates, state, preconditioned_state)
        if gain < max(record.reduction * gained, record.negligible / unit):
            break
    return gained, kept


@leaf
def _rotate(
    state: Array, residual: Array, direction: Array, image: Array, cosine: float, along: float, gain: float
) -> None:
    kept, moved, raised = state.dtype.type(cosine), state.dtype.type(along), state.dtype.type(gain)
    for entry in range(len(state)):
        state[entry] = kept * state[entry] + moved * direction[entry]
        residual[entry] = kept * residual[entry] + moved * image[entry] - raised * state[entry]


@leaf
def _add_diagonal(image: Array, diagonal: Array, vector: Array) -> None:
    """Add what a diagonal[(left, right)], unless it is empty, makes of each slice of a vector."""
    for first in range(0, len(image) if len(diagonal) else 0, max(1, len(diagonal))):
        target, source = image[first : first + len(diagonal)], vector[first : first + len(diagonal)]
        for entry in range(len(diagonal)):
            target[entry] += diagonal[entry] * source[entry]


@inlined
def _cut(slices: Array, left_env: Array, terms: Array, distant: Array, means: Array, record: SweepRecord) -> Step:
    """Cut two sites apart, and count the discarded weight."""
    site, centre, env, discarded = split_pair(
        slices, left_env, terms, distant, means, record.cutoff, record.max_bond, record.mixer
    )
    record.discarded += discarded
    if discarded > record.cutoff and len(site) == record.max_bond:
        record.capped += discarded
    return site, centre, env


@compiled
def optimise_pair(
    centre: Array,
    following: Array,
    left_env: Array,
    right_env: Array,
    pair_terms: Array,
    site_terms: Array,
    distant_terms: Array,
    means: Array,
    projectors: Array,
    records: Array,
) -> Step:
    """One step of a half sweep."""
    record, slices = records[0], pair_slices(centre, following)
    _maximise(
        slices, _image_of(slices, left_env, right_env, pair_terms), left_env, right_env, pair_terms, projectors, record
    )
    return _cut(slices, left_env, site_terms, distant_terms, means, record)


def optimise_pair_in_float32(*arguments: Array) -> Step:
    """The same with the iteration in float32. Its kernels are compiled only if a bond ever grows so large."""
    centre, following, left_env, right_env, pair_terms, site_terms, distant_terms, means, projectors, records = (
        arguments
    )
    slices = pair_slices(centre, following)
    maximise_in_float32(slices, left_env, right_env, pair_terms, projectors, records[0])
    return _cut(slices, left_env, site_terms, distant_terms, means, records[0])
