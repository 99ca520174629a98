import functools
import itertools
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from mpo_builders import FA
from mpo_builders.operators.mpo import tilted_operator
from mpo_builders.tables import tables_of
from mps_ld.tensor.chain import Chain
from mps_ld.tensor.kernels.eigenbasis import eigenbasis, rough_eigenbasis
from mps_ld.tensor.kernels.factor import split, split_to_move
from mps_ld.tensor.kernels.matmul import tiles
from mps_ld.tensor.kernels.matmul.gemm import gemm
from mps_ld.tensor.kernels.matmul.products import second_core
from mps_ld.tensor.mps import compress, direct_sum, matrix_element, overlap
from mps_ld.tensor.tangent import Tangents
from mps_ld.tensor.terms import sweep_terms
from mps_ld.tensor.translate import translated

sizes = st.integers(1, 40)


def random_state(L, bond, seed):
    random, bonds = np.random.default_rng(seed), [1, *[bond] * (L - 1), 1]
    return [random.standard_normal((left, 2, right)) for left, right in itertools.pairwise(bonds)]


def full(state):
    return functools.reduce(lambda a, b: np.tensordot(a, b, 1), state).squeeze()


@given(sizes, sizes, sizes, st.booleans(), st.booleans(), st.sampled_from([0, 0, 0, 400]))
def test_gemm_on_views(rows, depth, columns, transposed, accumulate, large):
    random = np.random.default_rng(0)
    rows, depth, columns = rows + large, depth + large, columns + large
    a = random.random((depth, rows + 1))[:, :rows].T if transposed else random.random((rows, depth + 2))[:, :depth]
    b, frame = random.random((depth, columns + 3))[:, :columns], random.random((rows + 1, columns + 9))
    expected = frame.copy()
    expected[:rows, :columns] = a @ b + accumulate * frame[:rows, :columns]
    gemm(a, b, frame[:rows, :columns], accumulate)
    np.testing.assert_allclose(frame, expected, rtol=1e-13)


@pytest.mark.parametrize("number", [np.float64, np.float32])
@pytest.mark.parametrize("tiled_for", [tiles.tiled_for_avx2, tiles.tiled_for_avx512])
def test_the_tiles_of_either_processor_at_every_edge(tiled_for, number):
    # LLVM splits vectors that this processor lacks.
    random, kernel = np.random.default_rng(0), tiled_for(np.dtype(number).itemsize)
    tiled = numba.njit(lambda *arguments: kernel(*arguments))  # only kernels can call it
    for rows, columns, accumulate in itertools.product(range(1, 15), range(1, 60), (0, 1)):
        a, b, frame = (random.random(shape).astype(number) for shape in ((rows, 3), (3, columns), (16, 64)))
        expected, out = frame.copy(), frame[1 : 1 + rows, 2 : 2 + columns]
        expected[1 : 1 + rows, 2 : 2 + columns] = a @ b + accumulate * out
        strides = (*a.strides, b.strides[0], out.strides[0], 3)
        tiled(a.ctypes.data, b.ctypes.data, out.ctypes.data, strides, rows, columns, accumulate)
        assert abs(frame - expected).max() < 10 * np.finfo(number).eps


@given(st.integers(0, 10**6), st.integers(2, 70), st.floats(0, 20), st.booleans())
def test_moving_a_centre_is_exact_however_dependent_its_columns(seed, columns, digits, is_repeated):
    random = np.random.default_rng(seed)
    left, _, right = np.linalg.svd(random.standard_normal((2 * columns, columns)), full_matrices=False)
    matrix = left * np.logspace(0, -digits, columns) @ right
    matrix[:, -1] = matrix[:, 0] if is_repeated else matrix[:, -1]
    basis, rest, norm = split_to_move(matrix, 0.0, 100)
    np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-14)
    np.testing.assert_allclose(norm * basis.T @ rest, matrix, atol=1e-14)
    assert len(basis) <= columns - is_repeated


@given(st.integers(0, 10**6), st.sampled_from([np.float64, np.float32]), st.booleans(), st.booleans(), st.booleans())
def test_large_products_with_blocks_of_zeros_and_a_second_core(seed, number, transposed, accumulate, shared):
    random = np.random.default_rng(seed)
    labels = [np.sort(random.integers(0, random.integers(1, 6), random.integers(40, 200))) for _ in range(3)]
    a, b = (random.random((len(x), len(y))) * (x[:, None] == y) for x, y in itertools.pairwise(labels))
    out = random.random((len(a), b.shape[1])).astype(number)
    expected = a @ b + accumulate * out
    with second_core(shared):
        for _ in range(20):
            result = out.copy()
            gemm(a.astype(number, order="F" if transposed else "C"), b.astype(number), result, accumulate)
            np.testing.assert_allclose(result, expected, rtol=100 * np.finfo(number).eps)


@given(st.integers(1, 90), st.integers(1, 90), st.sampled_from([0, 1e-20, 1e-14, 1e-12, 1e-5]))
def test_split_meets_its_cutoff_near_the_best_rank(rows, columns, cutoff):
    left, _, right = np.linalg.svd(np.random.default_rng(1).standard_normal((rows, columns)), full_matrices=False)
    values = 0.4 ** np.arange(len(right))
    matrix = left * values @ right
    basis, rest, norm, _ = split(matrix, cutoff, 1, 100)
    np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-14)
    assert np.sum((norm * basis.T @ rest - matrix) ** 2) <= cutoff * np.sum(values**2) + 1e-28
    assert len(basis) <= np.count_nonzero(np.cumsum(values[::-1] ** 2) > cutoff * np.sum(values**2)) + 1


@pytest.mark.parametrize("size", [12, 60])
def test_factorisations_keep_exact_zeros(size):
    random = np.random.default_rng(2)
    labels = random.integers(0, 2, size)
    matrix = random.standard_normal((size, size)) * (labels[:, None] == labels)
    symmetric = matrix + matrix.T
    exact = eigenbasis(symmetric)
    np.testing.assert_allclose(np.triu(exact @ symmetric @ exact.T, 1), 0, atol=1e-13)
    for basis in (split(matrix, 1e-3, 1, size - 3)[0], exact, rough_eigenbasis(symmetric, 1e-3)):
        assert all(len(set(labels[row != 0])) == 1 for row in basis)
        np.testing.assert_allclose(basis @ basis.T, np.eye(len(basis)), atol=1e-14)


@pytest.mark.slow
def test_the_kernels_on_a_processor_without_wide_vectors(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "mps_ld", *"solve east -L 200 -c 0.2 -s -0.1".split()]
    done = subprocess.run(command, env=os.environ | generic, capture_output=True, text=True)
    assert "2.2794184" in done.stdout
    assert done.stderr.count("Compiling") == 1


def test_sums_compression_and_overlaps():
    first, second = random_state(6, 3, 0), random_state(6, 2, 1)
    total, log_norm = compress(direct_sum([first, second], [2, -1]))
    np.testing.assert_allclose(np.exp(log_norm) * full(total), 2 * full(first) - full(second), atol=1e-11)
    assert overlap(total, second) == pytest.approx(np.sum(full(total) * full(second)))


@pytest.mark.parametrize("shift", range(1, 7))
def test_translation(shift):
    state = compress(random_state(7, 3, 3))[0]
    expected = full(state).transpose(np.roll(range(7), -shift))
    np.testing.assert_allclose(full(translated(state, shift, 1e-14, 100)), expected, atol=1e-7)


@given(st.integers(0, 10**6), st.integers(4, 8), st.integers(1, 3), st.sampled_from(["open", "periodic"]))
def test_the_operator_between_pieces_of_tangent_vectors(seed, L, bond, boundary):
    operator = tilted_operator(tables_of(FA(L, 0.3, boundary=boundary)), -0.2, 0.1)
    base, *others = (compress(random_state(L, bond, seed + place))[0] for place in range(3))
    space, windows = Tangents(base, operator), [range(1), range(1, 3), range(3, L)]
    vectors = np.array([space.projected(other) for other in others])
    pieces = np.split(vectors, space.offsets[[1, 3]], axis=1)
    rows = block_diag(*pieces)
    states = [space.state_of(row) for row in rows]

    dense = np.array([full(state).ravel() for state in states])
    np.testing.assert_allclose(dense @ full(base).ravel(), 0, atol=1e-12)
    np.testing.assert_allclose(rows @ rows.T, dense @ dense.T, atol=1e-12)
    direct = [[matrix_element(bra, operator.tensors, ket) for ket in states] for bra in states]
    np.testing.assert_allclose(space.elements(windows, pieces, 1e-13) + space.value * rows @ rows.T, direct, atol=1e-11)
    # What a projection leaves is orthogonal to it.
    projection = full(space.state_of(vectors[0])).ravel()
    assert projection @ (full(others[0]).ravel() - projection) == pytest.approx(0, abs=1e-12)


@given(st.integers(0, 2), st.booleans(), st.booleans())
def test_a_chain_releases_its_state_in_either_direction(half_sweeps, is_cached, is_projected):
    state, terms = compress(random_state(6, 3, 0))[0], sweep_terms(tilted_operator(tables_of(FA(6, 0.3)), 0, 0), True)
    chain, expected, vector = Chain(terms, state, 8), full(state), np.array([0.6, 0.8])
    for _ in range(half_sweeps):
        chain.half_sweep(chain.shift)
    assert full(chain.state if is_cached else chain.ordered_sites) == pytest.approx(expected)
    if is_projected:
        expected = np.einsum("st,atbcde->asbcde", np.outer(vector, vector), expected)
    released = chain.release({1: vector} if is_projected else {})
    assert full(released) == pytest.approx(expected / np.linalg.norm(expected))
    assert all(np.allclose(np.einsum("asb,csb->ac", site, site), np.eye(len(site))) for site in released)
