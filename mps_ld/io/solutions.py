"""Solutions in files."""

import dataclasses

import numpy as np

from mpo_builders.tables import tables_of

from ..problem.settings import Outcome, Settings, Stop, Vectors
from ..results.infinite import InfiniteSolution, cell_of
from ..results.solution import Solution, outcome_of, pair_of
from ..tensor.cell import Cell
from ..tensor.mps import State
from ..tensor.pair import Pair
from .atomic import PathLike
from .hdf5 import Tree, write_tree
from .models import model_from_tree, model_to_tree

INFINITE, DRIVEN = "infinite solution", "driven solution"
KINDS = ("solution", INFINITE, DRIVEN)


def save_solution(solution: Solution, path: PathLike) -> None:
    """Write a Solution to an HDF5 file."""
    kind = INFINITE if isinstance(solution, InfiniteSolution) else DRIVEN if pair_of(solution) else "solution"
    write_tree(path, kind, solution_to_tree(solution))


def solution_to_tree(solution: Solution) -> Tree:
    """A Solution as plain data."""
    tree = {name: getattr(solution, name) for name in ("s", "h", "error", "sweeps", "seconds", "options")}
    tree |= {"model": model_to_tree(solution.model), "limit": solution.stopped_by, "level": solution.level}
    if (doubt := outcome_of(solution).doubt) and doubt.word != solution.stopped_by:
        tree["doubt"] = doubt.word
    if isinstance(solution, InfiniteSolution):
        sites, schmidt_values = cell_of(solution)
        return tree | {"psi_per_site": solution.psi_per_site, "cell": _packed(sites), "schmidt_values": schmidt_values}
    tree |= {"psi": solution.psi, "frequency": solution.frequency or None}
    if pair := pair_of(solution):
        return tree | {"right": _packed(pair.right), "left": _packed(pair.left), "gauge": pair.gauge}
    if held := solution.vectors:
        left = {} if held.left is held.right else {"left": held.left}
        return tree | {"vectors": {"codes": held.basis.codes, "right": held.right, **left}}
    return tree | {"mps": _packed(solution.tensors)}


def _packed(sites: State) -> Tree:
    shapes = np.array([site.shape for site in sites], np.int64)
    return {"shapes": shapes, "entries": np.concatenate([site.ravel() for site in sites])}


def _unpacked(tree: Tree) -> State:
    pieces = np.split(tree["entries"], tree["shapes"].prod(axis=1).cumsum()[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, tree["shapes"], strict=True)]


def solution_from_tree(tree: Tree) -> Solution:
    """The inverse of `solution_to_tree`."""
    model = model_from_tree(tree["model"])
    held: State | Vectors | Cell | Pair
    if vectors := tree.get("vectors"):
        from mpo_builders.operators.sparse import Basis

        held = Vectors(
            Basis(tables_of(model), vectors["codes"]), vectors.get("left", vectors["right"]), vectors["right"]
        )
    elif "gauge" in tree:
        held = Pair(_unpacked(tree["right"]), _unpacked(tree["left"]), tree["gauge"])
    else:
        held = Cell(_unpacked(tree["cell"]), tree["schmidt_values"]) if "cell" in tree else _unpacked(tree["mps"])
    kind, psi = (InfiniteSolution, tree["psi_per_site"]) if "cell" in tree else (Solution, tree["psi"])
    limit, frequency = Stop.from_word(tree["limit"]), tree.get("frequency") or 0.0
    doubt = limit if limit.is_doubt else Stop.from_word(tree["doubt"]) if "doubt" in tree else None
    stop = Stop.FINISHED if limit.is_doubt else limit
    outcome = Outcome(psi, tree["error"], stop, tree["sweeps"], held, tree["level"], frequency, doubt=doubt)
    return kind(model, tree["s"], tree["h"], settings_from_tree(tree["options"]), outcome, tree["seconds"])


def settings_from_tree(tree: Tree) -> Settings:
    """Stored options. One that was None is not stored."""
    return Settings(*(tree.get(field.name) for field in dataclasses.fields(Settings)))  # type: ignore[arg-type]
