"""The empty chain, where the sector excludes it.

It is frozen, so it is an eigenvector, and often the top one. No block structure separates it from the rest.
Sweeps therefore see it pushed down by a penalty, and what truncation leaves of it is removed afterwards.
If it absorbs, the generator is block triangular, and the penalty still leaves all other levels as they are.
"""

from dataclasses import dataclass

import numpy as np

from mpo_builders.operators.mpo import Operator
from mpo_builders.tables import Tables

from ..tensor.mps import State, bond_dimension, compress, direct_sum, product_state

# A weight that no observable could show.
_INVISIBLE = 1e-18
# A cutoff that discards only the rounding of its removal.
_ROUNDING_CUTOFF = 1e-26


def empty_value(tables: Tables, h: float) -> float:
    """The empty chain's eigenvalue."""
    return -float(np.dot([rule.cost(h)[0, 0] for rule in tables.rules], tables.uses))


@dataclass(frozen=True)
class EmptyChain:
    """The empty chain as the sweeps see it: an eigenvalue of `value` − `penalty`."""

    is_excluded: bool
    value: float = 0.0
    penalty: float = 0.0

    def amplitude(self, state: State) -> float:
        """Its amplitude in a state, or 0 if the sector admits it."""
        if not self.is_excluded:
            return 0.0
        row = np.ones(1)
        for site in state:
            row = row @ site[:, 0]
        return float(row[0])

    def removed_from(self, state: State, value: float, max_bond: int) -> tuple[State, float]:
        """A canonical state and its swept value, less their share of the empty chain."""
        weight = self.amplitude(state) ** 2
        if weight > _INVISIBLE and bond_dimension(state) < max_bond:
            state = compress(self.subtracted_from(state), _ROUNDING_CUTOFF)[0]
        return state, (value - weight * (self.value - self.penalty)) / (1 - weight)

    def subtracted_from(self, state: State) -> State:
        """Any state less its amplitude on the empty chain, with one more bond state."""
        empty = product_state(np.eye(state[0].shape[1])[[0] * len(state)])
        return direct_sum([state, empty], [1, -self.amplitude(state)])

    def penalised(self, operator: Operator) -> Operator:
        """The operator that is swept."""
        return _with_empty_penalty(operator, self.penalty) if self.penalty else operator


def _with_empty_penalty(operator: Operator, penalty: float) -> Operator:
    """The operator less penalty·|empty⟩⟨empty|, on one more channel."""
    last = len(operator.of_site) - 1
    kinds: dict[tuple[int, bool, bool], int] = {}
    of_site = [
        kinds.setdefault((kind, site == 0, site == last), len(kinds)) for site, kind in enumerate(operator.of_site)
    ]
    distinct = []
    for kind, is_first, is_last in kinds:
        tensor = operator.distinct[kind]
        tensor = tensor if is_first else np.insert(tensor, 1, 0, axis=0)
        tensor = tensor if is_last else np.insert(tensor, 1, 0, axis=1)
        tensor[0 if is_first else 1, 1, 0, 0] += -penalty if is_last else 1
        distinct.append(tensor)
    return Operator(distinct, of_site)
