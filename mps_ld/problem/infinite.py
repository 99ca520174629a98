"""One infinite chain at one point (s, h), ready to sweep."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from mpo_builders.operators.mpo import Operator, tilted_operator
from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import why_driven
from mpo_builders.tables.bulk import ring, strip, width_of
from mpo_builders.tables.pairwise import shows_in_pairs
from mpo_builders.tables.rules import memoised

from ..runtime.defaults import ATOL
from ..tensor.terms import Terms, sweep_terms
from .capacity import LONGEST_REACH, affordable_bond, bytes_at_bond
from .settings import Settings

# The default atol is per site what it is for a chain of this length.
_SHARING_ATOL = 100
# A chain with no gap would go on to any bond, at a cost that has no bound.
DEFAULT_MAX_BOND = 256
LONGEST_WINDOW = 24

ring_of = memoised(ring)


def per_site(settings: Settings, cell: Tables, default_atol: float = ATOL) -> Settings:
    """The settings with the default `atol` resolved for one site, in the model's unit of rate."""
    is_default = settings.atol == default_atol
    return replace(settings, atol=default_atol * cell.unit / _SHARING_ATOL) if is_default else settings


@dataclass(frozen=True, eq=False)
class InfiniteProblem:
    """The operator on one cell of the model."""

    cell: Tables
    s: float
    h: float
    settings: Settings  # per site, and with the bond limit resolved
    operator: Operator

    @classmethod
    def pose(cls, cell: Tables, s: float, h: float, settings: Settings) -> InfiniteProblem:
        """The problem of a model, or an error if a uniform MPS cannot take it."""
        if settings.method != "dmrg":
            raise ValueError(f'method="{settings.method}" needs a finite L. At L = inf, use the default method.')
        if max((abs(site - sites[0]) for sites, _ in cell.patches for site in sites), default=0) > LONGEST_REACH:
            raise ValueError(f"This model couples sites over {LONGEST_REACH} apart, too far for an MPS. Use clone.")
        if fault := why_driven(ring_of(cell), s):
            raise ValueError(f"L = inf needs detailed balance in the bulk, but {fault}. Give a finite L.")
        margin = width_of(cell)
        whole = tilted_operator(strip(cell, 2 * margin + cell.L), s, h)
        operator = Operator(whole.tensors[margin : margin + cell.L], list(range(cell.L)))
        fitting = affordable_bond(strip(cell, 2 * LONGEST_WINDOW), operator, settings.max_bond)
        bond = settings.max_bond or min(fitting, DEFAULT_MAX_BOND)
        return cls(cell, s, h, replace(per_site(settings, cell), max_bond=bond), operator)

    is_symmetric: ClassVar[bool] = True

    @property
    def ring(self) -> Tables:
        """A short ring of the model."""
        return ring_of(self.cell)

    @property
    def bytes_needed(self) -> float:
        """The memory that a solve should be given."""
        return bytes_at_bond(strip(self.cell, 2 * LONGEST_WINDOW), self.operator, self.settings.max_bond or 1)

    @cached_property
    def local_scale(self) -> float:
        """The most that a site adds to the operator's norm."""
        return self.cell.norm_bound(self.s, self.h) / self.cell.L or 1.0

    def tensors(self, count: int) -> list[Array]:
        """The operator's tensors on the sites 0 … count − 1."""
        return [self.operator.distinct[site % self.cell.L] for site in range(count)]

    @cached_property
    def _cell_terms(self) -> tuple[Terms, Terms]:
        twice = self.operator._replace(of_site=2 * self.operator.of_site)
        return sweep_terms(twice, shows_in_pairs(self.ring, self.s, self.h))

    def terms(self, first: int, end: int) -> tuple[Terms, Terms]:
        """The terms of the sites `first` … `end` − 1, in both directions."""

        def repeated(terms: Terms, start: int) -> Terms:
            places = [place % self.cell.L for place in range(start, start + end - first)]
            *of_sites, pair, distant = ([part[place] for place in places] for part in terms[:-1])
            channels = [terms.channels[1 + place % self.cell.L] for place in (start - 1, *places)]
            return Terms._make((*of_sites, pair[:-1], distant[:-1], channels))

        return repeated(self._cell_terms[0], first), repeated(self._cell_terms[1], -end)

    def with_options(self, **options: float) -> InfiniteProblem:
        """The problem with other settings."""
        return replace(self, settings=replace(self.settings, **options))  # type: ignore[arg-type]
