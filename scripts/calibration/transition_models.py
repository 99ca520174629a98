"""Random small models, and the peaks of their susceptibility from dense matrices written from their rates."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from mps_ld import Move, NotEmpty, Sector

from .user_models import Dice, Listed, generator_of

HIGHEST_FIELD = 3.0
# Neighbouring fields are so close that their leading vectors differ by this weight at most.
INFIDELITY = 1e-3


class DensePeak(NamedTuple):
    """A local maximum of ψ″/L."""

    s: float
    height: float


def random_case(seed: int) -> tuple[Listed, float]:
    """A chain of spin flips, with hard or soft constraints, interactions, and one region or two. Then its h."""
    dice = Dice(5, seed)
    L, boundary = dice.pick(5, 6, 7, 7, 8), dice.pick("open", "facilitated", "periodic")
    constraint = dice.pick("any", "sum", "east", "free")
    softness = 1.0 if constraint == "free" else dice.pick(0, 0, dice.spread(1e-4, 0.3))
    coupling = dice.pick(0, 0, 1, 1) * dice.random.uniform(-3, 3) if softness < 1 else dice.random.uniform(-6, 6)
    boundary = "facilitated" if (constraint, boundary, softness) == ("east", "open", 0) else boundary
    split = dice.pick(L, L, int(dice.random.integers(2, L - 1)))
    densities = dice.random.uniform(0.05, 0.85, 2)
    speeds = 1.0, dice.pick(1.0, dice.spread(1e-3, 1))

    def rate(n: int, c: float) -> object:
        def factor(a: int, b: int) -> float:
            allowed = {"any": max(a, b), "sum": a + b, "east": a, "free": 0}[constraint] + softness
            return allowed / (1 + ((1 - c) / c * math.exp(-coupling * (a + b - 1))) ** (1 - 2 * n))

        return factor

    regions = [int(site >= split) for site in range(L)]
    moves = tuple(
        Move([site], (n,), (1 - n,), speeds[region], (site - 1, site + 1), rate(n, densities[region]))
        for (site, region), n in itertools.product(enumerate(regions), (0, 1))
    )
    sector = NotEmpty() if not softness and boundary != "facilitated" else Sector()
    traits = {constraint: True, "soft": 0 < softness < 1, "interacting": coupling, "two regions": split < L}
    label = ", ".join(trait for trait, has_it in traits.items() if has_it)
    return Listed(L, 2, boundary, sector, moves, label), dice.pick(0, -1, 1) * dice.spread(0.01, 1) + 0.0


def dense_peaks(model: Listed, h: float) -> list[DensePeak]:
    """Every local maximum of the susceptibility for |s| < 3, highest first, for moves of weight 1."""
    rates, diagonal, _ = generator_of(model, 0.0, h)  # type: ignore[misc]
    jumps = (rates * rates.T).sqrt().toarray()

    def solved(s: float) -> tuple[float, np.ndarray]:
        """ψ″/L by second-order perturbation theory, and the leading vector."""
        values, vectors = np.linalg.eigh(math.exp(-s) * jumps - np.diag(diagonal))
        # The leading vector is positive, whatever mixture with its partners under a symmetry LAPACK returns.
        is_top = values > values[-1] - 1e-11 * abs(values).max()
        leading = vectors[:, is_top] @ vectors[:, is_top].sum(axis=0)
        leading /= np.linalg.norm(leading)
        pushed = math.exp(-s) * jumps @ leading
        second_order = np.sum((pushed @ vectors[:, ~is_top]) ** 2 / (values[-1] - values[~is_top]))
        return (leading @ pushed + 2 * second_order) / model.L, leading

    small = np.geomspace(1e-7, 0.1, 37)
    points = {s: solved(s) for s in {*np.linspace(-HIGHEST_FIELD, HIGHEST_FIELD, 151).round(9), *small, *-small}}
    steps = list(itertools.pairwise(sorted(points)))
    while steps:
        low, high = steps.pop()
        if 1 - (points[low][1] @ points[high][1]) ** 2 > INFIDELITY and high - low > 1e-9 * abs(high):
            middle = (low + high) / 2
            points[middle] = solved(middle)
            steps += [(low, middle), (middle, high)]
    fields = sorted(points)
    heights, peaks = np.array([points[s][0] for s in fields]), []
    for place in np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:])):
        low, width = fields[place], fields[place + 2] - fields[place]
        best = minimize_scalar(lambda x: -solved(low + x * width)[0], bounds=(0, 1), options={"xatol": 1e-7})  # noqa: B023
        peaks.append(DensePeak(float(low + best.x * width), float(-best.fun)))
    return sorted(peaks, key=lambda peak: -peak.height)
