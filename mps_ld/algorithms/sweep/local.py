"""One DMRG step: raise the Rayleigh quotient of two sites, then cut them apart.

The iteration is Davidson's, restarted on the previous direction alone: preconditioned conjugate
gradients with an exact line search.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import compiled, inlined, leaf, new_records, record_type
from ...tensor.kernels.environments import apply, pair_slices, scratch_for, split_pair
from ...tensor.kernels.vectors import combine, dot
from .float32 import narrowed, narrowed_operator
from .fold import folded_operator
from .precondition import factorise, precondition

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
    unit=float,  # the operator's scale, for steps in single precision
    is_tethered=bool,  # whether the last guide is a source b, which draws the state towards (shift − W)⁻¹·b
    shift=float,
    gained=float,  # in ψ, before truncation
    dropped=float,  # weight
    capped=float,  # the part of that which the bond limit forced
    steps=int,  # for the benchmarks
)
new_ledgers = partial(new_records, _LEDGER)


# (mirrored site, centre, new block)
_Step = tuple[Array, Array, Array]
# (residual, level, the source's pull, the preconditioner's factors); no factors if no step is worth making.
_Start = tuple[Array, float, float, Array]


@compiled
def _survey(
    behind: Array, ahead: Array, terms: Array, guides: Array, slices: Array, image: Array, ledger: Ledger
) -> _Start:
    """Where `slices` stands, for the operator less the projectors on the avoided guides. `image` is overwritten.

    A source adds its own projector, as strongly as lifts the level to the shift. That is Dinkelbach's method for
    the greatest (b·x)² / xᵀ·(shift − W)·x. If the level passes the shift unaided, the source lets go.
    """
    size, avoided = slices.size, len(guides) - ledger.is_tethered
    state, residual, pull = slices.reshape(size), image.reshape(size), 0.0
    for row in range(avoided):
        combine(residual, 1.0, guides[row], -dot(guides[row], state))
    level = dot(state, residual) / dot(state, state)
    share = dot(guides[avoided], state) if ledger.is_tethered else 0.0
    if share * share > 0 and level < ledger.shift:
        pull, level = (ledger.shift - level) / (share * share), ledger.shift
        combine(residual, 1.0, guides[avoided], pull * share)
    combine(residual, 1.0, state, -level)
    distance = math.sqrt(dot(residual, residual))
    # No step gains more than the residual's length, whatever the gap.
    if distance <= ledger.negligible + _ROUNDING * abs(level):
        return residual, level, pull, slices[:0]
    return residual, level, pull, factorise(behind, ahead, terms, len(slices), level, PIVOT_FLOOR * distance)


@inlined
def image_of(slices: Array, behind: Array, ahead: Array, terms: Array) -> Array:
    """The operator times `slices`."""
    image = np.empty(slices.shape)
    apply(behind, ahead, terms, slices, image, scratch_for(behind, slices))
    return image


@inlined
def maximise(
    slices: Array, image: Array, behind: Array, ahead: Array, terms: Array, guides: Array, ledger: Ledger
) -> None:
    """Move `slices`, whose image is given, towards the top eigenvector."""
    residual, level, pull, factors = _survey(behind, ahead, terms, guides, slices, image, ledger)
    if len(factors):
        operator = (behind, ahead, terms, residual[:0], level)
        ledger.gained += _climb(operator, factors, guides, pull, slices, residual, residual[:0], 1.0, ledger)[0]


def maximise_within(
    inside: Array, slices: Array, behind: Array, ahead: Array, terms: Array, guides: Array, ledger: Ledger
) -> None:
    """`maximise` among the entries of `slices` that are `inside`. The others are 0, and stay so."""
    guides = guides * inside.ravel() if len(guides) else guides
    image = image_of(slices, behind, ahead, terms) * inside
    residual, level, pull, factors = _survey(behind, ahead, terms, guides, slices, image, ledger)
    if len(factors):
        flags = inside.reshape(len(inside), -1)
        for offset in range(factors.shape[1]):
            factors[offset:, offset] *= flags[offset:] & flags[: len(flags) - offset]
        operator = (behind, ahead, terms, residual[:0], level)
        ledger.gained += _climb(operator, factors, guides, pull, slices, residual, residual[:0], 1.0, ledger)[0]


@compiled
def maximise_narrowed(slices: Array, behind: Array, ahead: Array, terms: Array, guides: Array, ledger: Ledger) -> None:
    """`maximise` with the iteration in single precision."""
    folded = folded_operator(behind, ahead, terms)
    image = image_of(slices, behind, ahead, folded[0])
    _add_diagonal(image.reshape(image.size), folded[1], slices.reshape(slices.size))
    residual, level, pull, factors = _survey(behind, ahead, terms, guides, slices, image, ledger)
    if not len(factors):
        return
    shape, size, state = slices.shape, slices.size, slices.reshape(slices.size)
    unit, step = ledger.unit, np.zeros(size, np.float32)
    near, far, scaled, diagonal = narrowed_operator(behind, ahead, folded, level, unit)
    for spins in range(len(factors)):
        combine(factors[spins, 0], unit, factors[spins, 0], 0.0)
    gained, kept = _climb(
        (near, far, scaled, diagonal, 0.0),
        narrowed(factors.reshape(factors.size), 1.0).reshape(factors.shape),
        narrowed(guides.reshape(guides.size), 1 / math.sqrt(unit)).reshape(guides.shape),
        pull,
        narrowed(state, 1.0).reshape(shape),
        narrowed(residual, 1 / unit),
        step,
        unit,
        ledger,
    )
    for entry in range(size):
        state[entry] = kept * state[entry] + step[entry]
    ledger.gained += gained * unit


@compiled
def _climb(
    operator: tuple[Array, Array, Array, Array, float],
    factors: Array,
    guides: Array,
    pull: float,
    slices: Array,
    residual: Array,
    step: Array,
    unit: float,
    ledger: Ledger,
) -> tuple[float, float]:
    """The iteration, in the precision of its arrays. Returns the gain, and the share of the first state that is left.

    `operator` is two blocks, their terms, a diagonal to add (or none) and the level. `step`, unless it is empty,
    gets all that has been added to the state.
    """
    behind, ahead, terms, diagonal, level = operator
    shape, size, avoided = slices.shape, slices.size, len(guides) - ledger.is_tethered
    scratch, vectors = scratch_for(behind, slices), np.zeros((5 + avoided, size), slices.dtype)
    state, direction, image, updates = slices.reshape(size), vectors[0], vectors[1], vectors[5:]
    correction, previous, softened = vectors[2], vectors[3], vectors[4]
    # Sherman and Morrison: with P the preconditioner so far, an avoided a subtracts u·uᵀ, u = P·a / √(1 + aᵀ·P·a).
    for row in range(avoided):
        precondition(factors, updates[:row], guides[row], updates[row])
        combine(updates[row], 1 / math.sqrt(1 + abs(dot(guides[row], updates[row]))), state, 0.0)
    precondition(factors, updates, state, softened)

    gained, gain, kept, last_slope = 0.0, 0.0, 1.0, math.inf
    for _ in range(ledger.max_steps):
        # Olsen's correction, a multiple of `softened` = P·state, keeps the step from lying along the state itself.
        precondition(factors, updates, residual, correction)
        along = dot(state, softened)
        if along > 0:
            combine(correction, 1.0, softened, -dot(state, correction) / along)
        slope, enough = dot(residual, correction), ledger.reduction * gained
        if not slope > 0 or (slope < enough and gain < PREDICTION_SLACK * enough):
            break
        # Polak and Ribière: direction = correction + β·direction, β = residual·(correction − previous) / last slope.
        combine(direction, max(0.0, (slope - dot(residual, previous)) / last_slope), correction, 1.0)
        combine(direction, 1.0, state, -dot(state, direction))
        correction, previous, last_slope = previous, correction, slope
        length = math.sqrt(dot(direction, direction))
        if not 0 < length < math.inf:
            break

        apply(behind, ahead, terms, direction.reshape(shape), image.reshape(shape), scratch)
        _add_diagonal(image, diagonal, direction)
        for row in range(len(guides)):
            combine(image, 1.0, guides[row], (-1.0 if row < avoided else pull) * dot(guides[row], direction))
        combine(image, 1.0, direction, -level)
        coupling, depth = dot(direction, residual) / length, -dot(direction, image) / length**2
        angle = math.atan2(2 * coupling, depth) / 2
        cosine, sine = math.cos(angle), math.sin(angle)
        gain = sine * (2 * coupling * cosine - depth * sine)
        _turn(state, residual, direction, image, cosine, sine / length, gain)
        combine(step, cosine, direction, sine / length)
        level, gained, kept = level + gain, gained + gain, kept * cosine
        ledger.steps += 1
        if abs(sine) > LARGE_TURN:
            precondition(factors, updates, state, softened)
        if gain < max(ledger.reduction * gained, ledger.negligible / unit):
            break
    return gained, kept


@leaf
def _turn(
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
def cut(slices: Array, behind: Array, terms: Array, distant: Array, means: Array, ledger: Ledger) -> _Step:
    """Cut two sites apart, and count what that drops."""
    site, centre, block, dropped = split_pair(
        slices, behind, terms, distant, means, ledger.cutoff, ledger.max_bond, ledger.spread
    )
    ledger.dropped += dropped
    if dropped > ledger.cutoff and len(site) == ledger.max_bond:
        ledger.capped += dropped
    return site, centre, block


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
) -> _Step:
    """One step of a half sweep."""
    ledger, slices = ledgers[0], pair_slices(centre, following)
    maximise(slices, image_of(slices, behind, ahead, pair_terms), behind, ahead, pair_terms, guides, ledger)
    return cut(slices, behind, site_terms, distant_terms, means, ledger)


def optimise_large_pair(*arguments: Array) -> _Step:
    """The same with the iteration in single precision. Its kernels are compiled only if a bond ever grows so large."""
    centre, following, behind, ahead, pair_terms, site_terms, distant_terms, means, guides, ledgers = arguments
    slices = pair_slices(centre, following)
    maximise_narrowed(slices, behind, ahead, pair_terms, guides, ledgers[0])
    return cut(slices, behind, site_terms, distant_terms, means, ledgers[0])
