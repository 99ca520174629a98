"""Some sites between two environments that stand for the rest of an infinite chain."""

import math
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from ...tensor.cell import Cell, carried_through
from ...tensor.chain import MIXER_WEIGHT, Chain, Update
from ...tensor.kernels.environments import shift_centre
from ...tensor.mps import UNLIMITED, State, extend_element, mirrored, mirrored_tensor
from ...tensor.terms import Terms

# Distant couplings get the room that they have in a chain of this length.
_NOMINAL_LENGTH = 100
MIXER = math.sqrt(MIXER_WEIGHT / _NOMINAL_LENGTH)
# The geometric series of an environment is summed to this residual.
_SUMMED = 1e-10
# GMRES does that with so many vectors, and so many restarts.
_KRYLOV = 40
_RESTARTS = 3


class Side(NamedTuple):
    """An environment up to a cut, what the state carries across that, and the averages after each site of a cell."""

    env: Array
    carried: Array
    means: list[Array]


def absorbed(centre: Array, env: Array, extend: Array, means: Array) -> tuple[Array, Array]:
    """Take a centre into an environment. Returns (the matrix that is left, new environment)."""
    identity = np.eye(centre.shape[2])[:, None].copy()
    _, rest, env = shift_centre(np.ascontiguousarray(centre), identity, env, extend, means, UNLIMITED)
    return rest[:, 0], env


def sides_of(cell: Cell, tensors: list[Array], terms: tuple[Terms, Terms]) -> tuple[Side, Side]:
    """The two halves of the infinite chain. `tensors` and `terms` are the operator's on the cell."""
    backward = list(map(mirrored_tensor, reversed(tensors)))
    roots, ones = cell.schmidt_values, np.ones(len(cell.schmidt_values))
    left = _side(cell.sites, tensors, terms[0], roots, ones)
    return left, _side(mirrored(cell.sites), backward, terms[1], ones, roots)


def _side(sites: State, tensors: list[Array], terms: Terms, near: Array, far: Array) -> Side:
    """`near` and `far` are the norms of the bond states to the left and to the right of the cut."""
    env, carried = infinite_env(sites, tensors, near, far), np.diag(near)
    means = [np.eye(count)[0] for count in terms.channels[1:]]
    for site, extend, mean in zip(sites, terms.extend, means, strict=True):
        carried, env = absorbed(np.tensordot(carried, site, 1), env, extend, mean)
    return Side(env, carried, means)


def infinite_env(sites: State, tensors: list[Array], near: Array, far: Array) -> Array:
    """The environment of infinitely many cells, up to a constant. Its last channel sums a geometric series."""
    from scipy.sparse.linalg import LinearOperator, gmres

    size, norms, identity = len(near), np.outer(near, near), np.eye(len(near))
    env = np.zeros((size, len(tensors[0]), size))
    env[:, 0] = np.diag(near**2)
    for _ in range(2):
        env[:, -1] = 0
        for site, tensor in zip(sites, tensors, strict=True):
            env = extend_element(env, site, tensor, site)
    env, weights = np.ascontiguousarray(env.transpose(1, 2, 0) / norms), (near * far) ** 2

    def less_its_image(entries: Array) -> Array:
        own = entries.reshape(size, size)
        return (own - carried_through(sites, own * norms) / norms + own.diagonal() @ weights * identity).ravel()

    if size > 1:
        series = LinearOperator((size**2, size**2), less_its_image, dtype=float)
        total, _ = gmres(series, env[-1].ravel(), restart=_KRYLOV, maxiter=_RESTARTS, atol=0.0, rtol=_SUMMED)
        env[-1] = total.reshape(size, size)
    env[0] = identity
    return env


def value_across(left_env: Array, cut: Array, right_env: Array) -> float:
    """The operator's value between two environments that meet in a normalised matrix."""
    return float(np.sum((cut.T @ left_env @ cut) * right_env[::-1]))


class Section(Chain):
    """`value` is what the sites add to the two environments alone."""

    def __init__(self, terms: tuple[Terms, Terms], left: Side, sites: State, right: Side, max_bond: int) -> None:
        """`sites` are right isometries, or nearly."""
        self.is_mirrored, self._both_terms, self.max_bond, self.mixer = False, terms, max_bond, MIXER
        cut, left_env = left.carried @ right.carried.T, left.env.copy()
        left_env[-1] -= value_across(left_env, cut / np.linalg.norm(cut), right.env) * left_env[0]
        self.sites = [np.tensordot(left.carried, sites[0], 1), *sites[1:-1], sites[-1] @ right.carried.T]
        self.envs = [left_env] * len(sites) + [right.env]
        self.means = [np.eye(channels)[0] for channels in terms[0].channels]
        self.half_sweep(self.shift)

    def half_sweep(self, update: Update, by_blocks: bool = False) -> None:
        """Update each pair of sites in turn, measure the operator, and turn round."""
        self._turn_round(self._pass(update), self.terms.extend[-1])

    def _turn_round(self, centre: Array, extend: Array) -> None:
        self.sites[-1] = np.ascontiguousarray(centre.T) / np.linalg.norm(centre)
        rest, whole = absorbed(centre, self.envs[-2], extend, np.zeros(len(self.envs[-1])))
        self.value = value_across(whole, rest, self.envs[-1])
        for backwards in (self.sites, self.envs, self.means):
            backwards.reverse()
        self.is_mirrored = not self.is_mirrored
