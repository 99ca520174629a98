"""A local problem in single precision, in which products are twice as fast.

Only the search for a correction runs so. The residual that it starts from and the state that it is added to are
in double precision, so rounding costs a share of the step's gain and nothing of the state.
"""

import math

import numpy as np

from mpo_builders.tables import Array

from ...runtime.compiled import compiled
from ...tensor.blocks import TERM

# Smaller entries than this share of the largest are dropped: their products would be denormal, and slow.
_TINY = 1e-17
_DIAGONAL = 1e-11


@compiled
def narrowed(source: Array, factor: float) -> Array:
    """A flat array times a factor that brings it to order 1 or less."""
    result = np.empty(len(source), np.float32)
    for entry in range(len(source)):
        value = factor * source[entry]
        result[entry] = value if abs(value) > _TINY else 0.0
    return result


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
def _narrowed_block(block: Array, share: float) -> tuple[Array, Array, Array]:
    """(block, each channel's size, diagonal), with the diagonal taken out of the block's own operator."""
    channels, size = len(block), block.shape[1]
    result, sizes, diagonal = np.empty(block.shape, np.float32), np.ones(channels), np.empty(size)
    for channel in range(channels):
        entries = block[channel].copy().reshape(size * size)
        if channel == channels - 1:
            for ket in range(size):
                diagonal[ket] = entries[ket * (size + 1)] + (0.0 if math.isnan(share) else share * block[1, ket, ket])
                entries[ket * (size + 1)] = 0.0
        largest = 0.0
        for entry in range(size * size):
            largest = max(largest, abs(entries[entry]))
        sizes[channel] = largest if largest > 0 else 1.0
        flat, scaled = result[channel].reshape(size * size), narrowed(entries, 1 / sizes[channel])
        for entry in range(size * size):
            flat[entry] = scaled[entry]
    return result, sizes, diagonal


@compiled
def narrowed_operator(
    behind: Array, ahead: Array, terms: Array, level: float, unit: float
) -> tuple[Array, Array, Array, Array]:
    """(operator − level)/unit as (block behind, block ahead, terms, diagonal[(left, right)]).

    The blocks' own operators are nearly as large as the level, so their diagonals are subtracted before narrowing.
    With one coupling channel, as on an East chain, nothing else is left of them, which saves half the products.
    """
    near_share, far_share = _diagonalising_share(behind), _diagonalising_share(ahead)
    near, near_sizes, near_diagonal = _narrowed_block(behind, near_share)
    far, far_sizes, far_diagonal = _narrowed_block(ahead, far_share)
    diagonal = np.empty((len(near_diagonal), len(far_diagonal)), np.float32)
    for row in range(len(near_diagonal)):
        for column in range(len(far_diagonal)):
            diagonal[row, column] = (near_diagonal[row] + far_diagonal[column] - level) / unit
    scaled = np.empty(len(terms), TERM)
    for term in range(len(terms)):
        channel_ahead, channel_behind, coefficient = terms[term].ahead, terms[term].behind, terms[term].coefficient
        # Own operator = diagonal − share × coupling channel.
        if channel_behind == len(near) - 1 and not math.isnan(near_share):
            channel_behind, coefficient = 1, -near_share * coefficient
        if channel_ahead == len(far) - 1 and not math.isnan(far_share):
            channel_ahead, coefficient = 1, -far_share * coefficient
        # Insertion keeps the terms sorted by the channel ahead and the spins out.
        place, key = term, (channel_ahead, terms[term].spins_out)
        while place and (scaled[place - 1].ahead, scaled[place - 1].spins_out) > key:
            scaled[place] = scaled[place - 1]
            place -= 1
        scaled[place] = terms[term]
        scaled[place].ahead, scaled[place].behind = channel_ahead, channel_behind
        scaled[place].coefficient = coefficient * near_sizes[channel_behind] * far_sizes[channel_ahead] / unit
    return near, far, scaled, diagonal.reshape(diagonal.size)
