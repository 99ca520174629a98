"""The overlaps of several states with a chain that is being swept.

The states are packed side by side, so a step costs two compiled calls, however many they are. An environment is
[ket, bra], with the bond states of all the kets stacked, so a ket's site can be read from either end as it lies.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ..runtime.compiled import bare, compiled
from .chain import Chain
from .kernels.matmul.gemm import gemm
from .mps import State


@compiled
def _absorb_kets(env: Array, entries: Array, old: Array, new: Array, is_backward: bool, d: int) -> Array:
    """Take one site of each ket into an environment, giving [ket, spin, bra]. `old` and `new` are the kets' bonds."""
    half, start, old_row, new_row = np.empty((new.sum(), d, env.shape[1])), 0, 0, 0
    for ket in range(len(old)):
        left, right = (new[ket], old[ket]) if is_backward else (old[ket], new[ket])
        site = entries[start : start + left * d * right].reshape(left, d, right)
        for spin in range(d):
            factor = site[:, spin] if is_backward else site[:, spin].T
            gemm(factor, env[old_row : old_row + old[ket]], half[new_row : new_row + new[ket], spin], False)
        start, old_row, new_row = start + site.size, old_row + old[ket], new_row + new[ket]
    return half


@compiled
def _absorb_bra(half: Array, mirrored_site: Array) -> Array:
    """Finish that environment with the bra's site [new, spin, old]."""
    new, d, old = mirrored_site.shape
    closing, env = np.empty((d * old, new)), np.empty((len(half), new))
    for spin in range(d):
        for row in range(old):
            for column in range(new):
                closing[spin * old + row, column] = mirrored_site[column, spin, row]
    gemm(half.reshape(len(half), d * old), closing, env, False)
    return env


@compiled
def _project(
    left_env: Array, first: Array, second: Array, right_env: Array, bonds: Array, is_backward: bool, d: int, rows: Array
) -> Array:
    """Write each ket's two sites, between the environments, as flat slices. Returns the left one, half extended."""
    near = _absorb_kets(left_env, first, bonds[0], bonds[1], is_backward, d)
    far, top = _absorb_kets(right_env, second, bonds[2], bonds[1], not is_backward, d), 0
    for ket in range(len(rows)):
        slices, bottom = rows[ket].reshape(d * d, left_env.shape[1], right_env.shape[1]), top + bonds[1, ket]
        for spins in range(d * d):
            gemm(near[top:bottom, spins // d].T, far[top:bottom, spins % d], slices[spins], False)
        top = bottom
    return near


# Inside a half sweep, which guards its calls itself.
_bare_project, _bare_absorb_bra = bare(_project), bare(_absorb_bra)


class Overlaps:
    """Kets, and the environments of their overlaps with a chain, which follow its half sweeps. `values` are whole."""

    def __init__(self, chain: Chain, kets: Sequence[State] | None = None, factor: float = 1.0) -> None:
        """Each ket is multiplied by `factor`. By default the one ket is the chain's present state."""
        self._is_backward, self._d = bool(kets) and chain.is_mirrored, chain.sites[0].shape[1]
        order, own = -1 if self._is_backward else 1, kets or [chain.sites]
        entries = [np.concatenate(sites, axis=None) for sites in zip(*own, strict=True)]
        entries[0] *= factor
        self._entries, self._half = entries[::order], np.empty((0, 0, 0))
        self._bonds = bonds = np.array([[*map(len, ket), 1] for ket in own]).T[::order].copy()
        if not kets:
            self._envs, self.values = [np.eye(bond) for bond in bonds[:, 0].tolist()], np.full(1, factor)
            return
        envs = [np.ones((len(kets), 1))]
        for site in reversed(range(len(entries))):
            packed = self._entries[site], bonds[site + 1], bonds[site], not self._is_backward, self._d
            envs.append(_absorb_bra(_absorb_kets(envs[-1], *packed), chain.sites[site]))
        self._begin(envs)

    def __len__(self) -> int:
        return int(self._bonds.shape[1])

    def project(self, site: int, rows: Array) -> None:
        """Write the kets in the local space of a pair of sites, one in each row."""
        envs, entries = self._envs, self._entries
        pair = envs[site], entries[site], entries[site + 1], envs[site + 2], self._bonds[site : site + 3]
        self._half = _bare_project(*pair, self._is_backward, self._d, rows)

    def passed(self, site: int, mirrored_site: Array) -> None:
        """Take in the first site of the pair that was projected last, as the step has left it."""
        self._envs[site + 1] = _bare_absorb_bra(self._half, mirrored_site)

    def turned(self, mirrored_last_site: Array) -> None:
        """Take in the last site, and turn round."""
        old, new = self._bonds[-2:]
        half = _absorb_kets(self._envs[-2], self._entries[-1], old, new, self._is_backward, self._d)
        self._envs[-1] = _absorb_bra(half, mirrored_last_site)
        self._entries.reverse()
        self._bonds, self._is_backward = self._bonds[::-1].copy(), not self._is_backward
        self._begin(self._envs)

    def _begin(self, backward_envs: list[Array]) -> None:
        """The environment that holds the whole overlaps gives way to the empty one on the centre's left."""
        self._envs, self.values = [np.ones((len(self), 1)), *backward_envs[-2::-1]], backward_envs[-1][:, 0]


class Superposition(NamedTuple):
    """A weighted sum of kets, as one chain sees it."""

    overlaps: Overlaps
    weights: Array | None = None  # None for a single ket of norm 1

    @property
    def overlap(self) -> float:
        """With the chain."""
        return float(self.overlaps.values[0] if self.weights is None else self.weights @ self.overlaps.values)

    def project(self, site: int, row: Array) -> None:
        """Write its direction in the local space of a pair of sites to a matrix of one row."""
        if self.weights is None:
            self.overlaps.project(site, row)
            return
        self.overlaps.project(site, rows := np.empty((len(self.weights), row.size)))
        total = self.weights.dot(rows, out=row[0])
        total /= math.sqrt(total.dot(total))
