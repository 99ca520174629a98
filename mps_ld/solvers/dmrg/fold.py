"""A local operator with fewer products.

With one coupling channel, as on an East chain, `absorb` leaves a block's own operator a diagonal less a multiple of
that channel. Folding it into the channel saves nearly half of the products.
"""

import math

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import compiled
from ...tensor.blocks import TERM

# A matrix is diagonal if the rest is less than this share of it.
_DIAGONAL = 1e-11

# (terms, the diagonal[(left, right)] to add to them, the diagonal of the own operators that they still hold)
Folded = tuple[Array, Array, Array]


@compiled
def _diagonalising_share(block: Array) -> float:
    """The multiple of a block's one coupling channel that makes its own operator diagonal; NaN if there is none."""
    if len(block) != 3:
        return math.nan
    cross = coupling = own = whole = 0.0
    for ket in range(block.shape[1]):
        whole += block[2, ket, ket] ** 2
        for bra in range(ket):
            cross += block[1, ket, bra] * block[2, ket, bra]
            coupling += block[1, ket, bra] ** 2
    share = -cross / coupling if coupling > 0 else 0.0
    for ket in range(block.shape[1]):
        for bra in range(block.shape[1]):
            own += (block[2, ket, bra] + share * block[1, ket, bra]) ** 2 if ket != bra else 0.0
    return share if own <= _DIAGONAL**2 * whole else math.nan


@compiled
def folded_operator(behind: Array, ahead: Array, terms: Array) -> Folded:
    """The operator with each own operator folded that can be."""
    near_share, far_share = _diagonalising_share(behind), _diagonalising_share(ahead)
    diagonals, far = np.zeros((2, behind.shape[1], ahead.shape[1])), np.empty(ahead.shape[1])
    near_place, far_place = int(math.isnan(near_share)), int(math.isnan(far_share))
    for column in range(len(far)):
        far[column] = ahead[-1, column, column] + (0.0 if far_place else far_share * ahead[1, column, column])
    for row in range(behind.shape[1]):
        near = behind[-1, row, row] + (0.0 if near_place else near_share * behind[1, row, row])
        for column in range(len(far)):
            diagonals[near_place, row, column] += near
        for column in range(len(far)):
            diagonals[far_place, row, column] += far[column]
    folded = np.empty(len(terms), TERM)
    for term in range(len(terms)):
        channel_ahead, channel_behind, coefficient = terms[term].ahead, terms[term].behind, terms[term].coefficient
        if channel_behind == len(behind) - 1 and not math.isnan(near_share):
            channel_behind, coefficient = 1, -near_share * coefficient
        if channel_ahead == len(ahead) - 1 and not math.isnan(far_share):
            channel_ahead, coefficient = 1, -far_share * coefficient
        # Insertion keeps the terms sorted by the channel ahead and the spins out.
        place, key = term, (channel_ahead, terms[term].spins_out)
        while place and (folded[place - 1].ahead, folded[place - 1].spins_out) > key:
            folded[place] = folded[place - 1]
            place -= 1
        folded[place] = terms[term]
        folded[place].ahead, folded[place].behind = channel_ahead, channel_behind
        folded[place].coefficient = coefficient
    flat = diagonals.reshape(2, behind.shape[1] * len(far))
    return folded, flat[0], flat[1]
