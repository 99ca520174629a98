"""Measurements on eigenvectors that are held in full."""

from functools import cached_property

import numpy as np

from mpo_builders.operators.sparse import escape_rates
from mpo_builders.tables import Array, Patch

from ...algorithms.exact.diagonalise import equilibrium_vector, stationary_vector
from ...problem.settings import Vectors
from ...tensor.mps import State
from .sides import as_state


class VectorMeasurements:
    """Averages over left·right."""

    def __init__(self, s: float, vectors: Vectors) -> None:
        self.s, self._vectors = s, vectors
        self.basis, self.left, self.right = vectors
        self.tables = self.basis.tables
        self._is_symmetric = self.left is self.right

    @cached_property
    def state(self) -> State:
        """V as an MPS; without detailed balance, the root of the distribution in the bulk of a trajectory."""
        return as_state(self._vectors, self.right if self._is_symmetric else np.sqrt(self.left * self.right))

    def patch_averages(self) -> Array:
        """Activity, escape rate and integrand of each patch, as [patch, 3]."""
        weights, averages = self.left * self.right, np.zeros((len(self.tables.patches), 3))
        escape = escape_rates(self.basis) if self.tables.is_complexity else None
        right = self.right if escape is None else self.right * escape**self.s
        for row, patch in zip(averages, self.tables.patches, strict=True):
            rule = self.tables.rules[patch.rule]
            row[0] = self._flow(patch, rule.activity(self.s) if self._is_symmetric else rule.tilted(self.s, 1), right)
            if escape is not None:
                row[0] -= self._flow(patch, rule.tilted(self.s), right * np.log(escape))
            local = np.bincount(self.basis.joint_states(patch.sites), weights, rule.escape.size)
            row[1:] = local @ rule.escape.ravel(), local @ rule.integrand.ravel()
        return averages

    def _flow(self, patch: Patch, table: Array, right: Array) -> float:
        jumps = self.basis.jumps(patch, table)
        return sum(float((self.left[targets] * rates) @ right[sources]) for sources, targets, rates in jumps)

    @cached_property
    def probabilities(self) -> Array:
        """The distribution of each site's state, [site, spin]."""
        return self.basis.marginals(self.left * self.right)

    def pair_moments(self) -> Array:
        """⟨n_i n_j⟩."""
        weights = self.left * self.right
        counts = np.array([self.basis.states_on(site).astype(np.int8) for site in range(self.tables.L)])
        return np.array([np.einsum("jc,c->j", counts, weights * row) for row in counts])

    def equilibrium_escape_rate(self) -> float:
        """⟨r⟩ without any field."""
        return float(stationary_vector(self.basis) @ self.basis.diagonal([rule.escape for rule in self.tables.rules]))

    def final_probabilities(self) -> Array:
        """The distribution of each site's state at the end of a long trajectory."""
        weights = self.right * (np.sqrt(equilibrium_vector(self.basis, self.s)) if self._is_symmetric else 1)
        return self.basis.marginals(weights / weights.sum())
