"""Trajectories in files."""

import dataclasses

from ..results.trajectory import Trajectory
from .atomic import PathLike
from .hdf5 import Tree, write_tree
from .models import model_from_tree, model_to_tree


def save_trajectory(trajectory: Trajectory, path: PathLike) -> None:
    """Write a Trajectory to an HDF5 file."""
    write_tree(path, "trajectory", vars(trajectory) | {"model": model_to_tree(trajectory.model)})


def trajectory_from_tree(tree: Tree) -> Trajectory:
    """The Trajectory in a file."""
    tree = tree | {"model": model_from_tree(tree["model"])}
    return Trajectory(**{field.name: tree[field.name] for field in dataclasses.fields(Trajectory)})
