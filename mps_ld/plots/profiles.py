"""Profiles of one solution along the chain."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .figures import axes_for, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..results.solution import Solution


def _style(solution: Solution) -> str:
    """Dotted lines mark a result that has not converged."""
    return ("." if solution.model.L <= 60 else "") + ("-" if solution.converged else ":")


def plot_profiles(solution: Solution, ax: Axes | None = None) -> Axes:
    """Density and activity against the site."""
    ax = axes_for(solution, ax, "solve", "schmidt_values")
    ax.plot(solution.density_profile, _style(solution), label="density")
    ax.plot(solution.activity_profile, _style(solution), label="activity")
    ax.set(xlabel="site", ylabel="per site")
    ax.update_datalim([(0, 0)])
    ax.legend(title=None if solution.converged else "not converged")
    return ax


def plot_entanglement(solution: Solution, ax: Axes | None = None) -> Axes:
    """The entanglement entropy against the position of the cut."""
    ax = axes_for(solution, ax, "solve", "schmidt_values")
    ax.plot([bond + 0.5 for bond in range(solution.model.L - 1)], solution.entanglement_profile, _style(solution))
    ax.set(xlabel="cut", ylabel="entanglement entropy (nats)")
    ax.update_datalim([(0, 0)])
    return ax


def solution_figure(solution: Solution) -> Figure:
    """All profiles of a solution."""
    figure, (left, right) = panels(1, 2, f"{solution.model},  s = {solution.s:g},  h = {solution.h:g}")
    plot_profiles(solution, left)
    plot_entanglement(solution, right)
    return figure
