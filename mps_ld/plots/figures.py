"""Making and saving figures."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ..io.atomic import PathLike, replacing, require_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg", "jpg", "eps")


def require_figure_path(path: PathLike) -> Path:
    """Refuse, before any work, a figure that could not be written."""
    target = require_writable(path)
    if target.suffix[1:].lower() not in FORMATS:
        raise ValueError(f"Cannot tell the format of {target.name}. End the name in .{', .'.join(FORMATS)}.")
    return target


def axes_for(result: object, ax: Axes | None, maker: str, attribute: str) -> Axes:
    """The given axes, or those of a new pyplot figure, once `result` is known to come from `maker`."""
    from mpo_builders import checks

    checks.result_of(maker, result, attribute)
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def panels(rows: int, columns: int, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure that needs no screen, and its axes row by row."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.8 * columns, 3.4 * rows + 0.3), layout="constrained")
    figure.suptitle(title, fontsize=10, parse_math=False)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure in the format that its name ends in."""
    target = require_figure_path(path)
    with replacing(target) as temporary:
        figure.savefig(temporary, format=target.suffix[1:].lower(), dpi=120)
