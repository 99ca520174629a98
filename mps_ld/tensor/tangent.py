"""The tangent space of a state: sums of terms that each differ from it in the tensor of one site.

    ──L──L──part──R──R──        L: left isometries, R: right isometries

A part is orthogonal to the L of its own site. Terms at different sites are then orthogonal to each other and to the
state, so a vector of the space is all its parts in one row, and can be cut between any two sites.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpo_builders.operators.mpo import Operator
from mpo_builders.tables import Array

from .kernels.overlaps import extend_overlap
from .mps import State, canonical_mirror, extend_element, mirrored


class _Site(NamedTuple):
    """One site. Some `parts` are [(spin, left), vector, right].

    An `env` is [channel, bra, vector, ket], for kets whose part lies to the left. The identity's channel of that
    is 0, and is left out.
    """

    left: Array  # L[(spin, left), right]
    right: Array  # R[spin, left, right]
    joining: Array  # the operator, [(onward, row), (channel, column)], with no onward identity
    left_env: Array  # the state's own environments, [channel, bra, ket]
    right_env: Array
    centre: Array  # the state on the bond to the right, between L and R

    def passed(self, env: Array) -> Array:
        """An environment taken past this site."""
        (channels, rows, count, columns), (d, _, onward) = env.shape, self.right.shape
        halves = env.reshape(channels, 1, rows * count, columns) @ self.right
        acted = (self.joining[:, d:] @ halves.reshape(channels * d, -1)).reshape(len(self.joining) // d, d * rows, -1)
        return (self.left.T @ acted).reshape(len(acted), self.left.shape[1], count, onward)

    def meeting(self, parts: Array) -> tuple[Array, Array, Array]:
        """The elements among some parts, the environment that they begin, and the one that closes another on them."""
        (rows, count, columns), d = parts.shape, len(self.right)
        halves = self.left_env[:, None] @ parts.reshape(d, rows // d, -1)
        acted = (self.joining @ halves.reshape(len(halves) * d, -1)).reshape(-1, *parts.shape)
        opened = (parts.reshape(-1, columns) @ self.right_env).reshape(-1, *parts.shape)
        elements = (opened[0] @ parts.swapaxes(1, 2)).sum(axis=0) + (opened[1:] @ acted.swapaxes(2, 3)).sum(axis=(0, 1))
        begun = (self.left.T @ acted.reshape(len(acted), rows, -1)).reshape(len(acted), -1, count, columns)
        back = (self.joining.T[d:] @ opened[1:].reshape(len(acted) * d, -1)).reshape(len(halves) - 1, d, -1, columns)
        closing = (back @ self.right.swapaxes(1, 2)).sum(axis=1).reshape(len(back), rows // d, count, -1)
        return elements, begun, closing

    def reach(self, env: Array) -> Array:
        """For each vector of an environment that has passed, about the greatest element that it can still give."""
        # The own operator's share along the state never decays, but no part to the right can see it.
        env[-1] -= self.centre[:, None] * np.tensordot(env[-1], self.centre, ((0, 2), (0, 1)))[:, None]
        return np.asarray(abs(self.right_env[1:]).max(axis=(1, 2)) @ np.sqrt(np.sum(env**2, axis=(1, 3))))


class Tangents:
    """The tangent space of a canonical state, and an operator within it."""

    def __init__(self, state: State, operator: Operator) -> None:
        tensors, self._left = (
            [operator.distinct[kind] for kind in operator.of_site],
            mirrored(canonical_mirror(state)[0]),
        )
        self._right, self._mirror = state, mirrored(state)
        right_envs = [np.eye(tensors[-1].shape[1])[-1].reshape(1, -1, 1)]
        for site, tensor in zip(self._mirror[:-1], tensors[::-1], strict=False):
            right_envs.append(extend_element(right_envs[-1], site, tensor.swapaxes(0, 1), site))
        self._sites: list[_Site] = []
        left_env, centre = np.eye(len(tensors[0]))[0].reshape(1, -1, 1), np.ones((1, 1))
        for left, right, tensor in zip(self._left, state, tensors, strict=True):
            centre = extend_overlap(centre, left, right)
            rows, right, near, far = (each.swapaxes(0, 1).copy() for each in (left, right, left_env, right_envs.pop()))
            rows = rows.reshape(-1, left.shape[2])
            joining = tensor.transpose(1, 2, 0, 3)[1:].reshape(-1, len(tensor) * len(right))
            self._sites.append(_Site(rows, right, joining, near, far, centre))
            left_env = extend_element(left_env, left, tensor, left)
        self.value = float(left_env[0, -1, 0])
        # Where each site's part starts in a row.
        self.offsets = np.cumsum([0] + [len(site.left) * site.right.shape[2] for site in self._sites])

    def projected(self, other: State) -> Array:
        """Another state's projection on the space."""
        right_envs, left_env, parts = [np.ones((1, 1))], np.ones((1, 1)), []
        for right, site in zip(self._mirror[:-1], mirrored(other), strict=False):
            right_envs.append(extend_overlap(right_envs[-1], right, site))
        for own, site in zip(self._sites, other, strict=True):
            half = (left_env @ site.swapaxes(0, 1)).reshape(len(own.left), -1)
            left_env = own.left.T @ half
            parts.append(((half - own.left @ left_env) @ right_envs.pop().T).ravel())
        return np.concatenate(parts)

    def state_of(self, vector: Array) -> State:
        """The sum of the terms, as a state of twice the bond."""
        sites = []
        for before, part, after in zip(self._left, np.split(vector, self.offsets[1:-1]), self._right, strict=True):
            (rows, d, columns), (more_rows, _, more_columns) = before.shape, after.shape
            sites.append(np.zeros((rows + more_rows, d, columns + more_columns)))
            sites[-1][:rows, :, :columns], sites[-1][rows:, :, columns:] = before, after
            sites[-1][:rows, :, columns:] = part.reshape(d, rows, more_columns).swapaxes(0, 1)
        sites[0] = sites[0][:1].copy()
        sites[-1] = sites[-1][:, :, 1:].copy()
        return sites

    def elements(self, windows: Sequence[range], pieces: Sequence[Array], negligible: float) -> Array:
        """The operator less the state's value, between pieces: some rows for each of consecutive windows of sites.

        A piece is followed only as far as its elements can exceed `negligible`, so the cost is linear in the length.
        """
        starts = np.cumsum([0, *map(len, pieces)]).tolist()
        lower, alive = np.zeros((starts[-1], starts[-1])), np.zeros(0, int)
        env = np.zeros((len(self._sites[0].left_env) - 1, 1, 0, 1))
        for window, rows, (first, last) in zip(windows, pieces, pairwise(starts), strict=True):
            alive, env = np.r_[alive, first:last], np.pad(env, [(0, 0), (0, 0), (0, len(rows)), (0, 0)])
            lower[first:last, first:last] = -self.value / 2 * rows @ rows.T
            cuts = self.offsets[window.start + 1 : window.stop] - self.offsets[window.start]
            for site, flat in zip(self._sites[window.start : window.stop], np.split(rows, cuts, axis=1), strict=True):
                if len(rows):
                    own, begun, closing = site.meeting(flat.reshape(len(rows), len(site.left), -1).swapaxes(0, 1))
                    lower[first:last, first:last] += own / 2
                    lower[first:last, alive] += (closing @ env.swapaxes(2, 3)).sum(axis=(0, 1))
                env = site.passed(env)
                if len(rows):
                    env[:, :, -len(rows) :] += begun
            lasts = site.reach(env) > negligible
            alive, env = alive[lasts], env[:, :, lasts]
        return lower + lower.T
