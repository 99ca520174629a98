"""The tangent space of a state: sums of terms that each differ from it in the tensor of one site.

    ──L──L──part──R──R──        L: left isometries, R: right isometries

A part is orthogonal to the L of its own site. Terms at different sites are then orthogonal to each other and to the
state, so a vector of the space can be weighted site by site.
"""

from collections.abc import Sequence

import numpy as np

from mpo_builders.tables import Array

from .mps import State, extend_element, mirrored, turn
from .overlaps import extend_overlap

# Blocks pass a site together, as many as hold this many numbers.
_BATCH = 1 << 16


class Tangents:
    """The tangent space of a canonical state, and an operator within it."""

    def __init__(self, state: State, operator: Sequence[Array]) -> None:
        self._operator, self._right, self._mirror = operator, state, mirrored(state)
        self._left = mirrored(turn(state)[0])
        self._behind, self._ahead = [np.ones((1, 1, 1))], [np.ones((1, 1, 1))]
        for site, tensor in zip(self._left, operator, strict=True):
            self._behind.append(extend_element(self._behind[-1], site, tensor, site))
        for site, tensor in zip(self._mirror[:-1], operator[::-1], strict=False):
            self._ahead.append(extend_element(self._ahead[-1], site, tensor.swapaxes(0, 1), site))
        self._ahead.reverse()
        self.value = float(self._behind[-1][0, 0, 0])

    def parts_of(self, other: State) -> list[Array]:
        """Another state's projection on the space, as a part for each site."""
        aheads, behind, parts = [np.ones((1, 1))], np.ones((1, 1)), []
        for own, site in zip(self._mirror[:-1], mirrored(other), strict=False):
            aheads.append(extend_overlap(aheads[-1], own, site))
        for own, site in zip(self._left, other, strict=True):
            basis = own.reshape(-1, own.shape[2])
            half = (behind @ site.reshape(len(site), -1)).reshape(len(basis), -1)  # [(left, spin), right of other]
            behind = basis.T @ half
            parts.append(((half - basis @ behind) @ aheads.pop().T).reshape(*own.shape[:2], -1))
        return parts

    def state_of(self, parts: Sequence[Array]) -> State:
        """The sum of the terms, as a state of twice the bond."""
        sites = []
        for before, part, after in zip(self._left, parts, self._right, strict=True):
            (rows, d, columns), (more_rows, _, more_columns) = before.shape, after.shape
            sites.append(np.zeros((rows + more_rows, d, columns + more_columns)))
            sites[-1][:rows, :, :columns], sites[-1][rows:, :, columns:] = before, after
            sites[-1][:rows, :, columns:] = part
        sites[0] = sites[0][:1].copy()
        sites[-1] = sites[-1][:, :, 1:].copy()
        return sites

    def matrices(self, stacks: Sequence[Array], windows: Array) -> tuple[Array, Array]:
        """The overlaps, and the elements of the operator less the state's value, as [(window, vector)]².

        They are between some vectors, stacks[site][vector], each weighted by each of windows[site, window].
        A site lies in consecutive windows, which begin in order.
        """
        count, vectors = windows.shape[1], len(stacks[0])
        overlaps, near, far = np.zeros((3, count, vectors, count, vectors))
        # [(window, vector), bra, channel, ket]: the bra's part lies behind, and the ket's is still to come.
        waiting = np.zeros((0, 1, 1, 1))
        for site, (parts, weights) in enumerate(zip(stacks, windows, strict=True)):
            used = np.flatnonzero(weights)
            own, shares, flat = slice(used[0], used[-1] + 1), weights[used], parts.reshape(vectors, -1)
            begun, images, closing = self._at(site, parts)
            pairs = np.outer(shares, shares)[:, None, :, None]
            overlaps[own, :, own] += pairs * (flat @ flat.T)[:, None]
            near[own, :, own] += pairs * (flat @ images.reshape(vectors, -1).T)[:, None]
            closed = waiting.reshape(len(waiting), closing[0].size) @ closing.reshape(vectors, -1).T
            far[: len(waiting) // vectors, :, own] += closed.reshape(-1, vectors, 1, vectors) * shares[:, None]
            waiting = self._carried(site, waiting, own.stop * vectors)
            waiting[own.start * vectors :] += np.multiply.outer(shares, begun).reshape(-1, *begun.shape[1:])
        overlaps, near, far = (each.reshape(count * vectors, -1) for each in (overlaps, near, far))
        return overlaps, near - self.value * overlaps + far + far.T

    def _at(self, site: int, parts: Array) -> tuple[Array, Array, Array]:
        """For each part: the block behind with it as bra, its image, and the block ahead with it as ket."""
        behind, ahead, tensor = self._behind[site], self._ahead[site], self._operator[site]
        left, right, (vectors, rows, d, columns) = self._left[site], self._right[site], parts.shape
        channels, onward = tensor.shape[:2]
        joining = tensor.transpose(2, 1, 0, 3).reshape(d * onward, channels * d)  # [(row, onward), (channel, column)]

        def acting_on(kets: Array) -> Array:
            half = behind.reshape(-1, rows) @ kets.reshape(len(kets), rows, -1)
            return joining @ half.reshape(len(kets), rows, channels * d, -1)  # [vector, bra, (row, onward), right]

        begun = parts.reshape(vectors, -1, columns).swapaxes(1, 2) @ acting_on(left[None]).reshape(rows * d, -1)
        images = acting_on(parts).reshape(-1, onward * columns) @ ahead.reshape(columns, -1).T
        opened = (right.reshape(-1, columns) @ ahead.reshape(columns, -1)).reshape(len(right), d * onward, columns)
        closing = (joining.T @ opened).reshape(-1, d * columns) @ parts.reshape(vectors, rows, -1).swapaxes(1, 2)
        return begun.reshape(vectors, columns, onward, -1), images, closing

    def _carried(self, site: int, waiting: Array, count: int) -> Array:
        """Blocks taken past a site, with zeros after them up to the count."""
        bra, tensor, ket = self._right[site], self._operator[site], self._left[site]
        carried = np.zeros((count, bra.shape[2], tensor.shape[1], ket.shape[2]))
        batch = max(1, _BATCH // carried[0].size)
        for first in range(0, len(waiting), batch):
            some = waiting[first : first + batch]
            carried[first : first + len(some)] = extend_element(some, bra, tensor, ket)
        return carried
