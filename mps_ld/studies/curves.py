"""Reading a scan's Dataset curve by curve. The command's help imports this, so it loads no numerics."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..io.text import shortened

if TYPE_CHECKING:
    from xarray import Dataset

NOT_COMPUTED = "not computed"
# The variables of a whole curve, each with its name in a record and its value without one.
TRANSITION = {
    "s_c": ("s_c", math.nan),
    "s_c_error": ("error", math.nan),
    "peak_susceptibility": ("susceptibility", math.nan),
    "least_gap": ("gap", math.nan),
    "transition_converged": ("converged", True),
    "transition_status": ("status", NOT_COMPUTED),
}
FIT = ("exponent", "exponent_error", "amplitude")
OF_A_CURVE = (*TRANSITION, *FIT)
_LONGEST_TEXT = 40


def transition_rows(dataset: Dataset) -> list[dict[str, Any]]:
    """One row for each curve whose transition was looked for, with the fit that it belongs to."""
    if "transition_status" not in dataset:
        return []
    frame = dataset[list(OF_A_CURVE)].reset_coords(drop=True).to_dataframe().reset_index()
    rows = frame[frame["transition_status"] != NOT_COMPUTED].to_dict("records")
    return [row | {"L": int(row["L"])} for row in rows]


def psi_per_site(dataset: Dataset) -> Any:
    """ψ/L, also from a Dataset that release 0.1.0 made."""
    return dataset["psi_per_site"] if "psi_per_site" in dataset else dataset["psi"] / dataset["L"]


def label_of(coordinates: dict[Any, Any]) -> str:
    """Some coordinates in words."""

    def text(name: Any, value: Any) -> str:
        digits = 7 if name == "L" else 4
        return f"{value:.{digits}g}" if isinstance(value, float) else shortened(str(value), _LONGEST_TEXT)

    return ", ".join(f"{name} = {text(name, value)}" for name, value in coordinates.items())


def exponent_text(alpha: float, error: float, lengths: list[Any]) -> str:
    """A fitted exponent in words. A line through two points has no scatter to give it an error."""
    return f"α = {alpha:.3f}" + (f" ± {error:.2g}" if len(set(lengths)) > 2 else " (two lengths give no error)")


def curves_of(dataset: Dataset) -> Iterator[tuple[str, Dataset]]:
    """Each curve along s that has points, with its label."""
    dims = [dim for dim in dataset["psi"].dims if dim != "s"]
    for places in itertools.product(*(range(dataset.sizes[dim]) for dim in dims)):
        curve = dataset.isel(dict(zip(dims, places, strict=True)))
        curve = curve.isel(s=psi_per_site(curve).notnull().values)
        if curve.sizes["s"]:
            yield label_of({dim: curve[dim].item() for dim in dims or ["L"]}), curve
