"""From a model's moves to its rate tables, and what those reveal: detailed balance and symmetries."""

from .rules import Array, Patch, Rule, Tables
from .source import tables_of

__all__ = ["Array", "Patch", "Rule", "Tables", "tables_of"]
