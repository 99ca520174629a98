"""The best product states of short periods, by Hartree iteration from random starts."""

import numpy as np

from mpo_builders.tables import Array
from mpo_builders.tables.bulk import width_of

from ...problem.infinite import InfiniteProblem

LONGEST_PERIOD = 6
# Hard constraints give each crystal a small basin.
_STARTS_PER_PERIOD = 24
_ITERATIONS = 24
# A site is updated with this chance. Neighbours that always move together can oscillate for ever.
_UPDATED_SHARE = 0.6
# A crystal is offered only if it beats all shorter periods by this share of a site's scale.
_CLEAR_GAIN = 1e-4


def periodic_product_states(problem: InfiniteProblem) -> list[Array]:
    """One period [site, state] of each product state that is longer than the model's cell, and beats all shorter."""
    cell, random = problem.cell, np.random.default_rng(0)
    periods = np.repeat(np.arange(cell.L, LONGEST_PERIOD + 1, cell.L), _STARTS_PER_PERIOD)
    if len(periods) <= _STARTS_PER_PERIOD:
        return []
    # The sites of all starts stand in one array, and each start's last site is followed by its first.
    firsts, width = np.cumsum(periods) - periods, width_of(cell)
    first, period = np.repeat(firsts, periods), np.repeat(periods, periods)
    neighbours = {offset: first + (np.arange(len(first)) - first + offset) % period for offset in range(-width, width)}
    operators = np.array(_padded(problem.tensors(cell.L)))  # [site of the cell, channel, channel, state, state]
    by_state = operators.transpose(0, 3, 4, 1, 2).copy()

    def environments(spins: Array) -> tuple[Array, Array, Array]:
        """[site, channel]: the open terms to its left and to its right. Then its mean [site, channel, channel]."""
        means = _contracted(spins, spins, by_state)
        left, right = means[neighbours[-width], 0], np.eye(means.shape[1])[np.full(len(spins), -1)]
        for distance in reversed(range(1, width)):
            left = np.einsum("na,nab->nb", left, means[neighbours[-distance]])
            right = np.einsum("nab,nb->na", means[neighbours[distance]], right)
        left[:, -1] = right[:, 0] = 0
        return left, right, means

    spins = np.sqrt(random.dirichlet(np.full(cell.states, 1 / cell.states), len(first)))
    for _ in range(_ITERATIONS):
        left, right, _ = environments(spins)
        moved = random.random(len(spins)) < _UPDATED_SHARE
        spins[moved] = abs(np.linalg.eigh(_contracted(left, right, operators)[moved])[1][:, :, -1])
    left, _, means = environments(spins)
    values = np.add.reduceat(np.einsum("na,na->n", left, means[:, :, -1]), firsts) / periods
    by_period = values.reshape(-1, _STARTS_PER_PERIOD)
    best = by_period.argmax(axis=1) + _STARTS_PER_PERIOD * np.arange(len(by_period))
    gains = values[best[1:]] - np.maximum.accumulate(values[best])[:-1]
    return [spins[firsts[each] :][: periods[each]] for each in best[1:][gains > _CLEAR_GAIN * problem.local_scale]]


def _contracted(first: Array, second: Array, tensors: Array) -> Array:
    """[site, :, :]: each site's two vectors, summed against the first two axes of its tensor in the cell."""
    cell, size = len(tensors), tensors.shape[-1]
    pairs = (first[:, :, None] * second[:, None]).reshape(len(first) // cell, cell, -1).swapaxes(0, 1)
    return (pairs @ tensors.reshape(cell, -1, size**2)).swapaxes(0, 1).reshape(-1, size, size)


def _padded(tensors: list[Array]) -> list[Array]:
    """MPO tensors with one number of channels. The last stays the last."""
    most = max(map(len, tensors))
    for axis in (0, 1):
        tensors = [np.insert(own, [own.shape[axis] - 1] * (most - own.shape[axis]), 0, axis) for own in tensors]
    return tensors
