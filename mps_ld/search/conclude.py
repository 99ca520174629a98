"""What the runs of a search show together, and whether that counts as converged."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from ..algorithms.result import Doubt, Result, Stop, first_limit
from ..algorithms.run import Run
from ..problem.settings import Settings

Held = TypeVar("Held")

TIME_LIMIT = "time limit reached"
# For each reason, its words, and its remedies under the option that each needs.
_ADVICE = {
    Stop.FINISHED: ("rounding limit reached", {"rtol": "raise rtol", "atol": "atol"}),
    Stop.MAX_BOND: ("bond limit reached", {"max_bond": "raise max_bond{above_bond}"}),
    Stop.MAX_SWEEPS: ("sweep limit reached", {"max_sweeps": "raise max_sweeps above {sweeps}"}),
    Stop.MAX_SECONDS: (TIME_LIMIT, {"max_seconds": "raise max_seconds"}),
    Stop.UNFINISHED: ("unfinished", {"checkpoint": "solve again with this file as the checkpoint"}),
    Stop.STEPS: ("step limit reached before the state settled", {"t": "lower t", "rtol": "raise rtol"}),
    Stop.BARRIER: (
        "the winning phase starts with too little weight to resolve",
        {"rtol": "raise rtol and atol", "method": 'lower L for method="exact"'},
    ),
    Stop.NO_UNIT_CELL: (
        "the state's pattern fits no unit cell, so ψ is a lower bound",
        {"rtol": "raise rtol", "L": "use a finite L"},
    ),
    Stop.UNSTEADY: (
        "the sweeps do not settle",
        {"rtol": "raise rtol", "method": "use clone with a guide of small bond, or the exact method"},
    ),
    Stop.ORTHOGONAL: (
        "the left and right vectors are too near orthogonal to resolve",
        {"rtol": "raise rtol", "L": "lower L, or use clone with a guide of small bond"},
    ),
    Stop.CONTINUUM: ("the lowest level is the edge of a continuum, so the rate is an upper bound", {}),
    Stop.WIDTH: (
        "the lowest level is wider than the ansatz, as is a continuum or a pair of domain walls, "
        "so the rate is an upper bound",
        {},
    ),
    Stop.DOMAIN_WALLS: (
        "the leading state breaks a symmetry, and a pair of domain walls may be slower, so the rate is an upper bound",
        {},
    ),
    Doubt.SPURIOUS: (
        "the level found is not the leading one",
        {"start": "give a start from a nearby s", "method": "use clone with a guide of small bond"},
    ),
    Doubt.CROWDED: (
        "competing states are too many to settle, so ψ is a lower bound",
        {"start": "solve again from this result"},
    ),
    Doubt.DEGENERATE: (
        "competing states tie, so ψ holds but the observables are not determined",
        {"s": "move s or h a little"},
    ),
}
# A result with a greater relative error is of no use, so a looser tolerance is no remedy.
_LOOSEST_USEFUL_RTOL = 1e-2


class Verdict(NamedTuple):
    """What to tell the user of a result."""

    converged: bool
    reason: Stop | Doubt  # the limit, if that kept it from the tolerance, and otherwise the gravest doubt
    status: str


def conclude(result: Result[object], settings: Settings, lacking: Collection[str] = ()) -> Verdict:
    """Converged means within the tolerance, and in no doubt. No remedy needs an option that the caller is `lacking`."""
    is_accurate, is_limited = result.error <= settings.tolerance(result.value), result.stop is not Stop.FINISHED
    if not (doubt := result.gravest_doubt) and is_accurate:
        return Verdict(True, result.stop, "converged")
    reason = doubt if doubt and (is_accurate or not is_limited) else result.stop
    is_useless = is_limited and result.error > _LOOSEST_USEFUL_RTOL * abs(result.value)
    return Verdict(False, reason, advice(reason, settings, [*lacking, "rtol"] if is_useless else lacking))


def unconverged_error(settings: Settings, value: float) -> float:
    """The least error of a result that is known to lack something, of unknown size. It cannot pass for converged."""
    return 2 * settings.tolerance(value)


def advice(reason: Stop | Doubt, settings: Settings, lacking: Collection[str] = ()) -> str:
    """Why a run fell short, and what to do."""
    cause, remedies = _ADVICE[reason]
    joint = " or " if reason is Stop.FINISHED else ", or "
    offered = joint.join(remedy for option, remedy in remedies.items() if option not in lacking)
    above_bond = f" above {settings.max_bond}" if settings.max_bond else ""
    return f"{cause}: {offered.format(above_bond=above_bond, sweeps=settings.max_sweeps)}" if offered else cause


def beside_rivals(winner: Result[Held], rivals: Sequence[Run[object]]) -> Result[Held]:
    """The winner's result, with an error that covers all that a rival could still reach, and any limit that one hit."""
    error = winner.error_parts
    for rival in rivals:
        # What the bond limit keeps from a rival is truncation, and a larger bond is its remedy.
        cause = "truncation" if rival.stop is Stop.MAX_BOND else "mixing"
        error = error.at_least(**{cause: rival.psi + rival.error - winner.value})
    return replace(winner, error_parts=error, stop=first_limit([winner.stop, *(rival.stop for rival in rivals)]))
