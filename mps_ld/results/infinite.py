"""What a solve of an infinite chain returns."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpo_builders import checks
from mpo_builders.statement import Model, is_infinite
from mpo_builders.tables import Array
from mpo_builders.tables.balance import is_reversible, unbiased
from mpo_builders.tables.bulk import rates_of
from mpo_builders.tables.observable import Weight, observable_of

from ..algorithms.result import Result
from ..problem.infinite import InfiniteProblem, ring_of
from ..problem.settings import Settings
from ..runtime.defaults import MOMENTA
from ..runtime.threads import blas_threads
from ..search.infinite.starts import equilibrium_cell, window_for
from ..tensor.cell import Cell, correlation_length, period_of, schmidt_bases
from ..tensor.dense import renyi_entropy
from .arguments import SiteFunction, at_momenta, checked_pattern, values_of
from .eigenvectors.cell import UniformMps
from .solution import Solution

_DEFAULT_DISTANCES = 101
# A pattern costs a step for each site that it spans.
_FURTHEST_SITE = 100_000


def _only_if_finite(name: str, instead: str) -> Any:
    def refuse(solution: Solution) -> None:
        raise ValueError(f"{name} has no meaning at L = inf. Use {instead}, or a finite L.")

    return property(refuse, doc=f"Refused: use {instead}.")


class InfiniteSolution(Solution):
    """ψ per site of an infinite chain, with its state as a uniform MPS. `error` is per site too.

    Where the state breaks a symmetry, averages are over all its images, as on a long ring. The entanglement and the
    correlation length are those of one image.
    """

    psi = _only_if_finite("The whole chain's psi", "psi_per_site")
    state = _only_if_finite("A quimb state", "tensors")
    left_state = _only_if_finite("left_state", "tensors")
    right_state = _only_if_finite("right_state", "tensors")
    variance = _only_if_finite("The whole chain's variance", "error")
    density_profile = _only_if_finite("density_profile", "density or site_probabilities")
    final_density_profile = _only_if_finite("final_density_profile", "density")
    activity_profile = _only_if_finite("activity_profile", "activity")
    escape_rate_profile = _only_if_finite("escape_rate_profile", "escape_rate")
    entanglement_profile = _only_if_finite("entanglement_profile", "entanglement")
    renyi_profile = _only_if_finite("renyi_profile", "schmidt_values")
    number_distribution = _only_if_finite("number_distribution", "density and structure_factor(0)")
    doob_rates = doob_potential = _leading = _only_if_finite("The Doob dynamics of a configuration", "tensors")

    def __init__(
        self, model: Model, s: float, h: float, settings: Settings, outcome: Result[Cell], seconds: float
    ) -> None:
        self.model, self.s, self.h = model, s, h
        self.error, self.sweeps, self.seconds = outcome.error, outcome.sweeps, seconds
        self._settings, self._result = settings, outcome

    def __repr__(self) -> str:
        fields = f"s={self.s:g}" + (f", h={self.h:g}" if self.h else "")
        value = f"psi_per_site={self.psi_per_site:.12g}, error={self.error:.1e}"
        return f"InfiniteSolution({self.model}, {fields}, {value}, status={self.status!r})"

    @property
    def _uniform(self) -> UniformMps:
        own: UniformMps = self._eigenvector
        return own

    @property
    def psi_per_site(self) -> float:
        """The limit of ψ/L."""
        return self._result.value

    @property
    def tensors(self) -> list[Array]:
        """Right isometries [left, state, right] that repeat for ever. They span several unit cells."""
        return [site.copy() for site in self._uniform.state]

    @cached_property
    def unit_cell(self) -> int:
        """After how many sites the state repeats."""
        return period_of(self._uniform.probabilities, rates_of(self.model).L)

    @property
    def site_probabilities(self) -> Array:
        """The distribution of each site's state in one image, [unit_cell, states]."""
        probabilities = self._uniform.probabilities
        return probabilities.reshape(-1, self.unit_cell, probabilities.shape[1]).mean(axis=0)

    def _per_site(self, place: int) -> float:
        with blas_threads.single():
            return float(self._uniform.per_site[place])

    @property
    def activity(self) -> float:
        """Jumps per site and unit time, each counted with its weight."""
        return self._per_site(0)

    @property
    def escape_rate(self) -> float:
        """The mean escape rate per site."""
        return self._per_site(1)

    @property
    def integrand(self) -> float:
        """The mean per site of the function that h is conjugate to."""
        return self._per_site(2)

    @property
    def density(self) -> float:
        """⟨n⟩ per site."""
        return self._uniform.mean(values_of(None, self._states))

    @cached_property
    def phase(self) -> str:
        """ "inactive" if the escape rate is under half its equilibrium value, otherwise "active"."""
        rates = unbiased(rates_of(self.model))
        if not is_reversible(ring_of(rates), 0.0):
            return "unknown"
        equilibrium = equilibrium_cell(InfiniteProblem.pose(rates, 0.0, 0.0, self._settings), window_for(rates.L))
        typical = UniformMps(self.model, 0.0, 0.0, equilibrium).per_site[1]
        return "inactive" if self.escape_rate < typical / 2 else "active"

    def correlation(self, distances: Any = None, *, function: SiteFunction | None = None) -> Any:
        """⟨n_i n_(i+r)⟩ − ⟨n⟩² at one distance r or several, by default 0 to 100, as a mean over i.

        A `function` of a site's state takes the place of n.
        """
        distances = range(_DEFAULT_DISTANCES) if distances is None else distances
        listed, own = distances if checks.is_several(distances) else [distances], values_of(function, self._states)
        wanted = [abs(checks.integer("A distance", each, -checks.MAX_SITES, checks.MAX_SITES)) for each in listed]
        with blas_threads.single():
            values = self._uniform.pair_moments(own, max(wanted, default=0))[wanted] - self._uniform.mean(own) ** 2
        return values if checks.is_several(distances) else float(values[0])

    def structure_factor(self, q: ArrayLike | None = None) -> Any:
        """The limit on long rings, at one q or several; by default at 33 from 0 to π. A Bragg peak is infinite."""
        momenta = np.linspace(0, math.pi, MOMENTA) if q is None else q
        with blas_threads.single():
            return at_momenta(lambda own: self._uniform.structure_factor(own, self.unit_cell), momenta)

    def probability(self, pattern: Mapping[int, int]) -> float:
        """That some sites are in given states: `{0: 1, 1: 0, 2: 1}`."""
        return self._probability(self._uniform, checked_pattern(pattern, -_FURTHEST_SITE, _FURTHEST_SITE, self._states))

    def jump_rate(self, weight: Weight) -> float:
        """The mean rate per site of any jump observable that repeats along the chain."""
        observable = observable_of(self.model, self.s, weight)
        if isinstance(weight, str):
            raise ValueError('The complexity has no limit per site. Use a finite L, and method="exact".')
        with blas_threads.single():
            return self._uniform.jump_rate(observable)

    @cached_property
    def correlation_length(self) -> float:
        """The length in sites over which the slowest correlation decays by a factor e. A finite bond shortens it."""
        with blas_threads.single():
            return correlation_length(self._uniform.held)

    @cached_property
    def _schmidt_spectra(self) -> list[Array]:
        with blas_threads.single():
            bases = schmidt_bases(self._uniform.held.sites, np.diag(self._uniform.held.schmidt_values**2))
        return [np.sqrt(weights[weights > 0] / weights[weights > 0].sum()) for weights, _ in bases]

    def schmidt_values(self, bond: int = 0) -> Array:
        """The Schmidt values between sites `bond` and `bond` + 1, descending. Their squares sum to 1."""
        place = checks.integer("bond", bond, -checks.MAX_SITES) % self.unit_cell
        return self._schmidt_spectra[(place + 1) % len(self._schmidt_spectra)].copy()

    @property
    def entanglement(self) -> float:
        """The von Neumann entropy of a cut in nats, as a mean over the unit cell."""
        return math.fsum(renyi_entropy(self.schmidt_values(bond), 1) for bond in range(self.unit_cell)) / self.unit_cell


def solution_from(
    model: Model, s: float, h: float, settings: Settings, result: Result[Any], seconds: float
) -> Solution:
    """Of the class that the model calls for."""
    return (InfiniteSolution if is_infinite(model) else Solution)(model, s, h, settings, result, seconds)
