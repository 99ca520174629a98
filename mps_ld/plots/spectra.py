"""Decay rates against the momentum."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .figures import axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..results.dispersion import Dispersion


def plot_dispersion(dispersion: Dispersion, ax: Axes | None = None) -> Axes:
    """The slowest decay rate against the momentum. The shading below it is its error, as at the edge of a continuum."""
    ax, order = axes_for(dispersion, ax, "dispersion", "rates"), dispersion.momenta.argsort()
    momenta, rates, errors = (each[order] for each in (dispersion.momenta, dispersion.rates, dispersion.errors))
    (line,) = ax.plot(momenta, rates, ".-", markersize=3, label=f"s = {dispersion.s:g}")
    ax.fill_between(momenta, (rates - errors).clip(0), rates, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel="momentum q", ylabel="decay rate $ψ − ψ_q$")
    ax.update_datalim([(momenta[0], 0)])
    return ax
