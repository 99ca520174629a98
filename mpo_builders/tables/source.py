"""Where a model's tables come from: its moves, the model that it wraps, or a file."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from .. import checks
from ..reading import with_terms
from ..statement import (
    TABLES_KEY,
    Model,
    Move,
    Scalar,
    describe,
    is_shipped,
    prepare_copy,
    reading_of,
    require_model,
)
from ..tilted import COMPLEXITY, ESCAPE_RATE, Tilted, weight_under
from .rules import Rule, Tables, one_way_move
from .tabulate import tabulate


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
    kept = vars(require_model(model))
    if isinstance(model, StoredModel):
        return model.tables
    if TABLES_KEY not in kept:
        kept[TABLES_KEY] = _tilted_tables(model) if isinstance(model, Tilted) else tabulate(reading_of(model))
    return kept[TABLES_KEY]


prepare_copy.register(Tilted, tables_of)  # type: ignore[arg-type]


def portable(model: Model, tables: Tables) -> Model:
    """A model with these tables that another process can take without running any of the user's code."""
    if is_shipped(model) or isinstance(model, StoredModel):
        return model
    name, parameters = describe(model)
    return StoredModel(checks.length(model.L), name, tuple(parameters.items()), "", tables)


def _tilted_tables(model: Tilted) -> Tables:
    reading, complexity = reading_of(model.model), model.weight == COMPLEXITY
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
