"""One DMRG step: raise the Rayleigh quotient of the effective operator on two sites, then cut them apart.

`projectors` holds the penalty states as rows, each times the root of its weight, and last any right-hand side.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import compiled, internal, new_records, record_type
from ...tensor.chain import Step
from ...tensor.kernels.environments import apply, pair_slices, scratch_for, split_pair
from ...tensor.kernels.vectors import combine, confine, dot
from .conjugate_gradient import add_diagonal, conjugate_gradient_for
from .float32 import float32_operator, to_float32
from .fold import folded_operator
from .precondition import factorise

# The preconditioner's pivots are at least this share of the residual, so that a poor level cannot make it singular.
PIVOT_FLOOR = 0.1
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

_conjugate_gradient = compiled(conjugate_gradient_for(scratch_for, apply))
# Where a function stands in for the left environment, and gives the whole product.
_conjugate_gradient_of_product = conjugate_gradient_for(
    lambda product, slices: None, lambda product, right_env, terms, slices, image, scratch: product(slices, image)
)


@compiled
def _residual(projectors: Array, slices: Array, image: Array, record: SweepRecord) -> tuple[Array, float, float, float]:
    """Of `slices`, for the effective operator less the penalties. `image` is overwritten.

    Returns it, the level, the weight of the right-hand side, and the least pivot, or 0 if no step is worth making.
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
    is_worth_a_step = distance > record.negligible + _ROUNDING * abs(level)
    return residual, level, rhs_weight, PIVOT_FLOOR * distance if is_worth_a_step else 0.0


@compiled
def _image_of(slices: Array, left_env: Array, right_env: Array, terms: Array) -> Array:
    """The operator times `slices`."""
    image = np.empty(slices.shape)
    apply(left_env, right_env, terms, slices, image, scratch_for(left_env, slices))
    return image


@compiled
def maximise_in_float64(
    inside: Array,
    slices: Array,
    left_env: Array,
    right_env: Array,
    terms: Array,
    projectors: Array,
    record: SweepRecord,
) -> None:
    """Move `slices` towards the top eigenvector, among the entries that are `inside`. The others are 0, and stay so."""
    image = _image_of(slices, left_env, right_env, terms)
    confine(image.reshape(image.size), inside)
    for row in range(len(projectors)):
        confine(projectors[row], inside)
    residual, level, rhs_weight, floor = _residual(projectors, slices, image, record)
    if floor:
        factors = factorise(left_env, right_env, terms, len(slices), level, floor)
        for spins in range(len(inside)):
            for offset in range(min(spins + 1, factors.shape[1])):
                confine(factors[spins, offset], inside[spins : spins + 1])
                confine(factors[spins, offset], inside[spins - offset : spins - offset + 1])
        operator = (left_env, right_env, terms, residual[:0], level)
        gained, _ = _conjugate_gradient(
            operator, factors, projectors, rhs_weight, slices, residual, residual[:0], 1.0, record
        )
        record.gained += gained


def maximise_with_diagonal(
    state: Array, product: Callable[[Array, Array], None], diagonal: Array, projectors: Array, record: SweepRecord
) -> None:
    """The same for a flat state and an operator that is known by its product, preconditioned by its diagonal."""
    product(state, image := np.empty(len(state)))
    residual, level, rhs_weight, floor = _residual(projectors, state[None, None], image[None, None], record)
    if floor:
        operator, factors = (product, None, None, residual[:0], level), 1 / (abs(level - diagonal) + floor)
        record.gained += _conjugate_gradient_of_product(
            operator, factors[None, None], projectors, rhs_weight, state, residual, residual[:0], 1.0, record
        )[0]


@compiled
def maximise_in_float32(
    slices: Array, left_env: Array, right_env: Array, terms: Array, projectors: Array, record: SweepRecord
) -> None:
    """The same with the iteration in float32."""
    folded = folded_operator(left_env, right_env, terms)
    image = _image_of(slices, left_env, right_env, folded[0])
    add_diagonal(image.reshape(image.size), folded[1], slices.reshape(slices.size))
    residual, level, rhs_weight, floor = _residual(projectors, slices, image, record)
    if not floor:
        return
    factors = factorise(left_env, right_env, terms, len(slices), level, floor)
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


@internal
@compiled
def _cut(
    slices: Array, d: int, left_env: Array, terms: Array, distant: Array, means: Array, record: SweepRecord
) -> Step:
    """Cut two sites apart, and count the discarded weight."""
    site, centre, env, discarded = split_pair(
        slices, d, left_env, terms, distant, means, record.cutoff, record.max_bond, record.mixer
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
    maximise_in_float64(np.zeros((0, 0, 0), np.bool_), slices, left_env, right_env, pair_terms, projectors, record)
    return _cut(slices, centre.shape[1], left_env, site_terms, distant_terms, means, record)
