"""The Doob dynamics of an MPS, whose histories are typical of the s-ensemble."""

import math

import numpy as np

from mpo_builders.tables import Array

from ..runtime.compiled import compiled, leaf
from ..tensor.mps import State
from .events import Events


def padded(state: State) -> tuple[Array, Array]:
    """The state as one array [site, spin, left, right], and the size of each bond."""
    bonds = np.array([*map(len, state), 1])
    matrices = np.zeros((len(state), state[0].shape[1], bonds.max(), bonds.max()))
    for target, site in zip(matrices, state, strict=True):
        target[:, : site.shape[0], : site.shape[2]] = site.transpose(1, 0, 2)
    return matrices, bonds


@leaf
def _through(row: Array, matrix: Array, left: int, right: int, result: Array) -> None:
    for column in range(right):
        result[column] = 0.0
    for entry in range(left):
        factor = row[entry]
        for column in range(right):
            result[column] += factor * matrix[entry, column]


@leaf
def _normalise(vector: Array, size: int) -> float:
    weight = 0.0
    for entry in range(size):
        weight += vector[entry] ** 2
    norm = math.sqrt(weight)
    for entry in range(size):
        vector[entry] /= norm
    return norm


@leaf
def _refresh(
    matrices: Array, bonds: Array, spins: Array, first: int, last: int, partial: tuple[Array, Array, Array]
) -> None:
    """Bring the partial products up to date after a change on sites `first` to `last`. The rest still hold."""
    left_rows, right_rows, norms = partial
    for site in range(first, len(spins)):
        _through(left_rows[site], matrices[site, spins[site]], bonds[site], bonds[site + 1], left_rows[site + 1])
        norms[site] = _normalise(left_rows[site + 1], bonds[site + 1])
    for site in range(last, -1, -1):
        matrix = matrices[site, spins[site]]
        for entry in range(bonds[site]):
            total = 0.0
            for column in range(bonds[site + 1]):
                total += matrix[entry, column] * right_rows[site + 1, column]
            right_rows[site, entry] = total
        _normalise(right_rows[site], bonds[site])


@compiled
def run_doob(
    events: Events,
    matrices: Array,
    bonds: Array,
    spins: Array,
    entries: Array,
    now: float,
    end: float,
    random: np.random.Generator,
    times: Array,
    made: Array,
) -> tuple[int, float, int]:
    """Jump at the rates hopping·|V(C')/V(C)| until `end`, or until `times` is full.

    Each jump's (patch, number in the events) goes to `made`. Returns (jumps, time reached, jumps that
    changed the sign of V). Taking the modulus keeps the process reversible for V², whatever truncation
    has done to the smallest amplitudes.
    """
    _, changed_sites, first_reader, readers, first_jump, rates, changes = events
    L, size = len(spins), matrices.shape[2]
    partial = left_rows, right_rows, norms = np.ones((L + 1, size)), np.ones((L + 1, size)), np.ones(L)
    row, spare, most = np.empty(size), np.empty(size), 1
    for entry in range(len(first_jump) - 1):
        most = max(most, first_jump[entry + 1] - first_jump[entry])
    options, signed = np.empty((len(entries) * most, 4), np.int64), np.empty(len(entries) * most)
    first, last, flips = 0, L - 1, 0
    for count in range(len(times)):
        _refresh(matrices, bonds, spins, first, last, partial)
        found, total = 0, 0.0
        for patch in range(len(entries)):
            for jump in range(first_jump[entries[patch]], first_jump[entries[patch] + 1]):
                first = last = changed_sites[patch, 0]
                for place in range(1, changes.shape[1]):
                    last = max(last, changed_sites[patch, place])
                for entry in range(bonds[first]):
                    row[entry] = left_rows[first, entry]
                for site in range(first, last + 1):
                    spin = spins[site]
                    for place in range(changes.shape[1]):
                        spin += changes[jump, place] * (changed_sites[patch, place] == site)
                    _through(row, matrices[site, spin], bonds[site], bonds[site + 1], spare)
                    for entry in range(bonds[site + 1]):
                        row[entry] = spare[entry] / norms[site]
                new = old = 0.0
                for entry in range(bonds[last + 1]):
                    new += row[entry] * right_rows[last + 1, entry]
                    old += left_rows[last + 1, entry] * right_rows[last + 1, entry]
                signed[found] = rates[jump] * new / old
                options[found, 0], options[found, 1], options[found, 2], options[found, 3] = patch, jump, first, last
                total += abs(signed[found])
                found += 1
        now += random.standard_exponential() / total
        if not now < end:
            return count, end, flips
        target, choice = random.random() * total, 0
        for option in range(found):
            if signed[option] != 0 and target >= 0:
                target, choice = target - abs(signed[option]), option
        patch, jump, first, last = options[choice, 0], options[choice, 1], options[choice, 2], options[choice, 3]
        times[count], made[count, 0], made[count, 1] = now, patch, jump
        flips += signed[choice] < 0
        for place in range(changes.shape[1]):
            if changes[jump, place]:
                site = changed_sites[patch, place]
                spins[site] += changes[jump, place]
                for reader in range(first_reader[site], first_reader[site + 1]):
                    entries[readers[reader, 0]] += changes[jump, place] * readers[reader, 1]
    return len(times), now, flips
