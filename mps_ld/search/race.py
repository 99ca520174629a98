"""Step 2: several branches side by side, each followed for as long as it could still win, and no more finely."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from ..algorithms.eigensolve import DMRG
from ..problem.settings import Stop

Watcher = Callable[[DMRG], None]

# A branch is out when it trails by this many times its own error, once it has made enough half sweeps to know that.
HOPELESS, FEWEST_TO_LOSE = 3.0, 3
# The squared overlap past which a lower branch has nothing to add to a higher one.
SAME_STATE, FEWEST_TO_MERGE = 0.7, 2


class Contender(Protocol):
    """What a race needs of a branch."""

    error: float
    stop: Stop | None

    @property
    def psi(self) -> float:
        """Its value."""

    @property
    def half_sweeps(self) -> int:
        """How many it has made."""

    def advance(self, deficit: float = 0.0) -> None:
        """Go on a little."""


Kind = TypeVar("Kind", bound=Contender)


@dataclass(frozen=True)
class Finish(Generic[Kind]):
    """How a race ended."""

    branches: list[Kind]  # those that are left, best first
    is_unanimous: bool  # whether every other one ran into the winner


def is_hopeless(branch: Contender, goal: float) -> bool:
    """Whether a branch cannot reach a value."""
    knows_its_error = branch.stop is not None or branch.half_sweeps >= FEWEST_TO_LOSE
    return knows_its_error and goal - branch.psi > HOPELESS * branch.error


def race(
    branches: list[Kind],
    watch: Callable[[Kind], None],
    have_merged: Callable[[Kind, Kind], bool],
    margin: Callable[[Kind], float] = lambda leader: 0.0,
    renew: Callable[[Kind], Kind] = lambda branch: branch,
    standing: Callable[[Kind], float] = lambda branch: branch.psi,
    is_over: Callable[[list[Kind]], bool] = lambda left: False,
) -> Finish[Kind]:
    """Sweep until every branch within the margin of the best has finished, or those left show that the race is over.

    `renew` may replace a branch by a better one after each half sweep. `standing` is a value that a branch is sure of.
    """
    branches, is_unanimous = list(branches), True
    while any(not branch.stop for branch in branches):
        leader = max(branches, key=standing)
        goal = standing(leader) - margin(leader)
        for place, branch in enumerate(branches):
            if not branch.stop:
                branch.advance(deficit=max(0.0, goal - branch.psi))
                branches[place] = renew(branch)
        leader, *others = sorted(branches, key=standing, reverse=True)
        branches = [leader]
        for other in others:
            if other.half_sweeps >= FEWEST_TO_MERGE and any(have_merged(better, other) for better in branches):
                continue
            if is_hopeless(other, standing(leader) - margin(leader)):
                is_unanimous = False
            else:
                branches.append(other)
        watch(leader)
        if is_over(branches):
            break
    return Finish(branches, is_unanimous and len(branches) == 1)


def overlap_much(better: DMRG, other: DMRG) -> bool:
    """Whether two branches hold much the same state."""
    is_near = better.psi - other.psi <= other.problem.scale.local
    return is_near and better.chain.overlap(other.chain) ** 2 > SAME_STATE
