"""A model as plain tables: the one form that the MPO, the sparse matrix and the simulations read.

A *patch* gathers all moves that change the same sites. Its *rule* holds their rates, indexed
[after, before, context]: `after` and `before` number the states of the changed sites and `context`
those of the sites that are only read, the first site as the most significant digit. A term of the
integrand is a patch that changes no site. Patches with equal rates share one rule.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..checks import MAX_FIELD
from ..sectors import NotEmpty, Sector

Array = NDArray[Any]  # of float64, unless it holds indices
Result = TypeVar("Result")

# A configuration that is listed has a code of at most this many bits.
CODE_BITS = 62


@dataclass(frozen=True, eq=False)
class Rule:
    """The rates of one kind of patch."""

    changed: int  # how many of the patch's sites change; they come first
    weights: Array  # [layer]: what a jump adds to the observable
    layers: Array  # [layer, after, before, context]: the rates of the moves with that weight
    integrand: Array  # [before, context]
    entropy_field: float = 0.0
    complexity: bool = False  # a jump adds ln W, and whoever knows the whole escape rate r must subtract ln r

    @cached_property
    def rates(self) -> Array:
        """Untilted rates [after, before, context]."""
        return self.layers.sum(axis=0)

    @cached_property
    def escape(self) -> Array:
        """Escape rate [before, context]."""
        return np.asarray(self.rates.sum(axis=0))

    def tilted(self, s: float, power: int = 0) -> Array:
        """The rates times exp(−s·weight), or its `power`-th derivative with respect to −s."""
        if self.complexity:
            logs = np.log(self.rates, out=np.zeros(self.rates.shape), where=self.rates > 0)
            tilted = self.rates * logs**power * np.exp(-s * logs)
        else:
            factors = self.weights**power * np.exp(-s * self.weights)
            tilted = (factors[:, None, None, None] * self.layers).sum(axis=0)
        if self.entropy_field:
            ratios = np.divide(
                self.rates.transpose(1, 0, 2), self.rates, out=np.ones(tilted.shape), where=self.rates > 0
            )
            tilted *= ratios**self.entropy_field
        return tilted

    def hopping(self, s: float) -> Array:
        """The off-diagonal part of the symmetrised operator."""
        root = np.sqrt(self.tilted(s))
        return np.asarray(root * root.transpose(1, 0, 2))

    def activity(self, s: float) -> Array:
        """The derivative of `hopping` with respect to −s."""
        tilted = self.tilted(s)
        weight = np.divide(self.tilted(s, 1), tilted, out=np.zeros_like(tilted), where=tilted > 0)
        return self.hopping(s) * (weight + weight.transpose(1, 0, 2)) / 2

    def cost(self, h: float) -> Array:
        """Minus the diagonal of the tilted operator, [before, context]."""
        return self.escape + h * self.integrand


class Patch(NamedTuple):
    """A rule placed on sites."""

    sites: tuple[int, ...]
    rule: int


@dataclass(frozen=True, eq=False)
class Tables:
    """All patches of a model."""

    L: int
    states: int
    sector: Sector
    rules: tuple[Rule, ...]
    patches: tuple[Patch, ...]
    memo: dict[str, Any] = field(default_factory=dict, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("L", "states", "sector", "rules", "patches")}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, memo={})

    @cached_property
    def weight_range(self) -> tuple[float, float]:
        """The least and the greatest weight of a move."""
        weights = [weight for rule in self.rules for weight in rule.weights.tolist()]
        return (min(weights), max(weights)) if weights else (1.0, 1.0)

    @cached_property
    def is_complexity(self) -> bool:
        """Whether s is conjugate to the complexity, which is not a sum of local terms."""
        return any(rule.complexity for rule in self.rules)

    @property
    def is_absorbing(self) -> bool:
        """Whether a move into the empty chain ends a history."""
        return isinstance(self.sector, NotEmpty) and self.sector.absorbing

    @property
    def sector_size(self) -> float:
        """How many configurations the sector holds, or inf on a chain too long to list them."""
        return self.sector.size(self.L, self.states) if self.L <= CODE_BITS else math.inf

    @cached_property
    def uses(self) -> NDArray[np.int64]:
        """How many patches use each rule."""
        return np.bincount([patch.rule for patch in self.patches], minlength=len(self.rules))

    @cached_property
    def unit(self) -> float:
        """The typical rate, for each site that it changes, of a patch's slowest move and its reverse together."""
        speeds = []
        for rule in self.rules:
            both = (rule.rates + rule.rates.transpose(1, 0, 2)).reshape(-1, rule.rates.shape[2])
            typical = [np.sort(row[row > 0])[np.count_nonzero(row) // 2] for row in both[both.any(axis=1)]]
            speeds.append(min(typical) / rule.changed if typical else 0.0)
        each = np.sort(np.repeat(speeds, self.uses))
        return float(each[each > 0][np.count_nonzero(each) // 2]) if each.any() else 1.0

    @property
    def weight_scale(self) -> float:
        """The most that a jump adds to the observable, or 1 if none adds anything. Its inverse is the unit of s."""
        return max(map(abs, self.weight_range)) or 1.0

    def can_favour_quiet(self, s: float, h: float) -> bool:
        """Whether the fields can favour a quiet phase over the one that continues equilibrium."""
        return h != 0 or max(s * weight for weight in self.weight_range) > 0

    def require_field(self, s: float) -> None:
        """Refuse an s whose factor on some move would overflow."""
        if (largest := max(abs(s * weight) for weight in self.weight_range)) > 4 * MAX_FIELD:
            raise ValueError(f"s times a move's weight reaches {largest:g}; the limit is {4 * MAX_FIELD:g}. Lower one.")

    def norm_bound(self, s: float, h: float, symmetrised: bool = True) -> float:
        """An upper bound on the norm of the tilted generator."""
        jumps = [rule.hopping(s) if symmetrised else rule.tilted(s) for rule in self.rules]
        norms = [(own.sum(axis=0) + abs(rule.cost(h))).max() for own, rule in zip(jumps, self.rules, strict=True)]
        return float(np.dot(norms, self.uses))


def memoised(function: Callable[[Tables], Result]) -> Callable[[Tables], Result]:
    """Keep a function's result with the tables, so that it lives exactly as long as they do."""

    @wraps(function)
    def lookup(tables: Tables) -> Result:
        if function.__name__ not in tables.memo:
            tables.memo[function.__name__] = function(tables)
        result: Result = tables.memo[function.__name__]
        return result

    return lookup


def digits(index: int, count: int, states: int) -> tuple[int, ...]:
    """The states of `count` sites from their joint index."""
    return tuple(index // states**place % states for place in reversed(range(count)))


def describe_move(tables: Tables, patch: Patch, after: int, before: int, context: int) -> str:
    """One entry of a patch's rates, in words."""
    changed = tables.rules[patch.rule].changed
    read = patch.sites[changed:]

    def word(index: int, count: int) -> str:
        return ",".join(map(str, digits(index, count, tables.states)))

    text = f"{word(before, changed)} → {word(after, changed)} on sites {list(patch.sites[:changed])}"
    return f"{text} with sites {list(read)} in {word(context, len(read))}" if read else text


def one_way_move(tables: Tables, patch: Patch, rates: Array) -> str:
    """A move that the patch's `rates` allow in one direction only, in words; empty if there is none."""
    one_way = np.argwhere((rates > 0) & (rates.transpose(1, 0, 2) == 0))
    return describe_move(tables, patch, *one_way[0].tolist()) if len(one_way) else ""
