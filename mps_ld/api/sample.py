"""`sample_configurations` and `sample_trajectory`: drawing from a Solution."""

from collections.abc import Callable

import numpy as np

from mpo_builders import checks
from mpo_builders.tables import Array, tables_of
from mpo_builders.tables.balance import find_balance

from ..results.solution import Solution
from ..results.trajectory import Trajectory
from ..runtime.machine import require_memory
from ..stochastic.doob import padded, perfect_samples, run_doob
from ..stochastic.events import by_jump, entries_of, flatten

_BATCH = 8192
# Multiplications between two chances of an interrupt.
_WORK_PER_BATCH = 2e8


def sample_configurations(solution: Solution, count: int = 1, *, seed: int = 0) -> Array:
    """Independent configurations from V², as [sample, site]. No Markov chain is involved."""
    return _draw(solution, checks.integer("count", count, 1), _generator(seed))


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(checks.integer("seed", seed, 0, 2**63 - 1))


def _draw(solution: Solution, count: int, random: np.random.Generator) -> Array:
    if not isinstance(solution, Solution):
        raise TypeError(f"Sampling needs the Solution that solve returns, not {solution!r}.")
    tables, held = tables_of(solution.model), solution.vectors
    require_memory(10.0 * count * tables.L, f"Drawing {count:,} samples", "Draw fewer.")
    if held:
        weights = abs(held.left * held.right)
        return held.basis.configurations(random.choice(len(weights), count, p=weights / weights.sum())).astype(np.int8)
    state, batches, missing = solution.tensors, [], count
    while missing:
        batch = perfect_samples(state, min(missing, _BATCH), random)
        # A state at its bond limit keeps a trace of the empty chain.
        batches.append(batch[[tables.sector.contains(sample) for sample in batch]])
        missing -= len(batches[-1])
    return np.concatenate(batches)


def sample_trajectory(
    solution: Solution, t: float, *, seed: int = 0, progress: Callable[[int, int], None] | None = None
) -> Trajectory:
    """A history of length t that is typical of the solution's s-ensemble, in its stationary bulk.

    It starts from a sample of V² and follows the Doob dynamics, whose rates are exp(−s)·W(C→C')·l(C')/l(C)
    with l = V/√P_eq.

    Args:
        solution: The result of `solve`.
        t: The length of the history.
        seed: The same seed gives the same history.
        progress: Called with the percentage done and 100.
    """
    t, random = checks.positive("t", t), _generator(seed)
    initial = _draw(solution, 1, random)[0]
    tables, s = tables_of(solution.model), solution.s
    if solution.level:
        raise ValueError("Only the leading level has a Doob dynamics. Give the result of solve, or solutions[0].")
    if isinstance(reason := find_balance(tables, s), str):
        raise ValueError(f"Trajectories can be sampled only with detailed balance, but {reason}.")
    needed = 80 * t * tables.L * max(abs(solution.activity), solution.escape_rate)
    needed += 8.0 * tables.L * tables.states * solution.bond_dimension**2
    require_memory(needed, f"A trajectory of length {t:g}", "Lower t.")
    hopping = [rule.hopping(s) for rule in tables.rules]
    events = flatten(tables, hopping)
    matrices, bonds = padded(solution.tensors)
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
    weights = by_jump([rule.activity(s) for rule in tables.rules], hopping) / events.rates
    history = (
        np.concatenate(times),
        events.changed_sites[patches],
        events.changes[jumps].astype(np.int8),
        weights[jumps],
    )
    expected = solution.activity, solution.density
    return Trajectory(solution.model, s, solution.h, t, int(seed), initial, *history, *expected, sign_changes)
