"""Results on stdout; progress and notices on stderr."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from .. import __version__

if TYPE_CHECKING:
    from mpo_builders.statement import Model

    from ..solvers.settings import Progress

DONE, FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130


def notify(line: str) -> None:
    """One line on stderr."""
    print(line, file=sys.stderr, flush=True)


def print_rows(rows: Mapping[str, object]) -> None:
    """Labels and values in two columns."""
    width = max(map(len, rows)) + 2
    for label, value in rows.items():
        print(f"{label:<{width}}{format(value, '.8g' if isinstance(value, float) else '')}")


def print_json(model: Model, record: Mapping[str, Any]) -> None:
    """A result as strict JSON, headed by its model."""
    from mpo_builders.statement import parameters_of

    head = {"version": __version__, "model": type(model).__name__, "args": parameters_of(model)}
    print(json.dumps(_plain({**head, **record}), allow_nan=False))


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def sweep_progress() -> Iterator[Callable[[Progress], None] | None]:
    """A live line for each half sweep, on a terminal only."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console

    with Console(stderr=True).status("starting") as line:
        yield lambda now: line.update(
            f"sweep {now.sweep:g}   ψ = {now.psi:.12g} ± {now.error:.0e}   bond {now.bond_dimension}"
        )
