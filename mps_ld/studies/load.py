"""`load`: whatever was saved at a path."""

from pathlib import Path
from typing import Any

from ..io.atomic import PathLike
from ..io.folder import HEADER, ScanFolder
from ..io.hdf5 import read_tree
from ..io.solutions import solution_from_tree
from ..io.trajectories import trajectory_from_tree
from ..results.eigenvectors import FILE_KINDS
from .scanning.dataset import folder_dataset, to_dataset


def load(path: PathLike) -> Any:
    """Read a saved Solution or Trajectory, or all finished points of a scan's folder as a Dataset."""
    path = Path(path).expanduser()
    if path.is_dir():
        return folder_dataset(ScanFolder(path), with_states=True)
    tree = read_tree(path)
    try:
        if tree["kind"] == "scan" and path.name == HEADER:
            return folder_dataset(ScanFolder(path.parent), with_states=True)
        if tree["kind"] == "point":
            return to_dataset([tree])
        if tree["kind"] in FILE_KINDS:
            return solution_from_tree(tree)
        if tree["kind"] == "trajectory":
            return trajectory_from_tree(tree)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: it lacks {error}. Restore it, or compute it again.") from error
    raise ValueError(f"{path} holds a {tree['kind']}, which cannot be read on its own. Check the path.")
