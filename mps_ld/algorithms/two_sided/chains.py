"""The chains of the two vectors, swept in step so that they can share one gauge."""

import numpy as np

from mpo_builders.tables import Array

from ...problem.finite import Problem
from ...tensor.chain import Chain
from ...tensor.elements import Element, whole_tensors
from ...tensor.mps import mirrored
from ...tensor.pair import Pair, element
from . import local


class Chains:
    """Each vector has its own basis. In a shared one, two vectors of small overlap bring a false level close to ψ."""

    def __init__(self, problem: Problem, start: Pair) -> None:
        if start.bond_dimension > problem.max_bond:
            start = start.compressed(0.0, problem.max_bond)
        self._right = Chain(problem.terms, start.right, problem.max_bond)
        self._left = Chain(problem.transposed_terms, start.left, problem.max_bond)
        self._tensors = whole_tensors(problem.swept), whole_tensors(problem.swept, is_mirrored=True)
        self._gauge = start.gauge[::-1].copy()  # in the order of the chains' sites
        if (start.gauge != 1).any():
            self.sweep(max_bond=problem.max_bond)

    def sweep(self, **rules: float) -> local.SweepRecord:
        """Make a half sweep. `rules` are fields of the ledger, which comes back with its totals."""
        right, left, records = self._right, self._left, local.new_sweep_records(mixer=self._right.mixer, **rules)
        steps: list[local.Step] = []

        def at(chain: Chain, site: int, centre: Array) -> local.Site:
            (extend, _, pair, distant, _), envs = chain.terms, chain.envs
            own = centre, chain.sites[site + 1], envs[site], envs[site + 2]
            return *own, pair[site], extend[site], distant[site], chain.means[site + 1]

        def update(site: int, centre: Array, following: Array) -> local.Step:
            sides = at(right, site, centre), at(left, site, steps[-1][1] if steps else left.sites[0])
            own, other = local.step_both(records, *sides, self._gauge[site : site + 2])
            steps.append(other)
            left.envs[site + 1] = other[2]
            return own

        right.half_sweep(update)
        left.half_sweep(lambda site, centre, following: steps[site])
        self._gauge = self._gauge[::-1].copy()
        return records[0]

    @property
    def bond_dimension(self) -> int:
        """The largest bond."""
        return max(self._right.bond_dimension, self._left.bond_dimension)

    def measure(self) -> Element:
        """The operator between the two vectors."""
        pair = Pair(self._right.sites, self._left.sites, self._gauge)
        return element(pair, self._tensors[self._right.is_mirrored], pair)

    @property
    def pair(self) -> Pair:
        """The two vectors in the model's order. They need not be canonical."""
        if not self._right.is_mirrored:
            return Pair(list(self._right.sites), list(self._left.sites), self._gauge.copy())
        return Pair(mirrored(self._right.sites), mirrored(self._left.sites), np.array(self._gauge[::-1]))
