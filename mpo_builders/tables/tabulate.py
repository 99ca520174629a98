"""From a model's moves to its tables, checking the statement on the way."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from operator import index
from typing import Any

import numpy as np

from .. import checks
from ..sectors import FixedNumber, NotEmpty, Sector
from ..statement import BOUNDARIES, Local, Model, Move
from .rules import Array, Patch, Rule, Tables, describe_move, digits

MAX_STATES = 32
MAX_TABLE = 1 << 22

# A move with its sites counted from the patch's first site, so that equal patches compare equal.
Shape = tuple[Any, ...]


def tabulate(model: Model) -> Tables:
    """Build the tables of a model."""
    builder = _Builder(model)
    by_changed_sites: defaultdict[tuple[int, ...], list[Shape]] = defaultdict(list)
    if not isinstance(moves := model.moves(), Iterable):
        raise TypeError(f"{type(model).__name__}.moves() must yield Move objects, but it returned {moves!r}.")
    for move in moves:
        changed, shape = builder.shape_of(move)
        by_changed_sites[changed].append(shape)
    patches = [builder.place(changed[0], tuple(shapes)) for changed, shapes in by_changed_sites.items()]
    patches += [builder.place_term(term) for term in model.integrand()]
    sector = model.sector()
    if not isinstance(sector, Sector):
        raise TypeError(f"sector() must return a Sector such as NotEmpty(), not {sector!r}.")
    tables = Tables(builder.L, builder.states, sector, tuple(builder.rules), tuple(patches))
    _check_sector_is_closed(tables)
    return tables


def _as_tuple(value: int | Sequence[int]) -> tuple[int, ...]:
    if type(value) is int:
        return (value,)
    try:
        return tuple(map(index, value)) if hasattr(value, "__iter__") else (index(value),)
    except TypeError:
        raise TypeError(f"Sites and states must be integers, not {value!r}.") from None


class _Builder:
    """Turns moves into patches, building each distinct rule once."""

    def __init__(self, model: Model) -> None:
        self.L = int(model.L)
        self.states = checks.integer("states", getattr(model, "states", 2), 2, MAX_STATES)
        self.boundary = checks.choice("boundary", getattr(model, "boundary", "open"), BOUNDARIES)
        self.rules: list[Rule] = []
        self._by_content: dict[tuple[Any, ...], int] = {}
        self._by_shape: dict[tuple[Any, ...], tuple[tuple[int, ...], int]] = {}

    def _offsets(self, sites: tuple[int, ...], origin: int) -> tuple[int | None, ...]:
        """Positions relative to `origin`; None past a wall."""
        L = self.L
        if self.boundary == "periodic":
            return tuple([site % L - origin for site in sites])
        return tuple([site - origin if 0 <= site < L else None for site in sites])

    def shape_of(self, move: Move) -> tuple[tuple[int, ...], Shape]:
        """The sites that a move changes, and the move relative to the first of them."""
        if not isinstance(move, Move):
            raise TypeError(f"moves() must yield Move objects, not {move!r}.")
        sites, before, after = _as_tuple(move.sites), _as_tuple(move.before), _as_tuple(move.after)
        if self.boundary == "periodic":
            sites = tuple([site % self.L for site in sites])
        if not len(set(sites)) == len(sites) == len(before) == len(after):
            raise ValueError(f"{move} needs distinct sites, and one state before and after for each.")
        changed = tuple(sorted([site for site, old, new in zip(sites, before, after, strict=True) if old != new]))
        if not changed:
            raise ValueError(f"{move} changes nothing. Make `after` differ from `before`.")
        offsets = self._offsets(sites, changed[0])
        if None in offsets:
            raise ValueError(f"{move} acts outside the chain. Sites run from 0 to {self.L - 1}.")
        neighbours = self._offsets(_as_tuple(move.neighbours), changed[0])
        return changed, (offsets, before, after, move.rate, neighbours, move.constraint, move.weight)

    def place(self, origin: int, shapes: tuple[Shape, ...]) -> Patch:
        """The patch of the moves that change the same sites."""
        if shapes not in self._by_shape:
            self._by_shape[shapes] = self._move_rule(shapes, origin)
        offsets, rule = self._by_shape[shapes]
        return Patch(tuple([origin + offset for offset in offsets]), rule)

    def place_term(self, term: Local) -> Patch:
        """The patch of one term of the integrand."""
        if not isinstance(term, Local):
            raise TypeError(f"The integrand must consist of Local terms, not {term!r}.")
        sites = _as_tuple(term.sites)
        origin = sites[0] % self.L if sites else 0
        key = (self._offsets(sites, origin), term.function)
        if key not in self._by_shape:
            support = tuple(sorted({offset for offset in key[0] if offset is not None})) or (0,)
            self._check_size(len(support), origin)
            values = self._evaluate(term.function, key[0], support, {}, f"the term at site {origin}")
            rule = Rule(0, np.zeros(0), np.zeros((0, 1, 1, values.size)), values[None])
            self._by_shape[key] = support, self._intern(rule)
        offsets, number = self._by_shape[key]
        return Patch(tuple([origin + offset for offset in offsets]), number)

    def _move_rule(self, shapes: tuple[Shape, ...], origin: int) -> tuple[tuple[int, ...], int]:
        d = self.states
        changed = tuple(sorted(site for site, old, new in zip(*shapes[0][:3], strict=True) if old != new))
        read = tuple(sorted({site for shape in shapes for site in shape[0] + shape[4]} - {None, *changed}))
        self._check_size(2 * len(changed) + len(read), origin)
        layers: dict[float, Array] = {}
        for sites, before, after, rate, neighbours, constraint, weight in shapes:
            where = f"the move {before} → {after} at site {origin}"
            if not all(0 <= state < d for state in before + after):
                raise ValueError(f"States run from 0 to {d - 1}, unlike in {where}. Set the model's `states`.")
            if neighbours and constraint is None:
                raise ValueError(f"Give a constraint, or no neighbours, for {where}.")
            old, new = dict(zip(sites, before, strict=True)), dict(zip(sites, after, strict=True))
            factor = self._evaluate(constraint or (lambda: 1.0), neighbours, read, old, where)
            if factor.min() < 0:
                raise ValueError(f"The constraint of {where} is negative. Rates must be at least 0.")
            shape = (d,) * len(changed)
            layer = layers.setdefault(
                checks.real(f"The weight of {where}", weight), np.zeros((*shape, *shape, factor.size))
            )
            entry = (*(new[site] for site in changed), *(old[site] for site in changed))
            layer[entry] += checks.real(f"The rate of {where}", rate, 0, checks.MAX_RATE) * factor
        weights, size = sorted(layers), d ** len(changed)
        stacked = np.array([layers[weight] for weight in weights]).reshape(len(weights), size, size, -1)
        rule = Rule(len(changed), np.array(weights), stacked, np.zeros(stacked.shape[2:]))
        return changed + read, self._intern(rule)

    def _evaluate(
        self,
        function: Callable[..., float],
        arguments: tuple[int | None, ...],
        read: tuple[int, ...],
        required: dict[int, int],
        where: str,
    ) -> Array:
        """The function over all states of the `read` sites; 0 where they contradict `required`."""
        wall = int(self.boundary == "facilitated")
        values = []
        for context in itertools.product(range(self.states), repeat=len(read)):
            known: dict[Any, int] = {None: wall, **required, **dict(zip(read, context, strict=True))}
            allowed = all(known[site] == state for site, state in required.items())
            values.append(_call(function, [known[site] for site in arguments], where) if allowed else 0.0)
        if not all(map(math.isfinite, values)):
            raise ValueError(f"{function!r} must be finite for all states of the sites that it reads.")
        return np.array(values)

    def _check_size(self, indices: int, origin: int) -> None:
        if self.states**indices > MAX_TABLE:
            raise ValueError(
                f"The table of rates at site {origin} would have {self.states}^{indices} entries; "
                f"the limit is {MAX_TABLE:,}. Let each move read fewer sites."
            )

    def _intern(self, rule: Rule) -> int:
        content = (rule.changed, rule.weights.tobytes(), rule.layers.tobytes(), rule.integrand.tobytes())
        if content not in self._by_content:
            self._by_content[content] = len(self.rules)
            self.rules.append(rule)
        return self._by_content[content]


def _call(function: Callable[..., float], states: list[int], where: str) -> float:
    try:
        return float(function(*states))
    except TypeError as error:
        raise TypeError(
            f"The function of {where} must take {len(states)} state(s) as separate arguments and return a number, "
            f"but: {error}."
        ) from error


def _check_sector_is_closed(tables: Tables) -> None:
    sector, d = tables.sector, tables.states
    if isinstance(sector, FixedNumber) and sector.number > tables.L * (d - 1):
        raise ValueError(f"{sector.number} excitations do not fit on {tables.L} sites. Lower the number.")
    for patch in {patch.rule: patch for patch in tables.patches}.values():
        rule = tables.rules[patch.rule]
        counts = [sum(digits(joint, rule.changed, d)) for joint in range(d**rule.changed)]
        for after, before, context in np.argwhere(rule.rates).tolist():
            if isinstance(sector, NotEmpty):
                leaks = context == 0 and 0 in (after, before)
            else:
                # The other sectors fix the count, in full or modulo 2.
                leaks = not sector.contains(np.array([sector.accepted + counts[after] - counts[before]]))
            if leaks:
                move = describe_move(tables, patch, after, before, context)
                raise ValueError(f"The move {move} crosses the edge of the sector {sector}. Change one of the two.")
