"""Dynamical large deviations of stochastic chains, by matrix product states."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that the command's help and its errors need no numba.
_HOMES = {
    "mpo_builders": ["AA", "FA", "East", "Unconstrained", "FALattice", "EastLattice", "KobAndersen", "TriangularGas"],
    "mps_ld.solution": ["Solution"],
    "mps_ld.solving": ["solve"],
    "mps_ld.spectra": ["Spectrum", "spectrum"],
    "mps_ld.loading": ["load"],
    "mps_ld.studies.scans": ["scan"],
    "mps_ld.studies.derivatives": ["cumulants", "susceptibility"],
    "mps_ld.studies.legendre": ["rate_function"],
    "mps_ld.studies.transition": ["Transition", "find_transition", "fit_scaling"],
    "mps_ld.cloning": ["Estimate", "clone"],
    "mps_ld.studies.comparison": ["compare"],
    "mps_ld.problems": ["AncestryWarning", "ConvergenceWarning"],
    "mps_ld.evolution": ["History", "evolve"],
    "mps_ld.sampling": ["sample_configurations", "sample_trajectory"],
    "mps_ld.trajectory": ["Trajectory"],
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)

if TYPE_CHECKING:
    from mpo_builders import AA as AA
    from mpo_builders import FA as FA
    from mpo_builders import East as East
    from mpo_builders import EastLattice as EastLattice
    from mpo_builders import FALattice as FALattice
    from mpo_builders import KobAndersen as KobAndersen
    from mpo_builders import TriangularGas as TriangularGas
    from mpo_builders import Unconstrained as Unconstrained

    from .cloning import Estimate as Estimate
    from .cloning import clone as clone
    from .evolution import History as History
    from .evolution import evolve as evolve
    from .loading import load as load
    from .problems import AncestryWarning as AncestryWarning
    from .problems import ConvergenceWarning as ConvergenceWarning
    from .sampling import sample_configurations as sample_configurations
    from .sampling import sample_trajectory as sample_trajectory
    from .solution import Solution as Solution
    from .solving import solve as solve
    from .spectra import Spectrum as Spectrum
    from .spectra import spectrum as spectrum
    from .studies.comparison import compare as compare
    from .studies.derivatives import cumulants as cumulants
    from .studies.derivatives import susceptibility as susceptibility
    from .studies.legendre import rate_function as rate_function
    from .studies.scans import scan as scan
    from .studies.transition import Transition as Transition
    from .studies.transition import find_transition as find_transition
    from .studies.transition import fit_scaling as fit_scaling
    from .trajectory import Trajectory as Trajectory
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOME_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOME_OF[name]), name)

    def __dir__() -> list[str]:
        return __all__
