"""A DMRG step on block-sparse tensors. It does what `local.py` and `Chain.split` do, but never touches a zero."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from mpo_builders.tables import Array

from ...tensor.blocks import BlockEnvironment, Fused, Layout, channel_shifts, charges_before, fused, sectors_of
from ...tensor.chain import Chain, Step
from ...tensor.dense import eigh
from ...tensor.kernels import blocks as kernels
from ...tensor.kernels.environments import SMALLEST_BOND
from ...tensor.kernels.factor import GRAM_NOISE
from . import local

# By charge.
Matrices = dict[int, Array]


class BlockSteps:
    """The steps of one half sweep, on so many sites each. The chain's environments become block-sparse."""

    def __init__(self, chain: Chain, sites: int, record: local.SweepRecord) -> None:
        self._chain, self._sites, self._record, self._modulus = chain, sites, record, chain.modulus
        self._d, self._terms = chain.sites[0].shape[1], chain.terms
        self._shifts = channel_shifts(self._terms.extend, self._terms.channels)
        charges, far_shifts = (
            np.zeros(1, np.int64),
            channel_shifts(chain.mirrored_terms.extend, self._terms.channels[::-1]),
        )
        self._envs: list[BlockEnvironment] = []
        for bond in reversed(range(1, len(chain.envs))):
            if not isinstance(env := chain.envs[bond], BlockEnvironment):
                env = BlockEnvironment.of(env, charges, far_shifts[-1 - bond], self._modulus)
            if bond < len(chain.sites):
                chain.envs[bond] = env
            self._envs.append(env)
            charges = charges_before(chain.sites[bond - 1], env.charges, self._modulus)
        self._total = int(charges[0])
        self._left = BlockEnvironment.of(chain.envs[0], np.zeros(1, np.int64), self._shifts[0], self._modulus)
        del self._envs[len(self._envs) + 1 - sites :]

    def step(self, site: int, centre: Array, following: Array, projectors: Array) -> Step:
        """`projectors` are dense."""
        d, right, is_pair = self._d, self._envs.pop(), self._sites == 2
        beyond, rows = d if is_pair else 1, fused(self._left.sectors, d, self._modulus)
        columns = fused(right.sectors, beyond, self._modulus)

        @cache
        def layout_with(shift: int) -> Layout:
            meeting = {(self._total + shift - charge) % self._modulus: own for charge, own in columns.items()}
            return Layout(rows, meeting, (d, beyond, len(right.sectors)))

        layout, width = layout_with(0), len(right.charges)
        state = np.empty(layout.size)
        matrices = layout.matrices(state)
        for charge, (own, others) in layout.parts.items():
            first = centre[own.states, own.spins]
            if is_pair:
                middle = np.flatnonzero(first.any(axis=0))
                np.matmul(first[:, middle], following[middle][:, others.spins, others.states], out=matrices[charge])
            else:
                matrices[charge][:] = first[:, others.states]
        if len(projectors):
            projectors = np.ascontiguousarray(projectors[:, layout.places_in((d, beyond, len(centre), width))])
        self._maximise(state, layout, right, (self._terms.pair if is_pair else self._terms.single)[site], projectors)

        if is_pair or self._record.mixer:
            densities = {charge: matrix @ matrix.T for charge, matrix in matrices.items()}
            far_terms = (self._terms.distant if is_pair else self._terms.crossing)[site]
            for _, shift, terms in self._by_channel(site, far_terms, beyond):
                for charge, image in self._image(state, layout, right, terms, layout_with(shift)).items():
                    densities[charge] = densities.get(charge, 0.0) + self._record.mixer**2 * (image @ image.T)
            bases = self._leading_states(densities)
        else:
            bases = {charge: np.linalg.qr(matrix)[0] for charge, matrix in matrices.items()}
        bases, env, rests = self._absorbed(site, rows, bases, matrices)

        passed, rest = np.zeros((len(env.charges), d, len(centre))), np.zeros((len(env.charges), beyond, width))
        for charge, new in env.sectors.items():
            passed[new[0] : new[-1] + 1, rows[charge].spins, rows[charge].states] = bases[charge].T
            if charge in rests:
                others = layout.parts[charge][1]
                rest[new[0] : new[-1] + 1, others.spins, others.states] = rests[charge]
        if not is_pair:
            rest = _times_site(rest[:, 0], following, env)
        self._left = env
        return passed, rest, env.dense() if site == len(self._chain.sites) - 2 else env

    def _maximise(self, state: Array, layout: Layout, right: BlockEnvironment, terms: Array, projectors: Array) -> None:
        operator = layout.table, self._left.blocks, right.blocks, terms

        def apply(vector: Array, image: Array) -> None:
            image[:] = 0.0
            kernels.apply(vector, *operator, (layout.table, image))

        kernels.add_diagonal(diagonal := np.zeros(layout.size), *operator)
        local.maximise_with_diagonal(state, apply, diagonal, projectors, self._record)

    def _by_channel(self, site: int, terms: Array, beyond: int) -> Iterator[tuple[int, int, Array]]:
        """Each right channel, its shift, and its terms with the identity in its place."""
        for channel in np.unique(terms["right_channel"]).tolist():
            own = terms[terms["right_channel"] == channel]
            own["right_channel"] = 0
            _, spins_out, left_channel, spins_in, _ = own[0].item()
            yield channel, int(self._shifts[site][left_channel]) + spins_out // beyond - spins_in // beyond, own

    def _image(self, state: Array, layout: Layout, right: BlockEnvironment, terms: Array, target: Layout) -> Matrices:
        image = np.zeros(target.size)
        kernels.apply(state, layout.table, self._left.blocks, right.blocks, terms, (target.table, image))
        return target.matrices(image)

    def _leading_states(self, densities: Matrices) -> Matrices:
        """The eigenvectors of the density matrix, as columns, less those of least weight in any sector."""
        record, spectra = self._record, {charge: eigh(density) for charge, density in densities.items()}
        weights = np.concatenate([values for values, _ in spectra.values()])
        weights = np.where(weights > GRAM_NOISE / 4 * weights.sum(), weights / weights.sum(), 0.0)
        order = np.argsort(weights, kind="stable")
        needed = np.count_nonzero(np.cumsum(weights[order]) > record.cutoff)
        rank = min(max(int(needed), SMALLEST_BOND), int(np.count_nonzero(weights)), int(record.max_bond))
        is_kept = np.zeros(len(weights), bool)
        is_kept[order[-rank:]] = True
        record.discarded += (discarded := weights[~is_kept].sum())
        record.capped += discarded * (needed > record.max_bond)
        flags = np.split(is_kept, np.cumsum([len(values) for values, _ in spectra.values()])[:-1])
        return {charge: spectra[charge][1][:, own] for charge, own in zip(spectra, flags, strict=True) if own.any()}

    def _absorbed(
        self, site: int, rows: dict[int, Fused], bases: Matrices, matrices: Matrices
    ) -> tuple[Matrices, BlockEnvironment, Matrices]:
        """As `absorb`: the bases rotated for the preconditioner, the new environment, and the rest of the state."""
        order, means, modulus = sorted(bases), self._chain.means[site + 1], self._modulus
        charges = np.repeat(order, [bases[charge].shape[1] for charge in order])
        bond, columns = BlockEnvironment(charges, []), fused(sectors_of(charges), 1, modulus)

        @cache
        def layout_with(shift: int) -> Layout:
            meeting = {(charge + shift) % modulus: own for charge, own in columns.items()}
            return Layout(rows, meeting, (self._d, 1, len(order)))

        isometry = np.concatenate([bases[charge] for charge in order], axis=None)
        env: list[dict[tuple[int, int], Array]] = [{} for _ in means]
        for channel, shift, terms in self._by_channel(site, self._terms.extend[site], 1):
            images = self._image(isometry, layout_with(0), bond, terms, layout_with(shift)) if channel else {}
            env[channel] = {
                ((bra - shift) % modulus, bra): own.T @ bases[bra] for bra, own in images.items() if bra in bases
            }
        rotations = {}
        for charge in order:
            neutral = [
                mean * own[charge, charge]
                for mean, own in zip(means[::-1], env, strict=True)
                if (charge, charge) in own
            ]
            rotations[charge] = eigh(np.sum([own + own.T for own in neutral], axis=0))[1]
        env = [
            {(ket, bra): rotations[ket].T @ block @ rotations[bra] for (ket, bra), block in own.items()} for own in env
        ]
        bases = {charge: bases[charge] @ rotations[charge] for charge in order}
        rests = {charge: bases[charge].T @ matrices[charge] for charge in order if charge in matrices}
        densities = {(charge, charge): rest @ rest.T for charge, rest in rests.items()}
        weight = sum(density.trace() for density in densities.values())
        means[1:] = [
            sum(np.vdot(own[pair], densities[pair]) for pair in own.keys() & densities) / weight for own in env[1:]
        ]
        return bases, BlockEnvironment(charges, env[1:]), {charge: rest / weight**0.5 for charge, rest in rests.items()}


def _times_site(matrix: Array, site: Array, rows: BlockEnvironment) -> Array:
    product = np.empty((len(matrix), site[0].size))
    for states in rows.sectors.values():
        middle = np.flatnonzero(matrix[states].any(axis=0))
        product[states] = matrix[np.ix_(states, middle)] @ site.reshape(len(site), -1)[middle]
    return product.reshape(len(matrix), *site.shape[1:])
