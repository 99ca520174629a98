"""Saving a long solve as it goes."""

import time

from mpo_builders.statement import Model

from ..algorithms.result import Stop
from ..algorithms.run import Run
from ..results.eigenvectors import FILE_KINDS
from ..results.infinite import solution_from
from ..results.solution import Solution, eigenvector_of, result_of
from ..search.unfinished import unfinished
from .atomic import PathLike, require_writable
from .hdf5 import read_tree
from .models import is_same_model
from .solutions import solution_from_tree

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
            found = self.earlier = solution_from_tree(tree) if tree["kind"] in FILE_KINDS else None
            if not (found and is_same_model(found.model, model) and (found.s, found.h) == (s, h)):
                held = f"{found.model} at s={found.s:g}, h={found.h:g}" if found else f"a {tree['kind']}"
                held += ", with other rates" * bool(
                    found and (repr(found.model), found.s, found.h) == (repr(model), s, h)
                )
                raise ValueError(f"The checkpoint {self.path} holds {held}. Use another file.")
        self._held = self.earlier
        self._began = time.perf_counter()
        self._due = self._began + SECONDS_BETWEEN

    def watch(self, leader: Run[object]) -> None:
        """Save the leading run if it is time to."""
        now = time.perf_counter()
        if now >= self._due:
            problem = leader.problem
            result = unfinished(leader.result, problem.settings, Stop.UNFINISHED)
            found = solution_from(self.model, problem.s, problem.h, problem.settings, result, now - self._began)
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
    old_excess, new_excess = (0.0 if eigenvector_of(each).is_variational else each.error for each in (old, new))
    gain = result_of(new).value - result_of(old).value
    is_higher, is_lower = gain >= old_excess + new_excess, gain < -old_excess - new.error
    return is_higher or (not is_lower and (new.error <= old.error or (new.converged and not old.converged)))
