"""Several states packed side by side, and their overlaps with a chain that is being swept.

A step then costs two compiled calls, however many the states are. A block of overlaps is [ket, bra], with the bond
states of all the kets stacked, so a ket's site is always a left factor and can be read from either end as it lies.
"""

from collections.abc import Sequence

import numpy as np

from mpo_builders.tables import Array

from ..runtime.compiled import bare, compiled
from .kernels.matmul.gemm import gemm
from .mps import State


@compiled
def _absorb_kets(env: Array, entries: Array, old: Array, new: Array, is_backward: bool, d: int) -> Array:
    """Take one site of each ket into a block, which gives [ket, spin, bra]. `old` and `new` are the kets' bonds."""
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
    """Finish that block with the bra's site [new, spin, old]."""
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
    """Write each ket's two sites, between the blocks, as flat slices. Returns the block behind, half extended."""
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


class Bundle:
    """Kets, and the blocks of their overlaps with a bra, which follow the bra's half sweeps."""

    def __init__(self, kets: Sequence[State], is_backward: bool, factor: float = 1.0) -> None:
        """Each ket is multiplied by `factor`. `is_backward`: the bra is mirrored with respect to them."""
        self._is_backward, self._d, order = is_backward, kets[0][0].shape[1], -1 if is_backward else 1
        entries = [np.concatenate(sites, axis=None) for sites in zip(*kets, strict=True)]
        entries[0] *= factor
        self._entries = entries[::order]
        self._bonds = np.array([[*map(len, ket), 1] for ket in kets]).T[::order].copy()
        self._envs: list[Array] = []
        self._half = np.empty((0, 0, 0))

    def __len__(self) -> int:
        return int(self._bonds.shape[1])

    def meet(self, bra: State) -> Array:
        """Make the blocks ahead of a bra's first site. Returns the whole overlaps."""
        envs, bonds = [np.ones((len(self), 1))], self._bonds
        for site in reversed(range(len(bra))):
            own = self._entries[site], bonds[site + 1], bonds[site], not self._is_backward, self._d
            envs.append(_absorb_bra(_absorb_kets(envs[-1], *own), bra[site]))
        return self._begin(envs)

    def meet_itself(self) -> None:
        """The same, if the bra is the one ket, and is canonical."""
        self._envs = [np.eye(bond) for bond in self._bonds[:, 0].tolist()]

    def project(self, site: int, rows: Array) -> None:
        """Write the kets in the local space of a pair of sites, one in each row."""
        envs, entries = self._envs, self._entries
        pair = envs[site], entries[site], entries[site + 1], envs[site + 2], self._bonds[site : site + 3]
        self._half = _bare_project(*pair, self._is_backward, self._d, rows)

    def passed(self, site: int, mirrored_site: Array) -> None:
        """Take in the first site of the pair that was projected last, as the step has left it."""
        self._envs[site + 1] = _bare_absorb_bra(self._half, mirrored_site)

    def turned(self, mirrored_last_site: Array) -> Array:
        """Take in the last site, and turn round. Returns the whole overlaps."""
        old, new = self._bonds[-2:]
        half = _absorb_kets(self._envs[-2], self._entries[-1], old, new, self._is_backward, self._d)
        self._envs[-1] = _absorb_bra(half, mirrored_last_site)
        self._entries.reverse()
        self._bonds, self._is_backward = self._bonds[::-1].copy(), not self._is_backward
        return self._begin(self._envs)

    def _begin(self, backward_envs: list[Array]) -> Array:
        """The block that holds the whole overlaps becomes the empty one behind the centre."""
        self._envs = [np.ones((len(self), 1)), *backward_envs[-2::-1]]
        return backward_envs[-1][:, 0]
