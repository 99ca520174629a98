"""Measurements on a uniform MPS, as means over the sites of its cell."""

import dataclasses
from functools import cached_property

import numpy as np

from mpo_builders.tables import Array, Patch, Tables
from mpo_builders.tables.bulk import width_of
from mpo_builders.tables.symmetry import symmetries

from ...problem.infinite import ring_of
from ...tensor.cell import Cell
from ...tensor.kernels.overlaps import extend_overlap
from .mps import MpsMeasurements

# A connected part below this is rounding.
_DIED_OUT = 1e-17


class CellMeasurements:
    """Averages over V², and over the images of V under the symmetries that it has broken."""

    def __init__(self, rates: Tables, s: float, h: float, cell: Cell) -> None:
        self._rates, self._s, self._cell, self._density = rates, s, cell, np.diag(cell.schmidt_values**2)
        renamings = {each.states for each in symmetries(ring_of(rates), h).others}
        self._renamings = [list(each) for each in sorted({tuple(range(rates.states)), *renamings})]

    @cached_property
    def per_site(self) -> Array:
        """Activity, escape rate, integrand and density."""
        rates, sites, margin = self._rates, self._cell.sites, width_of(self._rates)
        starts = range(margin, margin + len(sites), rates.L)
        patches = [Patch(tuple(start + site for site in own), rule) for start in starts for own, rule in rates.patches]
        stretch = dataclasses.replace(rates, L=len(sites) + 2 * margin, patches=tuple(patches), memo={})
        totals = []
        for renamed in self._renamings:
            own = [np.ascontiguousarray(site[:, renamed]) for site in sites]
            state = [own[place % len(own)] for place in range(stretch.L)]
            measured = MpsMeasurements(stretch, self._s, state, self._density)
            number = measured.probabilities[: len(sites)].sum(axis=0) @ np.arange(rates.states)
            totals.append([*measured.patch_averages().sum(axis=0), number])
        return np.mean(totals, axis=0) / len(sites)

    def pair_moments(self, furthest: int) -> Array:
        """⟨n_i n_(i+r)⟩ for r from 0 to `furthest`, as a mean over i."""
        return np.mean([self._pair_moments(np.array(each, float), furthest) for each in self._renamings], axis=0)

    def _pair_moments(self, counts: Array, furthest: int) -> Array:
        sites, count = self._cell.sites, len(self._cell.sites)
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
