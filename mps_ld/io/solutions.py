"""Solutions in files."""

import dataclasses

import numpy as np

from mpo_builders.tables import tables_of

from ..results.solution import Solution
from ..solvers.settings import Outcome, Settings, Stop, Vectors
from ..tensor.mps import State
from .atomic import PathLike
from .hdf5 import Tree, write_tree
from .models import model_from_tree, model_to_tree


def save_solution(solution: Solution, path: PathLike) -> None:
    """Write a Solution to an HDF5 file."""
    write_tree(path, "solution", solution_to_tree(solution))


def solution_to_tree(solution: Solution) -> Tree:
    """A Solution as plain data."""
    tree = {name: getattr(solution, name) for name in ("s", "h", "psi", "error", "sweeps", "seconds", "options")}
    tree |= {"model": model_to_tree(solution.model), "limit": solution.stopped_by, "level": solution.level}
    if held := solution.vectors:
        left = {} if held.left is held.right else {"left": held.left}
        return tree | {"vectors": {"codes": held.basis.codes, "right": held.right, **left}}
    sites = solution.tensors
    shapes = np.array([site.shape for site in sites], np.int64)
    return tree | {"mps": {"shapes": shapes, "entries": np.concatenate([site.ravel() for site in sites])}}


def solution_from_tree(tree: Tree) -> Solution:
    """The inverse of `solution_to_tree`."""
    model = model_from_tree(tree["model"])
    held: State | Vectors
    if vectors := tree.get("vectors"):
        from mpo_builders.operators.sparse import Basis

        held = Vectors(
            Basis(tables_of(model), vectors["codes"]), vectors.get("left", vectors["right"]), vectors["right"]
        )
    else:
        shapes = tree["mps"]["shapes"]
        pieces = np.split(tree["mps"]["entries"], shapes.prod(axis=1).cumsum()[:-1])
        held = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    outcome = Outcome(tree["psi"], tree["error"], Stop.from_word(tree["limit"]), tree["sweeps"], held, tree["level"])
    return Solution(model, tree["s"], tree["h"], settings_from_tree(tree["options"]), outcome, tree["seconds"])


def settings_from_tree(tree: Tree) -> Settings:
    """Stored options. One that was None is not stored."""
    return Settings(*(tree.get(field.name) for field in dataclasses.fields(Settings)))  # type: ignore[arg-type]
