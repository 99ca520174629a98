"""Plots of a scan's Dataset. A red cross marks a point that has not converged."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from ..io.text import shortened
from ..studies.legendre import rate_function
from .figures import axes_for, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

QUANTITIES = {
    "psi": "ψ / L",
    "activity": "activity",
    "density": "density",
    "susceptibility": "susceptibility ψ'' / L (from the grid)",
    "escape_rate": "escape rate",
    "gap": "gap",
}
_MOST_IN_LEGEND = 12
_MOST_PROFILES = 7
_LONGEST_TEXT = 40
_MOST_TICKS = 7


def _axes(dataset: Dataset, ax: Axes | None) -> Axes:
    return axes_for(dataset, ax, "scan, or of load on its folder", "data_vars")


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else shortened(str(value), _LONGEST_TEXT).replace("$", r"\$")


def _curves(dataset: Dataset) -> Iterator[tuple[str, Dataset]]:
    """Each curve along s that has points, with its label."""
    dims = [dim for dim in dataset["psi"].dims if dim != "s"]
    for places in itertools.product(*(range(dataset.sizes[dim]) for dim in dims)):
        curve = dataset.isel(dict(zip(dims, places, strict=True)))
        curve = curve.isel(s=curve["psi"].notnull().values)
        if curve.sizes["s"]:
            yield ", ".join(f"{dim} = {_text(curve[dim].item())}" for dim in dims or ["L"]), curve


def _draw(dataset: Dataset, ax: Axes | None, coordinates: Callable[[Dataset], tuple[Any, Any]]) -> Axes:
    ax, marked = _axes(dataset, ax), False
    for label, curve in _curves(dataset):
        x, y = coordinates(curve)
        ax.plot(x, y, ".-", markersize=4, linewidth=1, label=label)
        if (missed := ~curve["converged"].values).any():
            ax.plot(x[missed], y[missed], "x", color="red", zorder=3, label=None if marked else "not converged")
            marked = True
    if 0 < len(ax.get_legend_handles_labels()[0]) <= _MOST_IN_LEGEND:
        ax.legend(fontsize=8)
    return ax


def plot_scan(dataset: Dataset, quantity: str = "psi", ax: Axes | None = None) -> Axes:
    """Against s, a curve for each L: psi (per site), activity, density, susceptibility, escape_rate or gap."""
    if quantity not in QUANTITIES:
        raise ValueError(f"Unknown quantity {quantity!r}. Choose from {', '.join(QUANTITIES)}.")
    if hasattr(dataset, "data_vars") and quantity not in dataset:
        raise ValueError("This scan has no gaps. Run it with levels=2 or more.")
    ax = _draw(dataset, ax, lambda curve: (curve["s"], curve[quantity] / (curve["L"] if quantity == "psi" else 1)))
    ax.set(xlabel="s", ylabel=QUANTITIES[quantity])
    values = dataset[quantity]
    if quantity in ("gap", "susceptibility") and values.max() > 30 * values.where(values > 0).min():
        ax.set_yscale("log", nonpositive="mask")
    s = dataset["s"].values
    steps, sizes = s[1:] - s[:-1], abs(s[s != 0])
    if len(s) > 4 and sizes.max() > 100 * sizes.min() and steps.max() > 10 * sorted(steps)[len(steps) // 2]:
        # A logarithmic grid gets a logarithmic axis.
        _logarithmic_s(ax, s)
    else:
        ax.locator_params(axis="x", nbins=5)
    return ax


def _logarithmic_s(ax: Axes, s: Any) -> None:
    """An axis that spans the ascending values and no more, on either side of 0 or both."""
    least = abs(s[s != 0]).min()
    ax.set_xscale("symlog", linthresh=least)
    scale = ax.xaxis.get_transform()
    low, high = scale.transform(s[[0, -1]])
    ax.set_xlim(*scale.inverted().transform([low - 0.04 * (high - low), high + 0.04 * (high - low)]))
    powers = [
        10.0**power for power in range(math.floor(math.log10(abs(s).max())), math.ceil(math.log10(least)) - 1, -1)
    ]
    ticks = [0.0] if s[0] <= 0 <= s[-1] else []
    for tick in (sign * power for power in powers for sign in (-1, 1)):
        room = min((abs(scale.transform([tick])[0] - scale.transform([other])[0]) for other in ticks), default=math.inf)
        if s[0] <= tick <= s[-1] and room > (high - low) / _MOST_TICKS:
            ticks.append(tick)
    ax.set_xticks(sorted(ticks))


def plot_rate_function(dataset: Dataset, ax: Axes | None = None) -> Axes:
    """The rate function against the activity."""
    ax = _draw(dataset, ax, lambda curve: (curve["activity"], rate_function(curve)))
    ax.set(xlabel="activity k", ylabel="rate function φ(k)")
    ax.locator_params(axis="x", nbins=5)
    return ax


def plot_scan_profiles(dataset: Dataset, profile: str = "density_profile", ax: Axes | None = None) -> Axes:
    """A profile of the scan's last curve, the longest chain, at a few values of s. Unconverged ones are dotted."""
    from matplotlib import colormaps

    ax = _axes(dataset, ax)
    for label, curve in list(_curves(dataset))[-1:]:
        last = curve.sizes["s"] - 1
        for place in sorted({round(last * step / (_MOST_PROFILES - 1)) for step in range(_MOST_PROFILES)}):
            point, colour = curve.isel(s=place), colormaps["viridis"](0.9 * place / max(last, 1))
            ax.plot(
                point[profile], "-" if point["converged"] else ":", color=colour, label=f"s = {point['s'].item():.3g}"
            )
        ax.legend(fontsize=7, title=label, title_fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
        ax.set(xlabel=str(curve[profile].dims[-1]), ylabel=profile.removesuffix("_profile"))
    return ax


def _title(dataset: Dataset) -> str:
    fixed = {name: value.item() for name, value in dataset.coords.items() if value.ndim == 0}
    name = str(fixed.pop("model", ""))
    return f"{name}   " + ", ".join(
        f"{key} = {_text(value)}" for key, value in fixed.items() if (key, value) != ("h", 0)
    )


def scaling_figure(dataset: Dataset) -> Figure:
    """ψ/L, activity, density and susceptibility."""
    figure, axes = panels(2, 2, _title(dataset))
    for ax, quantity in zip(axes, QUANTITIES, strict=False):
        plot_scan(dataset, quantity, ax)
    return figure


def all_figures(dataset: Dataset) -> dict[str, Figure]:
    """Every figure that a scan has data for, by name."""
    drawings: dict[str, list[Callable[[Axes], Axes]]] = {
        "profiles": [
            lambda ax: plot_scan_profiles(dataset, "density_profile", ax),
            lambda ax: plot_scan_profiles(dataset, "activity_profile", ax),
        ],
        "rate_function": [lambda ax: plot_rate_function(dataset, ax)],
    }
    if "entanglement_profile" in dataset:
        drawings["entanglement"] = [lambda ax: plot_scan_profiles(dataset, "entanglement_profile", ax)]
    if "gap" in dataset:
        drawings["gaps"] = [lambda ax: plot_scan(dataset, "gap", ax)]
    figures = {"scan": scaling_figure(dataset)}
    for name, draws in drawings.items():
        figures[name], axes = panels(1, len(draws), _title(dataset))
        for draw, ax in zip(draws, axes, strict=True):
            draw(ax)
    return figures
