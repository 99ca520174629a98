"""Legendre transforms of a scan."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .curves import psi_per_site

if TYPE_CHECKING:
    from xarray import DataArray, Dataset


def _require_scan(dataset: object) -> None:
    from mpo_builders import checks

    checks.result_of("scan", dataset, "data_vars")


def rate_function(dataset: Dataset) -> DataArray:
    """The rate function φ(k) per site of a scan, with P(K = k·L·t) ~ exp(−L·t·φ(k)).

    Each s gives one point, φ = −(ψ/L + s·k), at the k in the coordinate `activity`. Across the
    transition k jumps, and φ is the straight line between: the Maxwell construction.
    """
    _require_scan(dataset)
    rate = -(psi_per_site(dataset) + dataset["s"] * dataset["activity"])
    return rate.assign_coords(activity=dataset["activity"]).rename("rate")


def landau_free_energy(dataset: Dataset) -> DataArray:
    """The Landau free energy F*(ρ, s) per site, from a scan over h: P(ρ) ~ exp(−L·t·[F*(ρ, s) + ψ(s)/L]).

    Each h gives one point, F* = −(ψ/L + h·ρ), at the ρ in the coordinate `density`. F* is convex: where ρ
    jumps, histories separate into phases in time, and F* is the straight line between.
    """
    _require_scan(dataset)
    if "h" not in dataset["psi"].dims:
        raise ValueError("The Landau free energy needs a scan over several values of h. Give scan h=[...].")
    energy = -(psi_per_site(dataset) + dataset["h"] * dataset["integrand"])
    return energy.assign_coords(density=dataset["integrand"]).rename("landau_free_energy")
