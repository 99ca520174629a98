"""Matplotlib plots. Each function draws on the axes it is given, or on new ones, and returns them."""

from .histories import plot_history, plot_relaxation, plot_trajectory
from .profiles import plot_entanglement, plot_profiles
from .scans import plot_rate_function, plot_scan, plot_scan_profiles
from .spectra import plot_dispersion

__all__ = [
    "plot_dispersion",
    "plot_entanglement",
    "plot_history",
    "plot_profiles",
    "plot_rate_function",
    "plot_relaxation",
    "plot_scan",
    "plot_scan_profiles",
    "plot_trajectory",
]
