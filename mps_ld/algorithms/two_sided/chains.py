"""The chains of the two vectors, swept in step so that they can share one gauge."""

import numpy as np

from mpo_builders.tables import Array

from ...problem.finite import Problem
from ...runtime.compiled import bare
from ...tensor.chain import Chain, Step
from ...tensor.cut import Cut
from ...tensor.elements import Element, whole_tensors
from ...tensor.mps import mirrored
from ...tensor.pair import Pair, element
from . import local

_NO_SECOND_SITE = np.ones(1)
# Inside a half sweep, which guards its calls itself.
_bare_gauged = bare(local.gauged)


class Chains:
    """Each vector has its own basis. In a shared one, two vectors of small overlap bring a false level close to ψ."""

    def __init__(self, problem: Problem, start: Pair) -> None:
        self._right, self._left = problem.chain(start.right), problem.chain(start.left, is_left=True)
        self._tensors = whole_tensors(problem.swept), whole_tensors(problem.swept, is_mirrored=True)
        self._gauge = start.gauge[::-1].copy()  # in the order of the chains' sites
        if (start.gauge != 1).any():
            self.half_sweep(0.0, problem.max_bond)

    def half_sweep(self, cutoff: float, max_bond: int, records: Array | None = None) -> Cut:
        """Returns the weight that both discarded. Without `records` it only builds the environments in the gauge."""
        right, left, cut, left_steps = self._right, self._left, Cut(cutoff, self._right.mixer), list[Step]()
        right.max_bond = left.max_bond = max_bond

        def two_sites(chain: Chain, site: int, centre: Array) -> local.TwoSites:
            slices, inside = chain.two_sites(site, centre, chain.sites[site + 1])
            return slices, inside, chain.envs[site], chain.envs[site + 2], chain.terms.pair[site]

        def split(chain: Chain, site: int, slices: Array) -> Step:
            gauge, extend, distant = self._gauge[site], chain.terms.extend, chain.terms.distant
            own, far = _bare_gauged(extend[site], gauge, _NO_SECOND_SITE, chain is left), distant[site]
            far = _bare_gauged(far, gauge, self._gauge[site + 1], chain is left) if len(far) else far
            return chain.split(site, slices, cut, (own, far))

        def update(site: int, centre: Array, following: Array) -> Step:
            kets, bras = (
                two_sites(right, site, centre),
                two_sites(left, site, left_steps[-1][1] if site else left.sites[0]),
            )
            if records is not None:
                local.update_both(kets, bras, self._gauge[site : site + 2], records)
            left_steps.append(split(left, site, bras[0]))
            left.envs[site + 1] = left_steps[-1][2]
            return split(right, site, kets[0])

        right.half_sweep(update)
        left.half_sweep(lambda site, centre, following: left_steps[site])
        self._gauge = self._gauge[::-1].copy()
        return cut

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
