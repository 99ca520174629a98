"""An eigenvector of the symmetrised generator as a canonical MPS. Each local measurement costs O(L)."""

import math
from collections.abc import Sequence
from functools import cached_property

from mpo_builders.operators.mpo import tilted_operator
from mpo_builders.statement import Model
from mpo_builders.tables import Array
from mpo_builders.tables.balance import is_reversible, unbiased

from ...problem.starts import ROUGH_LABELS, in_sector, root_of_equilibrium
from ...tensor.dense import squared_residual
from ...tensor.distribution import Distribution
from ...tensor.mps import State, compress, mixed_probabilities
from .base import FiniteEigenvector, Tree, local_averages, packed, unpacked


class Mps(FiniteEigenvector[State]):
    """What DMRG finds under detailed balance."""

    held_as = list
    stored_under = "mps"

    @property
    def state(self) -> State:
        return self.held

    @cached_property
    def _distribution(self) -> Distribution:
        return Distribution(self.held, self.held)

    @property
    def probabilities(self) -> Array:
        return self._distribution.probabilities

    def patch_averages(self) -> Array:
        return local_averages(self.tables, lambda rule: rule.activity(self.s), self._distribution.reduced)

    def pair_moments(self) -> Array:
        return self._distribution.pair_moments()

    def expectation(self, operator: Array, sites: Sequence[int]) -> float:
        return float((operator * self._distribution.reduced(sites, len(sites))[:, :, 0]).sum())

    def final_probabilities(self, cutoff: float = 0.0) -> Array:
        return mixed_probabilities(root_of_equilibrium(self.tables, self.s), self.truncated(cutoff))

    def equilibrium_escape_rate(self) -> float:
        """To about 1%."""
        if not is_reversible(plain := unbiased(self.tables), 0.0):
            return math.nan
        root = compress(in_sector(root_of_equilibrium(plain, 0.0), self.tables, ROUGH_LABELS))[0]
        return float(Mps(self.model, 0.0, 0.0, root).patch_averages()[:, 1].sum())

    def variance(self, psi: float, error: float) -> float:
        return squared_residual(tilted_operator(self.tables, self.s, self.h).tensors, self.held, psi)

    def stored(self) -> Tree:
        return {"mps": packed(self.held)}

    @staticmethod
    def restored(model: Model, tree: Tree) -> State:
        return unpacked(tree["mps"])
