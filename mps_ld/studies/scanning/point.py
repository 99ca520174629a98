"""One point of a scan: what a worker is sent, and the plain data that it sends back."""

import dataclasses
import json
import math
import time
from dataclasses import dataclass, field

import numpy as np

from mpo_builders import ASEP, East
from mpo_builders.statement import Model, Scalar, is_infinite, name_of, parameters_of

from ...algorithms.result import Stop
from ...api.solve import solve_quietly
from ...api.spectrum import spectrum_quietly
from ...io.hdf5 import Tree
from ...io.solutions import settings_from_tree, solution_to_tree
from ...problem.capacity import DEFAULT_MAX_BOND
from ...problem.settings import Settings
from ...results.eigenvectors.base import Start
from ...results.solution import top_two_of
from ...runtime.defaults import ATOL, MAX_SWEEPS, RTOL
from ...runtime.threads import blas_threads
from ...runtime.time_limit import TimeLimit
from ...search.conclude import TIME_LIMIT, advice
from ..derivatives import susceptibility_at

COUNTS = ("bond_dimension", "sweeps")
SCALARS = ("psi", "psi_per_site", "error", "activity", "escape_rate", "density", "integrand", *COUNTS)
PROFILES = ("density_profile", "activity_profile", "entanglement_profile")
ONLY_INFINITE = ("entanglement", "correlation_length")
# The key of a record that only the point's neighbours need. It is not stored.
TOP_TWO = "top_two"


@dataclass(frozen=True)
class Job:
    """A point to compute. A user's model goes as its tables, so a worker runs none of its code."""

    model: Model = field(compare=False)
    curve: int  # its number among the scan's curves
    fingerprint: str
    s: float
    h: float
    settings: Settings
    levels: int
    keep_state: bool
    is_capped: bool
    with_susceptibility: bool = False
    max_seconds: float | None = None
    top_two: float = field(default=math.inf, compare=False)  # what its neighbours bound the top two levels' sum by

    @property
    def place(self) -> dict[str, Scalar]:
        """The point's coordinates."""
        return {"model": name_of(self.model), **parameters_of(self.model), "L": self.model.L, "h": self.h, "s": self.s}

    def is_met_by(self, point: Tree) -> bool:
        """Whether a stored point has all that this job would give."""
        if "psi" not in point or len(point.get("levels", [0])) < self.levels or point["has_state"] < self.keep_state:
            return False
        if self.with_susceptibility and "susceptibility" not in point:
            return False
        old, new = settings_from_tree(point["options"]), self.settings
        if new.method == "exact" != old.method:
            return False
        if point["converged"]:
            psi = point["psi_per_site" if is_infinite(self.model) else "psi"]
            levels = zip(point.get("levels", [psi]), point.get("level_errors", [point["error"]]), strict=True)
            # The lower levels of a driven chain have a looser tolerance of their own.
            is_no_tighter = new.rtol >= old.rtol and new.atol >= old.atol
            return is_no_tighter or all(error <= new.tolerance(value) for value, error in levels)
        if point["status"].startswith(TIME_LIMIT):
            return False
        same_aim = (new.rtol, new.atol) == (old.rtol, old.atol)
        more_room = (new.max_bond or DEFAULT_MAX_BOND) > (old.max_bond or DEFAULT_MAX_BOND)
        return same_aim and not more_room and new.max_sweeps <= old.max_sweeps

    def covering(self, point: Tree) -> "Job":
        """This job, widened so that its result loses nothing that the stored point has."""
        if "psi" not in point:
            return self
        old, new = settings_from_tree(point["options"]), self.settings
        if point["converged"]:
            new = dataclasses.replace(new, rtol=min(new.rtol, old.rtol), atol=min(new.atol, old.atol))
            new = new if new.rtol or new.atol else self.settings
        levels = max(self.levels, len(point.get("levels", [0])))
        job = dataclasses.replace(self, settings=new, levels=levels, keep_state=self.keep_state or point["has_state"])
        return dataclasses.replace(job, with_susceptibility=self.with_susceptibility or "susceptibility" in point)

    def record(self, status: str, **results: object) -> Tree:
        """The stored form of this point."""
        head = {"place": json.dumps(self.place), "fingerprint": self.fingerprint, "status": status}
        return head | {"converged": False, "has_state": False, "options": dataclasses.asdict(self.settings)} | results


def merit(point: Tree) -> tuple[float, ...]:
    """Sorts the records of one point, the most useful last."""
    return "psi" in point, point["converged"], len(point.get("levels", ())), point["has_state"], -point.get("error", 0)


def compile_kernels(settings: Settings, is_driven: bool) -> None:
    """Run the kernels that points need, so that workers find them in the cache."""
    if settings.method == "dmrg":
        # One solve that checks for a missed level, and one whose bonds are large enough for single precision.
        driven = [(ASEP(4, boundary="periodic", particles=2), 0.1)] * is_driven
        for model, s in [(East(6, 0.5), 0.1), (East(26, 0.05), -0.001), *driven]:
            solve_quietly(model, s, 0.0, Settings("dmrg", RTOL, ATOL, None, MAX_SWEEPS, 0))


def compute(job: Job, start: Start | None) -> Tree:
    """Solve and measure one point. A failure is recorded, not raised."""
    began = time.perf_counter()
    try:
        with blas_threads.single():
            return _compute(job, start, began)
    except Exception as error:
        return failure(job, error)


def failure(job: Job, error: BaseException) -> Tree:
    """The record of a point that could not be computed."""
    return job.record(f"failed: {type(error).__name__}: {' '.join(str(error).split())[:300]}")


def _compute(job: Job, start: Start | None, began: float) -> Tree:
    results: Tree = {}
    limit = TimeLimit(job.max_seconds)
    names: tuple[str, ...]
    if job.levels > 1:
        found = spectrum_quietly(job.model, job.s, job.h, job.settings, job.levels, limit)
        solution, status = found.solutions[0], found.status
        if found.values.imag.any():
            results["level_frequencies"] = np.array(found.values.imag)
        results |= {"levels": np.array(found.values.real), "level_errors": found.errors, "gap": found.gap}
        numbers = {"level_momenta": found.momenta, "level_parities": found.parities}
        results |= {name: values for name, values in numbers.items() if np.isfinite(values).any()}
    else:
        solution = solve_quietly(
            job.model, job.s, job.h, job.settings, [start] if start else [], top_two=job.top_two, limit=limit
        )
        status, results[TOP_TWO] = solution.status, top_two_of(solution)
    if is_infinite(job.model):
        results["psi"], names = math.nan, (*SCALARS[1:], *ONLY_INFINITE)
    else:
        names = (*SCALARS, *PROFILES)
    results |= {name: getattr(solution, name) for name in (*names, "phase", "options")}
    if job.with_susceptibility:
        results["susceptibility"], results["susceptibility_error"] = susceptibility_at(solution, job.settings, limit)
        status = advice(Stop.MAX_SECONDS, job.settings) if limit.was_reached else status
    if job.is_capped:
        results["most_at_cap"] = float(solution.site_probabilities[:, -1].max())
    if job.keep_state:
        results |= {"solution": solution_to_tree(solution), "has_state": True}
    results |= {"converged": status == "converged", "seconds": time.perf_counter() - began}
    return job.record(status, **results)
