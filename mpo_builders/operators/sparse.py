"""The tilted generator as a sparse matrix on the sector's configurations, straight from the tables.

A configuration's *code* is its states read as digits, with site 0 the most significant.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..sectors import FixedNumber
from ..tables.rules import Array, Patch, Tables, digits

Codes = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Basis:
    """A set of configurations that no surviving history leaves, as sorted codes."""

    tables: Tables
    codes: Codes

    def states_on(self, site: int) -> Codes:
        """The state of one site in every configuration."""
        d, place = self.tables.states, self.tables.L - 1 - site
        return (self.codes >> place) & 1 if d == 2 else self.codes // d**place % d

    def joint_states(self, sites: Sequence[int]) -> Codes:
        """The joint index of some sites in every configuration."""
        joint = np.zeros_like(self.codes)
        for site in sites:
            joint *= self.tables.states
            joint += self.states_on(site)
        return joint

    def configurations(self, which: slice | Codes) -> Codes:
        """Some of the configurations, as [configuration, site]."""
        d = self.tables.states
        return self.codes[which][:, None] // d ** np.arange(self.tables.L)[::-1] % d

    def marginals(self, weights: Array) -> Array:
        """The weight of each state of each site, [site, spin]."""
        return np.array(
            [np.bincount(self.states_on(site), weights, self.tables.states) for site in range(self.tables.L)]
        )

    def positions(self, codes: Codes) -> Codes:
        """Where the codes stand in the basis."""
        return np.searchsorted(self.codes, codes) if self._lookup is None else self._lookup[codes]

    @cached_property
    def _lookup(self) -> Codes | None:
        everything = self.tables.states**self.tables.L
        if everything > 4 * len(self.codes):
            return None
        lookup = np.zeros(everything, np.int64)
        lookup[self.codes] = np.arange(len(self.codes))
        return lookup

    def diagonal(self, values: Sequence[Array]) -> Array:
        """The sum over patches of `values[rule]`, indexed [before, context], in every configuration."""
        total = np.zeros(len(self.codes))
        for sites, rule in self.tables.patches:
            if values[rule].any():
                total += values[rule].ravel()[self.joint_states(sites)]
        return total

    def jumps(self, patch: Patch, table: Array) -> Iterator[tuple[Codes, Codes, Array]]:
        """(from, to, value) for a patch's table [after, before, context]. No `from` repeats in one batch."""
        if not table.any():
            return
        L, d, changed = self.tables.L, self.tables.states, self.tables.rules[patch.rule].changed
        places = [d ** (L - 1 - site) for site in patch.sites[:changed]]
        shifts = np.array([np.dot(digits(joint, changed, d), places) for joint in range(len(table))], np.int64)
        local = self.joint_states(patch.sites)
        columns = table.reshape(len(table), -1)
        every = np.arange(columns.shape[1])
        # Batch n holds the n-th possible outcome of each local state.
        for after in np.argsort(columns == 0, axis=0, kind="stable")[: np.count_nonzero(columns, axis=0).max()]:
            value, shift = columns[after, every], shifts[after] - shifts[every // table.shape[2]]
            sources = np.flatnonzero((value != 0)[local])
            state = local[sources]
            targets, values = self.codes[sources] + shift[state], value[state]
            if self.tables.is_absorbing:  # A jump into the empty chain keeps its place, as a 0 on the diagonal.
                targets, values = np.where(targets, targets, self.codes[sources]), values * (targets != 0)
            yield sources, self.positions(targets), values

    def matrix(self, values: Sequence[Array], diagonal: Array) -> sparse.csr_array:
        """The matrix [from, to] with `values[rule]` off the diagonal, filled in place to spare memory."""
        counts = 1 + self.diagonal([np.count_nonzero(table, axis=0).astype(float) for table in values]).astype(int)
        index_type: Any = np.int32 if counts.sum() < 2**31 else np.int64
        starts = np.concatenate([[0], counts.cumsum()]).astype(index_type)
        columns, data = np.empty(starts[-1], index_type), np.empty(starts[-1])
        columns[starts[:-1]], data[starts[:-1]] = np.arange(len(diagonal)), diagonal
        free = starts[:-1] + 1
        for patch in self.tables.patches:
            for sources, targets, entries in self.jumps(patch, values[patch.rule]):
                slots = free[sources]
                columns[slots], data[slots] = targets, entries
                free[sources] = slots + 1
        return sparse.csr_array((data, columns, starts), shape=(len(diagonal),) * 2)


def sector_basis(tables: Tables) -> Basis:
    """Every configuration of the sector."""
    transitions = tables.sector.transitions(tables.states)
    # viable[n][label]: whether n more sites can lead from the label to acceptance. DEAD indexes the spare entry.
    viable = [np.append(tables.sector.accepts(tables.states), False)]
    for _ in range(tables.L - 1):
        viable.append(np.append(viable[-1][transitions].any(axis=1), False))
    codes, labels = np.zeros(1, np.int64), np.zeros(1, np.int64)
    for reachable in reversed(viable):
        codes = np.add.outer(codes * tables.states, np.arange(tables.states)).ravel()
        labels = transitions[labels].ravel()
        keep = reachable[labels]
        codes, labels = codes[keep], labels[keep]
    basis = Basis(tables, codes)
    if isinstance(tables.sector, FixedNumber) and tables.sector.connected:
        parts = connected_parts(basis)
        return Basis(tables, codes[parts == np.bincount(parts).argmax()])
    return basis


def connected_parts(basis: Basis) -> Codes:
    """For each configuration, the number of its set of configurations that can all reach each other."""
    from scipy.sparse.csgraph import connected_components

    moves = basis.matrix([rule.rates for rule in basis.tables.rules], np.ones(len(basis.codes)))
    return connected_components(moves, connection="strong")[1]


def symmetrised_matrix(basis: Basis, s: float, h: float) -> sparse.csr_array:
    """The symmetrised tilted generator."""
    rules = basis.tables.rules
    return basis.matrix([rule.hopping(s) for rule in rules], -basis.diagonal([rule.cost(h) for rule in rules]))


def tilted_matrix(basis: Basis, s: float, h: float) -> sparse.csr_array:
    """The tilted generator [from, to], which needs no detailed balance."""
    rules = basis.tables.rules
    basis.tables.require_field(s)
    costs = basis.diagonal([rule.cost(h) for rule in rules])
    if not basis.tables.is_complexity:
        return basis.matrix([rule.tilted(s) for rule in rules], -costs)
    jumps = basis.matrix([rule.tilted(s) for rule in rules], np.zeros(len(costs)))
    return (sparse.diags_array(escape_rates(basis) ** s) @ jumps - sparse.diags_array(costs)).tocsr()


def escape_rates(basis: Basis) -> Array:
    """r(C) of each configuration, with 1 in place of a frozen one's 0, which no jump starts from."""
    rates = basis.diagonal([rule.escape for rule in basis.tables.rules])
    return np.where(rates > 0, rates, 1.0)
