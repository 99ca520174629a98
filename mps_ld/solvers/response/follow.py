"""Leading states at further fields, each from the best of those found so far."""

from mpo_builders.tables import Tables

from ...tensor.mps import State
from ..problem import Problem
from ..search.leading import followed
from ..settings import Outcome, Settings
from .span import Member, Span


def follow(span: Span, tables: Tables, s: float, h: float, settings: Settings) -> Outcome:
    """Solve at s with no search, and add the state to the span."""
    outcome = followed(Problem.pose(tables, s, h, settings), span.best_member(s).state)
    span.add(Member(s, state_of(outcome), outcome.error))
    return outcome


def state_of(outcome: Outcome) -> State:
    """The state of a level that sweeps have found."""
    assert isinstance(outcome.state, list)
    return outcome.state
