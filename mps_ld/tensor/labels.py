"""Sweeps within a Tally's sector, which exact zeros alone do not keep.

Every bond state holds beginnings of one class only, so each entry of a step's tensor lies wholly inside the sector
or wholly outside. The preconditioner is 0 outside, and no step can go there.
"""

import numpy as np

from mpo_builders.sectors import DEAD
from mpo_builders.tables import Array
from mpo_builders.tables.classes import Classes

from ..algorithms.sweep import local
from .chain import Chain, Terms
from .kernels.eigenbasis import eigenbasis
from .kernels.environments import SMALLEST_BOND, absorb, pair_slices
from .kernels.factor import GRAM_NOISE
from .mps import State, compress

Step = tuple[Array, Array, Array]


class LabelledChain(Chain):
    """A chain that knows the class of each of its bond states."""

    def __init__(
        self, terms: tuple[Terms, Terms], state: State, max_bond: int, classes: tuple[Classes, Classes]
    ) -> None:
        """What the state has outside the sector is left out."""
        self._classes, self._labels = classes, [np.zeros(1, np.int64)] * (len(state) + 1)
        super().__init__(terms, compress(state)[0], max_bond)

    def _rows(self, site: int) -> Array:
        """The class after a site, for each [bond state behind, spin]."""
        return np.asarray(self._classes[self.is_mirrored].onward[site][self._labels[site]])

    def optimise(self, site: int, centre: Array, following: Array, guides: Array, record: local.SweepRecord) -> Step:
        """One step of a half sweep."""
        (onward, fits), terms, d = self._classes[self.is_mirrored], self.terms, centre.shape[1]
        slices, left_env, right_env = pair_slices(centre, following), self.envs[site], self.envs[site + 2]
        after = np.vstack([onward[site + 1], np.full(d, DEAD)])[self._rows(site)]  # [left, spin, spin]
        inside = fits[site + 2][after.reshape(-1, d * d).T][:, :, self._labels[site + 2]]
        slices *= inside
        slices /= np.linalg.norm(slices)
        local.maximise_within(inside, slices, left_env, right_env, terms.pair[site], guides, record)
        matrix = _as_matrix(slices)
        gram = matrix @ matrix.T
        for image in np.unique(terms.distant[site]["right_channel"]):
            own = terms.distant[site][terms.distant[site]["right_channel"] == image]
            own["right_channel"] = 0
            wanted = record.mixer * _as_matrix(local.image_of(slices, left_env, right_env, own))
            gram += wanted @ wanted.T
        passed, rest, env, discarded = self._split(site, matrix, gram, record.cutoff)
        record.discarded += discarded
        record.capped += discarded * (discarded > record.cutoff and len(passed) == self.max_bond)
        return passed, rest.reshape(len(rest), d, -1), env

    def _shift(self, site: int, centre: Array, following: Array) -> Step:
        matrix = centre.reshape(-1, len(following))
        passed, rest, env, _ = self._split(site, matrix, matrix @ matrix.T, 0.0)
        if site == len(self.sites) - 1:
            self._labels.reverse()
        return passed, np.tensordot(rest, following, 1), env

    def _split(self, site: int, matrix: Array, gram: Array, cutoff: float) -> tuple[Array, Array, Array, float]:
        """Cut matrix[(left, spin), …] class by class. Returns (mirrored site, rest, new block, weight dropped)."""
        rows = self._rows(site).ravel()
        gram = gram * ((rows[:, None] == rows) & (rows != DEAD))
        basis = eigenbasis(gram)
        weights = np.sum((basis @ gram) * basis, axis=1) / gram.trace()
        order = np.argsort(-weights)
        needed = np.count_nonzero(np.cumsum(weights[order][::-1]) > cutoff)
        rank = max(1, min(max(needed, SMALLEST_BOND), np.count_nonzero(weights > GRAM_NOISE / 4), self.max_bond))
        # Each vector stands in the row of one of its own entries.
        kept = order[:rank][np.argsort(rows[order[:rank]], kind="stable")]
        labels, basis, means = rows[kept], basis[kept], self.means[site + 1]
        rest, own_means = basis @ matrix, np.zeros(len(means))
        rest /= np.linalg.norm(rest)
        passed, rest, env = absorb(self.envs[site], self.terms.extend[site], basis, rest, own_means)
        # The rotation that the preconditioner needs, within each class.
        mean_field = np.tensordot(means[-2::-1], env[1:], 1) * (labels[:, None] == labels)
        rotation = eigenbasis(mean_field + mean_field.T)
        env[1:] = rotation @ env[1:] @ rotation.T
        self._labels[site + 1], means[1:] = labels, own_means[1:]
        return np.tensordot(rotation, passed, 1), rotation @ rest, env, max(0.0, float(weights[order[rank:]].sum()))


def _as_matrix(slices: Array) -> Array:
    """slices[(spin, spin), left, right] as [(left, spin), (spin, right)]."""
    d = round(len(slices) ** 0.5)
    return slices.reshape(d, d, *slices.shape[1:]).transpose(2, 0, 1, 3).reshape(d * slices.shape[1], -1)
