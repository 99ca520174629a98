"""What a chain is: local moves, the model catalogue, and the MPO that derives from them."""

from .chains import AA, FA, East, Unconstrained
from .lattices import EastLattice, FALattice, KobAndersen, TriangularGas
from .mpo import tilted_mpo

__all__ = [
    "AA",
    "FA",
    "East",
    "EastLattice",
    "FALattice",
    "KobAndersen",
    "TriangularGas",
    "Unconstrained",
    "tilted_mpo",
]
