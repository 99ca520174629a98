"""From the reading of a model to its tables."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from .. import checks
from ..reading import Form, Reading, require_small_table
from ..sectors import FixedNumber, Labelled, NotEmpty, Sector
from ..statement import Move
from .classes import leaking_move
from .rules import Array, Patch, Rule, Tables, describe_move, digits


def tabulate(reading: Reading, weight_of: Callable[[Move], float] = lambda move: move.weight) -> Tables:
    """Gather the moves that change the same sites into patches, building each distinct rule once."""
    d, forms = reading.states, reading.forms
    rules: list[Rule] = []
    numbers: dict[tuple[Any, ...], int] = {}

    def intern(rule: Rule) -> int:
        content = (rule.changed, rule.weights.tobytes(), rule.layers.tobytes(), rule.integrand.tobytes())
        if numbers.setdefault(content, len(rules)) == len(rules):
            rules.append(rule)
        return numbers[content]

    @cache
    def term_rule(form: int) -> int:
        values = np.array([forms[form].values])
        return intern(Rule(0, np.zeros(0), np.zeros((0, 1, 1, values.size)), values))

    gathered: defaultdict[tuple[int, tuple[int, ...]], list[tuple[int, float]]] = defaultdict(list)
    for move, origin, form in reading.moves:
        if type(weight := weight_of(move)) is not float or not math.isfinite(weight):
            weight = checks.real(f"The weight of the move {move.before} → {move.after} at site {origin}", weight)
        gathered[origin, forms[form].changed].append((form, weight))
    shapes: dict[tuple[tuple[int, float], ...], Patch] = {}
    patches = []
    for (origin, _), members in gathered.items():
        if (key := tuple(members)) not in shapes:
            offsets, rule = _move_rule([(forms[form], weight) for form, weight in members], d, origin)
            shapes[key] = Patch(offsets, intern(rule))
        patches.append(_placed(origin, *shapes[key]))
    patches += [_placed(origin, forms[form].read, term_rule(form)) for origin, form in reading.terms]
    tables = Tables(reading.L, d, reading.sector, tuple(rules), tuple(patches))
    _check_sector_is_closed(tables)
    return tables


def _placed(origin: int, offsets: tuple[int, ...], rule: int) -> Patch:
    return Patch(tuple([origin + offset for offset in offsets]), rule)


def _move_rule(members: list[tuple[Form, float]], d: int, origin: int) -> tuple[tuple[int, ...], Rule]:
    """The sites and the rule of some forms that change the same sites, each with its weight."""
    changed = members[0][0].changed
    read = tuple(sorted({site for form, _ in members for site in form.read}))
    require_small_table(d, 2 * len(changed) + len(read), origin)
    layers: defaultdict[float, Array] = defaultdict(lambda: np.zeros((d,) * (2 * len(changed) + len(read))))
    for form, weight in members:
        layers[weight][form.after + form.before] += np.reshape(
            form.values, [d if site in form.read else 1 for site in read]
        )
    weights, size = sorted(layers), d ** len(changed)
    stacked = np.array([layers[weight] for weight in weights]).reshape(len(weights), size, size, -1)
    return changed + read, Rule(len(changed), np.array(weights), stacked, np.zeros(stacked.shape[2:]))


def _check_sector_is_closed(tables: Tables) -> None:
    sector, d = tables.sector, tables.states
    if isinstance(sector, FixedNumber) and sector.number > tables.L * (d - 1):
        raise ValueError(f"{sector.number} excitations do not fit on {tables.L} sites. Lower the number.")
    if isinstance(sector, Labelled):
        if move := leaking_move(tables):
            raise ValueError(f"The move {move} leads out of the Tally's sector. Change one of the two.")
        return
    for patch in {patch.rule: patch for patch in tables.patches}.values():
        rule = tables.rules[patch.rule]
        counts = [sum(digits(joint, rule.changed, d)) for joint in range(d**rule.changed)]
        for after, before, context in np.argwhere(rule.rates).tolist():
            if isinstance(sector, NotEmpty):
                leaks = context == 0 and (before == 0 or (after == 0 and not sector.absorbing))
            else:
                # The other sectors fix the count, in full or modulo 2.
                leaks = not sector.contains(np.array([sector.accepted + counts[after] - counts[before]]))
            if leaks:
                move = describe_move(tables, patch, after, before, context)
                raise ValueError(f"The move {move} crosses the edge of the sector {sector}. {_remedy(sector, before)}")


def _remedy(sector: Sector, before: int) -> str:
    if not isinstance(sector, NotEmpty):
        return "Change one of the two."
    if before:
        return "For the histories that survive, use NotEmpty(absorbing=True)."
    return "The empty chain must be frozen: drop that move, or use Sector()."
