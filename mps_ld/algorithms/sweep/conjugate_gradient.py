"""The local eigensolver: preconditioned conjugate gradients (Teter, Payne and Allan, PRB 40, 12255)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import leaf
from ...tensor.kernels.vectors import combine, dot
from .precondition import precondition

# A step that rotates the state by more than this sine outdates `preconditioned_state`.
LARGE_ROTATION = 0.1
# The iteration also ends on a small predicted gain, if the last true one was within this factor of small.
PREDICTION_SLACK = 10


def conjugate_gradient_for(
    scratch_for: Callable[..., Any], apply: Callable[..., None]
) -> Callable[..., tuple[float, float]]:
    """The iteration for one way to store an operator. The two functions are as in tensor/kernels/environments.py."""

    def conjugate_gradient(
        operator: tuple[Any, Any, Any, Array, float],
        factors: Array,
        projectors: Array,
        rhs_weight: float,
        slices: Array,
        residual: Array,
        step: Array,
        unit: float,
        record: Any,
    ) -> tuple[float, float]:
        """In the precision of its arrays. Returns the gain, and the share of the first state that is left.

        `operator` is two environments, their terms, a diagonal to add (or none) and the level.
        `step`, unless it is empty, gets all that has been added to the state.
        """
        left_env, right_env, terms, diagonal, level = operator
        shape, size, penalised = slices.shape, slices.size, len(projectors) - record.has_rhs
        scratch, vectors = scratch_for(left_env, slices), np.zeros((5 + penalised, size), slices.dtype)
        state, direction, image, updates = slices.reshape(size), vectors[0], vectors[1], vectors[5:]
        correction, previous, preconditioned_state = vectors[2], vectors[3], vectors[4]
        # Sherman and Morrison: from the preconditioner P, a penalty state a takes u·uᵀ, u = P·a / √(1 + aᵀ·P·a).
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
            # Polak and Ribière: it is correction + β·direction, β = residual·(correction − previous) / last slope.
            combine(direction, max(0.0, (slope - dot(residual, previous)) / last_slope), correction, 1.0)
            combine(direction, 1.0, state, -dot(state, direction))
            correction, previous, last_slope = previous, correction, slope
            length = math.sqrt(dot(direction, direction))
            if not 0 < length < math.inf:
                break

            apply(left_env, right_env, terms, direction.reshape(shape), image.reshape(shape), scratch)
            add_diagonal(image, diagonal, direction)
            for row in range(len(projectors)):
                combine(
                    image,
                    1.0,
                    projectors[row],
                    (-1.0 if row < penalised else rhs_weight) * dot(projectors[row], direction),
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

    conjugate_gradient.__qualname__ = "conjugate_gradient"
    return conjugate_gradient


@leaf
def _rotate(
    state: Array, residual: Array, direction: Array, image: Array, cosine: float, along: float, gain: float
) -> None:
    kept, moved, raised = state.dtype.type(cosine), state.dtype.type(along), state.dtype.type(gain)
    for entry in range(len(state)):
        state[entry] = kept * state[entry] + moved * direction[entry]
        residual[entry] = kept * residual[entry] + moved * image[entry] - raised * state[entry]


@leaf
def add_diagonal(image: Array, diagonal: Array, vector: Array) -> None:
    """Add what a diagonal[(left, right)], unless it is empty, makes of each slice of a vector."""
    for first in range(0, len(image) if len(diagonal) else 0, max(1, len(diagonal))):
        target, source = image[first : first + len(diagonal)], vector[first : first + len(diagonal)]
        for entry in range(len(diagonal)):
            target[entry] += diagonal[entry] * source[entry]
