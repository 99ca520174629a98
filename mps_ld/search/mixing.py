"""The best sum of two states, from the operator between them."""

import math
from typing import NamedTuple

from ..problem.finite import Problem
from ..tensor.mps import State, compress, direct_sum, matrix_element, overlap

# The squared overlap past which the difference of two states is only their errors.
_TOO_ALIKE = 0.999


class BestSum(NamedTuple):
    """The upper level in the span of two states."""

    states: list[State]
    weights: list[float]
    angle: float  # from the first state
    gain: float  # over the first state
    gap: float  # to the lower level

    def state(self, cutoff: float) -> State:
        """The sum itself."""
        return compress(direct_sum(self.states, self.weights), cutoff)[0]


def best_sum(problem: Problem, first: State, first_value: float, second: State, second_value: float) -> BestSum | None:
    """For two unit states and their values. None if they are as good as one."""
    shared = overlap(first, second)
    if shared**2 > _TOO_ALIKE:
        return None
    # In the basis of the first, and the part of the second that is orthogonal to it.
    coupling = matrix_element(first, problem.swept.tensors, second) - shared * first_value
    rest = math.sqrt(1 - shared**2)
    depth = (first_value - second_value + 2 * shared * coupling) / rest**2
    angle, gap = math.atan2(2 * coupling / rest, depth) / 2, math.hypot(2 * coupling / rest, depth)
    weights = [math.cos(angle) - math.sin(angle) * shared / rest, math.sin(angle) / rest]
    return BestSum([first, second], weights, angle, (gap - depth) / 2, gap)
