"""The operator that DMRG maximises: the tilted generator, with the empty chain pushed out of the way."""

import dataclasses
import math
import sys
from functools import cached_property

import numpy as np

from mpo_builders.operators.mpo import Operator, tilted_operator
from mpo_builders.sectors import FixedNumber, NotEmpty
from mpo_builders.tables.rules import Tables, memoised
from mpo_builders.tables.symmetry import spectators

from ..runtime.machine import require_memory, usable_memory
from ..tensor.chain import Chain, Terms, sweep_terms
from ..tensor.mps import UNLIMITED, State, bond_dimension, compress, direct_sum, product_state
from .settings import Settings
from .starts import Configuration, quietest_configuration

DEFAULT_MAX_BOND = 1024
LONGEST_REACH = 4
# Branches and symmetrised copies that can be alive at once.
_COPIES = 2


class Problem:
    """One model at one point (s, h), ready to sweep."""

    def __init__(self, tables: Tables, s: float, h: float, settings: Settings) -> None:
        self.tables, self.s, self.h = tables, s, h
        require_chain(tables)
        self.operator = tilted_operator(tables, s, h)
        self.requested = settings
        self.max_bond = self._affordable_bond(settings.max_bond)
        self.settings = dataclasses.replace(settings, max_bond=self.max_bond)
        self.local_scale = tables.norm_bound(s, h) / tables.L or 1.0
        self.short_chain_margin = min(1.0, (tables.L / 64) ** 3)  # the share of the tolerance to aim for
        self.spectators = spectators(tables, s, h)
        self.excludes_empty = isinstance(tables.sector, NotEmpty)
        # How far below ψ the penalties must reach; the search for lower levels deepens it.
        self.depth = self.local_scale
        self.known_floor = -math.inf  # a value that the level sought is known to reach

    def _affordable_bond(self, requested: int | None) -> int:
        L, d = self.tables.L, self.tables.states
        channels = max(len(tensor) for tensor in self.operator.distinct) + 1
        # Blocks and sites all along the chain, and the work space of one step.
        per_square = 8.0 * (_COPIES * L * (channels + d) + d * d * (channels + 16))
        full = d ** min(L // 2, 40)
        if requested is None:
            return max(1, min(DEFAULT_MAX_BOND, int(math.sqrt(usable_memory() / per_square))))
        needed = per_square * min(requested, full) ** 2
        require_memory(needed, f"max_bond={requested} on {L} sites", "Lower max_bond, or leave it unset.")
        return requested

    @cached_property
    def quietest(self) -> tuple[Configuration, float]:
        """The configuration that is cheapest to stay in, and its cost: ψ is at least minus that."""
        return quietest_configuration(self.tables, self.h)

    @cached_property
    def empty_value(self) -> float:
        """The eigenvalue of the empty chain, where it is frozen."""
        return -float(np.dot([rule.cost(self.h)[0, 0] for rule in self.tables.rules], self.tables.uses))

    @cached_property
    def empty_penalty(self) -> float:
        """What the swept operator subtracts from the empty chain's eigenvalue."""
        if not self.excludes_empty or self.known_floor > self.empty_value + self.depth / 4:
            return 0.0
        return max(0.0, self.empty_value + self.quietest[1] + self.depth)

    @cached_property
    def terms(self) -> tuple[Terms, Terms]:
        """The terms of the swept operator."""
        penalty = self.empty_penalty
        return sweep_terms(_with_empty_penalty(self.operator, penalty) if penalty else self.operator)

    def note_floor(self, state: State) -> None:
        """Spare the penalty's channel if a state in the sector already lies well above the empty chain."""
        if self.excludes_empty:
            terms = sweep_terms(self.operator)
            self.known_floor = Chain(terms, state, UNLIMITED).value
            if not self.empty_penalty:
                vars(self)["terms"] = terms

    def deepen(self, depth: float) -> None:
        """Make the penalties reach `depth` below ψ."""
        self.depth, self.known_floor = depth, -math.inf
        for stale in ("empty_penalty", "terms"):
            vars(self).pop(stale, None)

    def rounding(self, psi: float) -> float:
        """How far rounding alone can move a value near `psi`."""
        root = math.sqrt(self.tables.L)
        return sys.float_info.epsilon * (self.local_scale * (2 * root + 0.05 * root**2) + abs(psi) * (4 + root))

    def chain(self, state: State) -> Chain:
        """A state, ready to sweep."""
        if bond_dimension(state) > self.max_bond:
            state = compress(state, max_bond=self.max_bond)[0]
        return Chain(self.terms, state, self.max_bond)

    def with_spectators_set(self, state: State) -> State:
        """The state projected on the leading state of each site that factors out."""
        state = list(state)
        for site, vector in self.spectators.items():
            state[site] = np.ascontiguousarray(np.outer(vector, vector) @ state[site])
        return state

    def empty_amplitude(self, state: State) -> float:
        """The amplitude of the empty chain, if the sector excludes it."""
        row = np.ones(1)
        for site in state if self.excludes_empty else []:
            row = row @ site[:, 0]
        return float(row[0]) * self.excludes_empty

    def without_empty(self, state: State, value: float) -> tuple[State, float]:
        """A canonical state and its swept value, less the trace of the empty chain that truncation leaves."""
        amplitude = self.empty_amplitude(state)
        weight = amplitude**2
        if weight > 1e-18 and bond_dimension(state) < self.max_bond:
            empty = product_state(np.eye(self.tables.states)[[0] * self.tables.L])
            state = compress(direct_sum([state, empty], [1, -amplitude]), 1e-26)[0]
        if weight == 0:
            return state, value
        # The empty chain is an eigenvector, so its share of the value is known exactly.
        return state, (value - weight * (self.empty_value - self.empty_penalty)) / (1 - weight)


def require_chain(tables: Tables) -> None:
    """Refuse a model that an MPS cannot do justice to."""
    remedy = 'Use clone, or method="exact" if it is small.'
    if isinstance(tables.sector, FixedNumber) and tables.sector.connected:
        raise ValueError(f"An MPS cannot be kept within one connected set of configurations. {remedy}")
    if (reach := _reach(tables)) > LONGEST_REACH:
        raise ValueError(
            f"This model couples sites {reach} apart along the chain. An MPS takes up to {LONGEST_REACH}, as in a "
            f"strip of that width. {remedy}"
        )


@memoised
def _reach(tables: Tables) -> int:
    """The furthest that a patch reads from its first site, the shorter way round."""
    distances = {abs(site - sites[0]) for sites, _ in tables.patches for site in sites[1:]}
    return max((min(distance, tables.L - distance) for distance in distances), default=0)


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
