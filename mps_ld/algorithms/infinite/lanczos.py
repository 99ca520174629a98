"""The lowest eigenvalue of several Hermitian operators at once, by Lanczos's recurrence. No vector is kept."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from mpo_builders.tables import Array

from ...runtime.time_limit import require_time


@dataclass(frozen=True)
class Lanczos:
    """When the recurrence ends."""

    rtol: float  # at a fall of less than this share of the value since the last look
    rounding: float  # or of less than this
    first_look: int = 16  # steps
    growth: float = 1.3  # of the steps, from one look to the next
    max_steps: int = 3000
    safety: float = 10.0  # what is left to fall after that many, over the last fall


def lowest_eigenvalues(
    apply: Callable[[Array, Array], Array], size: int, enough: Array, settings: Lanczos
) -> tuple[Array, Array]:
    """Upper bounds and their errors. `apply` takes the numbers of some operators, and a column for each.

    A fall of `enough`, which has an entry for each, also ends it. The start is random, so it has a part in every
    symmetry sector.
    """
    start = np.random.default_rng(0).standard_normal(2 * size).view(complex)
    count = len(enough)
    active, vectors = np.arange(count), np.outer(start / np.linalg.norm(start), np.ones(count))
    previous, (diagonal, beside) = np.zeros_like(vectors), np.zeros((2, count, settings.max_steps + 1))
    values, errors, look = np.full(count, math.inf), np.full(count, math.inf), settings.first_look
    for step in range(1, settings.max_steps + 1):
        require_time()
        images = apply(active, vectors) - beside[active, step - 1] * previous
        diagonal[active, step] = entries = np.sum(vectors.conj() * images, axis=0).real
        images -= entries * vectors
        beside[active, step] = links = np.linalg.norm(images, axis=0)
        is_done, is_due = links <= settings.rounding, step in (look, settings.max_steps)
        for place in np.flatnonzero(is_done | is_due).tolist():
            own = active[place]
            (value,) = eigvalsh_tridiagonal(diagonal[own, 1 : step + 1], beside[own, 1:step], "i", (0, 0))
            values[own], errors[own] = value, 0.0 if is_done[place] else abs(values[own] - value)
            is_done[place] = errors[own] <= max(settings.rtol * abs(value), settings.rounding, enough[own])
        look = math.ceil(settings.growth * look) if is_due else look
        if not len(active := active[~is_done]):
            break
        previous, vectors = vectors[:, ~is_done], images[:, ~is_done] / links[~is_done]
    errors[active] *= settings.safety
    return values, errors
