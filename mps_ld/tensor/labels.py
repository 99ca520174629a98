"""Bond labels for a Tally's sector, which exact zeros alone do not keep.

Every bond state holds beginnings of configurations of one class only, as it would hold one quantum number. So each
entry of a two-site tensor lies wholly inside the sector or wholly outside.
"""

import numpy as np

from mpo_builders.sectors import DEAD
from mpo_builders.tables import Array
from mpo_builders.tables.classes import Classes

from .dense import NOISE, svd
from .kernels.eigenbasis import eigenbasis
from .kernels.environments import SMALLEST_BOND, absorb, apply, pair_slices, scratch_for
from .kernels.factor import GRAM_NOISE, resolves_through_gram

# (mirrored site, centre, new environment, discarded weight)
_Split = tuple[Array, Array, Array, float]


class BondLabels:
    """The class of each bond state of one chain. `split` and `shift` are the labelled forms of the kernels' cuts."""

    def __init__(self, classes: tuple[Classes, Classes]) -> None:
        """`classes` are those that a sweep meets from the left, and from the right."""
        self._classes, self._labels = classes, [np.zeros(1, np.int64)] * len(classes[0].fits)

    def turn_round(self) -> None:
        """Follow the chain to its mirror image."""
        self._classes = self._classes[1], self._classes[0]
        self._labels.reverse()

    def _after(self, site: int) -> Array:
        """The class after a site, for each [left bond state, spin]."""
        return np.asarray(self._classes[0].onward[site][self._labels[site]])

    def two_sites(self, site: int, centre: Array, following: Array) -> tuple[Array, Array]:
        """The normalised part of their slices within the sector, and flags for the entries that lie in it."""
        (onward, fits), d = self._classes[0], centre.shape[1]
        after = np.vstack([onward[site + 1], np.full(d, DEAD)])[self._after(site)]  # [left, spin, spin]
        inside = np.ascontiguousarray(fits[site + 2][after.reshape(-1, d * d).T][:, :, self._labels[site + 2]])
        slices = pair_slices(centre, following) * inside
        return slices / np.linalg.norm(slices), inside

    def split(
        self,
        site: int,
        slices: Array,
        left_env: Array,
        terms: Array,
        distant: Array,
        means: Array,
        cutoff: float,
        max_bond: int,
        mixer: float,
    ) -> _Split:
        """As `split_pair`."""
        matrix, image, no_env = _as_matrix(slices), np.empty(slices.shape), np.empty((1, 0, 0))
        columns = [matrix]
        for channel in np.unique(distant["right_channel"]):
            own = distant[distant["right_channel"] == channel]
            own["right_channel"] = 0
            apply(left_env, no_env, own, slices, image, scratch_for(left_env, slices))
            columns.append(mixer * _as_matrix(image))
        passed, rest, env, discarded = self._cut(
            site, matrix, np.hstack(columns), left_env, terms, means, cutoff, max_bond
        )
        return passed, rest.reshape(len(rest), -1, slices.shape[2]), env, discarded

    def shift(
        self, site: int, centre: Array, following: Array, left_env: Array, terms: Array, means: Array, max_bond: int
    ) -> tuple[Array, Array, Array]:
        """As `shift_centre`. What lies outside the sector is left out."""
        matrix = centre.reshape(-1, len(following))
        passed, rest, env, _ = self._cut(site, matrix, matrix, left_env, terms, means, 0.0, max_bond)
        return passed, np.tensordot(rest, following, 1), env

    def _cut(
        self,
        site: int,
        matrix: Array,
        wanted: Array,
        left_env: Array,
        terms: Array,
        means: Array,
        cutoff: float,
        max_bond: int,
    ) -> _Split:
        """Cut matrix[(left, spin), …] to the leading singular vectors of `wanted` within each class."""
        rows = self._after(site).ravel()
        vectors, weights = (_by_density_matrix if resolves_through_gram(len(rows), cutoff) else _by_svd)(wanted, rows)
        order = np.argsort(-weights)
        needed = np.count_nonzero(np.cumsum(weights[order][::-1]) > cutoff)
        rank = max(1, min(max(needed, SMALLEST_BOND), np.count_nonzero(weights), max_bond))
        kept = order[:rank][np.argsort(rows[order[:rank]], kind="stable")]
        labels, basis = rows[kept], vectors[kept]
        rest, own_means = basis @ matrix, np.zeros(len(means))
        rest /= np.linalg.norm(rest)
        passed, rest, env = absorb(left_env, terms, basis, rest, own_means)
        # The rotation that the preconditioner needs, within each class.
        mean_field = np.tensordot(means[-2::-1], env[1:], 1) * (labels[:, None] == labels)
        rotation = eigenbasis(mean_field + mean_field.T)
        env[1:] = rotation @ env[1:] @ rotation.T
        self._labels[site + 1], means[1:] = labels, own_means[1:]
        return np.tensordot(rotation, passed, 1), rotation @ rest, env, float(weights[order[rank:]].sum())


def _by_density_matrix(wanted: Array, rows: Array) -> tuple[Array, Array]:
    """The singular vectors, each in the row of one of its own entries, and their weights, or 0 for rounding."""
    density = (wanted @ wanted.T) * ((rows[:, None] == rows) & (rows != DEAD))
    vectors = eigenbasis(density)
    weights = np.sum((vectors @ density) * vectors, axis=1) / density.trace()
    return vectors, weights * (weights > GRAM_NOISE / 4)


def _by_svd(wanted: Array, rows: Array) -> tuple[Array, Array]:
    """The same, more slowly. It resolves the small amplitudes with which a short time step opens a bond state."""
    vectors, values = np.zeros((len(rows), len(rows))), np.zeros(len(rows))
    for label in set(rows.tolist()) - {DEAD}:
        own = np.flatnonzero(rows == label)
        left, found, _ = svd(wanted[own])
        vectors[own[: len(found), None], own], values[own[: len(found)]] = left.T, found
    weights = values**2 / (values @ values)
    return vectors, weights * (weights > NOISE**2)


def _as_matrix(slices: Array) -> Array:
    """slices[(spin, spin), left, right] as [(left, spin), (spin, right)]."""
    d = round(len(slices) ** 0.5)
    return slices.reshape(d, d, *slices.shape[1:]).transpose(2, 0, 1, 3).reshape(d * slices.shape[1], -1)
