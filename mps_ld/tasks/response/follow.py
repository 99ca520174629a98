"""Leading states at further fields, each from the best of those found so far."""

from ...problem.finite import Problem
from ...problem.settings import Outcome, Settings
from ...search.leading import followed
from ...tensor.mps import State, outline
from .continuation import Member, Span

# A start is cut to this weight on each bond. Finer detail is wrong at the new s, and makes the first sweeps dear.
_OUTLINE_CUTOFF = 1e-8


def follow(span: Span, s: float, settings: Settings, share_of_gain: float = 0.0) -> Outcome:
    """Solve at s with no search, and add the state to the span. Its error may be that share of what it gains there."""
    member, value = span.best_member(s)
    start = outline(member.state, _OUTLINE_CUTOFF)
    outcome = followed(Problem.pose(span.tables, s, span.h, settings), start, lambda psi: share_of_gain * (psi - value))
    span.add(Member(s, state_of(outcome), outcome.error))
    return outcome


def state_of(outcome: Outcome) -> State:
    """The state of a level that sweeps have found."""
    assert isinstance(outcome.state, list)
    return outcome.state
