"""A function of time, most often a sum of exponentials, and what is measured on it."""

import dataclasses
import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array, Patch, Rule, Tables
from mpo_builders.tables.balance import unbiased

from ...algorithms.result import Doubt, Stop

# The relaxation time is looked for up to this many times the last time that was asked for.
BEYOND = 30.0
# The search starts at this share of the fastest time.
_EARLIEST = 0.1
# Its strides are short, since a driven chain's function can oscillate.
_STRIDE = 1.2


class Curve(ABC):
    """A function of time that changes no faster than at the rate `fastest`."""

    fastest: float

    @abstractmethod
    def at(self, times: Array | float) -> Array:
        """The values."""

    def time_to_relax(self, latest: float) -> float:
        """When it first falls to 1/e of its value at 0; NaN if that is after `latest`."""
        from scipy.optimize import brentq

        goal, before = float(self.at(0.0)) / math.e, 0.0
        time = _EARLIEST / self.fastest if goal > 0 and self.fastest else math.inf
        while before < latest and math.isfinite(time):
            if self.at(time := min(time, latest)) <= goal:
                return float(brentq(lambda each: self.at(each) - goal, before, time, xtol=1e-12 * time))
            before, time = time, _STRIDE * time
        return math.nan


class Modes(Curve):
    """Σ weight·exp(−rate·t)."""

    def __init__(self, rates: Array, weights: Array) -> None:
        self.rates, self.weights, self.fastest = rates, weights, float(rates.max(initial=0))

    def at(self, times: Array | float) -> Array:
        return np.asarray(np.exp(-np.multiply.outer(times, self.rates)) @ self.weights)


class Decay(NamedTuple):
    """A curve, with the most that it may be off at the times asked for."""

    modes: Curve
    error: float
    stop: Stop = Stop.FINISHED
    bond_dimension: int = 0
    doubts: frozenset[Doubt] = frozenset()


def checked_times(times: Array, modes: Curve) -> Array:
    """The times asked for, and the relaxation time."""
    return np.append(times, np.nan_to_num(modes.time_to_relax(BEYOND * times.max())))


def until_it_changes(tables: Tables, site: int) -> Tables:
    """The dynamics in which a change of one site ends the history. At h = 1 its generator gives the persistence."""
    tables, d = unbiased(tables), tables.states
    rules = [dataclasses.replace(rule, integrand=np.zeros(rule.integrand.shape)) for rule in tables.rules]
    patches = []
    for sites, number in tables.patches:
        if site in sites[: (rule := rules[number]).changed]:
            number = len(rules)
            # A patch's moves all change each of its first sites.
            rules.append(Rule(rule.changed, rule.weights, 0 * rule.layers, rule.escape))
        patches.append(Patch(sites, number))
    return Tables(tables.L, d, tables.sector, tuple(rules), tuple(patches))
