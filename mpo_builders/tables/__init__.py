"""From a model's moves to its rate tables, and what those reveal: detailed balance and symmetries."""

from .rules import Array, Patch, Rule, Tables

__all__ = ["Array", "Patch", "Rule", "Tables"]
