"""One pass over a model's statement, checking it on the way.

Each function is called as soon as it is yielded, while the loop variables that it reads still hold. What is left
is plain numbers, which no later change to the user's code, globals or random state can alter.
"""

from __future__ import annotations

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from operator import index
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from . import checks
from .moves import BOUNDARIES, Local, Move
from .sectors import Sector, Tally

if TYPE_CHECKING:
    from .statement import Model

MAX_STATES = 32
MAX_TABLE = 1 << 22
_PLAIN_FUNCTIONS = (FunctionType, BuiltinFunctionType, type(None))


class Form(NamedTuple):
    """A move or a term with its sites counted from its origin, so that equal ones compare equal."""

    changed: tuple[int, ...]
    before: tuple[int, ...]
    after: tuple[int, ...]
    read: tuple[int, ...]
    values: tuple[float, ...]  # the rate or the term, for each joint state of the sites read


class ReadMove(NamedTuple):
    """A move as it was stated, the first site that it changes, and the number of its form."""

    move: Move
    origin: int
    form: int

    def __reduce__(self) -> tuple[Any, ...]:
        # The form has the constraint's values, and the function itself may not pickle.
        return ReadMove, (self.move._replace(constraint=None), self.origin, self.form)


class Reading(NamedTuple):
    """All that a model has stated."""

    L: int
    states: int
    sector: Sector
    forms: list[Form]
    moves: list[ReadMove]
    terms: list[tuple[int, int]]  # the origin and the form of each term of the integrand


def read(model: Model) -> Reading:
    """Run the model's code, once."""
    reader = _Reader(model, [])
    if not isinstance(stated := model.moves(), Iterable):
        raise TypeError(f"{type(model).__name__}.moves() must yield Move objects, but it returned {stated!r}.")
    moves, terms = list(map(reader.move, stated)), list(map(reader.term, model.integrand()))
    if not isinstance(sector := model.sector(), Sector):
        raise TypeError(f"sector() must return a Sector such as NotEmpty(), not {sector!r}.")
    if isinstance(sector, Tally):
        sector = sector.tabulated(reader.L, reader.states)
    return Reading(reader.L, reader.states, sector, reader.forms, moves, terms)


def with_terms(reading: Reading, model: Model, terms: Iterable[Local]) -> Reading:
    """A model's reading with another integrand."""
    reader = _Reader(model, reading.forms)
    return reading._replace(terms=list(map(reader.term, terms)), forms=reader.forms)


def require_small_table(states: int, indices: int, origin: int) -> None:
    """Refuse a table with that many indices if it would be too large."""
    if states**indices > MAX_TABLE:
        raise ValueError(
            f"The table of rates at site {origin} would have {states}^{indices} entries; "
            f"the limit is {MAX_TABLE:,}. Let each move read fewer sites."
        )


def _as_tuple(value: int | Sequence[int]) -> tuple[int, ...]:
    if type(value) is int:
        return (value,)
    if type(value) is tuple and set(map(type, value)) <= {int}:
        return value
    try:
        value = checks.scalar(value)
        return tuple(map(index, map(checks.scalar, value))) if hasattr(value, "__iter__") else (index(value),)
    except TypeError:
        raise TypeError(f"Sites and states must be integers, not {value!r}.") from None


def _has_fixed_values(function: object) -> bool:
    """Whether a function reads no variable that the loop which yields it could change."""
    if not isinstance(function, FunctionType):
        return isinstance(function, _PLAIN_FUNCTIONS)
    code, names = function.__code__, function.__globals__
    reads_globals = any(not isinstance(names[name], ModuleType) for name in code.co_names if name in names)
    return function.__closure__ is None and not reads_globals and not any(map(inspect.iscode, code.co_consts))


class _Reader:
    """Turns moves and terms into forms, working out each distinct one once."""

    def __init__(self, model: Model, forms: list[Form]) -> None:
        self.L = int(model.L)
        self.states = checks.integer("states", getattr(model, "states", 2), 2, MAX_STATES)
        self.boundary = checks.choice("boundary", getattr(model, "boundary", "open"), BOUNDARIES)
        self.forms = list(forms)
        self._numbers = {form: number for number, form in enumerate(forms)}
        self._known: dict[tuple[Any, ...], int] = {}

    def _offsets(self, sites: tuple[int, ...], origin: int) -> tuple[Any, ...]:
        """Positions relative to `origin`; None past a wall."""
        L = self.L
        if self.boundary == "periodic":
            return tuple([site % L - origin for site in sites])
        return tuple([site - origin if 0 <= site < L else None for site in sites])

    def _number(self, build: Callable[..., Form], origin: int, *key: Any) -> int:
        """The number of the form `build(origin, *key)`. The key starts with the user's function."""
        if isinstance(key[0], _PLAIN_FUNCTIONS) and key in self._known:
            return self._known[key]
        form = build(origin, *key)
        if (number := self._numbers.setdefault(form, len(self.forms))) == len(self.forms):
            self.forms.append(form)
        if _has_fixed_values(key[0]):
            self._known[key] = number
        return number

    def move(self, move: Move) -> ReadMove:
        """Read one move."""
        if not isinstance(move, Move):
            raise TypeError(f"moves() must yield Move objects, not {move!r}.")
        sites, before, after = _as_tuple(move.sites), _as_tuple(move.before), _as_tuple(move.after)
        if self.boundary == "periodic":
            sites = tuple([site % self.L for site in sites])
        if not len(set(sites)) == len(sites) == len(before) == len(after):
            raise ValueError(f"{move} needs distinct sites, and one state before and after for each.")
        if before == after:
            raise ValueError(f"{move} changes nothing. Make `after` differ from `before`.")
        origin = min([site for site, old, new in zip(sites, before, after, strict=True) if old != new])
        offsets = self._offsets(sites, origin)
        if None in offsets:
            raise ValueError(f"{move} acts outside the chain. Sites run from 0 to {self.L - 1}.")
        neighbours, rate = self._offsets(_as_tuple(move.neighbours), origin), move.rate
        if type(rate) is not float:
            rate = checks.real(f"The rate of the move {before} → {after} at site {origin}", rate)
        form = self._number(self._move_form, origin, move.constraint, neighbours, offsets, before, after, rate)
        return ReadMove(move, origin, form)

    def term(self, term: Local) -> tuple[int, int]:
        """Read one term of the integrand."""
        if not isinstance(term, Local):
            raise TypeError(f"The integrand must consist of Local terms, not {term!r}.")
        sites = _as_tuple(term.sites)
        origin = sites[0] % self.L if sites else 0
        return origin, self._number(self._term_form, origin, term.function, self._offsets(sites, origin))

    def _term_form(self, origin: int, function: Callable[..., float], arguments: tuple[Any, ...]) -> Form:
        sites = tuple(sorted(set(arguments) - {None})) or (0,)
        require_small_table(self.states, len(sites), origin)
        return Form((), (), (), sites, self._evaluate(function, arguments, sites, {}, f"the term at site {origin}"))

    def _move_form(self, origin: int, *key: Any) -> Form:
        constraint, neighbours, sites, before, after, rate = key
        where = f"the move {before} → {after} at site {origin}"
        if not all(0 <= state < self.states for state in before + after):
            raise ValueError(f"States run from 0 to {self.states - 1}, unlike in {where}. Set the model's `states`.")
        if neighbours and constraint is None:
            raise ValueError(f"Give a constraint, or no neighbours, for {where}.")
        old, new = dict(zip(sites, before, strict=True)), dict(zip(sites, after, strict=True))
        changed = tuple(sorted(site for site in sites if old[site] != new[site]))
        others = tuple(sorted({*sites, *neighbours} - {None, *changed}))
        require_small_table(self.states, 2 * len(changed) + len(others), origin)
        factors = self._evaluate(constraint or (lambda: 1.0), neighbours, others, old, where)
        if min(factors) < 0:
            raise ValueError(f"The constraint of {where} is negative. Rates must be at least 0.")
        rate = checks.real(f"The rate of {where}", rate, 0, checks.MAX_RATE)
        ends = (tuple([states[site] for site in changed]) for states in (old, new))
        return Form(changed, next(ends), next(ends), others, tuple([rate * factor for factor in factors]))

    def _evaluate(
        self,
        function: Callable[..., float],
        arguments: tuple[int | None, ...],
        sites: tuple[int, ...],
        required: dict[int, int],
        where: str,
    ) -> tuple[float, ...]:
        """The function over all states of the sites; 0 where they contradict `required`."""
        wall = int(self.boundary == "facilitated")
        values = []
        for context in itertools.product(range(self.states), repeat=len(sites)):
            known: dict[Any, int] = {None: wall, **required, **dict(zip(sites, context, strict=True))}
            allowed = all(known[site] == state for site, state in required.items())
            values.append(_call(function, [known[site] for site in arguments], where) if allowed else 0.0)
        if not all(map(math.isfinite, values)):
            raise ValueError(f"{function!r} must be finite for all states of the sites that it reads.")
        return tuple(values)


def _call(function: Callable[..., float], states: list[int], where: str) -> float:
    try:
        return float(function(*states))
    except TypeError as error:
        raise TypeError(
            f"The function of {where} must take {len(states)} state(s) as separate arguments and return a number, "
            f"but: {error}."
        ) from error
