"""`sample_configurations` and `sample_trajectory`: drawing from a Solution."""

from collections.abc import Callable

import numpy as np

from mpo_builders import checks
from mpo_builders.tables import Array, tables_of
from mpo_builders.tables.balance import is_reversible

from ..results.solution import Solution, finite_eigenvector_of, left_tensors
from ..results.trajectory import Trajectory
from ..runtime.machine import require_memory
from ..stochastic.doob import padded, run_doob
from ..stochastic.events import by_jump, entries_of, flatten
from ..tensor.mps import State

_BATCH = 8192
# Multiplications between two chances of an interrupt.
_WORK_PER_BATCH = 2e8


def sample_configurations(solution: Solution, count: int = 1, *, seed: int = 0) -> Array:
    """Independent configurations from V², as [sample, site]. No Markov chain is involved."""
    return _draw(solution, checks.integer("count", count, 1), _generator(seed))


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(checks.integer("seed", seed, 0, 2**63 - 1))


def _checked(solution: Solution) -> Solution:
    if not isinstance(solution, Solution):
        raise TypeError(f"Sampling needs the Solution that solve returns, not {solution!r}.")
    return solution


def _draw(solution: Solution, count: int, random: np.random.Generator) -> Array:
    tables, vector = tables_of(_checked(solution).model), finite_eigenvector_of(solution)
    require_memory(10.0 * count * tables.L, f"Drawing {count:,} samples", "Draw fewer.")
    batches, missing = [], count
    while missing:
        batch = vector.among_images(vector.samples(min(missing, _BATCH), random), random)
        # A state at its bond limit keeps a trace of the empty chain.
        batches.append(batch[[tables.sector.contains(sample) for sample in batch]])
        missing -= len(batches[-1])
    return np.concatenate(batches)


def _guide(solution: Solution, random: np.random.Generator) -> tuple[Array, list[Array], list[Array], State]:
    """A first configuration, the rates and their derivatives in −s, and the state whose ratios multiply the rates."""
    tables, s = tables_of(solution.model), solution.s
    if is_reversible(tables, s):
        rates, slopes = [rule.hopping(s) for rule in tables.rules], [rule.activity(s) for rule in tables.rules]
        return _draw(solution, 1, random)[0], rates, slopes, solution.tensors
    initial = finite_eigenvector_of(solution).samples(1, random)[0]  # of the same image as the left vector
    rates, slopes = ([rule.tilted(s, power) for rule in tables.rules] for power in (0, 1))
    return initial, rates, slopes, left_tensors(solution)


def sample_trajectory(
    solution: Solution, t: float, *, seed: int = 0, progress: Callable[[int, int], None] | None = None
) -> Trajectory:
    """A history of length t that is typical of the solution's s-ensemble, in its stationary bulk.

    It starts from a sample of V² and follows the Doob dynamics, whose rates are exp(−s)·W(C→C')·l(C')/l(C)
    with l the left eigenvector.

    Args:
        solution: The result of `solve`.
        t: The length of the history.
        seed: The same seed gives the same history.
        progress: Called with the percentage done and 100.
    """
    t, random = checks.positive("t", t), _generator(seed)
    tables, s = tables_of(_checked(solution).model), solution.s
    if solution.level:
        raise ValueError("Only the leading level has a Doob dynamics. Give the result of solve, or solutions[0].")
    if tables.is_complexity:
        raise ValueError("Trajectories cannot be sampled under the complexity, whose rates are not local. Use clone.")
    needed = 80 * t * tables.L * max(abs(solution.activity), solution.escape_rate)
    needed += 8.0 * tables.L * tables.states * solution.bond_dimension**2
    require_memory(needed, f"A trajectory of length {t:g}", "Lower t.")
    initial, hopping, slopes, guide = _guide(solution, random)
    events = flatten(tables, hopping)
    matrices, bonds = padded(guide)
    spins, entries = initial.astype(np.int64), entries_of(events, initial)
    now, sign_changes, times, made = 0.0, 0, [], []
    size = int(np.clip(_WORK_PER_BATCH / (len(tables.patches) * (bonds.max() + 8) ** 2), 1, _BATCH))
    while now < t:
        batch_times, batch = np.empty(size), np.empty((size, 2), np.int32)
        count, now, flips = run_doob(events, matrices, bonds, spins, entries, now, t, random, batch_times, batch)
        times.append(batch_times[:count])
        made.append(batch[:count])
        sign_changes += flips
        if progress:
            progress(int(100 * now / t), 100)
    patches, jumps = np.concatenate(made).T
    weights = by_jump(slopes, hopping) / events.rates
    history = (
        np.concatenate(times),
        events.changed_sites[patches],
        events.changes[jumps].astype(np.int8),
        weights[jumps],
    )
    expected = solution.activity, solution.density
    return Trajectory(solution.model, s, solution.h, t, int(seed), initial, *history, *expected, sign_changes)
