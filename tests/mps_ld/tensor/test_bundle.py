import functools
import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mps_ld.tensor.bundle import Bundle
from mps_ld.tensor.mps import mirrored


def uneven_state(random, L, d):
    bonds = [1, *random.integers(1, 7, L - 1), 1]
    return [random.standard_normal((left, d, right)) for left, right in itertools.pairwise(bonds)]


def joined(sites):
    """Consecutive sites as one array [left, spins, right]."""
    whole = functools.reduce(lambda a, b: np.tensordot(a, b, 1), sites) if sites else np.ones((1, 1))
    return whole.reshape(len(whole), -1, whole.shape[-1])


@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(2, 3), st.integers(1, 4), st.booleans())
def test_a_bundle_follows_a_bra_there_and_back(seed, L, d, count, is_backward):
    random = np.random.default_rng(seed)
    bra, kets = uneven_state(random, L, d), [uneven_state(random, L, d) for _ in range(count)]
    bundle = Bundle([mirrored(ket) for ket in kets] if is_backward else kets, is_backward, factor=3.0)
    overlaps = [3 * np.vdot(joined(bra), joined(ket)) for ket in kets]
    np.testing.assert_allclose(bundle.meet(bra), overlaps, atol=1e-9)
    for _ in range(2):
        for site in range(L - 1):
            behind, ahead = joined(bra[:site])[0], joined(bra[site + 2 :])[..., 0]
            rows = np.empty((count, d * d * behind.shape[1] * len(ahead)))
            bundle.project(site, rows)
            for row, ket in zip(rows, kets, strict=True):
                vector = 3 * joined(ket).reshape(len(behind), d * d, -1)
                np.testing.assert_allclose(row, np.einsum("al,asb,rb->slr", behind, vector, ahead).ravel(), atol=1e-9)
            bundle.passed(site, bra[site].T.copy())
        bra, kets = mirrored(bra), [mirrored(ket) for ket in kets]
        np.testing.assert_allclose(bundle.turned(bra[0]), overlaps, atol=1e-9)
