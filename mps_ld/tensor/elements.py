"""An overlap and an operator's element in one pass, since the operator's first channel is the identity."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpo_builders.operators.mpo import Operator
from mpo_builders.tables import Array

from .kernels.overlaps import extend_between
from .mps import State, extend_element, mirrored_tensor

# An environment is rescaled only past this squared norm, or its inverse, since that costs as much as a small site.
_SAFE_SQUARE = 1e40


class Element(NamedTuple):
    """⟨left|right⟩ and ⟨left|W|right⟩, both over exp(`log_scale`)."""

    overlap: float
    value: float
    log_scale: float

    @property
    def quotient(self) -> float:
        """The second over the first."""
        return self.value / self.overlap if self.overlap else math.nan

    @property
    def log_overlap(self) -> float:
        """The logarithm of the first's modulus."""
        return self.log_scale + math.log(abs(self.overlap)) if self.overlap else -math.inf


def whole_tensors(operator: Operator, is_mirrored: bool = False) -> list[Array]:
    """An operator's tensor on each site, with the outer channels kept."""
    if not is_mirrored:
        return [operator.distinct[kind] for kind in operator.of_site]
    backward = list(map(mirrored_tensor, operator.distinct))
    return [backward[kind] for kind in reversed(operator.of_site)]


def scaled_element(bra: State, tensors: Sequence[Array], ket: State) -> Element:
    """Both, however small they are. `tensors` keep their outer channels."""
    env, log_scale = np.eye(len(tensors[0]))[None, 0, :, None], 0.0
    for site, factors in enumerate(zip(bra, tensors, ket, strict=True), 1):
        env = extend_element(env, *factors)
        is_in_range = 1 / _SAFE_SQUARE < np.vdot(env, env) < _SAFE_SQUARE
        if (site == len(bra) or not is_in_range) and (size := float(abs(env).max())):
            # A power of two adds no rounding.
            env, log_scale = np.ldexp(env, -(power := math.frexp(size)[1])), log_scale + power * math.log(2)
    return Element(float(env[0, 0, 0]), float(env[0, -1, 0]), log_scale)


def overlap_and_element(bra: State, operator: Operator, ket: State) -> tuple[float, float]:
    """Both, for two unit states. A subspace needs so many that it cannot afford the rescaling."""
    tensors = [np.ascontiguousarray(tensor, float) for tensor in operator.distinct]
    env = np.eye(len(tensors[operator.of_site[0]]))[0].reshape(1, -1, 1)
    for bra_site, kind, ket_site in zip(bra, operator.of_site, ket, strict=True):
        env = extend_between(env, bra_site, tensors[kind], ket_site)
    return float(env[0, 0, 0]), float(env[0, -1, 0])
