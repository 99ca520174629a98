"""Results on stdout; progress and notices on stderr."""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from .. import __version__

if TYPE_CHECKING:
    from mpo_builders.statement import Model

    from ..algorithms.result import Progress

DONE, FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 0, 1, 2, 3, 130


def notify(line: str) -> None:
    """One line on stderr."""
    print(line, file=sys.stderr, flush=True)


def print_rows(rows: Mapping[str, object]) -> None:
    """Labels and values in two columns."""
    width = max(map(len, rows)) + 2
    for label, value in rows.items():
        print(f"{label:<{width}}{format(value, '.8g' if isinstance(value, float) else '')}")


def print_table(rows: Sequence[Mapping[str, object]]) -> None:
    """Rows under their column names."""
    lines = [list(rows[0]), *([_cell(name, value) for name, value in row.items()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def _cell(name: str, value: object) -> str:
    digits = 2 if name.endswith("error") else 12 if name in ("psi", "psi_per_site", "s") else 7
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def titled(model: Model, record: Mapping[str, Any]) -> dict[str, Any]:
    """A result, headed by its model."""
    from mpo_builders.statement import name_of, parameters_of

    return {"version": __version__, "model": name_of(model), "args": parameters_of(model), **record}


def print_json(result: object) -> None:
    """Strict JSON, with null for a number that is not finite."""
    print(json.dumps(_plain(result), allow_nan=False))


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: "inf" if key == "L" and each == math.inf else _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def live_line() -> Iterator[Callable[[str], None]]:
    """A line that is rewritten in place, on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda text: None
        return
    from rich.console import Console

    with Console(stderr=True).status("starting") as line:
        yield line.update


@contextmanager
def sweep_progress() -> Iterator[Callable[[Progress], None]]:
    """A live line for each half sweep."""
    with live_line() as show:
        yield lambda now: show(
            f"sweep {now.sweep:g}   ψ = {now.psi:.12g} ± {now.error:.0e}   bond {now.bond_dimension}"
        )


@contextmanager
def counted_progress(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A count with an estimate of the time left: live on a terminal, a line now and then in a log."""
    began = logged = time.monotonic()
    first = 0

    def update(done: int, total: int) -> None:
        nonlocal began, logged, first
        now = time.monotonic()
        if not first:
            # The wait for the first result is mostly start-up, which says nothing about the rest.
            began, logged, first = now, now, done
        left = timedelta(seconds=round((now - began) * (total - done) / (done - first))) if done > first else "unknown"
        show(text := f"{done}/{total} {unit}   ETA {left}")
        if not sys.stderr.isatty() and now - logged > max(2, min(60, (now - began) / 4)):
            logged = now
            notify(text)

    with live_line() as show:
        yield update
