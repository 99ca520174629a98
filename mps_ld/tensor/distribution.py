"""The distribution left(C)·right(C) of two MPS over configurations, or V(C)² of a canonical one."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from mpo_builders.tables import Array

from .kernels.overlaps import extend_overlap
from .mps import State, mirrored, mixed_probabilities, site_probabilities


class Distribution:
    """Marginals and samples. Environments are [left vector, right vector]. Those of two states are rescaled."""

    def __init__(self, left: State, right: State, first_env: Array | None = None) -> None:
        """If the two are one object, it must be canonical. `first_env` is the overlap of all before the first site."""
        self._left, self._right, self._is_square = left, right, left is right
        self._first_env = np.ones((1, 1)) if first_env is None else first_env

    @cached_property
    def _left_envs(self) -> list[Array]:
        if self._is_square:
            return list(
                accumulate(self._right[:-1], lambda env, site: extend_overlap(env, site, site), initial=self._first_env)
            )
        return list(_overlaps_before(self._left, self._right, self._first_env))

    @cached_property
    def _right_envs(self) -> list[Array]:
        if self._is_square:
            identities = {bond: np.eye(bond) for bond in {site.shape[2] for site in self._right}}
            return [identities[site.shape[2]] for site in self._right]
        return list(_overlaps_before(mirrored(self._left), mirrored(self._right), np.ones((1, 1))))[::-1]

    @cached_property
    def probabilities(self) -> Array:
        """Of each site's state, [site, spin]."""
        if self._is_square:
            return site_probabilities(self._right, self._first_env)
        return mixed_probabilities(self._left, self._right)

    def reduced(self, sites: Sequence[int], changed: int) -> Array:
        """left(row)·right(column) as [row, column, context], of trace 1. Only the first `changed` sites may differ."""
        if len(sites) == 1 and not changed:
            return np.asarray(self.probabilities[sites[0], None, None])
        carried, legs = self._left_envs[min(sites)][None], []  # [open spins, left, right]
        for position in range(min(sites), max(sites) + 1):
            half = carried[:, None] @ self._right[position].transpose(1, 0, 2)  # [open spins, spin, left, right]
            bra = self._left[position].transpose(1, 2, 0)
            if position not in sites:
                carried = (bra @ half).sum(axis=1)
                carried /= 1.0 if self._is_square else abs(carried).max()
                continue
            place = sites.index(position)
            carried = bra[:, None] @ half[:, None] if place < changed else bra @ half
            carried = carried.reshape(-1, *carried.shape[-2:])
            legs += [place, changed + place] if place < changed else [changed + place]
        d, closed = self._right[0].shape[1], carried.reshape(len(carried), -1) @ self._right_envs[max(sites)].ravel()
        matrix: Array = closed.reshape((d,) * len(legs)).transpose(np.argsort(legs)).reshape(d**changed, d**changed, -1)
        return matrix if self._is_square else np.asarray(matrix / matrix.trace().sum())

    def pair_moments(self) -> Array:
        """⟨n_i n_j⟩."""
        counts = np.arange(self._right[0].shape[1])
        moments, carried = (
            np.diag(self.probabilities @ counts**2),
            np.ones((1, 1, 1)),
        )  # [none or i counted, left, right]
        for j, (bra, ket, right_env) in enumerate(zip(self._left, self._right, self._right_envs, strict=True)):
            closing = bra.transpose(1, 0, 2) @ right_env @ ket.transpose(1, 2, 0)  # [spin, left, right]
            weights = np.tensordot(carried, closing, ([1, 2], [1, 2]))
            moments[:j, j] = moments[j, :j] = weights[1:] @ counts / weights[0].sum()
            half = (carried.reshape(-1, len(ket)) @ ket.reshape(len(ket), -1)).reshape(j + 1, -1, ket.shape[2])
            rows = bra.reshape(-1, bra.shape[2]).T
            carried = np.concatenate([rows @ half, (rows * np.tile(counts, len(bra))) @ half[:1]])
            carried /= abs(carried[0]).max()
        return moments

    def samples(self, count: int, random: np.random.Generator) -> tuple[Array, Array]:
        """Perfect sampling (Ferris and Vidal, PRB 85, 165146): [sample, site], and the right vector's sign on each."""
        samples, every = np.empty((count, len(self._right)), np.int8), np.arange(count)
        bras = kets = np.ones((count, 1))
        for place, (left, right) in enumerate(zip(self._left, self._right, strict=True)):
            kets = np.tensordot(kets, right, 1)  # [sample, spin, bond]
            bras = kets if self._is_square else np.tensordot(bras, left, 1)
            weights = np.einsum("nsb,nsb->ns", bras if self._is_square else bras @ self._right_envs[place], kets)
            cumulative = np.maximum(weights * np.sign(weights.sum(axis=1, keepdims=True)), 0).cumsum(axis=1)
            samples[:, place] = spins = (random.random((count, 1)) * cumulative[:, -1:] >= cumulative[:, :-1]).sum(
                axis=1
            )
            kets = _rescaled(kets[every, spins])
            bras = kets if self._is_square else _rescaled(bras[every, spins])
        return samples, np.sign(kets[:, 0])


def _rescaled(rows: Array) -> Array:
    return np.asarray(rows / np.sqrt(np.einsum("nb,nb->n", rows, rows) + np.finfo(float).tiny)[:, None])


def _overlaps_before(left: State, right: State, env: Array) -> Iterator[Array]:
    for bra, ket in zip(left, right, strict=True):
        yield env
        env = extend_overlap(env, np.ascontiguousarray(bra), np.ascontiguousarray(ket))
        env /= abs(env).max() or 1.0
