"""A Tally from both ends: which beginnings go with which endings.

Two beginnings are of one *class* if the same endings complete them, and likewise two endings. Each bond has its own.
"""

from typing import NamedTuple

import numpy as np

from ..sectors import DEAD, Labelled
from .rules import Array, Patch, Tables, describe_move, digits, memoised

MOST_ENTRIES = 5e7


class Classes(NamedTuple):
    """The classes of a chain, as one direction of sweep meets them."""

    onward: list[Array]  # [site][class, state]: the class after the site, or DEAD
    fits: list[Array]  # [bond][class behind, class ahead]; DEAD indexes a spare row and column


@memoised
def classes_of(tables: Tables) -> tuple[Classes, Classes]:
    """Read from the left, and from the right."""
    sector, L = tables.sector, tables.L
    assert isinstance(sector, Labelled)
    table, viable = sector.transitions(tables.states), sector.viable(L)
    # An ending is known by the labels that it completes.
    endings, backward, entries = [viable[L][None]], [], 0
    for site in reversed(range(L)):
        longer = endings[-1][:, table].transpose(0, 2, 1) & viable[site, :-1]  # [ending, state, label]
        distinct, numbers = np.unique(longer.reshape(-1, len(table)), axis=0, return_inverse=True)
        is_dead = int(not distinct[0].any())
        backward.append(numbers.reshape(-1, tables.states) - is_dead)
        endings.append(np.pad(distinct[is_dead:], ((0, 0), (0, 1))))
        if (entries := entries + endings[-1].size) > MOST_ENTRIES:
            raise ValueError("This Tally has too many values for a chain this long. Let its step reject hopeless ones.")
    fits, forward, labels = [], [], np.zeros(1, np.int64)
    for bond, own in enumerate(reversed(endings)):
        distinct, numbers = np.unique(own.T, axis=0, return_inverse=True)
        # The spare label completes nothing, so it sorts first.
        numbers = numbers.ravel() - 1
        if bond:
            forward.append(numbers[table[labels]])
        labels = np.unique(numbers, return_index=True)[1][1:]
        fits.append(np.pad(distinct[1:], (0, 1)))
    return Classes(forward, fits), Classes(backward, [each.T for each in reversed(fits)])


def leaking_move(tables: Tables) -> str:
    """A move that leads out of the sector, in words; empty if none does."""
    for patch in tables.patches:
        for after, before, context in np.argwhere(tables.rules[patch.rule].rates).tolist():
            if _leaks(tables, patch, after, before, context):
                return describe_move(tables, patch, after, before, context)
    return ""


def _leaks(tables: Tables, patch: Patch, after: int, before: int, context: int) -> bool:
    (onward, fits), d, changed = classes_of(tables)[0], tables.states, tables.rules[patch.rule].changed
    read = digits(context, len(patch.sites) - changed, d)
    new, old = (dict(zip(patch.sites, digits(end, changed, d) + read, strict=True)) for end in (after, before))
    first, last = min(patch.sites), max(patch.sites)
    olds = news = np.arange(len(onward[first]))
    for site in range(first, last + 1):
        table = np.vstack([onward[site], np.full(d, DEAD)])
        if site in old:
            olds, news = table[olds, old[site]], table[news, new[site]]
        else:
            olds, news = np.unique([table[olds].ravel(), table[news].ravel()], axis=1)
    return bool((fits[last + 1][olds] & ~fits[last + 1][news]).any())
