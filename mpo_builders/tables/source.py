"""Where a model's tables come from: its moves, the model that it wraps, or a file."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass, field

from ..statement import TABLES_KEY, Model, Move, Scalar, describe, require_model
from ..tilted import COMPLEXITY, ESCAPE_RATE, Tilted
from .rules import Rule, Tables, one_way_move
from .tabulate import tabulate


@dataclass(frozen=True, repr=False)
class StoredModel(Model):
    """A user's model as a file gives it back: its name, parameters and rates. It can be solved like the original."""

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
    """The model's rate tables, built once for each instance."""
    if isinstance(model, StoredModel):
        return model.tables
    kept = vars(require_model(model))
    if TABLES_KEY not in kept:
        kept[TABLES_KEY] = _tilted_tables(model) if isinstance(model, Tilted) else tabulate(model)
    return kept[TABLES_KEY]


def _tilted_tables(model: Tilted) -> Tables:
    tables, complexity = tabulate(model), model.weight == COMPLEXITY
    if model.entropy_field:
        for patch in {patch.rule: patch for patch in tables.patches}.values():
            if move := one_way_move(tables, patch, tables.rules[patch.rule].rates):
                raise ValueError(f"The move {move} has no reverse, so the entropy current is infinite. Add one.")

    def biased(rule: Rule) -> Rule:
        integrand = rule.escape if model.terms == ESCAPE_RATE else rule.integrand
        return dataclasses.replace(rule, integrand=integrand, entropy_field=model.entropy_field, complexity=complexity)

    return dataclasses.replace(tables, rules=tuple(map(biased, tables.rules)), memo={})
