"""A peak of ψ″ by splitting the steps around it, where there is no subspace of states to take it from."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from mpo_builders.tables import Array

from .curve import SHARE_OF_BOUND, Curve, Mesh

# A polynomial describes a peak once the steps beside it reach this share of its height.
_SMOOTH = 0.8
# It passes through the activity at this many points.
_POINTS = 6
# The error over the disagreement of successive fits, which share all their points but one.
_MISFIT_FACTOR = 4.0
# Two estimates can agree by chance, so the error is at least this share of the tolerance.
UNSEEN = 0.05


class Peak(NamedTuple):
    """A local maximum of ψ″."""

    s_c: float
    error: float
    height: float  # a lower bound, unless it is resolved
    is_resolved: bool
    gap: float = math.nan  # between the two competing states


def peak_on_mesh(curve: Curve, low: float, high: float, precision: float, needs_height: bool) -> Peak | None:
    """The highest peak between two fields. One narrower than the precision is resolved only if it `needs_height`."""
    fits: list[Peak] = []
    earlier = None
    while (top := top_step(mesh := curve.mesh, low, high)) is not None:
        near, widths, means = slice(top - 1, top + 2), mesh.widths, mesh.means
        tolerance = precision * max(abs(mesh.s[top : top + 2].mean()), widths[top])
        if means[near].min() > _SMOOTH * means[top] and (found := _maximum_of_polynomial(mesh, top)):
            s_c, height, misfit, noise = found
            # One fit's own misfit can vanish by chance, so the fit on the mesh before must agree too.
            misfit = max(misfit, widths[top] if earlier is None else abs(s_c - earlier))
            fits.append(
                Peak(
                    earlier := s_c, _MISFIT_FACTOR * misfit + noise + UNSEEN * min(tolerance, widths[top]), height, True
                )
            )
            if fits[-1].error < tolerance or noise > misfit or curve.is_full:
                break
        elif (widths[top] < tolerance and not needs_height) or mesh.mean_errors[top] > means[top] / 2 or curve.is_full:
            fits.append(_kink(mesh, top))
            break
        curve.split(top - 1 + int(np.argmax((widths * np.maximum(means, 0) ** 0.5)[near])))
    return min(fits, key=lambda fit: (not fit.is_resolved, fit.error), default=None)


def top_step(mesh: Mesh, low: float, high: float) -> int | None:
    """The highest step between two fields that is above both its neighbours."""
    means = mesh.means
    tops = [step for step in range(1, len(means) - 1) if means[step] == means[step - 1 : step + 2].max()]
    return max((step for step in tops if low <= mesh.s[step] < high), key=means.item, default=None)


def _maximum_of_polynomial(mesh: Mesh, top: int) -> tuple[float, float, float, float] | None:
    """The place and the height of its maximum beside a step, and how far two causes can move that place.

    One is leaving out the first or the last point, and the other the solves' errors.
    """
    first = max(0, min(top + 1 - _POINTS // 2, len(mesh.s) - _POINTS))
    s, activity, errors = (each[first : first + _POINTS] for each in (mesh.s, mesh.activity, mesh.activity_error))

    def third_derivative(activities: Array, among: slice = slice(None)) -> Polynomial:
        return -Polynomial.fit(s[among], activities[among], len(s[among]) - 1).deriv(2)

    third = third_derivative(activity)
    roots = [root.real for root in third.roots() if not root.imag and mesh.s[top - 1] < root < mesh.s[top + 2]]
    if not (maxima := [root for root in roots if third.deriv()(root) < 0]):
        return None
    s_c = float(min(maxima, key=lambda root: abs(root - mesh.s[top : top + 2].mean())))
    misfit = max(abs(third_derivative(activity, fewer)(s_c)) for fewer in (slice(1, None), slice(-1)))
    noise = SHARE_OF_BOUND * math.hypot(*(third_derivative(one)(s_c) for one in np.diag(errors)))
    height, curvature = -Polynomial.fit(s, activity, len(s) - 1).deriv()(s_c), -third.deriv()(s_c)
    return s_c, float(height), float(misfit / curvature), float(noise / curvature)


def _kink(mesh: Mesh, top: int) -> Peak:
    """Where the tangents to the two branches cross."""
    (s, psi, _, activity), widths, means = mesh, mesh.widths, mesh.means
    drop = activity[top] - activity[top + 1]
    crossing = s[top] + (psi[top] - psi[top + 1] - activity[top + 1] * widths[top]) / drop
    return Peak(float(np.clip(crossing, s[top], s[top + 1])), float(s[top + 2] - s[top - 1]), float(means[top]), False)
