"""An eigenvector is held in one of four ways. Each answers the same questions: measure, truncate and store."""

from typing import Any

from mpo_builders.statement import Model

from .base import Eigenvector, Tree
from .cell import UniformMps
from .exact import FullVectors
from .mps import Mps
from .pair import MpsPair

_KINDS: tuple[type[Eigenvector[Any]], ...] = (Mps, MpsPair, FullVectors, UniformMps)
FILE_KINDS = tuple(dict.fromkeys(kind.file_kind for kind in _KINDS))


def eigenvector_from(model: Model, s: float, h: float, held: object) -> Any:
    """From the state in a solver's result."""
    return next(kind for kind in _KINDS if isinstance(held, kind.held_as))(model, s, h, held)


def restored(model: Model, tree: Tree) -> object:
    """A solver's state, from a stored solution."""
    return next(kind for kind in _KINDS if kind.stored_under in tree).restored(model, tree)
