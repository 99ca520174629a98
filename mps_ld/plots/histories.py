"""Plots against time."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .figures import axes_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..results.history import History
    from ..results.relaxation import Relaxation
    from ..results.trajectory import Trajectory

_COLUMNS = 1500


def plot_trajectory(trajectory: Trajectory, ax: Axes | None = None) -> Axes:
    """A space-time picture, with excitations dark."""
    ax, t = axes_for(trajectory, ax, "sample_trajectory", "initial"), trajectory.t
    picture = trajectory.configurations([t * (column + 0.5) / _COLUMNS for column in range(_COLUMNS)]).T
    extent = (0, t, -0.5, trajectory.model.L - 0.5)
    ax.imshow(picture, "Greys", vmin=0, vmax=max(1, picture.max()), aspect="auto", origin="lower", extent=extent)
    ax.set(xlabel="time", ylabel="site")
    return ax


def plot_history(history: History, ax: Axes | None = None) -> Axes:
    """The density against the time within the history; dotted if it has not converged."""
    ax = axes_for(history, ax, "evolve", "log_Z")
    order = history.tau.ravel().argsort()
    ax.plot(history.tau.ravel()[order], history.density.ravel()[order], ".-" if history.converged else ".:")
    ax.set(xlabel="τ", ylabel="density")
    return ax


def plot_relaxation(relaxation: Relaxation, ax: Axes | None = None) -> Axes:
    """An autocorrelation or a persistence against the logarithm of the time; dotted if it has not converged."""
    ax = axes_for(relaxation, ax, "autocorrelation or persistence", "quantity")
    times, values = relaxation.times.ravel(), relaxation.values.ravel()
    order = times.argsort()[(times <= 0).sum() :]
    label = f"τ = {relaxation.relaxation_time:.4g}"
    ax.semilogx(
        times[order], values[order], "-" if relaxation.converged else ":", marker=".", markersize=4, label=label
    )
    ax.set(xlabel="time", ylabel=relaxation.quantity)
    ax.legend(fontsize=8)
    return ax
