"""Warnings about a model, as opposed to a solve: a sector that is too wide, and a cap that matters."""

import dataclasses
import math
import warnings

import numpy as np

from mpo_builders.bosons import Bosonic
from mpo_builders.sectors import FixedNumber, Labelled, Parity
from mpo_builders.statement import Model, is_infinite, is_shipped
from mpo_builders.tables import tables_of
from mpo_builders.tables.bulk import rates_of, ring, width_of
from mpo_builders.tables.rules import CODE_BITS, Tables, digits, memoised
from mpo_builders.tilted import dynamics_of

from ..runtime.warning_classes import ModelWarning

_NARROW = "Narrow the model's sector(): by NotEmpty(absorbing=True) if the empty chain absorbs, or by a Tally"
_LARGEST_SEARCHED = 70_000
_SHORT_CHAINS = (10, 8, 6, 4)
# The ring that stands for an infinite chain has at most so many sites and configurations: milliseconds of work.
_LONGEST_RING = 12
_LARGEST_RING = 7_000


def warn_if_reducible(model: Model) -> None:
    """Warn if a user's model may have configurations in its sector that cannot all reach each other."""
    own = dynamics_of(model)
    if is_shipped(own):
        return
    tables = rates_of(own)
    if "reducible" not in tables.memo:
        tables.memo["reducible"] = _why_bulk_is_reducible(tables) if is_infinite(own) else _why_reducible(own, tables)
    if reason := tables.memo["reducible"]:
        message = f"{own!r:.100} {reason}. ψ then belongs to whichever part is highest, and the search may miss it."
        remedy = "Compare with a finite L" if is_infinite(own) else _NARROW
        warnings.warn(f"{message} {remedy}.", ModelWarning, stacklevel=3)


def _why_bulk_is_reducible(cell: Tables) -> str:
    """From a short ring. A frozen uniform state, or a conserved number or parity, hides nothing from the search."""
    from mpo_builders.operators.sparse import connected_parts, sector_basis

    lengths = [L for L in range(cell.L, _LONGEST_RING + 1, cell.L) if cell.states**L <= _LARGEST_RING]
    if not lengths or lengths[-1] <= width_of(cell):
        return ""
    basis = sector_basis(ring(cell, lengths[-1]))
    parts, configurations = connected_parts(basis), basis.configurations(np.arange(len(basis.codes)))
    is_frozen_uniform = (np.bincount(parts)[parts] == 1) & (np.ptp(configurations, axis=1) == 0)
    parts, numbers = parts[~is_frozen_uniform], configurations[~is_frozen_uniform].sum(axis=1)
    modulus = math.gcd(*_changes_in_number(cell))
    count, classes = len(set(parts.tolist())), set((numbers % modulus if modulus else numbers).tolist())
    reason = f"has frozen or disconnected configurations: on a ring of {lengths[-1]} sites, {count} sets of them"
    return reason if count > len(classes) else ""


def _changes_in_number(tables: Tables) -> set[int]:
    return {
        sum(digits(after, rule.changed, tables.states)) - sum(digits(before, rule.changed, tables.states))
        for rule in tables.rules
        for after, before in np.argwhere(rule.rates.any(axis=2)).tolist()
    }


def _why_reducible(model: Model, tables: Tables) -> str:
    if isinstance(tables.sector, FixedNumber) and tables.sector.connected:
        return ""
    if (found := _search(tables)) is not None:
        return found
    changes = _changes_in_number(tables)
    if changes <= {0} and not isinstance(tables.sector, FixedNumber | Labelled):
        return "conserves the number of excitations, which its sector does not fix"
    if all(change % 2 == 0 for change in changes) and not isinstance(tables.sector, FixedNumber | Parity | Labelled):
        return "conserves the parity of the number of excitations, which its sector does not fix"
    for state in range(tables.states):
        uniform = [rule.escape.flat[state * (rule.escape.size - 1) // (tables.states - 1)] for rule in tables.rules]
        if not np.dot(uniform, tables.uses) and tables.sector.contains(np.full(tables.L, state)):
            return f"is frozen when every site is in state {state}"
    for L in _SHORT_CHAINS:
        try:
            found = _search(tables_of(dataclasses.replace(model, L=L)))  # type: ignore[type-var]
        except Exception:
            # The model's other fields may be tied to its length, in any way that its author chose.
            continue
        if found is not None:
            return found and f"may be reducible: with L={L} it {found}"
    return ""


@memoised
def _search(tables: Tables) -> str | None:
    """What is wrong with the sector, if anything; None if it is too large to search."""
    if tables.L > 40 or tables.states**tables.L >= 2**CODE_BITS or tables.sector_size > _LARGEST_SEARCHED:
        return None
    from mpo_builders.operators.sparse import connected_parts, sector_basis

    basis = sector_basis(tables)
    parts = connected_parts(basis)
    if parts.max() == 0:
        return ""
    sizes = np.bincount(parts)
    example = "".join(map(str, basis.configurations(np.flatnonzero(parts == sizes.argmin())[:1])[0]))
    return (
        f"has frozen or disconnected configurations in its sector, in {len(sizes)} sets; {example} is in the smallest"
    )


def is_capped(model: Model) -> bool:
    """Whether the model's top state is an artificial limit."""
    return isinstance(dynamics_of(model), Bosonic)


def warn_if_cap_matters(reached: float, rtol: float) -> None:
    """Warn if a site is at the cap with more than a negligible probability."""
    if reached > max(rtol, 1e-12):
        message = f"A site is at the cap on its occupation with probability {reached:.1e}."
        warnings.warn(f"{message} Results are off by about that fraction; raise cap.", ModelWarning, stacklevel=3)
