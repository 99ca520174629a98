"""Plots of a scan's Dataset. A red cross marks a point that has not converged."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from ..studies.curves import curves_of, exponent_text, label_of, psi_per_site, transition_rows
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
    "susceptibility": "susceptibility ψ'' / L",
    "escape_rate": "escape rate",
    "gap": "gap",
}
_MOST_IN_LEGEND = 12
_MOST_PROFILES = 7
_MOST_TICKS = 7
_COLLAPSE_RANGE = 3.0


def _axes(dataset: Dataset, ax: Axes | None) -> Axes:
    return axes_for(dataset, ax, "scan, or of load on its folder", "data_vars")


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def _curves(dataset: Dataset) -> Iterator[tuple[str, Dataset]]:
    return ((_plain(label), curve) for label, curve in curves_of(dataset))


def _draw(
    dataset: Dataset,
    ax: Axes | None,
    coordinates: Callable[[Dataset], tuple[Any, Any]],
    is_shown: Callable[[Dataset], bool] = lambda curve: True,
) -> Axes:
    ax, marked = _axes(dataset, ax), False
    for label, curve in _curves(dataset):
        if not is_shown(curve):
            continue
        x, y = coordinates(curve)
        ax.plot(x, y, "k--" if curve["L"] == math.inf else ".-", markersize=4, linewidth=1, label=label)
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
    ax = _draw(dataset, ax, lambda curve: (curve["s"], psi_per_site(curve) if quantity == "psi" else curve[quantity]))
    is_rough = quantity == "susceptibility" and "susceptibility_error" not in dataset
    ax.set(xlabel="s", ylabel=QUANTITIES[quantity] + " (from the grid)" * is_rough)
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
    for label, curve in [each for each in _curves(dataset) if each[1]["L"] < math.inf][-1:]:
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
    return f"{name}   " + label_of({key: value for key, value in fixed.items() if (key, value) != ("h", 0)})


def scaling_figure(dataset: Dataset) -> Figure:
    """ψ/L, activity, density and susceptibility. With transitions, also the collapse and s_c against L."""
    if "s_c" not in dataset or not (abs(dataset["s_c"]) > 0).any():
        figure, axes = panels(2, 2, _title(dataset))
        for ax, quantity in zip(axes, QUANTITIES, strict=False):
            plot_scan(dataset, quantity, ax)
        return figure
    figure, (activity, peaks, collapse, psi, density, scaling) = panels(2, 3, _title(dataset))
    crossings, s = dataset["s_c"].values[abs(dataset["s_c"].values) > 0], dataset["s"]
    one_side = dataset.isel(s=(s * crossings[0] > 0).values) if (crossings * crossings[0] > 0).all() else dataset
    plot_scan(one_side, "activity", activity)
    plot_scan(one_side, "susceptibility", peaks)
    plot_scan(dataset.isel(s=(abs(s) <= _COLLAPSE_RANGE * abs(crossings).max()).values), "psi", psi).set_xscale(
        "linear"
    )
    psi.locator_params(axis="x", nbins=5)
    plot_scan(dataset, "density", density)
    for line, (_, curve) in zip(_lines(peaks), _curves(one_side), strict=True):
        peaks.plot(curve["s_c"], curve["peak_susceptibility"], "*", color=line.get_color(), markersize=9)
    _draw(dataset, collapse, lambda curve: (curve["s"] / curve["s_c"], curve["activity"]), _has_transition)
    collapse.set(xlabel="$s / s_c$", ylabel="activity", xlim=(0, _COLLAPSE_RANGE))
    collapse.set_ylim(_range_of(dataset["activity"].where(dataset["s"] / dataset["s_c"] >= 0)))
    _plot_scaling(dataset, scaling)
    return figure


def _lines(ax: Axes) -> list[Any]:
    return [line for line in ax.get_lines() if line.get_marker() != "x"]


def _has_transition(curve: Dataset) -> bool:
    return bool(abs(curve["s_c"]) > 0)


def _range_of(values: Any) -> tuple[float, float]:
    low, high = min(0.0, float(values.min())), float(values.max())
    return low - 0.05 * (high - low), high + 0.05 * (high - low)


def _plot_scaling(dataset: Dataset, ax: Axes) -> None:
    """|s_c| against L, with each fit."""
    dims = [str(dim) for dim in dataset["s_c"].dims[:-1]]
    families: dict[str, list[dict[str, Any]]] = {}
    for row in transition_rows(dataset):
        if abs(row["s_c"]) > 0:
            families.setdefault(_plain(label_of({dim: row[dim] for dim in dims})), []).append(row)
    for label, rows in families.items():
        lengths, fit = [row["L"] for row in rows], rows[0]
        fitted = [row["L"] for row in rows if row["s_c"] > 0]
        text = exponent_text(fit["exponent"], fit["exponent_error"], fitted) * math.isfinite(fit["exponent"])
        (line,) = ax.loglog(lengths, [abs(row["s_c"]) for row in rows], "o", label=f"{label}  {text}".strip())
        ax.loglog(lengths, [fit["amplitude"] * L ** -fit["exponent"] for L in lengths], color=line.get_color(), lw=1)
    ticks = sorted({row["L"] for rows in families.values() for row in rows})
    ax.set_xticks([], minor=True)
    ax.set_xticks(ticks := ticks[:: math.ceil(len(ticks) / _MOST_TICKS)], list(map(str, ticks)))
    ax.set(xlabel="L", ylabel=r"$s_c \propto L^{-\alpha}$")
    if 0 < len(ax.get_legend_handles_labels()[0]) <= _MOST_IN_LEGEND:
        ax.legend(fontsize=8)


def all_figures(dataset: Dataset) -> dict[str, Figure]:
    """Every figure that a scan has data for, by name."""
    drawings: dict[str, list[Callable[[Axes], Axes]]] = {
        "profiles": [
            lambda ax: plot_scan_profiles(dataset, "density_profile", ax),
            lambda ax: plot_scan_profiles(dataset, "activity_profile", ax),
        ],
        "rate_function": [lambda ax: plot_rate_function(dataset, ax)],
    }
    if "density_profile" not in dataset:
        del drawings["profiles"]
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
