"""BLAS and LAPACK routines of SciPy's, callable from compiled code."""

from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from ....runtime.compiled import IS_TUNED
from ....runtime.numba_private import cgutils

_BY_REFERENCE = {"c": ir.IntType(8), "i": ir.IntType(32), "d": ir.DoubleType(), "s": ir.FloatType()}


def _routine(library: str, name: str, kinds: str) -> Any:
    """An intrinsic that takes one tuple. Each kind is a character, integer, double, single or (p) an address."""
    if not IS_TUNED:
        return None
    # By name, not by address, so that the compiled code can be cached.
    binding.add_symbol(f"mps_ld_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def reference(kind: str, value: Any) -> Any:
            if kind == "p":
                return builder.inttoptr(value, cgutils().voidptr_t)
            narrowed = (builder.trunc if kind in "ci" else builder.sitofp)(value, _BY_REFERENCE[kind])
            return builder.bitcast(cgutils().alloca_once_value(builder, narrowed), cgutils().voidptr_t)

        values = [reference(*pair) for pair in zip(kinds, cgutils().unpack_tuple(builder, arguments[0]), strict=True)]
        kind = ir.FunctionType(ir.VoidType(), [cgutils().voidptr_t] * len(values))
        builder.call(cgutils().get_or_insert_function(builder.module, kind, f"mps_ld_{name}"), values)

    @intrinsic  # type: ignore[untyped-decorator]
    def routine(typing: Any, whole_numbers: Any) -> Any:
        return types.void(types.UniTuple(types.int64, len(kinds))), generate

    return routine


dgemm, sgemm = _routine("blas", "dgemm", "cciiidpipidpi"), _routine("blas", "sgemm", "cciiispipispi")
dsyevd = _routine("lapack", "dsyevd", "ccipippipip")
