"""ψ(s) on an adaptive mesh, fine enough to show every peak of ψ″.

The drop in activity over a step is the integral of ψ″, so no peak is too narrow to be seen. A step is resolved when
the Hermite cubic through its two ends agrees with the quintic through those and a neighbour.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpo_builders.tables import Array

from .hermite import hermite_weights

MAX_POINTS = 400
# No transition that doubles can resolve lies nearer to 0.
_SMALLEST_FIELD = 1e-12
# Transitions lie at any order of magnitude of s, so the mesh approaches 0 by this factor.
_TOWARDS_ZERO = 4.0
# A peak shows only between two lower steps, so each end gets a step of this share of the range.
_END_STEP = 1 / 256
# The bound on the activity's error is reached only along the slowest mode. A solve's error lies elsewhere.
SHARE_OF_BOUND = 0.1
# Without detailed balance that is no bound where ψ″ has all but vanished. This share of the whole drop is one.
_NEGLIGIBLE = 1e-8
# However little a step matters, the bound stays under this share of its drop, so that its mean says something.
_LOOSEST_SHARE = 0.15
# Where the polynomials are compared, as shares of a step.
_PLACES = np.linspace(0, 1, 13)


class Point(NamedTuple):
    """What one solve gives. The activity is that of the whole chain, −ψ′."""

    psi: float
    error: float
    activity: float


class Mesh(NamedTuple):
    """The points in order of s. Step i joins the points i and i + 1."""

    s: Array
    psi: Array
    error: Array
    activity: Array

    @classmethod
    def of(cls, points: dict[float, Point]) -> "Mesh":
        """From the points by their s."""
        return cls(*np.array([(s, *point) for s, point in sorted(points.items())]).T)

    @property
    def widths(self) -> Array:
        """Of the steps."""
        return np.diff(self.s)

    @property
    def means(self) -> Array:
        """Of ψ″ over each step."""
        return -np.diff(self.activity) / self.widths

    @property
    def activity_error(self) -> Array:
        """By convexity, an error ε in ψ allows √(2ε·ψ″) in its slope."""
        means = abs(self.means)
        beside = np.maximum(np.append(means, 0), np.append(0, means))
        return np.asarray(np.sqrt(2 * self.error * beside) + _NEGLIGIBLE * np.ptp(self.activity))

    @property
    def mean_errors(self) -> Array:
        """Of `means`."""
        errors = self.activity_error
        return (errors[:-1] + errors[1:]) / self.widths

    def peaks(self) -> list[int]:
        """The steps whose mean is a local maximum that stands out of the errors, highest first."""
        means, errors = self.means.tolist(), self.mean_errors.tolist()

        def falls(top: int, side: int) -> bool:
            for step in range(top + side, len(means) if side > 0 else -1, side):
                if means[step] > means[top]:
                    return False
                if means[step] + errors[step] < means[top] - errors[top]:
                    return True
            return False

        return [top for top in np.argsort(means)[::-1].tolist() if falls(top, -1) and falls(top, 1)]

    def derivative(self, stencils: Array, places: Array, order: int) -> tuple[Array, Array]:
        """[stencil, place]: a derivative of the polynomial through each row of points, and the solves' error in it."""
        weights = hermite_weights(self.s[stencils], places, order)
        data = np.hstack([self.psi[stencils] - self.psi[stencils[:, :1]], -self.activity[stencils]])
        errors = np.hstack([self.error[stencils], SHARE_OF_BOUND * self.activity_error[stencils]])
        return np.einsum("spd,sd->sp", weights, data), np.einsum("spd,sd->sp", abs(weights), errors)


class Resolution(NamedTuple):
    """When a step is fine enough."""

    activity: float  # it is known to this share of its drop over the step, or the step is this share of |s|
    at_a_peak: float  # the step holds or touches a peak, and is this share of |s|
    sees_small_jumps: bool = True  # if not, no drop counts as less than that at the highest peak

    def drops(self, mesh: Mesh) -> Array:
        """In the activity over each step, as they count."""
        drops, peaks = abs(np.diff(mesh.activity)), [] if self.sees_small_jumps else mesh.peaks()
        return np.maximum(drops, drops[peaks[:1]].sum())


class Curve:
    """The points that resolve the activity between two fields. `solve` takes s, and an error in ψ that would do."""

    def __init__(self, solve: Callable[[float, float], Point], low: float, high: float, resolution: Resolution) -> None:
        self._solve, self._resolution = solve, resolution
        end_step = _END_STEP * (high - low)
        inner = [0.0] if low + 2 * end_step < 0 < high - 2 * end_step else [(low + high) / 2]
        self._points = {s: solve(s, 0.0) for s in (low, low + end_step, *inner, high - end_step, high)}
        while not self.is_full and (excess := _unresolved(self.mesh, resolution)).max() > 1:
            self.split(int(excess.argmax()))

    @property
    def mesh(self) -> Mesh:
        """The points as arrays."""
        return Mesh.of(self._points)

    @property
    def is_full(self) -> bool:
        """Whether it has all the points that it may have."""
        return len(self._points) >= MAX_POINTS

    def split(self, step: int) -> None:
        """Solve within a step, at its middle on a logarithmic scale."""
        mesh = self.mesh
        near, far = sorted(mesh.s[step : step + 2].tolist(), key=abs)
        s = math.copysign(max(math.sqrt(near * far), abs(far) / _TOWARDS_ZERO), far) if near * far >= 0 else 0.0
        own, counted = abs(mesh.activity[step + 1] - mesh.activity[step]), self._resolution.drops(mesh)[step]
        # The bound on the activity's error, as a share of its drop from `near` to s.
        share = min(self._resolution.activity * counted / (SHARE_OF_BOUND * own or 1.0), _LOOSEST_SHARE)
        self._points[s] = self._solve(s, abs(mesh.means[step]) * (share * (s - near)) ** 2 / 2)


def _unresolved(mesh: Mesh, resolution: Resolution) -> Array:
    """For each step, a number that is over 1 if the step must be split."""
    s, widths = mesh.s, mesh.widths
    steps = np.arange(len(widths))
    at_peak = np.isin(steps, np.add.outer(mesh.peaks(), (-1, 0, 1)))

    # Each two neighbouring steps are compared on the wider one, which is split if they disagree.
    stencils, wider = steps[:-1, None] + np.arange(3), steps[:-1] + (widths[1:] > widths[:-1])
    places = s[wider, None] + widths[wider, None] * _PLACES
    cubic, _ = mesh.derivative(wider[:, None] + np.arange(2), places, 1)
    quintic, noise = mesh.derivative(stencils, places, 1)
    allowed = resolution.drops(mesh)[wider] * resolution.activity + noise.max(axis=1) + np.finfo(float).tiny
    excess = np.zeros(len(steps))
    np.maximum.at(excess, wider, abs(quintic - cubic).max(axis=1) / allowed)

    # A shallow peak shows in ψ‴ before it does in the means, which alone are proof of it.
    across = s[:-2, None] + (s[2:] - s[:-2])[:, None] * _PLACES
    third, noise = mesh.derivative(stencils, across, 3)
    has_peak = (np.logical_or.accumulate(third > noise, axis=1) & (third < -noise)).any(axis=1)
    excess[wider[has_peak & ~at_peak[:-1] & ~at_peak[1:]]] += 1

    furthest = np.maximum(abs(s[:-1]), abs(s[1:]))
    narrowest = np.minimum(furthest, s[-1] - s[0]) * np.where(at_peak, resolution.at_a_peak, resolution.activity)
    return np.where((widths > narrowest) & (furthest > _SMALLEST_FIELD), excess, 0.0)
