"""What compiled code needs of the machine: calls by symbol, raw memory, and flags that threads share."""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.extending import intrinsic

from .numba_private import cgutils

_WORD = ir.IntType(64)


def cpu_features() -> list[str]:
    """The instruction sets that compiled code may use, such as "+avx2"."""
    if config.CPU_FEATURES is not None:
        return str(config.CPU_FEATURES).split(",")
    try:
        features = binding.get_host_cpu_features().flatten().split(",")
    except RuntimeError:  # LLVM cannot tell on this processor
        return []
    return [each for each in features if config.ENABLE_AVX or not each.startswith("+avx")]


def caller(symbol: str, count: int) -> Any:
    """An intrinsic that calls a function of `count` integers, given as a tuple, by its symbol.

    By name and not by address, so that the calling code can be cached.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        function = cgutils().get_or_insert_function(
            builder.module, ir.FunctionType(ir.VoidType(), [_WORD] * count), symbol
        )
        builder.call(function, cgutils().unpack_tuple(builder, arguments[0]) if count else [])

    @intrinsic  # type: ignore[untyped-decorator]
    def call(typing: Any, numbers: Any) -> Any:
        return types.void(types.UniTuple(types.int64, count) if count else numbers), generate

    return call


def address_of(symbol: str) -> Any:
    """An intrinsic that gives the address of a symbol."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        variable = builder.module.globals.get(symbol) or ir.GlobalVariable(builder.module, _WORD, symbol)
        return builder.ptrtoint(variable, _WORD)

    @intrinsic  # type: ignore[untyped-decorator]
    def address(typing: Any) -> Any:
        return types.int64(), generate

    return address


@intrinsic  # type: ignore[untyped-decorator]
def pointer(typing: Any, address: Any) -> Any:
    """An address as a pointer, for `numba.carray`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils().voidptr_t)

    return types.voidptr(types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def peek(typing: Any, address: Any) -> Any:
    """The word at an address that another thread writes to."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(arguments[0], _WORD.as_pointer()), "acquire", 8)

    return types.int64(types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def swap(typing: Any, address: Any, old: Any, new: Any) -> Any:
    """Set the word at an address to `new` if it is `old`, atomically. Returns whether it was."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = builder.inttoptr(arguments[0], _WORD.as_pointer())
        return builder.extract_value(builder.cmpxchg(word, arguments[1], arguments[2], "seq_cst", "seq_cst"), 1)

    return types.boolean(types.int64, types.int64, types.int64), generate
