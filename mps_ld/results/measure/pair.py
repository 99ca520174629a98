"""Measurements over the product of a left and a right MPS. Each local one costs O(L)."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from mpo_builders.tables import Array, Tables
from mpo_builders.tables.symmetry import symmetries

from ...search.challenge import positive
from ...tensor.kernels.overlaps import extend_overlap
from ...tensor.mps import (
    State,
    canonical_mirror,
    compress,
    direct_sum,
    mixed_probabilities,
    product_state,
    site_probabilities,
)
from ...tensor.pair import Pair, left_overlaps, right_overlaps

_ROUNDING_CUTOFF = 1e-15
# A profile is fitted in this many passes, an even number.
_FITTING_PASSES = 4


def _with_profile(state: State, wanted: Array) -> State:
    """A canonical state, with the states of one site after another rescaled to have the probabilities wanted."""
    for _ in range(_FITTING_PASSES):
        left_env, sites = np.ones((1, 1)), []
        for site, own in zip(state, wanted, strict=True):
            weights = abs(site_probabilities([site], left_env)[0])
            sites.append(site * np.sqrt((own + _ROUNDING_CUTOFF) / (weights + _ROUNDING_CUTOFF))[:, None])
            left_env = extend_overlap(left_env, sites[-1], sites[-1])
        state, wanted = canonical_mirror(sites)[0], wanted[::-1]
    return state


class _Product:
    """One pair with its overlaps."""

    def __init__(self, pair: Pair) -> None:
        self.pair = pair
        self._left_envs, self._right_envs = (
            list(left_overlaps(pair.left, pair.right)),
            right_overlaps(pair.left, pair.right),
        )

    def reduced(self, sites: Sequence[int], changed: int) -> Array:
        """left(row)·right(column) as [row, column, context], of trace 1. Only the first `changed` sites may differ."""
        carried, legs, d = self._left_envs[min(sites)][None], [], self.pair.gauge.shape[1]  # [open spins, left, right]
        for position in range(min(sites), max(sites) + 1):
            half = carried[:, None] @ self.pair.right[position].transpose(1, 0, 2)  # [open spins, spin, left, right]
            bra, gauge = self.pair.left[position].transpose(1, 2, 0), self.pair.gauge[position]
            if position not in sites:
                carried = (bra @ half).sum(axis=1)
                carried /= abs(carried).max()
                continue
            place = sites.index(position)
            ratios = (gauge / gauge[:, None])[:, :, None, None]
            carried = bra[:, None] @ half[:, None] * ratios if place < changed else bra @ half
            carried = carried.reshape(-1, *carried.shape[-2:])
            legs += [place, changed + place] if place < changed else [changed + place]
        matrix: Array = (
            np.tensordot(carried, self._right_envs[max(sites)], 2).reshape((d,) * len(legs)).transpose(np.argsort(legs))
        )
        matrix = matrix.reshape(d**changed, d**changed, -1)
        return np.asarray(matrix / matrix.trace().sum())

    def pair_moments(self) -> Array:
        """⟨n_i n_j⟩."""
        (right, left, gauge), counts = self.pair, np.arange(self.pair.gauge.shape[1])
        moments, carried = np.zeros((len(gauge), len(gauge))), np.ones((1, 1, 1))  # [none or i counted, left, right]
        for j, (bra, ket, right_env) in enumerate(zip(left, right, self._right_envs, strict=True)):
            by_spin = bra.transpose(1, 2, 0) @ (carried[:, None] @ ket.transpose(1, 0, 2))
            closed = np.tensordot(by_spin, right_env, 2)
            closed /= closed[0].sum()
            moments[:j, j] = moments[j, :j] = closed[1:] @ counts
            moments[j, j] = closed[0] @ counts**2
            carried = np.concatenate([by_spin.sum(axis=1), np.tensordot(counts, by_spin[0], 1)[None]])
            carried /= abs(carried[0]).max()
        return moments


class PairMeasurements:
    """Averages over left·right, and over its images under the symmetries, which one gauge cannot hold together."""

    def __init__(self, tables: Tables, s: float, h: float, pair: Pair) -> None:
        self.tables, self.s, self._pair, self._group = tables, s, pair, symmetries(tables, h)

    @cached_property
    def _products(self) -> list[_Product]:
        images = [self._pair.image(each, _ROUNDING_CUTOFF) for each in self._group.others]
        return list(map(_Product, [self._pair, *images]))

    def _mean(self, measure: Callable[[_Product], Array]) -> Array:
        return np.asarray(np.mean(list(map(measure, self._products)), axis=0))

    def evened(self, profile: Array) -> Array:
        """A profile [site, …] averaged over the shifts round a ring."""
        if not (cell := self._group.cell):
            return profile
        return np.resize(profile.reshape(-1, cell, *profile.shape[1:]).mean(axis=0), profile.shape)

    @cached_property
    def state(self) -> State:
        """The mean of the two vectors, each rescaled to the profile of their product. That is near its root."""
        wanted = abs(mixed_probabilities(self._pair.left, self._pair.right))
        both = [positive(_with_profile(vector, wanted)) for vector in (self._pair.right, self._pair.left)]
        return compress(direct_sum(both, [1, 1]), _ROUNDING_CUTOFF)[0]

    def distribution(self, sites: Sequence[int]) -> Array:
        """The joint distribution of some sites."""
        L, cell = self.tables.L, self._group.cell
        placings = [[(site + shift) % L for site in sites] for shift in range(0, L, cell or L)]
        return self._mean(lambda product: np.mean([product.reduced(own, 0)[0, 0] for own in placings], axis=0))

    def patch_averages(self) -> Array:
        """Activity, escape rate and integrand of each patch, as [patch, 3]."""
        rules, operators = self.tables.rules, []
        for rule in rules:
            diagonal = np.eye(len(rule.escape))[:, :, None]
            operators.append(np.array([rule.tilted(self.s, 1), diagonal * rule.escape, diagonal * rule.integrand]))

        def averages(product: _Product) -> Array:
            patches = self.tables.patches
            return np.array(
                [np.tensordot(operators[rule], product.reduced(own, rules[rule].changed), 3) for own, rule in patches]
            )

        return self._mean(averages)

    @cached_property
    def probabilities(self) -> Array:
        """The distribution of each site's state, [site, spin]."""
        return self.evened(self._mean(lambda product: mixed_probabilities(product.pair.left, product.pair.right)))

    def pair_moments(self) -> Array:
        """⟨n_i n_j⟩."""
        moments, L = self._mean(_Product.pair_moments), self.tables.L
        shifts = range(0, L, self._group.cell or L)
        return np.asarray(sum(np.roll(moments, (shift, shift), (0, 1)) for shift in shifts)) / len(shifts)

    def equilibrium_escape_rate(self) -> float:
        """NaN: the steady state would take a solve of its own."""
        return math.nan

    def final_probabilities(self) -> Array:
        """The distribution of each site's state at the end of a long trajectory: that of the right vector."""
        return self.evened(
            self._mean(lambda each: mixed_probabilities(product_state(each.pair.gauge), each.pair.right))
        )
