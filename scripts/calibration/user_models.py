"""Random models as users might state them, each with an answer that shares no code with the package."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from mps_ld import FixedNumber, Model, Move, NotEmpty, Parity, Sector

LARGEST_SECTOR, LARGEST_DENSE = 5000, 500
DISORDERS = (0, 0, 0, 0.02, 0.3, 0.7, 1.5)
# Levels closer than this share of the operator's norm are one level to a diagonalisation.
UNRESOLVED = 1e-11


@dataclass(frozen=True, repr=False)
class Listed(Model):
    """Any model, as its list of moves."""

    L: int
    states: int
    boundary: str
    kept: Sector
    listed: tuple[Move, ...]
    label: str

    def __repr__(self) -> str:
        return f"{self.label} L={self.L} states={self.states} {self.boundary} {self.kept}"

    def moves(self) -> tuple[Move, ...]:
        return self.listed

    def sector(self) -> Sector:
        return self.kept


class Case(NamedTuple):
    """A point with its answer. `profile` is the density's, or None where the answer does not give it."""

    model: Model
    s: float
    h: float
    psi: float
    uncertainty: float
    gap: float
    profile: Any


class Dice:
    """Random choices, from one seed."""

    def __init__(self, *seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def pick(self, *options: Any) -> Any:
        return options[self.random.integers(len(options))]

    def spread(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return float(f"{np.exp(self.random.uniform(np.log(low), np.log(high))):.3g}")

    def field(self) -> float:
        return self.pick(-1, 1, 1) * self.pick(self.spread(0.003, 3), self.spread(0.3, 3), self.spread(0.3, 3))


def short_case(seed: int) -> Case:
    """Flips, hops and pair moves on a chain short enough to diagonalise."""
    dice = Dice(0, seed)
    kind = dice.pick(
        "flips", "facilitated flips", "hops", "hops", "few hops", "hops and pairs", "flips and hops", "any pairs"
    )
    while True:
        model = random_model(dice, kind)
        s, h = dice.field(), dice.pick(0.0, 0.0, round(dice.random.normal(0, 0.4), 3))
        if case := diagonalised(model, s, h):
            return case


def _local_moves(dice: Dice, kind: str, d: int) -> Iterator[tuple[tuple[int, ...], tuple[int, ...]]]:
    """Each reversible move once, as the states before and after."""
    if "flips" in kind:
        yield from (((a,), (b,)) for a, b in itertools.combinations(range(d), 2) if b == a + 1 or dice.pick(0, 1))
    for before, after in itertools.combinations(itertools.product(range(d), repeat=2), 2):
        change, both_change = sum(after) - sum(before), before[0] != after[0] and before[1] != after[1]
        is_wanted = ("hops" in kind and change == 0) or ("and pairs" in kind and abs(change) == 2 and both_change)
        if is_wanted or (kind == "any pairs" and dice.pick(0, 1)):
            yield before, after


def random_model(dice: Dice, kind: str, length: int = 0, disorders: tuple[float, ...] = DISORDERS) -> Listed:
    """A reversible model with moves of one kind, by default short enough to diagonalise."""
    random, d = dice.random, dice.pick(2, 2, 3)
    L = int(random.integers(6, 13 + 4 * (kind == "hops")) if d == 2 else random.integers(4, 9 + 2 * (kind == "hops")))
    L = int(random.integers(14, 31)) if kind == "few hops" else L
    L = length or L
    # Rings of three states with pair moves have so many channels that each would take minutes.
    boundary = dice.pick("open", "open", "facilitated", *["periodic"] * (d == 2 or kind.endswith("flips")))
    disorder, is_constrained = dice.pick(*disorders), dice.pick(True, True, False)
    is_mirrored, is_inverted = dice.pick(True, False), kind != "facilitated flips" and dice.pick(True, False, False)
    weights = dice.pick((1.0,), (1.0,), (1.0,), (0.0, 1.0), (0.5, 1.0, 2.0), (-1.0, 1.0))

    def symmetric(table: Any) -> Any:
        table = (table + table.T) / 2 if is_mirrored else table
        return (table + np.flip(table)) / 2 if is_inverted else table

    levels = symmetric(random.normal(0, 1, d)) + disorder * np.array(
        [symmetric(random.normal(0, 1, d)) for _ in range(L)]
    )
    coupling = symmetric(random.normal(0, dice.pick(0, 0.5, 1, 2), (d, d)))
    allowed = (
        np.exp(symmetric(random.uniform(dice.pick(-2, -5, -8), 0.5, (d, d)))) if is_constrained else np.ones((d, d))
    )
    if kind == "facilitated flips":
        allowed[0, 0] = 0
        allowed[0] *= dice.pick(1, 1, int(boundary == "open" or is_mirrored))

    def factor(before: Any, after: Any) -> Any:
        def constraint(a: int, b: int) -> float:
            old, new = (sum(coupling[pair] for pair in itertools.pairwise((a, *each, b))) for each in (before, after))
            return float(allowed[a, b] * math.exp((old - new) / 2))

        return constraint

    drawn: dict[Any, tuple[float, float]] = {}
    moves, speeds = [], np.exp(disorder * random.normal(0, 0.5, L))
    for ends in _local_moves(dice, kind, d):
        images = [np.array(ends)]
        images += [each[:, ::-1] for each in images] * is_mirrored
        images += [d - 1 - each for each in images] * is_inverted
        key = min(sorted(each.tolist()) for each in images)
        rate, weight = drawn.setdefault(str(key), (dice.spread(0.2, 3), dice.pick(*weights)))
        for before, after in (ends, ends[::-1]):
            width, constraint = len(before), factor(before, after)
            for first in range(L if boundary == "periodic" else L - width + 1):
                sites = [(first + step) % L for step in range(width)]
                climb = levels[sites, after].sum() - levels[sites, before].sum()
                own = float(rate * speeds[first] * math.exp(-climb / 2))
                moves.append(Move(sites, before, after, own, (first - 1, first + width), constraint, weight))
    sector = {
        "hops": FixedNumber(int(random.integers(1, L * (d - 1)))),
        "few hops": FixedNumber(dice.pick(2, 3)),
        "hops and pairs": Parity(odd=dice.pick(True, False)),
        "facilitated flips": Sector() if boundary == "facilitated" else NotEmpty(),
    }.get(kind, Sector())
    return Listed(L, d, boundary, sector, tuple(moves), f"{kind}, disorder {disorder}")


def diagonalised(model: Listed, s: float, h: float) -> Case | None:
    """The answer from the moves themselves; None if the sector is too large, or not connected."""
    if not (found := generator_of(model, s, h)):
        return None
    tilted, diagonal, occupations = found
    return _answer(model, s, h, (tilted * tilted.T).sqrt() - sparse.diags_array(diagonal), occupations)


def generator_of(model: Listed, s: float, h: float, connection: str = "weak") -> tuple[Any, Any, Any] | None:
    """The tilted rates, minus the diagonal, and the configurations."""
    L, d = model.L, model.states
    if not 1 < model.kept.size(L, d) <= LARGEST_SECTOR:
        return None
    places = d ** np.arange(L)
    every, kept = np.zeros((1, 0), int), model.kept
    for _ in range(L):
        every = np.vstack([np.column_stack([every, np.full(len(every), state)]) for state in range(d)])
        every = every[every.sum(axis=1) <= getattr(kept, "number", math.inf)]
    counts = every.sum(axis=1)
    fixed = counts % 2 == kept.odd if isinstance(kept, Parity) else counts == getattr(kept, "number", counts)
    every = every[fixed & (counts >= isinstance(kept, NotEmpty))]
    codes, size = every @ places, len(every)
    walls = every[:, [0, -1]] if model.boundary == "periodic" else np.full((size, 2), int(model.boundary != "open"))
    padded = np.hstack([every, walls])
    escape, entries = np.zeros(size), [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
    for sites, before, after, rate, (left, right), constraint, weight in model.listed:  # type: ignore[misc]
        sources = np.flatnonzero((every[:, sites] == before).all(axis=1))
        table = np.array([[constraint(a, b) for b in range(d)] for a in range(d)])
        rates = (
            rate * table[padded[sources, left], padded[sources, right % L if model.boundary == "periodic" else right]]
        )
        targets = np.searchsorted(codes, codes[sources] + np.subtract(after, before) @ places[sites])
        escape[sources] += rates
        entries.append(tuple(each[rates > 0] for each in (rates * math.exp(-s * weight), targets, sources)))
    values, *indices = map(np.concatenate, zip(*entries, strict=True))
    tilted = sparse.csr_array((values, indices), shape=(size, size))
    if connected_components(tilted, connection=connection)[0] > 1:
        return None
    return tilted, escape + h * every.sum(axis=1), every


def _answer(model: Model, s: float, h: float, matrix: Any, occupations: Any) -> Case | None:
    size, norm = matrix.shape[0], float(abs(matrix).sum(axis=1).max())
    if size <= LARGEST_DENSE:
        values, vectors = np.linalg.eigh(matrix.toarray())
    else:
        try:
            lifted = matrix + norm * sparse.identity(size)
            values, vectors = eigsh(lifted, 4, which="LA", v0=np.ones(size), ncv=48, tol=1e-15, maxiter=300)
        except sparse.linalg.ArpackNoConvergence:
            return None
        values = np.array([math.fsum(each * (matrix @ each)) / math.fsum(each**2) for each in vectors.T])
    # The leading vector is positive and has every symmetry, so only the levels that the flat vector sees compete.
    depths, shares = values.max() - values, vectors.sum(axis=0)
    is_top = depths <= UNRESOLVED * norm
    leading = vectors[:, is_top] @ shares[is_top]
    profile = leading**2 @ occupations / (leading @ leading)
    rivals = np.sort(depths[abs(shares) > 1e-3])
    gap = float(rivals[1]) if len(rivals) > 1 else float(depths.max())
    is_known = gap > UNRESOLVED * norm
    return Case(model, s, h, float(values.max()), 4e-15 * norm, gap, profile if is_known else None)


def long_case(seed: int) -> Case:
    """A long chain with an exact answer: one particle, or free fermions."""
    dice = Dice(1, seed)
    ring = dice.pick(False, False, False, True)
    L, disorder = round(dice.spread(20, 40 if ring else 150)), dice.pick(0, 0.05, 0.3, 0.7, 1.2)
    return dice.pick(_one_particle, _one_particle, _pairs, _glauber)(dice, L, ring, disorder)


def _one_particle(dice: Dice, L: int, ring: bool, disorder: float) -> Case:
    s, bonds = dice.field(), np.exp(dice.random.normal(0, dice.pick(0, 0.5) * (disorder > 0), L))
    levels, moves, matrix = dice.random.normal(0, disorder, L), [], np.zeros((L, L))
    for i in range(L - (not ring)):
        for source, target in ((i, (i + 1) % L), ((i + 1) % L, i)):
            rate = float(bonds[i] * math.exp((levels[source] - levels[target]) / 2))
            moves.append(Move((source, target), (1, 0), (0, 1), rate))
            matrix[target, source] += math.exp(-s) * bonds[i]
            matrix[source, source] -= rate
    model = Listed(L, 2, _boundary(ring), FixedNumber(1), tuple(moves), f"one particle, disorder {disorder}")
    case = _answer(model, s, 0.0, sparse.csr_array(matrix), np.eye(L))
    assert case
    return case


def _boundary(ring: bool) -> str:
    return "periodic" if ring else "open"


def _pairs(dice: Dice, L: int, ring: bool, disorder: float) -> Case:
    """Hops, and pairs that appear and vanish, on the free-fermion line of each bond."""
    s, h, odd = dice.field(), dice.pick(0.0, 0.0, round(dice.random.normal(0, 0.3), 3)), dice.pick(True, False)
    bias, speeds = dice.spread(0.1, 1), np.exp(dice.random.normal(0, disorder, L))
    k, k_prime, moves = speeds, bias * speeds, []
    for i in range(L - (not ring)):
        for before, rate in (((0, 1), (k + k_prime) / 2), ((1, 0), (k + k_prime) / 2), ((1, 1), k), ((0, 0), k_prime)):
            moves.append(Move((i, i + 1), before, (1 - before[0], 1 - before[1]), float(rate[i])))
    model = Listed(L, 2, _boundary(ring), Parity(odd), tuple(moves), f"free pairs, disorder {disorder}")
    return _free_fermions(model, s, h, k[: L - (not ring)], k_prime[: L - (not ring)], odd)


def _glauber(dice: Dice, L: int, ring: bool, disorder: float) -> Case:
    """Glauber's Ising chain with a speed for each spin. Its domain walls are the free pairs."""
    s, bias, speeds = dice.field(), math.tanh(2 * dice.spread(0.1, 1)), np.exp(dice.random.normal(0, disorder, L))

    def constraint(n: int) -> Any:
        return lambda a, b: 1 - bias * (2 * n - 1) * (a + b - 1)

    moves = [Move(i, n, 1 - n, float(speeds[i]), (i - 1, i + 1), constraint(n)) for i in range(L) for n in (0, 1)]
    model = Listed(L, 2, _boundary(ring), Sector(), tuple(moves), f"Glauber, disorder {disorder}")
    case = _free_fermions(model, s, 0.0, speeds * (1 + bias), speeds * (1 - bias), odd=False)
    return case._replace(profile=np.full(L, 0.5) if ring else None)


def _free_fermions(model: Listed, s: float, h: float, k: Any, k_prime: Any, odd: bool) -> Case:
    """The top level of one parity, by the method of Lieb, Schultz and Mattis, for bonds (i, i + 1)."""
    ring = model.boundary == "periodic"
    size = len(k) + (not ring)
    matrix = -h * np.eye(size)
    for i, (vanish, appear) in enumerate(zip(k, k_prime, strict=True)):
        j, sign = (i + 1) % size, -1 if i + 1 == size and not odd else 1
        hop, pair = math.exp(-s) * (vanish + appear) / 2, math.exp(-s) * math.sqrt(vanish * appear)
        matrix[[i, j], [i, j]] -= (vanish - appear) / 2
        matrix[i, j] += sign * (hop + pair)
        matrix[j, i] += sign * (hop - pair)
    left, energies, right = np.linalg.svd(-matrix)
    signs = np.ones(size)
    # The vacuum has the parity of the determinant. The other parity costs the cheapest excitation.
    signs[-1] = 1 if (np.linalg.det(left @ right) < 0) == odd else -1
    psi = (np.trace(matrix) + signs @ energies) / 2 - k_prime.sum()
    profile = (1 - np.einsum("ik,k,ki->i", left, signs, right)) / 2
    gap = float(energies[-2] + signs[-1] * energies[-1])
    return Case(model, s, h, float(psi), 1e-15 * size * float(energies[0]), gap, profile if gap > 1e-9 else None)
