"""Eigenvectors that are held in full."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from mpo_builders.tables import Array

if TYPE_CHECKING:
    from mpo_builders.operators.sparse import Basis


class Vectors(NamedTuple):
    """The left and right eigenvectors on a basis, with left·right = 1. One array if the operator is symmetric."""

    basis: Basis
    left: Array
    right: Array
