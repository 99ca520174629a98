"""The result of a search that has not ended."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..algorithms.result import Result, Stop
from ..algorithms.run import Run
from ..problem.settings import Settings
from ..runtime.time_limit import OutOfTime, TimeLimit
from .conclude import beside_rivals, unconverged_error
from .race import Rounds, Watcher


def unfinished(result: Result[Any], settings: Settings, stop: Stop) -> Result[Any]:
    """A result whose rivals are unfinished or untried, so that it may not pass for converged."""
    error = result.error_parts.at_least(iteration=unconverged_error(settings, result.value))
    return replace(result, error_parts=error, stop=stop)


def search_within(limit: TimeLimit, search: Callable[[Watcher], Result[Any]], watch: Watcher) -> Result[Any]:
    """A search's result, or that of its surest run when time is up. The first round is always made."""
    surest: list[Run[Any]] = []

    def watched(leader: Run[Any]) -> None:
        # A later race, such as a missed level's, begins below the winner of the first.
        surest[:] = [max([leader, *surest], key=_sure_value)]
        watch(leader)
        limit.enforce()

    rounds = Rounds(watched)
    try:
        with limit:
            return search(rounds)
    except OutOfTime as stopped:
        best, *others = sorted([*surest, *stopped.runs], key=_sure_value, reverse=True)
    result = beside_rivals(replace(best.result, sweeps=rounds.sweeps), others)
    return unfinished(result, surest[0].problem.settings, Stop.MAX_SECONDS)


def _sure_value(run: Run[Any]) -> float:
    return run.psi if run.problem.is_symmetric else run.psi - run.error
