"""What a chain is: local moves, the model catalogue, and the MPO that derives from them."""

import sys

from .bosons import BosonicA, BosonicAA, BosonicFA
from .chains import AA, FA, East, Unconstrained
from .driven import ASEP, ContactProcess
from .lattices import EastLattice, FALattice, KobAndersen, TriangularGas
from .operators.mpo import tilted_mpo
from .sectors import FixedNumber, NotEmpty, Parity, Sector, Tally
from .statement import Local, Model, Move
from .tilted import Tilted

# Pickles of release 0.1.0 name the function by this module, and can be loaded without mps_ld.
sys.modules[f"{__name__}.mpo"] = sys.modules[tilted_mpo.__module__]

__all__ = [
    "AA",
    "ASEP",
    "FA",
    "BosonicA",
    "BosonicAA",
    "BosonicFA",
    "ContactProcess",
    "East",
    "EastLattice",
    "FALattice",
    "FixedNumber",
    "KobAndersen",
    "Local",
    "Model",
    "Move",
    "NotEmpty",
    "Parity",
    "Sector",
    "Tally",
    "Tilted",
    "TriangularGas",
    "Unconstrained",
    "tilted_mpo",
]
