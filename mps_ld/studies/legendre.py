"""Legendre transforms of a scan."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def rate_function(dataset: Dataset) -> DataArray:
    """The rate function φ(k) per site of a scan, with P(K = k·L·t) ~ exp(−L·t·φ(k)).

    Each s gives one point, φ = −(ψ/L + s·k), at the k in the coordinate `activity`. Across the
    transition k jumps, and φ is the straight line between: the Maxwell construction.
    """
    rate = -(dataset["psi"] / dataset["L"] + dataset["s"] * dataset["activity"])
    return rate.assign_coords(activity=dataset["activity"]).rename("rate")
