"""Register tiles of a matrix product, in AVX-512 code that packs nothing."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from ...runtime.compiled import leaf

_FEATURES = config.CPU_FEATURES if config.CPU_FEATURES is not None else codegen.get_host_cpu_features()
HAS_WIDE_VECTORS = "+avx512f" in _FEATURES
_VECTOR_BYTES = 64

_DOUBLE, _FLOAT, _INT, _LONG = ir.DoubleType(), ir.FloatType(), ir.IntType(32), ir.IntType(64)


def _tile(rows: int, vectors: int, size: int) -> Any:
    """An intrinsic for one tile of the product: up to `rows` rows, and `vectors` vectors of `size`-byte numbers."""
    lanes, number = _VECTOR_BYTES // size, _DOUBLE if size == 8 else _FLOAT
    wide, suffix = ir.VectorType(number, lanes), f"v{lanes}f{8 * size}"

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        a, b, c, strides, height, width, accumulate = arguments
        a_row, a_column, b_row, c_row, depth = cgutils.unpack_tuple(builder, strides)
        pointer = wide.as_pointer()

        def call(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [value.type for value in values])
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        def splat(value: Any) -> Any:
            empty = ir.Constant(ir.VectorType(value.type, lanes), None)
            first = builder.insert_element(empty, value, _INT(0))
            return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, lanes), None))

        def vector_at(base: Any, row: Any, stride: Any, vector: int) -> Any:
            start = builder.add(base, builder.mul(row, stride))
            return builder.inttoptr(builder.add(start, _LONG(_VECTOR_BYTES * vector)), pointer)

        def load(address: Any, mask: Any) -> Any:
            return call(f"llvm.masked.load.{suffix}.p0", wide, address, _INT(size), mask, ir.Constant(wide, None))

        def lanes_below(limit: Any, vector: int) -> Any:
            places = ir.Constant(ir.VectorType(_LONG, lanes), [vector * lanes + lane for lane in range(lanes)])
            return builder.icmp_signed("<", places, splat(limit))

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
                factor = splat(builder.load(builder.inttoptr(address, number.as_pointer())))
                for vector in range(vectors):
                    total = builder.load(sums[row, vector])
                    builder.store(call(f"llvm.fma.{suffix}", wide, factor, b_values[vector], total), sums[row, vector])
        for (row, vector), total in sums.items():
            address = vector_at(c, row_of[row], c_row, vector)
            call(
                f"llvm.masked.store.{suffix}.p0", ir.VoidType(), builder.load(total), address, _INT(size), masks[vector]
            )

    @intrinsic  # type: ignore[untyped-decorator]
    def tile(typing: Any, a: Any, b: Any, c: Any, strides: Any, height: Any, width: Any, accumulate: Any) -> Any:
        return types.void(*[types.int64] * 3, strides, *[types.int64] * 3), generate

    return tile


def _tiled(size: int) -> Any:
    """The whole product for numbers of `size` bytes, from addresses and strides."""
    lanes = _VECTOR_BYTES // size
    tall_wide, short_wide, tall, short = (_tile(rows, vectors, size) for vectors in (2, 1) for rows in (8, 4))

    def tiled(a: int, b: int, out: int, strides: tuple[int, ...], rows: int, columns: int, accumulate: int) -> None:
        for column in range(0, columns, 2 * lanes):
            panel, width = b + size * column, columns - column
            for row in range(0, rows, 8):
                strip, corner, height = a + row * strides[0], out + row * strides[3] + size * column, rows - row
                if width > lanes and height > 4:
                    tall_wide(strip, panel, corner, strides, height, width, accumulate)
                elif width > lanes:
                    short_wide(strip, panel, corner, strides, height, width, accumulate)
                elif height > 4:
                    tall(strip, panel, corner, strides, height, width, accumulate)
                else:
                    short(strip, panel, corner, strides, height, width, accumulate)

    tiled.__qualname__ = f"tiled_{size}"
    return leaf(tiled)


tiled_double, tiled_single = _tiled(8), _tiled(4)
