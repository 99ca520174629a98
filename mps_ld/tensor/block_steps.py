"""Moving a chain's centre by blocks, as `split_pair` and `shift_centre` do for dense sites.

An environment's charges count the excitations on its own side, as do those of a site that has been passed and mirrored.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mpo_builders.tables import Array

from .block_algebra import leading_states, spanning_states
from .block_mps import BlockSite, opposite
from .blocks import BlockEnvironment, Fused, Layout, Matrices, channel_shifts, consecutive, fused
from .cut import Cut
from .dense import eigh
from .kernels import blocks as kernels
from .kernels.environments import SMALLEST_BOND
from .terms import Terms

# (mirrored site, new centre, new left environment)
BlockStep = tuple[BlockSite, BlockSite, BlockEnvironment]


class LocalTensor(NamedTuple):
    """The centre, alone or joined to the following site, as one flat array."""

    entries: Array
    layout: Layout
    rows: dict[int, Fused]
    columns: dict[int, Fused]
    sites: int


class BlockSteps:
    """The steps of one half sweep. `envs` and `means` are the chain's own lists."""

    def __init__(self, terms: Terms, envs: list[Any], means: list[Array], total: int, max_bond: int) -> None:
        self._terms, self._envs, self._means, self._total, self._max_bond = terms, envs, means, total, max_bond
        self._shifts = channel_shifts(terms.extend, terms.channels)

    def local_tensor(self, site: int, centre: BlockSite, following: BlockSite, sites: int) -> LocalTensor:
        """On one site or two."""
        d, modulus, right = centre.d, centre.modulus, self._envs[site + sites].sectors
        rows, columns = fused(self._envs[site].sectors, d, modulus), fused(right, d ** (sites - 1), modulus)
        layout = Layout(rows, opposite(columns, self._total, modulus), (d, d ** (sites - 1), len(right)))
        for charge, matrix in opposite(layout.matrices(entries := np.empty(layout.size)), self._total, modulus).items():
            first = centre.into_right(charge)
            matrix[:] = first @ following.from_left(charge) if sites == 2 else first
        return LocalTensor(entries, layout, rows, columns, sites)

    def split(self, site: int, tensor: LocalTensor, following: BlockSite, cut: Cut) -> BlockStep:
        """Cut it on the bond after the site, with room for the mixer's states."""
        (entries, layout, rows, columns, sites), modulus = tensor, following.modulus
        right, grams = self._envs[site + sites], dict[int, Array]()
        far_terms = (self._terms.distant if sites == 2 else self._terms.crossing)[site]
        for _, shift, terms in self._by_channel(site, far_terms if cut.mixer else far_terms[:0], layout.shape[1]):
            target = Layout(rows, opposite(columns, self._total + shift, modulus), layout.shape)
            for charge, image in self._image(site, entries, layout, right, terms, target).items():
                grams[charge] = grams.get(charge, 0.0) + cut.mixer**2 * (image @ image.T)
        matrices = layout.matrices(entries)
        if sites == 1 and not cut.mixer:
            return self._absorbed(site, spanning_states(matrices, 0.0, self._max_bond), matrices, following, 1)
        bases, discarded, is_capped = leading_states(matrices, grams, cut.cutoff, SMALLEST_BOND, self._max_bond)
        cut.discarded += discarded
        cut.capped += discarded * is_capped
        return self._absorbed(site, bases, matrices, following, sites)

    def shift(self, site: int, centre: BlockSite, following: BlockSite) -> BlockStep:
        """The update that only moves the centre."""
        matrices = opposite({own: centre.into_right(own) for own in centre.right}, self._total, centre.modulus)
        return self._absorbed(site, spanning_states(matrices, 0.0, self._max_bond), matrices, following, 1)

    def _by_channel(self, site: int, terms: Array, beyond: int) -> Iterator[tuple[int, int, Array]]:
        """Each right channel, its shift, and its terms with the identity in its place."""
        for channel in np.unique(terms["right_channel"]).tolist():
            own = terms[terms["right_channel"] == channel]
            own["right_channel"] = 0
            _, spins_out, left_channel, spins_in, _ = own[0].item()
            yield channel, int(self._shifts[site][left_channel]) + spins_out // beyond - spins_in // beyond, own

    def _image(
        self, site: int, state: Array, layout: Layout, right: BlockEnvironment, terms: Array, target: Layout
    ) -> Matrices:
        image = np.zeros(target.size)
        kernels.apply(state, layout.table, self._envs[site].blocks, right.blocks, terms, (target.table, image))
        return target.matrices(image)

    def _extended(self, site: int, bases: Matrices, d: int, modulus: int) -> list[dict[tuple[int, int], Array]]:
        """The blocks of each channel of the environment that takes in an isometry."""
        bond, rows = BlockEnvironment(consecutive(bases), []), fused(self._envs[site].sectors, d, modulus)
        columns = fused(bond.sectors, 1, modulus)

        @cache
        def layout_with(shift: int) -> Layout:
            meeting = {(charge + shift) % modulus: own for charge, own in columns.items()}
            return Layout(rows, meeting, (d, 1, len(bases)))

        isometry = np.concatenate([bases[charge].T for charge in layout_with(0).parts], axis=None)
        env: list[dict[tuple[int, int], Array]] = [{} for _ in self._means[site + 1]]
        for channel, shift, terms in self._by_channel(site, self._terms.extend[site], 1):
            images = self._image(site, isometry, layout_with(0), bond, terms, layout_with(shift)) if channel else {}
            env[channel] = {
                ((bra - shift) % modulus, bra): own.T @ bases[bra].T for bra, own in images.items() if bra in bases
            }
        return env

    def _absorbed(self, site: int, bases: Matrices, matrices: Matrices, following: BlockSite, sites: int) -> BlockStep:
        """As `absorb`. The bases are rotated for the preconditioner."""
        (d, modulus), means = (following.d, following.modulus), self._means[site + 1]
        env, rotations = self._extended(site, bases, d, modulus), {}
        for charge in bases:
            pairs = zip(means[::-1], env, strict=True)
            neutral = [mean * own[charge, charge] for mean, own in pairs if (charge, charge) in own]
            rotations[charge] = eigh(np.sum([own + own.T for own in neutral], axis=0))[1]
        env = [
            {(ket, bra): rotations[ket].T @ block @ rotations[bra] for (ket, bra), block in own.items()} for own in env
        ]
        bases = {charge: rotations[charge].T @ basis for charge, basis in bases.items()}
        rests = {own: basis @ matrices[own] if own in matrices else basis[:, :0] for own, basis in bases.items()}
        densities = {(charge, charge): rest @ rest.T for charge, rest in rests.items()}
        weight = sum(density.trace() for density in densities.values())
        means[1:] = [
            sum(np.vdot(own[pair], densities[pair]) for pair in own.keys() & densities) / weight for own in env[1:]
        ]
        rests = opposite({charge: rest / weight**0.5 for charge, rest in rests.items()}, self._total, modulus)
        centre = following.after(rests) if sites == 1 else BlockSite.of_matrices(rests, following.right, d, modulus)
        passed = BlockSite.of_matrices(bases, self._envs[site].sectors, d, modulus)
        return passed, centre, BlockEnvironment(passed.left, env[1:])
