"""Where a model's tables come from: its moves, the model that it wraps, or a file."""

import dataclasses
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..statement import READING_KEY, TABLES_KEY, Model, Move, Scalar, describe, is_shipped, require_model
from ..tilted import COMPLEXITY, ESCAPE_RATE, Tilted, weight_under
from .reading import Reading, read, with_terms
from .rules import Rule, Tables, one_way_move
from .tabulate import tabulate

_FIRST_READING = threading.RLock()


@dataclass(frozen=True, repr=False)
class StoredModel(Model):
    """A user's model as a file or a worker gets it: its name, parameters and rates, which every method takes."""

    L: int
    name: str
    parameters: tuple[tuple[str, Scalar], ...]
    fingerprint: str
    tables: Tables = field(compare=False)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{key}={value!r}' for key, value in self.parameters)})"

    def moves(self) -> Iterator[Move]:
        raise TypeError(f"{self} came from a file, which keeps its rates but not its moves. Use the original class.")


@describe.register
def _describe_stored(model: StoredModel) -> tuple[str, dict[str, Scalar]]:
    return model.name, dict(model.parameters)


def tables_of(model: Model) -> Tables:
    """The model's rate tables. An instance is read once, so it has one set of rates wherever it is used."""
    if isinstance(model, StoredModel):
        return model.tables
    kept = vars(require_model(model))
    if TABLES_KEY not in kept:
        with _FIRST_READING:
            if TABLES_KEY not in kept:
                kept[TABLES_KEY] = _tilted_tables(model) if isinstance(model, Tilted) else tabulate(_reading_of(model))
    return kept[TABLES_KEY]


def portable(model: Model) -> Model:
    """A model that another process can take without running any of the user's code."""
    if is_shipped(model) or isinstance(model, StoredModel):
        return model
    name, parameters = describe(model)
    return StoredModel(int(model.L), name, tuple(parameters.items()), "", tables_of(model))


def _reading_of(model: Model) -> Reading:
    kept = vars(model)
    if READING_KEY in kept:
        return kept[READING_KEY]
    reading = read(model)
    if TABLES_KEY in kept and not is_shipped(model) and not _have_same_rates(tabulate(reading), kept[TABLES_KEY]):
        raise ValueError(f"This {type(model).__name__} keeps rates that its moves() no longer give. Make a new one.")
    if not is_shipped(model):
        kept[READING_KEY] = reading  # a Tilted may yet want to weigh these very moves
    return reading


def _have_same_rates(first: Tables, second: Tables) -> bool:
    pairs = zip(first.rules, second.rules, strict=True)
    return first.patches == second.patches and all(np.allclose(a.rates, b.rates, 1e-12, 0) for a, b in pairs)


def _tilted_tables(model: Tilted) -> Tables:
    reading, complexity = _reading_of(model.model), model.weight == COMPLEXITY
    if model.terms is not None:
        reading = with_terms(reading, model, model.integrand())
    tables = tabulate(reading, partial(weight_under, model))
    if model.entropy_field:
        for patch in {patch.rule: patch for patch in tables.patches}.values():
            if move := one_way_move(tables, patch, tables.rules[patch.rule].rates):
                raise ValueError(f"The move {move} has no reverse, so the entropy current is infinite. Add one.")

    def biased(rule: Rule) -> Rule:
        integrand = rule.escape if model.terms == ESCAPE_RATE else rule.integrand
        return dataclasses.replace(rule, integrand=integrand, entropy_field=model.entropy_field, complexity=complexity)

    return dataclasses.replace(tables, rules=tuple(map(biased, tables.rules)), memo={})
