"""The race: several runs side by side, each followed for as long as it could still win, and no more finely."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..algorithms.run import Run
from ..runtime.time_limit import OutOfTime

# A run is out when it trails by this many times its own error.
LOSING_ERRORS = 3.0
# It knows that error after so many half sweeps.
FEWEST_TO_LOSE = 3
# It shows which state it is heading for after so many.
_FEWEST_TO_MERGE = 2
# States this share of ψ apart, or so many errors, may mix enough to matter through a barrier that sweeps miss.
_MIXING_SHARE = 1e-4
MIXING_ERRORS = 30.0


Kind = TypeVar("Kind", bound=Run[Any])
# Is given the leader after each round.
Watcher = Callable[[Run[Any]], None]


@dataclass(frozen=True)
class Finish(Generic[Kind]):
    """How a race ended."""

    runs: list[Kind]  # those that are left, best first
    all_merged: bool  # whether every other one ran into the winner


class Rounds:
    """A watcher that counts the rounds of its races, and passes each on. Runs that race side by side count once."""

    def __init__(self, watch: Watcher) -> None:
        self._watch, self.count = watch, 0

    def __call__(self, leader: Run[Any]) -> None:
        """After a round."""
        self.count += 1
        self._watch(leader)

    @property
    def sweeps(self) -> int:
        """How many those make, if each is a half sweep."""
        return (self.count + 1) // 2


def mixing_margin(leader: Run[Any], tolerance: float | None = None) -> float:
    """How far below the leader a state of a finite chain can lie and still mix with it."""
    tolerance = tolerance or leader.problem.settings.tolerance(leader.psi)
    return float(_MIXING_SHARE * min(abs(leader.psi), leader.problem.scale.local) + MIXING_ERRORS * tolerance)


def cannot_reach(run: Run[Any], goal: float) -> bool:
    """Whether a run cannot reach a value."""
    knows_its_error = run.stop is not None or run.half_sweeps >= FEWEST_TO_LOSE
    return knows_its_error and goal - run.psi > LOSING_ERRORS * run.error


def race(
    runs: list[Kind],
    watch: Callable[[Kind], None],
    have_merged: Callable[[Kind, Kind], bool],
    margin: Callable[[Kind], float] = lambda leader: 0.0,
    renew: Callable[[Kind], Kind] = lambda run: run,
    standing: Callable[[Kind], float] = lambda run: run.psi,
    is_over: Callable[[list[Kind]], bool] = lambda left: False,
) -> Finish[Kind]:
    """Sweep until every run within the margin of the best has finished, or those left show that the race is over.

    `renew` may replace a run by a better one after each half sweep. `standing` is the value that ranks a run.
    """
    runs, all_merged = list(runs), True
    while any(not run.stop for run in runs):
        leader = max(runs, key=standing)
        goal = standing(leader) - margin(leader)
        try:
            for place, run in enumerate(runs):
                if not run.stop:
                    run.advance(deficit=max(0.0, goal - run.psi))
                    runs[place] = renew(run)
        except OutOfTime as stopped:
            stopped.runs = runs
            raise
        leader, *others = sorted(runs, key=standing, reverse=True)
        runs = [leader]
        for other in others:
            if other.half_sweeps >= _FEWEST_TO_MERGE and any(have_merged(better, other) for better in runs):
                continue
            if cannot_reach(other, standing(leader) - margin(leader)):
                all_merged = False
            else:
                runs.append(other)
        watch(leader)
        if is_over(runs):
            break
    return Finish(runs, all_merged and len(runs) == 1)
