"""Where an inactive state could sit on a chain whose rates vary along it.

Each nook is a local optimum, and sweeps cannot move the state from one to another. The escape rate
alone ranks them badly, so each is rated by diagonalising a window around it.
"""

import numpy as np

from mpo_builders.tables import Array

from ...tensor.dense import eigh, state_from_vector
from ...tensor.mps import State, product_state
from ..problem import Problem

_WINDOW_STATES = 128
_NOOKS = 5


def nook_starts(problem: Problem) -> list[State]:
    """Droplets on the empty chain, at the best few places that are well apart. None unless the rates vary."""
    tables, operator = problem.tables, problem.operator
    L, d = tables.L, tables.states
    moving = {patch.rule for patch in tables.patches if tables.rules[patch.rule].changed}
    rated = {tables.rules[number].rates.max() for number in moving}
    if not problem.empty.is_excluded or (len(rated) <= 2 and len(operator.distinct) <= 8):
        return []
    width = max(1, min(L, int(np.log(_WINDOW_STATES) / np.log(d) + 1e-9)))
    tensors = operator.tensors
    behind, ahead = [np.ones(1)], [np.ones(1)]
    for first, last in zip(tensors, reversed(tensors), strict=True):
        behind.append(behind[-1] @ first[:, :, 0, 0])
        ahead.append(last[:, :, 0, 0] @ ahead[-1])

    def window(start: int) -> Array:
        """The operator on a window's configurations but the empty one, with all else empty."""
        block = behind[start][:, None, None]  # [channel, row, column]
        for tensor in tensors[start : start + width]:
            block = np.tensordot(block, tensor, axes=(0, 0)).transpose(2, 0, 3, 1, 4)
            block = block.reshape(len(block), block.shape[1] * d, -1)
        return np.tensordot(ahead[L - start - width], block, axes=1)[1:, 1:]

    values = np.array([np.linalg.eigvalsh(window(start))[-1] for start in range(L - width + 1)])
    empty = product_state(np.eye(d)[[0] * L])
    starts: list[State] = []
    while len(starts) < _NOOKS and np.isfinite(values).any():
        best = int(values.argmax())
        droplet = state_from_vector(np.append(0, abs(eigh(window(best))[1][:, -1])), width, d)
        starts.append(empty[:best] + droplet + empty[best + width :])
        values[max(0, best - width + 1) : best + width] = -np.inf
    return starts
