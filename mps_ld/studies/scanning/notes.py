"""What a user should know about a scan's grid. It is logged, since the points themselves are right."""

from __future__ import annotations

import logging
import math
from typing import TYPE_CHECKING

import numpy as np

from mpo_builders.tables import Array

from ..curves import curves_of, label_of, transition_rows

if TYPE_CHECKING:
    from xarray import Dataset

# A step hides a peak if the activity falls this many times as steeply in it as beside it.
_STEEPER = 4.0
# It must also fall by this share.
_LARGE_DROP = 0.2
_MOST_NAMED = 4


def with_notes(dataset: Dataset) -> Dataset:
    """The scan, with the attribute `note` if a curve has no transition, or a given grid has stepped over one."""
    if "s_c" in dataset:
        dims = list(map(str, dataset["s_c"].dims))
        named = [label_of({dim: row[dim] for dim in dims}) for row in transition_rows(dataset) if _has_no_peak(row)]
        note = "No transition was found for {}: the susceptibility has no peak."
    else:
        steps = ((label, hiding_step(*_columns(curve), curve["L"].item())) for label, curve in curves_of(dataset))
        named = [f"{label} (s from {step[0]:g} to {step[1]:g})" for label, step in steps if step is not None]
        note = "The grid has missed the peak of the susceptibility for {}. Leave out s, and the scan resolves it."
    if named:
        listed = "; ".join(named[:_MOST_NAMED]) + f" and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
        dataset.attrs["note"] = note.format(listed)
        logging.getLogger("mps_ld").warning(dataset.attrs["note"])
    return dataset


def _has_no_peak(row: dict[str, object]) -> bool:
    return str(row["transition_status"]).startswith("no peak")


def _columns(curve: Dataset) -> tuple[Array, Array, Array]:
    return curve["s"].values, curve["psi_per_site"].values, curve["activity"].values


def hiding_step(s: Array, psi: Array, activity: Array, L: float, steeper: float = _STEEPER) -> Array | None:
    """The ends of the step in s that holds a peak far narrower than itself, if one does. `psi` is per site."""
    if len(s) < 2:
        return None
    # The kink of an infinite chain at s = 0 has no width to resolve.
    drops = -np.diff(activity) * ((s[:-1] * s[1:] > 0) | math.isfinite(L))
    top = int((slopes := drops / np.diff(s)).argmax())
    if not drops[top] > _LARGE_DROP * abs(activity[top : top + 2]).max():
        return None
    beside = [slopes[step] for step in (top - 1, top + 1) if 0 <= step < len(slopes)]
    # The tangents to a smooth ψ cross near the middle of a step.
    crossing = ((psi[top] - psi[top + 1]) / (s[top + 1] - s[top]) - activity[top + 1]) / drops[top]
    is_lopsided = min(crossing, 1 - crossing) < 1 / _STEEPER
    return s[top : top + 2] if is_lopsided or (beside and slopes[top] > steeper * max(beside)) else None
