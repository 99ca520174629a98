"""The inner classes that the pickles of releases up to 0.2.1 name, and what takes their place."""

from enum import Enum
from typing import Any

from ..algorithms.exact.vectors import Vectors
from ..algorithms.result import Doubt, ErrorParts, Progress, Result
from ..algorithms.result import Stop as Limit
from ..problem.settings import Settings

__all__ = ["Outcome", "Progress", "Settings", "Stop", "Vectors", "result_from", "stop_and_doubts"]

# Limits and doubts were one enumeration.
Stop = Enum(  # type: ignore[misc]
    "Stop", {"FINISHED": "finished"} | {each.value.upper(): each.value for each in (*Limit, *Doubt)}
)


class Outcome:
    """Holds the fields of a result."""


class _Cache:
    """Holds what a solution had measured. That is measured again."""


MpsMeasurements = PairMeasurements = VectorMeasurements = CellMeasurements = _Product = _Cache


def stop_and_doubts(*words: str) -> tuple[Limit, frozenset[Doubt]]:
    """From the words for a limit and for doubts, in any order."""
    stop = next((each for each in Limit if each.value in words), Limit.FINISHED)
    return stop, frozenset(each for each in Doubt if each.value in words)


def result_from(outcome: Outcome) -> Result[Any]:
    """Today's form of an old result."""
    fields = vars(outcome)
    stop, doubts = stop_and_doubts(fields["limit"] if "limit" in fields else fields["stop"].value)
    unchanged = {name: fields[name] for name in ("sweeps", "level", "frequency", "runner_up") if name in fields}
    return Result(fields["psi"], fields["state"], ErrorParts(unspecified=fields["error"]), stop, doubts, **unchanged)
