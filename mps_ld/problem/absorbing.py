"""The basis in which a chain with an absorbing state is swept.

Surviving histories come near the empty chain as well as far from it. No rescaling of a site's states makes the left
and the right vector alike in both places: at the contact process's critical point their best overlap falls as
exp(−0.17·L). A shear, which counts part of each excited state as empty too, raises that to about exp(−0.05·L).
"""

import numpy as np

from mpo_builders.operators.mpo import Operator
from mpo_builders.tables import Array

from ..tensor.mps import State, compress
from ..tensor.pair import Pair, scaled
from .empty import EmptyChain

# That part, in the order of trial. They suit a chain near its critical point, one that dies out, and a dense one.
SHEARS = (0.55, 0.8, 0.35)


def _matrix(states: int, shear: float) -> Array:
    """S. Its inverse is that of the opposite shear."""
    matrix = np.eye(states)
    matrix[0, 1:] = shear
    return matrix


def sheared_operator(operator: Operator, shear: float) -> Operator:
    """S·W·S⁻¹."""
    forward, back = (_matrix(operator.distinct[0].shape[2], each) for each in (shear, -shear))
    return operator._replace(distinct=[forward @ own @ back for own in operator.distinct])


def _sides(pair: Pair, shear: float) -> tuple[State, State]:
    states, right, left = pair.gauge.shape[1], scaled(pair.right, pair.gauge), scaled(pair.left, 1 / pair.gauge)
    return [_matrix(states, shear) @ site for site in right], [_matrix(states, -shear).T @ site for site in left]


def sheared(pair: Pair, shear: float) -> Pair:
    """Canonical, in the basis of the sweeps."""
    right, left = (compress(side)[0] for side in _sides(pair, shear))
    return Pair(right, left, np.ones_like(pair.gauge))


def unsheared(pair: Pair, shear: float, empty: EmptyChain) -> Pair:
    """On the configurations of the sector. It is not made canonical, which would lose the overlap to rounding."""
    right, left = map(empty.subtracted_from, _sides(pair, -shear))
    return Pair(right, left, np.ones_like(pair.gauge))
