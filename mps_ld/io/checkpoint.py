"""Saving a long solve as it goes."""

import time

from mpo_builders.statement import Model

from ..algorithms.eigensolve import DMRG
from ..algorithms.two_sided.dmrg import TwoSidedDMRG
from ..problem.settings import Outcome, Stop
from ..results.solution import Solution, pair_of
from ..tensor.mps import State
from ..tensor.pair import Pair
from .atomic import PathLike, require_writable
from .hdf5 import read_tree
from .models import is_same_model
from .solutions import KINDS, solution_from_tree

SECONDS_BETWEEN = 2.0
# Saving takes at most one part in this many of the run.
_WORK_PER_SAVE = 20


class Checkpoint:
    """A file that holds the best state so far of one model at one point."""

    def __init__(self, path: PathLike, model: Model, s: float, h: float) -> None:
        self.path, self.model = require_writable(path), model
        self.earlier: Solution | None = None
        if self.path.exists():
            tree = read_tree(self.path)
            found = self.earlier = solution_from_tree(tree) if tree["kind"] in KINDS else None
            if not (found and is_same_model(found.model, model) and (found.s, found.h) == (s, h)):
                held = f"{found.model} at s={found.s:g}, h={found.h:g}" if found else f"a {tree['kind']}"
                held += ", with other rates" * bool(
                    found and (repr(found.model), found.s, found.h) == (repr(model), s, h)
                )
                raise ValueError(f"The checkpoint {self.path} holds {held}. Use another file.")
        self._held = self.earlier
        self._began = time.perf_counter()
        self._due = self._began + SECONDS_BETWEEN

    def watch(self, leader: DMRG | TwoSidedDMRG) -> None:
        """Save the leading branch if it is time to."""
        now = time.perf_counter()
        if now >= self._due:
            problem = leader.problem
            state: State | Pair
            if isinstance(leader, TwoSidedDMRG):
                state, psi = leader.pair.compressed(0.0), leader.psi
            else:
                state, psi = problem.empty.removed_from(leader.chain.state, leader.psi, problem.max_bond)
            # Its rivals are unfinished, so it may not pass for converged.
            error = max(leader.error, 2 * problem.settings.tolerance(psi))
            outcome = Outcome(psi, error, Stop.UNFINISHED, leader.half_sweeps // 2, state)
            found = Solution(self.model, problem.s, problem.h, problem.settings, outcome, now - self._began)
            if _improves_on(self._held, found):
                found.save(self.path)
                self._held = found
            self._due = time.perf_counter() + max(SECONDS_BETWEEN, _WORK_PER_SAVE * (time.perf_counter() - now))

    def keep(self, result: Solution) -> None:
        """Save the result, unless an earlier run left a better one."""
        if _improves_on(self.earlier, result):
            result.save(self.path)


def _improves_on(old: Solution | None, new: Solution) -> bool:
    """Whether a solution is surely higher, or else no lower and better known."""
    if old is None:
        return True
    # With detailed balance each ψ is a lower bound. Without it, ψ can be too high by its error.
    old_excess, new_excess = (each.error if pair_of(each) else 0.0 for each in (old, new))
    is_higher = new.psi - new_excess >= old.psi + old_excess
    is_lower = new.psi + new.error < old.psi - old_excess
    return is_higher or (not is_lower and (new.error <= old.error or (new.converged and not old.converged)))
