"""The models that ship with the package, by the name that files record."""

from .bosons import BosonicA, BosonicAA, BosonicFA
from .chains import AA, FA, East, Unconstrained
from .lattices import EastLattice, FALattice, KobAndersen, TriangularGas
from .statement import Model

_KINDS: list[type[Model]] = [FA, East, AA, Unconstrained, FALattice, EastLattice, KobAndersen, TriangularGas]
_KINDS += [BosonicFA, BosonicA, BosonicAA]
SHIPPED = {kind.__name__: kind for kind in _KINDS}


def is_shipped(model: Model) -> bool:
    """Whether the model's name and parameters are enough to build it again."""
    return SHIPPED.get(type(model).__name__) is type(model)
