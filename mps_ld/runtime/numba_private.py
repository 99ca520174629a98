"""All that we use of numba beyond its public API, which may change in any release.

`PARTS` names each, with a probe. If one is missing, nothing else in this file is called.
"""

# ruff: noqa: SLF001

import pkgutil
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba

from .interrupts import LARGE_ARRAY, interruptibly, unburied


@cache
def _part(name: str) -> Any:
    return pkgutil.resolve_name(f"numba.core.{name}")


_NAMED = (
    # Each kernel's own cache sees no change in the kernels that it calls, and processes race on its index.
    "compiler:CompileResult._reduce",
    "compiler:CompileResult._rebuild",
    "base:BaseContext.refresh",
    # Without these, the products would be compiled again into every kernel.
    "ccallback:CFunc.compile",
    # Ctrl-C during a compile or a long call.
    "registry:CPUDispatcher._compile_for_args",
    # Reference counts outweigh small sums, and unused wrappers lengthen the compile.
    "cpu:CPUTargetOptions._nrt",
    "cpu:CPUTargetOptions.no_cfunc_wrapper",
    # The code of the register tiles, and the calls to BLAS.
    *(f"cgutils:{name}" for name in ("alloca_once_value", "for_range", "get_or_insert_function", "unpack_tuple")),
    "cgutils:voidptr_t",
)
PARTS: dict[str, Callable[[], object]] = {
    **{name: partial(_part, name) for name in _NAMED},
    "registry:CPUDispatcher._cache": lambda: numba.njit(_nothing)._cache.load_overload,
    "ccallback:CFunc._cache": lambda: _uncompiled_function(_nothing)._cache.load_overload,
}
LEAN_OPTIONS = {"no_cfunc_wrapper": True}
LEAF_OPTIONS = {"_nrt": False}


def _nothing() -> None:
    pass


def missing_parts() -> list[str]:
    """The names of those that this numba lacks."""
    missing = []
    for name, probe in PARTS.items():
        try:
            probe()
        except (AttributeError, ImportError, TypeError):
            missing.append(name)
    return missing


def cgutils() -> Any:
    """numba's helpers for writing LLVM code."""
    return _part("cgutils")


def reduced(result: Any) -> tuple[Any, ...]:
    """A compiled function as data that can be stored."""
    return tuple(result._reduce())


def rebuilt(context: Any, data: tuple[Any, ...]) -> Any:
    """The inverse of `reduced`."""
    context.refresh()
    return _part("compiler:CompileResult")._rebuild(context, *data)


def _uncompiled_function(function: Callable[..., None]) -> Any:
    signature = (numba.int64,) * function.__code__.co_argcount, numba.void
    return _part("ccallback:CFunc")(function, signature, {}, {"error_model": "numpy"})


def c_function(function: Callable[..., None], kernel_cache: object) -> Any:
    """A function of integers, compiled with C's calling convention. It has an `address`."""
    native = _uncompiled_function(function)
    native._cache = kernel_cache
    native.compile()
    return native


def guard(kernel: Any, kernel_cache: object, takes_generator: bool) -> None:
    """Give a kernel our cache, and make it safe for Ctrl-C."""
    kernel.__class__, kernel._cache = _guarded_class(takes_generator), kernel_cache


def unguarded(kernel: Any) -> Any:
    """A guarded kernel's call as numba makes it. Any other function stays as it is."""
    dispatcher = _part("registry:CPUDispatcher")
    return dispatcher.__call__.__get__(kernel) if isinstance(kernel, dispatcher) else kernel


@cache
def _guarded_class(takes_generator: bool) -> type:
    dispatcher = _part("registry:CPUDispatcher")
    call = dispatcher.__call__

    class Guarded(dispatcher):  # type: ignore[misc, valid-type]
        """Calls between kernels do not pass through here."""

        def __call__(self, *arguments: Any) -> Any:
            try:
                # numba unpacks a random generator through Python, and crashes if a signal lands there.
                if takes_generator or getattr(arguments[0], "size", 0) > LARGE_ARRAY:
                    return interruptibly(call, self, *arguments)
                return call(self, *arguments)
            except SystemError as error:
                buried = error
            raise unburied(buried)

        def _compile_for_args(self, *arguments: Any) -> Any:
            return interruptibly(super()._compile_for_args, *arguments)

    return Guarded
