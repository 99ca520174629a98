"""Matrix products on strided views, callable from compiled code.

A sweep makes thousands of products of 5 to 100 rows, where BLAS spends most of its time packing.
With AVX-512 they go to a register-tiled kernel that packs nothing. All others go to BLAS.
"""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import get_cython_function_address, intrinsic

from mpo_builders.tables import Array

from ..runtime.compiled import IS_COMPILING, leaf

_FEATURES = config.CPU_FEATURES if config.CPU_FEATURES is not None else codegen.get_host_cpu_features()
HAS_WIDE_VECTORS = "+avx512f" in _FEATURES
# Past this size the operands leave the cache, and BLAS with its threads is faster.
LARGEST_TILED = 320
_LANES = 8

# By name, not by address, so that the compiled code can be cached.
binding.add_symbol("mps_ld_dgemm", get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))

_DOUBLE, _INT, _LONG = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_VECTOR, _MASK = ir.VectorType(_DOUBLE, _LANES), ir.VectorType(ir.IntType(1), _LANES)


def _tile(rows: int, vectors: int) -> Any:
    """An intrinsic for one tile of the product: up to `rows` rows and 8·`vectors` columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        a, b, c, strides, height, width, accumulate = arguments
        a_row, a_column, b_row, c_row, depth = cgutils.unpack_tuple(builder, strides)
        pointer = _VECTOR.as_pointer()

        def call(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [value.type for value in values])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        def splat(value: Any) -> Any:
            empty = ir.Constant(ir.VectorType(value.type, _LANES), None)
            first = builder.insert_element(empty, value, _INT(0))
            return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, _LANES), None))

        def vector_at(base: Any, row: Any, stride: Any, vector: int) -> Any:
            start = builder.add(base, builder.mul(row, stride))
            return builder.inttoptr(builder.add(start, _LONG(8 * _LANES * vector)), pointer)

        def load(address: Any, mask: Any) -> Any:
            return call("llvm.masked.load.v8f64.p0", _VECTOR, address, _INT(8), mask, ir.Constant(_VECTOR, None))

        def lanes_below(limit: Any, vector: int) -> Any:
            lanes = ir.Constant(ir.VectorType(_LONG, _LANES), [vector * _LANES + lane for lane in range(_LANES)])
            return builder.icmp_signed("<", lanes, splat(limit))

        masks = [lanes_below(width, vector) for vector in range(vectors)]
        read_masks = [lanes_below(builder.mul(width, accumulate), vector) for vector in range(vectors)]
        # Rows past the end repeat the last one, which needs no branch.
        last = builder.sub(height, _LONG(1))
        row_of = [builder.select(builder.icmp_signed("<", _LONG(row), last), _LONG(row), last) for row in range(rows)]
        sums = {
            (row, vector): cgutils.alloca_once_value(
                builder, load(vector_at(c, row_of[row], c_row, vector), read_masks[vector])
            )
            for row in range(rows)
            for vector in range(vectors)
        }
        with cgutils.for_range(builder, depth) as loop:
            b_values = [load(vector_at(b, loop.index, b_row, vector), masks[vector]) for vector in range(vectors)]
            column = builder.add(a, builder.mul(loop.index, a_column))
            for row in range(rows):
                address = builder.add(column, builder.mul(row_of[row], a_row))
                factor = splat(builder.load(builder.inttoptr(address, _DOUBLE.as_pointer())))
                for vector in range(vectors):
                    total = builder.load(sums[row, vector])
                    builder.store(call("llvm.fma.v8f64", _VECTOR, factor, b_values[vector], total), sums[row, vector])
        for (row, vector), total in sums.items():
            address = vector_at(c, row_of[row], c_row, vector)
            call("llvm.masked.store.v8f64.p0", ir.VoidType(), builder.load(total), address, _INT(8), masks[vector])

    @intrinsic  # type: ignore[untyped-decorator]
    def tile(typing: Any, a: Any, b: Any, c: Any, strides: Any, height: Any, width: Any, accumulate: Any) -> Any:
        return types.void(*[types.int64] * 3, strides, *[types.int64] * 3), generate

    return tile


_tile_8x16, _tile_4x16, _tile_8x8, _tile_4x8 = _tile(8, 2), _tile(4, 2), _tile(8, 1), _tile(4, 1)


@intrinsic  # type: ignore[untyped-decorator]
def _dgemm(typing: Any, sizes: Any, addresses: Any, beta: Any) -> Any:
    """Fortran's dgemm, which takes everything by reference."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def reference(value: Any) -> Any:
            return builder.bitcast(cgutils.alloca_once_value(builder, value), cgutils.voidptr_t)

        second_mode, *numbers = cgutils.unpack_tuple(builder, arguments[0])
        m, n, k, first_step, second_step, out_step = (reference(builder.trunc(value, _INT)) for value in numbers)
        first, second, out = (
            builder.inttoptr(value, cgutils.voidptr_t) for value in cgutils.unpack_tuple(builder, arguments[1])
        )
        modes = reference(ir.IntType(8)(ord("N"))), reference(builder.trunc(second_mode, ir.IntType(8)))
        values = [*modes, m, n, k, reference(_DOUBLE(1.0)), first, first_step, second, second_step]
        values += [reference(arguments[2]), out, out_step]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(values))
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "mps_ld_dgemm"), values)

    return types.void(sizes, addresses, types.float64), generate


_PLAIN, _TRANSPOSED = ord("N"), ord("T")


def _gemm(a: Array, b: Array, out: Array, accumulate: bool) -> None:
    """Set `out` to a·b, or add a·b to it. The rows of `b` and `out`, and the rows or columns of `a`, are contiguous."""
    (rows, depth), columns = a.shape, b.shape[1]
    a_start, b_start, out_start = types.int64(a.ctypes.data), types.int64(b.ctypes.data), types.int64(out.ctypes.data)
    (a_row, a_column), b_row, out_row = a.strides, b.strides[0], out.strides[0]
    if HAS_WIDE_VECTORS and min(rows, depth, columns) <= LARGEST_TILED:
        strides, flag = (a_row, a_column, b_row, out_row, depth), 1 if accumulate else 0
        for column in range(0, columns, 16):
            panel, width = b_start + 8 * column, columns - column
            for row in range(0, rows, 8):
                strip, corner, height = a_start + row * a_row, out_start + row * out_row + 8 * column, rows - row
                if width > 8 and height > 4:
                    _tile_8x16(strip, panel, corner, strides, height, width, flag)
                elif width > 8:
                    _tile_4x16(strip, panel, corner, strides, height, width, flag)
                elif height > 4:
                    _tile_8x8(strip, panel, corner, strides, height, width, flag)
                else:
                    _tile_4x8(strip, panel, corner, strides, height, width, flag)
    else:
        # Fortran sees each array transposed, so it computes bᵀ·aᵀ.
        mode, a_step = (_PLAIN, max(a_row // 8, depth)) if a_column == 8 else (_TRANSPOSED, max(a_column // 8, rows))
        sizes = (mode, columns, rows, depth, max(b_row // 8, columns), a_step, max(out_row // 8, columns))
        _dgemm(sizes, (b_start, a_start, out_start), 1.0 if accumulate else 0.0)


def _interpreted_gemm(a: Array, b: Array, out: Array, accumulate: bool) -> None:
    out[:] = out + a @ b if accumulate else a @ b


# One signature for every layout of view keeps the compile short.
gemm = leaf(_gemm, "void(float64[:, :], float64[:, :], float64[:, :], boolean)") if IS_COMPILING else _interpreted_gemm
