"""Where the susceptibility peaks."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from mpo_builders import checks
from mpo_builders.statement import Model, require_model
from mpo_builders.tables import tables_of

from ..algorithms.result import Result, Stop
from ..api.diagnose import warn_if_reducible
from ..api.solve import solve_quietly
from ..problem.settings import Settings
from ..results.record import Record
from ..results.solution import result_of
from ..runtime.defaults import ATOL, MAX_SWEEPS, RTOL
from ..runtime.threads import blas_threads
from ..runtime.time_limit import OutOfTime, TimeLimit
from ..runtime.warning_classes import ConvergenceWarning
from ..search.coexistence import has_regions
from ..search.conclude import advice, conclude
from ..tasks.response.continuation import ContinuationSubspace, TrainingState, widest_range
from ..tasks.response.continuation_peak import peaks_in_subspace
from ..tasks.response.curve import MAX_POINTS, Curve, Mesh, Point, Resolution
from ..tasks.response.mesh_peak import Peak, peak_on_mesh, top_step
from .derivatives import has_subspace
from .scaling import PowerLaw, fit_scaling

# Release 0.1.0 defined the last two here, and its pickles say so.
__all__ = ["Transition", "find_transition", "transition_of", "PowerLaw", "fit_scaling"]  # noqa: RUF022

HIGHEST_FIELD = 3.0
PRECISION = 1e-3
# The mesh shows a jump in the activity of about this share of its drop over a step.
_RESOLUTION = 0.003
# Solves near a crossing are dear, so a subspace takes over once a peak's steps are this share of |s|.
_SUBSPACE_TAKES_OVER = 0.6
# Shorter chains are cheap, and get a finer mesh.
_LONG_CHAIN = 32
# Heights are known to about this share.
_EQUALLY_HIGH = 1e-3


@dataclass(frozen=True)
class Transition(Record):
    """The peak of the susceptibility ψ''(s)/L.

    Attributes:
        model: The chain.
        s_c: Where the peak lies; NaN if there is none.
        error: An estimate of the error of `s_c`.
        susceptibility: The height of the peak; a lower bound unless it is `resolved`.
        resolved: Whether the height is known. If not, the peak is narrower than `error`.
        converged: Whether every solve did, and the peak is known to be the highest.
        status: The outcome in words.
        solves: How many solves it took.
        gap: The least gap between the two competing states, from DMRG if the peak is `resolved`; otherwise NaN.
    """

    _file_kind = "found transition"  # "transition" is that of a scan's curve

    model: Model
    s_c: float
    error: float
    susceptibility: float
    resolved: bool
    converged: bool
    status: str
    solves: int
    gap: float = math.nan

    @property
    def found(self) -> bool:
        """Whether there is a peak."""
        return math.isfinite(self.s_c)


def find_transition(
    model: Model,
    *,
    bracket: tuple[float, float] | None = None,
    precision: float = PRECISION,
    h: float = 0.0,
    method: str = "dmrg",
    rtol: float = RTOL,
    atol: float = ATOL,
    max_bond: int | None = None,
    max_sweeps: int = MAX_SWEEPS,
    seed: int = 0,
    progress: Callable[[int, float], None] | None = None,
    max_seconds: float | None = None,
) -> Transition:
    """Find the s at which the susceptibility has its highest local maximum.

    The drop in activity between two values of s is the integral of the susceptibility, so no peak is too narrow to
    be seen. The activity is resolved over the whole range, and each peak is then refined. The status names the others.

    Args:
        model: The chain.
        bracket: The range of s to search; by default −3 to 3.
        precision: The relative error in s_c to aim for.
        progress: Called with the number of solves so far and the latest s.
        max_seconds: For the whole search, which then gives the peak as far as it is known. The other keywords go to
            `solve`.
    """
    settings = Settings(method, rtol, atol, max_bond, max_sweeps, seed)
    limit, precision = TimeLimit(settings.checked_seconds(max_seconds)), checks.real("precision", precision, 1e-10, 0.5)
    warn_if_reducible(require_model(model))
    found = transition_of(model, h, settings, bracket, precision, progress, limit)
    if not found.converged:
        warnings.warn(f"{model}: {found.status}.", ConvergenceWarning, stacklevel=2)
    return found


def transition_of(
    model: Model,
    h: float,
    settings: Settings,
    bracket: tuple[float, float] | None,
    precision: float,
    progress: Callable[[int, float], None] | None,
    limit: TimeLimit,
) -> Transition:
    """`find_transition` with checked settings and no warning."""
    low, high = (-HIGHEST_FIELD, HIGHEST_FIELD) if bracket is None else (checks.fields(end, h)[0] for end in bracket)
    if not low < high:
        raise ValueError(f"bracket must be (low, high) with low < high, not {bracket}.")
    search = _Search(model, checks.fields(0, h)[1], settings, progress)
    try:
        with limit:
            limit.enforce()
            peaks = search.peaks(low, high, precision)
    except OutOfTime:
        s_c, error, height, _, _ = search.rough_peak()
        status = advice(Stop.MAX_SECONDS, settings)
        return Transition(model, s_c, error, height / model.L, False, False, status, search.solves)
    best = _highest(peaks)
    remarks = [_description(best, precision, settings.method) if peaks else f"no peak for s from {low:g} to {high:g}"]
    if others := sorted(peak.s_c for peak in peaks if peak is not best):
        remarks.append(f"other peaks near s = {', '.join(f'{s:.2g}' for s in others)}")
    doubts = search.doubts
    if any(not peak.is_resolved for peak in peaks if peak is not best):
        doubts.append("one of them is too narrow to measure, and may be higher: give a bracket around each")
    status = "; ".join(remarks + doubts)
    s_c, error, height = float(best.s_c), float(best.error), float(best.height) / model.L
    return Transition(model, s_c, error, height, bool(best.is_resolved), not doubts, status, search.solves, best.gap)


def _highest(peaks: list[Peak]) -> Peak:
    """Of two that are equally high, as under the symmetry s → −s, the one at greater s."""
    least = (1 - _EQUALLY_HIGH) * max((peak.height for peak in peaks), default=0.0)
    return max((peak for peak in peaks if peak.height >= least), default=Peak(math.nan, math.nan, math.nan, False))


def _description(peak: Peak, precision: float, method: str) -> str:
    status = "resolved peak" if peak.is_resolved else "peak narrower than the error"
    if peak.error > 1.5 * precision * abs(peak.s_c):
        status += "; the solves' errors keep s_c from the precision asked for"
        status += ": lower rtol and atol" if method == "dmrg" else ""
    return status


class _Search:
    """The solves of one search."""

    def __init__(
        self, model: Model, h: float, settings: Settings, progress: Callable[[int, float], None] | None
    ) -> None:
        self._model, self._h, self._progress, self._tables = model, h, progress, tables_of(model)
        self._settings, self._has_subspace = settings.in_units_of(self._tables), has_subspace(model, 0.0, settings)
        self._training: dict[float, TrainingState] = {}
        self._points: dict[float, Point] = {}
        self._doubts: dict[str, str] = {}
        self.solves = 0

    @property
    def doubts(self) -> list[str]:
        """Why the result may be wrong."""
        return list(self._doubts.values())

    def peaks(self, low: float, high: float, precision: float) -> list[Peak]:
        """Every local maximum of ψ″ between two fields."""
        length = min(1.0, self._model.L / _LONG_CHAIN)
        # Only a search tells the transitions of unlike regions apart, and a slow region's small jump can peak highest.
        is_divided = has_regions(self._tables)
        at_a_peak = _SUBSPACE_TAKES_OVER * length**3 if self._has_subspace and not is_divided else _RESOLUTION * length
        sees_small_jumps = is_divided or self._model.L <= _LONG_CHAIN
        curve = Curve(self._solve, low, high, Resolution(_RESOLUTION * length, at_a_peak, sees_small_jumps))
        if curve.is_full:
            self._doubts["mesh"] = f"{MAX_POINTS} solves did not resolve the activity: give a narrower bracket"
        mesh, peaks = curve.mesh, list[Peak]()
        tops = mesh.peaks()
        for top in tops:
            left, right = mesh.s[top - 1], mesh.s[top + 2]
            if self._has_subspace:
                peaks += self._peaks_in_subspace(
                    curve, left, right, precision, max((peak.height for peak in peaks), default=0.0)
                )
            else:
                peaks += filter(None, [peak_on_mesh(curve, left, right, precision, needs_height=len(tops) > 1)])
        return peaks

    def rough_peak(self) -> Peak:
        """The highest that the points so far show, with the range that holds it as its error."""
        if len(self._points) < 4 or not (tops := (mesh := Mesh.of(self._points)).peaks()):
            return Peak(math.nan, math.inf, math.nan, False)
        before, left, right, after = mesh.s[tops[0] - 1 : tops[0] + 3].tolist()
        middle = (left + right) / 2
        return Peak(middle, max(middle - before, after - middle), float(mesh.means[tops[0]]), False)

    def _solve(self, s: float, enough: float) -> Point:
        loose = dataclasses.replace(self._settings, atol=max(self._settings.atol, enough))
        # Without a subspace, the same points must also place the peak.
        solution = solve_quietly(self._model, s, self._h, loose if self._has_subspace else self._settings)
        if self._has_subspace:
            self._training[s] = TrainingState(s, solution.tensors, solution.error)
        self._count(s, result_of(solution), loose)
        self._points[s] = Point(solution.psi, solution.error, solution.activity * self._model.L)
        return self._points[s]

    def _count(self, s: float, result: Result[object], asked: Settings) -> None:
        self.solves += 1
        converged, _, status = conclude(result, asked, lacking=("start", "s"))
        if not converged:
            self._doubts["solves"] = f"some solves did not converge (at s = {s:.6g}, {status}); try a narrower bracket"
        if self._progress:
            self._progress(self.solves, s)

    def _peaks_in_subspace(self, curve: Curve, low: float, high: float, precision: float, to_beat: float) -> list[Peak]:
        while (top := top_step(mesh := curve.mesh, low, high)) is not None:
            if mesh.s[top + 2] - mesh.s[top - 1] <= widest_range(self._tables) or curve.is_full:
                break
            curve.split(top - 1 + int(mesh.widths[top - 1 : top + 2].argmax()))
        else:
            return []
        fields = mesh.s[top - 1 : top + 3].tolist()
        with blas_threads.single():
            subspace = ContinuationSubspace(self._tables, self._h, (fields[0] + fields[-1]) / 2)
            for s in fields:
                subspace.add(self._training[s])
            return peaks_in_subspace(subspace, self._settings, precision, self._count, to_beat)
