"""The distribution left(C)·right(C) of two MPS over configurations, or V(C)² of a canonical one."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from mpo_builders.tables import Array

from .kernels.overlaps import extend_overlap, extend_with_open_spins
from .mps import State, mirrored, mixed_probabilities, site_probabilities

# One site of a diagonal operator: from its number and environments [channel, spin, …] to those of the next channels.
Step = Callable[[int, Array], Array]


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
            bra, ket = np.ascontiguousarray(self._left[position]), np.ascontiguousarray(self._right[position])
            place = sites.index(position) if position in sites else changed
            carried = extend_with_open_spins(carried, bra, ket, place >= changed)
            if position not in sites:
                carried = carried.reshape(-1, ket.shape[1], *carried.shape[1:]).sum(axis=1)
                carried /= 1.0 if self._is_square else abs(carried).max()
                continue
            legs += [place, changed + place] if place < changed else [changed + place]
        d, closed = self._right[0].shape[1], carried.reshape(len(carried), -1) @ self._right_envs[max(sites)].ravel()
        order = sorted(range(len(legs)), key=legs.__getitem__)
        matrix: Array = closed.reshape((d,) * len(legs)).transpose(order).reshape(d**changed, d**changed, -1)
        return matrix if self._is_square else np.asarray(matrix / matrix.trace().sum())

    def _diagonal_means(self, sites: range, channels: int, step: Step) -> Iterator[Array]:
        """Contract diagonal operators in MPO form. Yields at each site the means [channel, spin] of what lies before.

        Each channel starts as the identity. One more stays so, and gives the norm.
        """
        carried = np.stack([self._left_envs[sites[0]] if sites[0] else self._first_env] * (1 + channels))
        for site in sites:
            by_spin = self._left[site].transpose(1, 2, 0) @ (carried[:, None] @ self._right[site].transpose(1, 0, 2))
            weights = by_spin.reshape(*by_spin.shape[:2], -1) @ self._right_envs[site].ravel()
            yield weights[1:] / weights[0].sum()
            by_spin /= abs(by_spin[0]).max()
            carried = np.concatenate([by_spin[:1].sum(axis=1), step(site, by_spin[1:])])

    def products(self, factors: Array) -> Array:
        """⟨Π_i factors[k, i, n_i]⟩ for each k."""
        needed = np.flatnonzero((factors != 1).any(axis=(0, 2)))
        if not len(needed):
            return np.ones(len(factors))

        def step(site: int, by_spin: Array) -> Array:
            return np.asarray(np.einsum("ks,kslr->klr", factors[:, site], by_spin))

        (means,) = deque(self._diagonal_means(range(needed[0], needed[-1] + 1), len(factors), step), maxlen=1)
        return np.asarray((means * factors[:, needed[-1]]).sum(axis=1))

    def pair_moments(self, values: Array) -> Array:
        """⟨f(n_i) f(n_j)⟩ for f(n) = values[n]. Channel 0 is the identity, and channel i + 1 has f on site i."""
        moments = np.empty((len(self._right),) * 2)

        def step(site: int, by_spin: Array) -> Array:
            return np.concatenate([by_spin.sum(axis=1), np.tensordot(values, by_spin[0], 1)[None]])

        for j, means in enumerate(self._diagonal_means(range(len(moments)), 1, step)):
            moments[j, j] = means[0] @ values**2
            moments[:j, j] = moments[j, :j] = means[1:] @ values
        return moments

    def number_distribution(self) -> Array:
        """P(Σ n_i). Each number so far has a channel, so a small probability is not lost in the rounding of others."""
        (means,) = deque(self._diagonal_means(range(len(self._right)), 1, lambda _, own: _by_number(own)), maxlen=1)
        return _by_number(means)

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


def _by_number(by_spin: Array) -> Array:
    """[number, spin, …] summed to [number + spin, …]."""
    numbers, states = by_spin.shape[:2]
    total = np.zeros((numbers + states - 1, *by_spin.shape[2:]))
    for spin in range(states):
        total[spin : spin + numbers] += by_spin[:, spin]
    return total


def _rescaled(rows: Array) -> Array:
    return np.asarray(rows / np.sqrt(np.einsum("nb,nb->n", rows, rows) + np.finfo(float).tiny)[:, None])


def _overlaps_before(left: State, right: State, env: Array) -> Iterator[Array]:
    for bra, ket in zip(left, right, strict=True):
        yield env
        env = extend_overlap(env, np.ascontiguousarray(bra), np.ascontiguousarray(ket))
        env /= abs(env).max() or 1.0
