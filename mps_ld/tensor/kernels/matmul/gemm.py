"""Matrix products on strided views, in double or single precision, callable from compiled code.

A sweep makes thousands of products of 5 to 100 rows, where BLAS spends most of its time packing.
With AVX2 or AVX-512 they go to a register-tiled kernel that packs nothing. All others go to BLAS.
"""

import numpy as np
from numba import types

from mpo_builders.tables import Array

from ....runtime.compiled import IS_TUNED, leaf
from .products import SMALLEST_SPARSE, dense, large


def _gemm(a: Array, b: Array, out: Array, accumulate: bool) -> None:
    """Set `out` to a·b, or add a·b to it. The rows of `b` and `out`, and the rows or columns of `a`, are contiguous."""
    (rows, depth), columns, adding = a.shape, b.shape[1], 1 if accumulate else 0
    first, second, third = types.int64(a.ctypes.data), types.int64(b.ctypes.data), types.int64(out.ctypes.data)
    (a_row, a_column), b_row, out_row = a.strides, b.strides[0], out.strides[0]
    product = (first, second, third, a_row, a_column, b_row, out_row, out.itemsize, rows, depth, columns, adding)
    if min(rows, depth, columns) < SMALLEST_SPARSE:
        dense(product)
    else:
        large(product)


def _by_numpy(a: Array, b: Array, out: Array, accumulate: bool) -> None:
    product = np.ascontiguousarray(a) @ np.ascontiguousarray(b)
    out[:] = out + product if accumulate else product


# One signature for every layout of view keeps the compile short.
_SIGNATURES = [f"void({number}[:, :], {number}[:, :], {number}[:, :], boolean)" for number in ("float64", "float32")]
gemm = leaf(_gemm if IS_TUNED else _by_numpy, _SIGNATURES)
