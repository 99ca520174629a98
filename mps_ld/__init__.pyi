from . import plots, theory
from .api.clone import clone
from .api.dispersion import dispersion
from .api.evolve import evolve
from .api.models import (
    AA,
    ASEP,
    FA,
    BosonicA,
    BosonicAA,
    BosonicFA,
    ContactProcess,
    East,
    EastLattice,
    FALattice,
    FixedNumber,
    KobAndersen,
    Local,
    Model,
    Move,
    NotEmpty,
    Parity,
    Sector,
    Tally,
    Tilted,
    TriangularGas,
    Unconstrained,
)
from .api.relax import autocorrelation, persistence
from .api.sample import sample_configurations, sample_trajectory
from .api.solve import solve
from .api.spectrum import spectrum
from .results.dispersion import Dispersion
from .results.estimate import Estimate
from .results.history import History
from .results.infinite import InfiniteSolution
from .results.relaxation import Relaxation
from .results.solution import Solution
from .results.spectrum import Spectrum
from .results.trajectory import Trajectory
from .runtime.warning_classes import AncestryWarning, ConvergenceWarning, ModelWarning
from .studies.comparison import compare
from .studies.derivatives import cumulants, kolmogorov_sinai_entropy, susceptibility
from .studies.legendre import landau_free_energy, rate_function
from .studies.load import load
from .studies.scaling import fit_scaling
from .studies.scans import scan
from .studies.transition import Transition, find_transition

__version__: str
__all__ = [
    "AA",
    "ASEP",
    "FA",
    "AncestryWarning",
    "BosonicA",
    "BosonicAA",
    "BosonicFA",
    "ContactProcess",
    "ConvergenceWarning",
    "Dispersion",
    "East",
    "EastLattice",
    "Estimate",
    "FALattice",
    "FixedNumber",
    "History",
    "InfiniteSolution",
    "KobAndersen",
    "Local",
    "Model",
    "ModelWarning",
    "Move",
    "NotEmpty",
    "Parity",
    "Relaxation",
    "Sector",
    "Solution",
    "Spectrum",
    "Tally",
    "Tilted",
    "Trajectory",
    "Transition",
    "TriangularGas",
    "Unconstrained",
    "autocorrelation",
    "clone",
    "compare",
    "cumulants",
    "dispersion",
    "evolve",
    "find_transition",
    "fit_scaling",
    "kolmogorov_sinai_entropy",
    "landau_free_energy",
    "load",
    "persistence",
    "plots",
    "rate_function",
    "sample_configurations",
    "sample_trajectory",
    "scan",
    "solve",
    "spectrum",
    "susceptibility",
    "theory",
]
