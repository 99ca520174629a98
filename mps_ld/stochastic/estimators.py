"""From the replicas' records to (ψ, activity, escape rate, number), their errors, and the correction in ψ."""

import math

import numpy as np

from mpo_builders.tables import Array

from .replica import BLOCKS, Record, Schedule

# The share of a population correction that counts as error: blocks of finite length underestimate it.
_DOUBT = 0.3
# Blocks are joined for as long as the replicas' pooled Z keeps its relative variance below this.
_POOLED_VARIANCE = 0.02
_FALSE_ALARMS = 5e-4
# An average that would move by less than this share, if it were read later, has settled.
_SETTLED = 0.05
# A move counts past this many errors.
_CLEAR = 3.0
# Later ones fall at least by this ratio.
_SLOWEST_DECAY = 0.9
# They add up to this many geometric series.
_SLOWING = 1.5
# The correction is the first term of a series in 1/population. The rest matters once it is large beside both the
# error and ψ. Below that share of ψ, corrections of 2 to 3 errors left no bias in runs checked by DMRG.
_CORRECTION_IN_ERRORS = 2.0
_CORRECTION_IN_PSI = 0.01
_ROUNDING = 1e-9
FEWEST_ANCESTORS = 4
WIDEST_DISAGREEMENT = 3.0
DRIFTING = "the growth rate is still drifting; raise time or burn_in"


def _means(samples: Array) -> tuple[Array, Array]:
    """The means over the replicas, and their standard errors."""
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / math.sqrt(len(samples))


def _with_averages(psi: Array, records: list[Record]) -> Array:
    return np.column_stack([psi, [record.averages.mean(axis=0) for record in records]])


def _in_stretches(growth: Array) -> Array:
    """The growth of each replica over the longest stretches of blocks that can be pooled.

    Pooling misses the correlations that outlast a stretch, but in too long a one a single replica outweighs the rest.
    """
    widest = math.log1p(_POOLED_VARIANCE * len(growth))
    while growth.shape[1] % 2 == 0:
        joined = growth[:, ::2] + growth[:, 1::2]
        if joined.var(axis=0, ddof=1).mean() > widest:
            break
        growth = joined
    return growth


def corrected(records: list[Record], schedule: Schedule) -> tuple[Array, Array, float]:
    """Means with most of their bias of order 1/population removed, and jackknife errors.

    A population's Z is unbiased, and so is an average weighted by it; ln Z and a plain average are not.
    So the replicas are pooled by their Z, as if they had been one population.
    """
    from scipy.special import logsumexp, softmax

    growth, averages = np.array([each.growth[1:] for each in records]), np.array([each.averages for each in records])
    stretches = _in_stretches(growth)

    def pooled(chosen: Array) -> Array:
        shares = softmax(growth[chosen], axis=0)[:, :-1, None]
        psi = logsumexp(stretches[chosen], axis=0, b=1 / len(shares)).sum() / schedule.time
        return np.append(psi, (shares * averages[chosen]).sum(axis=0).mean(axis=0))

    every = np.arange(len(records))
    values = pooled(every)
    errors = (len(every) - 1) * _means(np.array([pooled(every != left_out) for left_out in every]))[1]
    corrections = values - _with_averages(growth.sum(axis=1) / schedule.time, records).mean(axis=0)
    return values, np.hypot(errors, _DOUBT * corrections), float(corrections[0])


def disagreement(records: list[Record]) -> float:
    """How far the replicas' ln Z spreads within a block. Past a few, one replica outweighs all others."""
    return float(np.std([record.growth[1:] for record in records], axis=0, ddof=1).mean())


def extrapolated(groups: list[list[Record]], sizes: list[int], schedule: Schedule) -> tuple[Array, Array, float]:
    """Straight lines in 1/time for each replica, then in 1/population (Guevara Hidalgo, Nemoto and Lecomte)."""
    times = schedule.burn_in + schedule.time * np.arange(BLOCKS + 1) / BLOCKS
    means = []
    for records in groups:
        log_z = np.array([record.growth.cumsum() for record in records]).T[times > 0]
        late = times[times > 0]
        means.append(_means(_with_averages(np.polyfit(1 / late, log_z / late[:, None], 1, w=late)[1], records)))
    values, errors = np.array(means).transpose(1, 0, 2)
    # The variance of an estimate falls as 1/population, which fixes the weights.
    intercept = np.polyfit(1 / np.array(sizes), np.eye(len(sizes)), 1, w=np.sqrt(sizes))[1]
    limit = intercept @ values
    return limit, np.sqrt(intercept**2 @ errors**2), float(limit[0] - values[0, 0])


def _is_not_zero(samples: Array, floor: Array | float) -> bool:
    """Whether any mean over the replicas lies further from 0 than chance and a floor allow."""
    from scipy.special import stdtrit

    means, errors = _means(samples)
    return bool(np.any(abs(means) > stdtrit(len(samples) - 1, 1 - _FALSE_ALARMS / 2) * errors + floor))


def is_drifting(records: list[Record]) -> bool:
    """Whether the growth rate differs between the two halves of the run."""
    halves = np.array([record.growth[1:].reshape(2, -1).sum(axis=1) for record in records])
    return _is_not_zero(halves[:, 1] - halves[:, 0], _ROUNDING * (1 + abs(halves).max()))


def still_to_move(records: list[Record]) -> Array:
    """How far the averages would yet move if they were read later, from how their moves have decayed."""
    (first, second), (_, noise) = _means(np.array([record.unsettled for record in records]))
    clear = np.sqrt(np.maximum(second**2 - (_CLEAR * noise) ** 2, 0))
    ratio = np.minimum(clear / np.maximum(abs(first), np.finfo(float).tiny + clear), _SLOWEST_DECAY)
    return _SLOWING * clear * ratio / (1 - ratio)


def is_unsettled(records: list[Record]) -> bool:
    """Whether the averages depend much on how late they are read, so that they belong to a history's end."""
    sizes = np.mean([abs(record.averages) for record in records], axis=(0, 1))
    return bool((still_to_move(records) > _SETTLED * sizes).any())


def ancestors_of(records: list[Record]) -> float:
    """The effective number of a population's ancestors, one lag back."""
    return float(np.mean([record.ancestors for record in records]))


def diagnosis(records: list[Record], clones: int, schedule: Schedule) -> str:
    """Either "ok", or why the errors understate the bias."""
    if (ancestors := ancestors_of(records)) < min(FEWEST_ANCESTORS, 0.75 * clones):
        return f"the ancestry has collapsed to {ancestors:.1f} of {clones} clones; raise clones"
    if (spread := disagreement(records)) > WIDEST_DISAGREEMENT:
        return f"the replicas disagree by {spread:.1f} in ln Z within a block; raise clones"
    if (jumps_per_clone := np.mean([record.jumps for record in records]) / clones) < 5:
        return f"a clone made only {jumps_per_clone:.1f} jumps; raise time"
    if is_drifting(records):
        return DRIFTING
    values, errors, correction = corrected(records, schedule)
    harmless = _CORRECTION_IN_ERRORS * errors[0], _CORRECTION_IN_PSI * abs(values[0]), _ROUNDING / schedule.time
    if abs(correction) > max(harmless):
        return f"the correction for a finite population is {abs(correction) / errors[0]:.1f} errors; raise clones"
    return "the averages have not settled; raise time" if is_unsettled(records) else "ok"
