"""The leading state of an infinite chain as a uniform MPS. Measurements are means over the sites of its cell."""

import dataclasses
from functools import cached_property

import numpy as np

from mpo_builders.statement import Model
from mpo_builders.tables import Array, Patch
from mpo_builders.tables.bulk import rates_of, width_of
from mpo_builders.tables.symmetry import symmetries

from ...problem.infinite import ring_of
from ...tensor.cell import Cell, probabilities_of
from ...tensor.distribution import Distribution
from ...tensor.kernels.overlaps import extend_overlap
from ...tensor.mps import State
from .base import Eigenvector, Tree, local_averages, packed, unpacked

# A connected part below this is rounding.
_DIED_OUT = 1e-17


class UniformMps(Eigenvector[Cell]):
    """Averages are over V², and over the images of V under the symmetries that it has broken."""

    held_as = Cell
    stored_under = "cell"
    file_kind = "infinite solution"

    @property
    def state(self) -> State:
        return self.held.sites

    @cached_property
    def probabilities(self) -> Array:
        return probabilities_of(self.held)

    def as_start(self, cutoff: float = 0.0) -> Cell:
        """Whole: iDMRG grows its environments from a start, and has no use for a rougher one."""
        return self.held

    def stored(self) -> Tree:
        return {"cell": packed(self.held.sites), "schmidt_values": self.held.schmidt_values}

    @staticmethod
    def restored(model: Model, tree: Tree) -> Cell:
        return Cell(unpacked(tree["cell"]), tree["schmidt_values"])

    @property
    def _density(self) -> Array:
        return np.diag(self.held.schmidt_values**2)

    @cached_property
    def _renamings(self) -> list[list[int]]:
        rates = rates_of(self.model)
        others = {each.states for each in symmetries(ring_of(rates), self.h).others}
        return [list(each) for each in sorted({tuple(range(rates.states)), *others})]

    @cached_property
    def per_site(self) -> Array:
        """Activity, escape rate, integrand and density."""
        rates, sites, margin = rates_of(self.model), self.state, width_of(rates_of(self.model))
        starts = range(margin, margin + len(sites), rates.L)
        patches = [Patch(tuple(start + site for site in own), rule) for start in starts for own, rule in rates.patches]
        stretch = dataclasses.replace(rates, L=len(sites) + 2 * margin, patches=tuple(patches), memo={})
        totals = []
        for renamed in self._renamings:
            own = [np.ascontiguousarray(site[:, renamed]) for site in sites]
            state = [own[place % len(own)] for place in range(stretch.L)]
            measured = Distribution(state, state, self._density)
            averages = local_averages(stretch, lambda rule: rule.activity(self.s), measured.reduced)
            number = measured.probabilities[: len(sites)].sum(axis=0) @ np.arange(rates.states)
            totals.append([*averages.sum(axis=0), number])
        return np.mean(totals, axis=0) / len(sites)

    def pair_moments(self, furthest: int) -> Array:
        """⟨n_i n_(i+r)⟩ for r from 0 to `furthest`, as a mean over i."""
        return np.mean([self._pair_moments(np.array(each, float), furthest) for each in self._renamings], axis=0)

    def _pair_moments(self, counts: Array, furthest: int) -> Array:
        sites, count = self.state, len(self.state)
        counted = [site * counts[:, None] for site in sites]
        closing = [np.tensordot(site, other, ([1, 2], [1, 2])) for site, other in zip(sites, counted, strict=True)]
        left_env = [self._density]
        for site in sites:
            left_env.append(extend_overlap(left_env[-1], site, site))
        means, moments = (
            np.array([np.sum(a * b) for a, b in zip(left_env, closing, strict=False)]),
            np.zeros(furthest + 1),
        )
        for first, site in enumerate(sites):
            moments[0] += extend_overlap(left_env[first], counted[first], counted[first]).trace()
            moments[1:] += means[first] * means[(first + 1 + np.arange(furthest)) % count]
            connected = extend_overlap(left_env[first], site, counted[first]) - means[first] * left_env[first + 1]
            for distance in range(1, furthest + 1):
                place = (first + distance) % count
                moments[distance] += np.sum(connected * closing[place])
                connected = extend_overlap(connected, sites[place], sites[place])
                connected -= connected.trace() * left_env[place + 1]
                if abs(connected).max() < _DIED_OUT:
                    break
        return moments / count
