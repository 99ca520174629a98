"""An MPO as the lists of terms that the kernels take."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mpo_builders.operators.mpo import Operator
from mpo_builders.tables import Array

from .channels import Channels, unseen_channels
from .kernels.environments import TERM
from .mps import mirrored_tensor


class Terms(NamedTuple):
    """An operator's terms at each site, for one direction of sweep."""

    extend: list[Array]  # to take the site into an environment
    single: list[Array]  # to act on the site
    crossing: list[Array]  # to act on the site with each channel that goes on past it
    pair: list[Array]  # to act on the site and the next
    distant: list[Array]  # to act on the pair with the channels that go on past the next site unseen
    channels: list[int]  # on each bond, the two ends included


def sweep_terms(operator: Operator, shows_in_pairs: bool) -> tuple[Terms, Terms]:
    """The terms for sweeping the chain, and for sweeping its mirror image.

    `shows_in_pairs`: steps see every coupling of consecutive sites, even one that goes on beyond the pair.
    """
    backward = list(map(mirrored_tensor, operator.distinct))
    # A channel takes its coefficient where it ends, so in the mirror image it carries a rate from the start.
    rate = max(float(abs(tensor[1:-1, -1]).max(initial=0)) for tensor in operator.distinct) or 1.0
    forward = _terms(operator.distinct, operator.of_site, 1.0, shows_in_pairs)
    return forward, _terms(backward, operator.of_site[::-1], rate, shows_in_pairs)


def _terms(tensors: list[Array], kinds: list[int], channel_scale: float, shows_in_pairs: bool) -> Terms:
    # The right environment was built from the other end, so its channels run the other way.
    extend, single = [terms_of(tensor) for tensor in tensors], [terms_of(tensor[:, ::-1]) for tensor in tensors]
    crossing, d = [terms_of(tensor[:, 1:-1] / channel_scale) for tensor in tensors], tensors[0].shape[2]

    @cache
    def pair(first: int, second: int) -> Array:
        return _joined(extend[first], single[second], d)

    @cache
    def distant(kind: int, unseen: Channels) -> Array:
        if not unseen:
            return np.empty(0, TERM)
        identity = terms_of(np.multiply.outer(np.eye(len(unseen)), np.eye(d)))
        return _joined(terms_of(tensors[kind][:, sorted(unseen)] / channel_scale), identity, d)

    return Terms(
        [extend[kind] for kind in kinds],
        [single[kind] for kind in kinds],
        [crossing[kind] for kind in kinds],
        list(map(pair, kinds, kinds[1:])),
        list(map(distant, kinds, unseen_channels(tensors, kinds, shows_in_pairs)[1:])),
        [2] + [tensors[kind].shape[1] for kind in kinds],
    )


def terms_of(operator: Array) -> Array:
    """The terms of an operator[left, right, out, in]."""
    ordered = operator.transpose(1, 2, 0, 3)
    places = np.nonzero(ordered)
    return _listed(places, ordered[places])


def _listed(places: tuple[Array, ...], coefficients: Array) -> Array:
    terms = np.empty(len(coefficients), TERM)
    terms["right_channel"], terms["spins_out"], terms["left_channel"], terms["spins_in"] = places
    terms["coefficient"] = coefficients
    return terms


def _joined(first: Array, second: Array, d: int) -> Array:
    """The terms of two neighbouring sites as those of one, summed over the channel between them."""
    matches = np.nonzero(first["right_channel"][:, None] == second["left_channel"])
    near, far = first[matches[0]], second[matches[1]]
    spins_out, spins_in = (near[spins] * d + far[spins] for spins in ("spins_out", "spins_in"))
    shape = second["right_channel"].max() + 1, d * d, first["left_channel"].max(initial=0) + 1, d * d
    keys = np.ravel_multi_index((far["right_channel"], spins_out, near["left_channel"], spins_in), shape)
    keys, places = np.unique(keys, return_inverse=True)
    sums = np.bincount(places, near["coefficient"] * far["coefficient"])
    return _listed(np.unravel_index(keys[sums != 0], shape), sums[sums != 0])
