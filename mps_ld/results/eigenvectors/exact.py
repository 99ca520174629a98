"""Eigenvectors that are held in full. The sparse matrices are imported only when needed, since that is slow."""

from functools import cached_property

import numpy as np

from mpo_builders.statement import Model
from mpo_builders.tables import Array, Patch, tables_of

from ...algorithms.exact.vectors import Vectors
from ...algorithms.quantum_numbers import Action, Sides
from ...runtime.machine import require_memory
from ...tensor.dense import state_from_vector
from ...tensor.mps import State
from .base import FiniteEigenvector, Tree


class FullVectors(FiniteEigenvector[Vectors]):
    """What the exact method finds. Averages are over left·right."""

    held_as = Vectors
    stored_under = "vectors"

    def __init__(self, model: Model, s: float, h: float, held: Vectors) -> None:
        super().__init__(model, s, h, held)
        self.basis, self.left, self.right = held

    @property
    def is_symmetric(self) -> bool:
        return self.left is self.right

    @cached_property
    def state(self) -> State:
        return self._as_mps(self.right if self.is_symmetric else np.sqrt(self.left * self.right))

    def _as_mps(self, entries: Array) -> State:
        L, d = self.tables.L, self.tables.states
        require_memory(48.0 * d**L, f"The MPS of an exact solution on {L} sites", "Use the profiles, which need none.")
        full = np.zeros(d**L)
        full[self.basis.codes] = entries / np.linalg.norm(entries)
        return state_from_vector(full, L, d)

    def _sides(self) -> tuple[State, State]:
        return super()._sides() if self.is_symmetric else (self._as_mps(self.left), self._as_mps(self.right))

    def patch_averages(self) -> Array:
        from mpo_builders.operators.sparse import escape_rates

        weights, averages = self.left * self.right, np.zeros((len(self.tables.patches), 3))
        escape = escape_rates(self.basis) if self.tables.is_complexity else None
        right = self.right if escape is None else self.right * escape**self.s
        for row, patch in zip(averages, self.tables.patches, strict=True):
            rule = self.tables.rules[patch.rule]
            row[0] = self._flow(patch, rule.activity(self.s) if self.is_symmetric else rule.tilted(self.s, 1), right)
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
        return self.basis.marginals(self.left * self.right)

    def pair_moments(self) -> Array:
        weights = self.left * self.right
        counts = np.array([self.basis.states_on(site).astype(np.int8) for site in range(self.tables.L)])
        return np.array([np.einsum("jc,c->j", counts, weights * row) for row in counts])

    def equilibrium_escape_rate(self) -> float:
        from ...algorithms.exact.diagonalise import stationary_vector

        return float(stationary_vector(self.basis) @ self.basis.diagonal([rule.escape for rule in self.tables.rules]))

    def final_probabilities(self, cutoff: float = 0.0) -> Array:
        from ...algorithms.exact.diagonalise import equilibrium_vector

        weights = self.right * (np.sqrt(equilibrium_vector(self.basis, self.s)) if self.is_symmetric else 1)
        return self.basis.marginals(weights / weights.sum())

    def variance(self, psi: float, error: float) -> float:
        return error**2

    @property
    def under_symmetries(self) -> tuple[Action[Array], Sides[Array]]:
        from ...algorithms.exact.symmetrise import VectorAction

        return VectorAction(self.basis, self.h), Sides(self.left, self.right)

    @cached_property
    def _cumulative_weights(self) -> Array:
        sums = np.cumsum(abs(self.left * self.right))
        return np.asarray(sums / sums[-1])

    def samples(self, count: int, random: np.random.Generator) -> Array:
        chosen = self._cumulative_weights.searchsorted(random.random(count), side="right")
        return self.basis.configurations(chosen).astype(np.int8)

    def stored(self) -> Tree:
        left = {} if self.is_symmetric else {"left": self.left}
        return {"vectors": {"codes": self.basis.codes, "right": self.right, **left}}

    @staticmethod
    def restored(model: Model, tree: Tree) -> Vectors:
        from mpo_builders.operators.sparse import Basis

        own = tree["vectors"]
        return Vectors(Basis(tables_of(model), own["codes"]), own.get("left", own["right"]), own["right"])
