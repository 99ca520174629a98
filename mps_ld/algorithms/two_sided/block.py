"""Sweeps for several right eigenvectors at once, which share their isometries (state-averaged DMRG).

The vectors are real and orthonormal, and span an invariant subspace: they are Schur vectors. A complex pair of levels
takes two of them. Each step is a block Davidson iteration for the levels of greatest real part.
"""

from dataclasses import dataclass

import numpy as np

from mpo_builders.tables import Array

from ...tensor.chain import Chain, Step
from ...tensor.cut import Cut
from ...tensor.dense import orthonormal_basis
from ...tensor.kernels.environments import apply, scratch_for
from ...tensor.mps import State, compress, direct_sum
from ...tensor.terms import Terms
from ..truncation import ROUGH_CUTOFF
from .precondition import factorise, precondition


@dataclass(frozen=True)
class Davidson:
    """The iteration of one step."""

    iterations: int = 10  # with few, spurious Ritz values take over
    reduction: float = 0.03  # it ends when the residuals have fallen by this factor
    least_residual: float = 0.3  # or to this times a site's scale and the root of the cutoff
    pivot: float = 0.02  # the least of the preconditioner, in units of a site's scale
    spare_weight: float = 0.3  # the amplitude of each vector beyond the wanted ones in the truncation


class Block:
    """Some vectors that differ only in the centre's tensor."""

    settings = Davidson()

    def __init__(self, terms: tuple[Terms, Terms], starts: list[State], max_bond: int, unit: float) -> None:
        """It begins as the span of some states. `unit` is a site's scale."""
        numbered = [
            [number.reshape(1, -1, 1), *state] for number, state in zip(np.eye(len(starts)), starts, strict=True)
        ]
        total = direct_sum(numbered, [1] * len(starts))
        _, first, *rest = compress(total, ROUGH_CUTOFF, max(max_bond, len(starts)))[0]
        self.chain, self._unit = Chain(terms, compress(starts[0], max_bond=1)[0], max_bond), unit
        self.chain.half_sweep(self.chain.shift)  # back to the model's direction
        self.chain.sites, self.centres = [first[:1], *rest], first[:, None]  # [vector, left, spin, right]
        self.values = np.zeros(0, complex)  # the Ritz values of the middle step
        self.half_sweep(0.0, max_bond, len(first), 0)

    @property
    def numbered(self) -> State:
        """The vectors as one state, whose first bond is their number."""
        return [self.centres[:, 0], *self.chain.sites[1:]]

    def half_sweep(self, cutoff: float, max_bond: int, count: int, wanted: int, ceiling: float = np.inf) -> Cut:
        """Improve the top `count` vectors, `wanted` of them precisely. No level lies above `ceiling`."""
        chain, cut = self.chain, Cut(cutoff, self.chain.mixer)
        chain.max_bond = max_bond

        def update(site: int, centre: Array, following: Array) -> Step:
            (_, left, d, middle), right = self.centres.shape, following.shape[2]
            pairs = (self.centres.reshape(-1, middle) @ following.reshape(middle, -1)).reshape(-1, left, d * d, right)
            rows = pairs.swapaxes(1, 2).reshape(len(pairs), -1)
            if wanted:
                rows = self._improved(site, rows, (d * d, left, right), count, wanted, cutoff, ceiling)
            weights = np.where(np.arange(len(rows)) < (wanted or len(rows)), 1.0, self.settings.spare_weight)
            slices = (rows * (weights / np.linalg.norm(weights))[:, None]).reshape(-1, d * d, left, right)
            passed, rest, env = chain.split(site, slices.transpose(1, 2, 0, 3).reshape(d * d, left, -1).copy(), cut)
            self.centres = rest.reshape(len(rest), d, -1, right).transpose(2, 0, 1, 3) / weights[:, None, None, None]
            return passed, self.centres[0].copy(), env

        chain.half_sweep(update)
        self.centres = np.ascontiguousarray(self.centres.transpose(0, 3, 2, 1))
        return cut

    def _improved(
        self,
        site: int,
        rows: Array,
        shape: tuple[int, int, int],
        count: int,
        wanted: int,
        cutoff: float,
        ceiling: float,
    ) -> Array:
        settings, chain = self.settings, self.chain
        operator = chain.envs[site], chain.envs[site + 2], chain.terms.pair[site]
        scratch = scratch_for(operator[0], np.empty(shape))

        def images_of(vectors: Array) -> Array:
            images = np.empty_like(vectors)
            for vector, image in zip(vectors, images, strict=True):
                apply(*operator, vector.reshape(shape), image.reshape(shape), scratch)
            return images

        basis = self._orthonormalised(rows, rows[:0])
        # No residual leads to a level that is localised here, so the first vector's local excitations join in.
        spins = np.divmod(np.arange(shape[0]), d := chain.sites[site].shape[1])
        flags = np.array([own == state for own in spins for state in range(1, d)])
        excited = (flags[:, :, None] * rows[0].reshape(shape[0], -1)).reshape(len(flags), -1)
        basis = np.vstack([basis, self._orthonormalised(excited, basis)])
        images, factors = images_of(basis), None
        enough = settings.least_residual * self._unit * cutoff**0.5
        for made in range(settings.iterations + 1):
            within = basis @ images.T
            values, schur = _schur_vectors(within, count, ceiling)
            rows = schur @ basis
            residuals = schur @ images - (schur @ within.T @ schur.T) @ rows
            lengths = np.linalg.norm(residuals, axis=1)
            enough = enough if made else max(enough, settings.reduction * lengths[:wanted].max())
            if made == settings.iterations or (made and lengths[:wanted].max() <= enough):
                break
            if factors is None:
                factors = factorise(*operator, shape[0], float(values[0].real), settings.pivot * self._unit)
            residuals = residuals[lengths > (enough if made else 0)]
            new = np.empty_like(residuals)
            for residual, own in zip(residuals, new, strict=True):
                precondition(factors, residual, own)
            if not len(new := self._orthonormalised(new, basis)):
                break
            basis, images = np.vstack([basis, new]), np.vstack([images, images_of(new)])
        if site == len(chain.sites) // 2 - 1:
            self.values = values
        return rows

    def _orthonormalised(self, rows: Array, others: Array) -> Array:
        """Combinations of the rows, which keep a sector's exact zeros. Rounding needs a second pass."""
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
        for _ in range(2):
            rows = rows - rows @ others.T @ others
            rows = orthonormal_basis(rows @ rows.T).T @ rows if len(rows) else rows
        return np.asarray(rows)


def _schur_vectors(matrix: Array, count: int, ceiling: float) -> tuple[Array, Array]:
    """The top levels by real part, and orthonormal rows of which the first k span the first k of them."""
    values, vectors = np.linalg.eig(matrix)
    # A value far above the ceiling is as poor a guess as one far below it.
    order = np.lexsort((-values.imag, abs(ceiling - values.real)))[:count]
    spanning = np.where(values.imag[order] < 0, vectors[:, order].imag, vectors[:, order].real)
    return values[order], np.linalg.qr(spanning)[0].T
