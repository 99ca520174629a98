"""Leading states at further fields, each from the best of those found so far."""

from ...algorithms.result import Result
from ...algorithms.truncation import ROUGH_CUTOFF
from ...problem.finite import Problem
from ...problem.settings import Settings
from ...search.leading import followed
from ...tensor.mps import State, truncated
from .continuation import ContinuationSubspace, TrainingState


def follow(subspace: ContinuationSubspace, s: float, settings: Settings, share_of_gain: float = 0.0) -> Result[State]:
    """Solve at s with no search, and add the state to the subspace. Its error may be that share of its gain there."""
    known, value = subspace.best_training_state(s)
    # Finer detail is wrong at the new s, and makes the first sweeps dear.
    problem, start = Problem.pose(subspace.tables, s, subspace.h, settings), truncated(known.state, ROUGH_CUTOFF)
    result = followed(problem, start, lambda psi: share_of_gain * (psi - value))
    subspace.add(TrainingState(s, result.state, result.error))
    return result
