"""One model at one point (s, h), ready to sweep."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from mpo_builders.operators.mpo import Operator, tilted_operator
from mpo_builders.sectors import FixedNumber, Labelled, NotEmpty, Parity
from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import is_reversible
from mpo_builders.tables.classes import classes_of
from mpo_builders.tables.pairwise import shows_in_pairs
from mpo_builders.tables.spectators import spectators
from mpo_builders.tables.symmetry import Group, is_uniform, symmetries

from ..tensor.chain import Chain
from ..tensor.labels import BondLabels
from ..tensor.mps import UNLIMITED, State, bond_dimension, compress
from ..tensor.pair import Pair
from ..tensor.terms import Terms, sweep_terms
from .absorbing import sheared, sheared_operator, unsheared
from .capacity import affordable_bond, require_chain
from .empty import EmptyChain, empty_value
from .landscape import Landscape
from .scale import Scale
from .settings import Settings

# A state this share of `depth` above the empty chain does not fall into it.
_SAFE_LEAD = 1 / 4


@dataclass(frozen=True, eq=False)
class Problem:
    """A value that never changes: its methods give new ones."""

    tables: Tables
    s: float
    h: float
    settings: Settings  # with the bond limit resolved
    operator: Operator
    scale: Scale
    spectators: dict[int, Array]  # the sites that factor out of the leading vector, each with its state
    landscape: Landscape
    depth: float  # the weight of the penalties: how far they push a state below a value that ψ reaches
    is_symmetric: bool = True  # if not, the operator is the tilted generator itself
    penalises_empty: bool = True
    shear: float = 0.0  # of the basis of two-sided sweeps; see absorbing.py

    @classmethod
    def pose(cls, tables: Tables, s: float, h: float, settings: Settings) -> Problem:
        """The problem of a model, or an error if an MPS cannot take it."""
        require_chain(tables)
        is_symmetric = is_reversible(tables, s)
        operator = tilted_operator(tables, s, h, is_symmetric)
        settings = replace(settings, max_bond=affordable_bond(tables, operator, settings.max_bond))
        scale = Scale(tables.L, tables.norm_bound(s, h, is_symmetric) / tables.L or 1.0)
        factored_out, landscape = spectators(tables, s, h) if is_symmetric else {}, Landscape(tables, h)
        return cls(tables, s, h, settings, operator, scale, factored_out, landscape, scale.local, is_symmetric)

    @property
    def max_bond(self) -> int:
        """The bond limit."""
        return self.settings.max_bond or UNLIMITED

    @property
    def group(self) -> Group:
        """The symmetries."""
        return symmetries(self.tables, self.h)

    @property
    def has_rival_phase(self) -> bool:
        """Whether the fields can favour a quiet phase over the one that continues equilibrium."""
        return self.tables.can_favour_quiet(self.s, self.h)

    @property
    def has_slow_modes(self) -> bool:
        """Whether sweeps may creep: where an interface has to move, or weight has to cross a rough landscape."""
        return self.has_rival_phase or not is_uniform(self.tables)

    @cached_property
    def empty(self) -> EmptyChain:
        """The empty chain, penalised to `depth` below the quietest configuration, which ψ is sure to reach."""
        if not isinstance(self.tables.sector, NotEmpty):
            return EmptyChain(is_excluded=False)
        value = empty_value(self.tables, self.h)
        penalty = max(0.0, value + self.landscape.quietest.cost + self.depth) if self.penalises_empty else 0.0
        return EmptyChain(True, value, penalty)

    @cached_property
    def swept(self) -> Operator:
        """The operator that sweeps maximise."""
        return self.empty.penalised(sheared_operator(self.operator, self.shear) if self.shear else self.operator)

    def into_sweeps(self, pair: Pair) -> Pair:
        """Two vectors on the configurations, in the basis of that operator."""
        return sheared(pair, self.shear) if self.shear else pair

    def out_of_sweeps(self, pair: Pair) -> Pair:
        """The inverse."""
        return unsheared(pair, self.shear, self.empty) if self.shear else pair

    @cached_property
    def terms(self) -> tuple[Terms, Terms]:
        """The terms of the swept operator."""
        return sweep_terms(self.swept, shows_in_pairs(self.tables, self.s, self.h, self.is_symmetric))

    @cached_property
    def transposed_terms(self) -> tuple[Terms, Terms]:
        """Those of its transpose, for the left vector."""
        transposed = self.swept._replace(distinct=[tensor.swapaxes(2, 3) for tensor in self.swept.distinct])
        return sweep_terms(transposed, shows_in_pairs(self.tables, self.s, self.h, self.is_symmetric))

    @property
    def modulus(self) -> int:
        """Up to which the sector fixes the number of excitations, or 0 if it does not."""
        return {Parity: 2, FixedNumber: UNLIMITED}.get(type(self.tables.sector), 0)

    @property
    def has_many_basins(self) -> bool:
        """Whether the places of the chain differ, or a conserved number can gather at any of them."""
        return not is_uniform(self.tables) or isinstance(self.tables.sector, FixedNumber | Labelled)

    def chain(self, state: State, is_left: bool = False) -> Chain:
        """A state within the sector, ready to sweep. A left vector is swept with the transposed operator."""
        if bond_dimension(state) > self.max_bond:
            state = compress(state, max_bond=self.max_bond)[0]
        labels = BondLabels(classes_of(self.tables)) if isinstance(self.tables.sector, Labelled) else None
        chain = Chain(self.transposed_terms if is_left else self.terms, state, self.max_bond, labels)
        chain.modulus = self.modulus
        return chain

    def without_needless_penalty(self, state: State) -> Problem:
        """The problem without the penalty's channel, if a state in the sector lies well above the empty chain."""
        bare = replace(self, penalises_empty=False)
        if self.has_rival_phase or not bare.empty.is_excluded:
            return self
        return bare if Chain(bare.terms, state, UNLIMITED).value > bare.empty.value + _SAFE_LEAD * self.depth else self

    def with_depth(self, depth: float) -> Problem:
        """The problem with deeper or shallower penalties."""
        return replace(self, depth=depth, penalises_empty=True)

    def with_options(self, **options: float) -> Problem:
        """The problem with other settings."""
        other = replace(self, settings=replace(self.settings, **options))  # type: ignore[arg-type]
        # The operator is the same, and its terms take as long as a half sweep.
        vars(other).update({name: value for name, value in vars(self).items() if name not in vars(other)})
        return other
