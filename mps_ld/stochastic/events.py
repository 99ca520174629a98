"""A model's tables, flattened for a compiled simulation.

An *entry* is one local state of one rule. A simulation keeps each patch's current entry, and a change
on a site moves the entry of every patch that reads it by a fixed stride.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpo_builders.tables.rules import Array, Tables, digits


class Events(NamedTuple):
    """Which jumps each entry allows, and which patches each site is part of."""

    first_entry: Array  # [patch]: its entry when all its sites are empty
    changed_sites: Array  # [patch, place], padded with −1
    first_reader: Array  # [site + 1]: where a site's rows of `readers` begin
    readers: Array  # [row]: (patch, stride)
    first_jump: Array  # [entry + 1]: where an entry's jumps begin
    rates: Array  # [jump]
    changes: Array  # [jump, place]: what the jump adds to the state of each changed site


def flatten(tables: Tables, rates: Sequence[Array]) -> Events:
    """The events of a model, with `rates[rule]` indexed [after, before, context]."""
    d, rules = tables.states, tables.rules
    widest = max([1, *(rule.changed for rule in rules)])
    offsets = np.cumsum([0, *(rule.escape.size for rule in rules)])
    changes, counts = [np.zeros((0, widest), np.int64)], [np.zeros(1, np.int64)]
    for rule, table in zip(rules, rates, strict=True):
        before, _, after = np.nonzero(table.transpose(1, 2, 0))
        states = np.array(
            [digits(joint, rule.changed, d) + (0,) * (widest - rule.changed) for joint in range(len(table))]
        )
        changes.append(states[after] - states[before])
        counts.append(np.count_nonzero(table, axis=0).ravel())
    readers = np.array(
        sorted(
            (site, patch, d ** (len(sites) - 1 - place))
            for patch, (sites, _) in enumerate(tables.patches)
            for place, site in enumerate(sites)
        ),
        np.int32,
    ).reshape(-1, 3)
    changed = [(sites[: rules[rule].changed] + (-1,) * widest)[:widest] for sites, rule in tables.patches]
    return Events(
        np.array([offsets[patch.rule] for patch in tables.patches], np.int32),
        np.array(changed, np.int32).reshape(-1, widest),
        np.searchsorted(readers[:, 0], np.arange(tables.L + 1)).astype(np.int32),
        readers[:, 1:].copy(),
        np.concatenate(counts).cumsum().astype(np.int32),
        by_jump(rates, rates),
        np.concatenate(changes).astype(np.int32),
    )


def by_jump(values: Sequence[Array], rates: Sequence[Array]) -> Array:
    """Tables [after, before, context] in the order of the jumps that `rates` allow."""
    pairs = zip(values, rates, strict=True)
    return np.concatenate(
        [np.zeros(0), *(value.transpose(1, 2, 0)[rate.transpose(1, 2, 0) != 0] for value, rate in pairs)]
    )


def by_entry(values: Sequence[Array]) -> Array:
    """Tables [before, context] in the order of the entries."""
    return np.concatenate([np.zeros(0), *(value.ravel() for value in values)])


def entries_of(events: Events, configuration: Array) -> Array:
    """Each patch's entry in a configuration."""
    states = np.repeat(configuration, np.diff(events.first_reader))
    moved = np.bincount(events.readers[:, 0], states * events.readers[:, 1], len(events.first_entry))
    return (events.first_entry + moved).astype(np.int32)


def configuration_of(events: Events, entries: Array, states: int) -> Array:
    """The inverse of `entries_of`. A site that no patch reads comes back empty."""
    is_read = np.diff(events.first_reader) > 0
    patches, strides = events.readers[events.first_reader[:-1] * is_read].T
    return ((entries - events.first_entry)[patches] // strides % states * is_read).astype(np.int64)
