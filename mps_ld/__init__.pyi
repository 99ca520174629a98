from . import plots, theory
from .cloning import Estimate, clone
from .evolution import History, evolve
from .loading import load
from .models import (
    AA,
    FA,
    BosonicA,
    BosonicAA,
    BosonicFA,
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
    Tilted,
    TriangularGas,
    Unconstrained,
)
from .problems import AncestryWarning, ConvergenceWarning, ModelWarning
from .sampling import sample_configurations, sample_trajectory
from .solution import Solution
from .solving import solve
from .spectra import Spectrum, spectrum
from .studies.comparison import compare
from .studies.derivatives import cumulants, kolmogorov_sinai_entropy, susceptibility
from .studies.legendre import landau_free_energy, rate_function
from .studies.scans import scan
from .studies.transition import Transition, find_transition, fit_scaling
from .trajectory import Trajectory

__version__: str
__all__ = [
    "AA",
    "FA",
    "AncestryWarning",
    "BosonicA",
    "BosonicAA",
    "BosonicFA",
    "ConvergenceWarning",
    "East",
    "EastLattice",
    "Estimate",
    "FALattice",
    "FixedNumber",
    "History",
    "KobAndersen",
    "Local",
    "Model",
    "ModelWarning",
    "Move",
    "NotEmpty",
    "Parity",
    "Sector",
    "Solution",
    "Spectrum",
    "Tilted",
    "Trajectory",
    "Transition",
    "TriangularGas",
    "Unconstrained",
    "clone",
    "compare",
    "cumulants",
    "evolve",
    "find_transition",
    "fit_scaling",
    "kolmogorov_sinai_entropy",
    "landau_free_energy",
    "load",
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
