"""Leading states at further fields, each from the best of those found so far."""

from ...problem.finite import Problem
from ...problem.settings import Outcome, Settings
from ...search.leading import followed
from ...tensor.mps import State, truncated
from .continuation import ContinuationSubspace, TrainingState

# A start is cut to this weight on each bond. Finer detail is wrong at the new s, and makes the first sweeps dear.
_OUTLINE_CUTOFF = 1e-8


def follow(subspace: ContinuationSubspace, s: float, settings: Settings, share_of_gain: float = 0.0) -> Outcome:
    """Solve at s with no search, and add the state to the span. Its error may be that share of what it gains there."""
    known, value = subspace.best_training_state(s)
    start = truncated(known.state, _OUTLINE_CUTOFF)
    outcome = followed(
        Problem.pose(subspace.tables, s, subspace.h, settings), start, lambda psi: share_of_gain * (psi - value)
    )
    subspace.add(TrainingState(s, state_of(outcome), outcome.error))
    return outcome


def state_of(outcome: Outcome) -> State:
    """The state of a level that sweeps have found."""
    assert isinstance(outcome.state, list)
    return outcome.state
