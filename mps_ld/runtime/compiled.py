"""The one place where numba is configured."""

import logging
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.core import ccallback, event, registry

from .interrupts import LARGE_ARRAY, interruptibly
from .kernel_cache import KernelCache
from .native import caller

Function = TypeVar("Function", bound=Callable[..., Any])

IS_COMPILING = not numba.config.DISABLE_JIT
_STANDALONE: list[Any] = []  # keeps their code alive
# Sums may be reordered and fused; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """Compile a function, with a cache on disk."""
    return _compile(function, (), _OPTIONS)


def inlined(function: Function) -> Function:
    """Compile a thin function into each kernel that calls it. A layer of its own would take seconds to compile."""
    return _compile(function, (), _OPTIONS | {"inline": "always"})


def leaf(function: Function, signatures: Sequence[str] = ()) -> Function:
    """Compile a function that allocates nothing. It then needs no reference counts, which outweigh small sums."""
    return _compile(function, signatures, _OPTIONS | {"_nrt": False})


def standalone(function: Callable[..., None]) -> Any:
    """Compile a function of integers once, and give an intrinsic that calls it with a tuple of them.

    numba otherwise compiles a kernel's code again into each kernel that calls it, directly or not.
    """
    if not IS_COMPILING:
        return None
    count, symbol = function.__code__.co_argcount, f"{function.__module__}.{function.__qualname__}".replace(".", "_")
    native: Any = ccallback.CFunc(function, ((numba.int64,) * count, numba.void), {}, {"error_model": "numpy"})
    native._cache = KernelCache(function)  # noqa: SLF001
    native.compile()
    binding.add_symbol(symbol, native.address)
    _STANDALONE.append(native)
    return caller(symbol, count)


def record_type(**fields: type) -> np.dtype[Any]:
    """A record whose fields are attributes, in compiled code and out of it."""
    return np.dtype((np.record, list(fields.items())))


def new_records(kind: np.dtype[Any], **values: float) -> np.ndarray[Any, Any]:
    """A record with these values and 0 elsewhere, in an array of one: numba is slow to unpack a bare record."""
    records = np.zeros(1, kind)
    for name, value in values.items():
        records[name] = value
    return records


def unburied(error: BaseException) -> BaseException:
    """What a signal's handler raised while numba was wrapping a kernel's results, from under numba's own error."""
    while isinstance(error, SystemError) and error.__cause__:
        error = error.__cause__
    return error


def bare(kernel: Function) -> Function:
    """A kernel without the guards of `_Kernel`, for many small calls. The caller must pass errors to `unburied`."""
    return cast(Function, registry.CPUDispatcher.__call__.__get__(kernel)) if isinstance(kernel, _Kernel) else kernel


class _Kernel(registry.CPUDispatcher):  # type: ignore[misc]
    """numba's dispatcher, for callers who may press Ctrl-C. Calls between kernels do not pass through here."""

    def __call__(self, *arguments: Any) -> Any:
        call = registry.CPUDispatcher.__call__
        try:
            if getattr(arguments[0], "size", 0) > LARGE_ARRAY:
                return interruptibly(call, self, *arguments)
            return call(self, *arguments)
        except SystemError as error:
            buried = error
        raise unburied(buried)

    def _compile_for_args(self, *arguments: Any) -> Any:
        return interruptibly(super()._compile_for_args, *arguments)


class _RandomKernel(_Kernel):
    """One that takes a random generator. numba unpacks that through Python, and crashes if a signal lands there."""

    def __call__(self, *arguments: Any) -> Any:
        return interruptibly(registry.CPUDispatcher.__call__, self, *arguments)


def _compile(function: Function, signatures: Sequence[str], options: dict[str, Any]) -> Function:
    if not IS_COMPILING:
        return function
    kernel = numba.njit(**options)(function)
    kernel.__class__ = _RandomKernel if np.random.Generator in function.__annotations__.values() else _Kernel
    kernel._cache = KernelCache(function)  # noqa: SLF001
    for signature in signatures:
        kernel.compile(signature)
    if signatures:
        kernel.disable_compile()
    return cast(Function, kernel)


class _Notice(event.Listener):  # type: ignore[misc]
    """Logs one line when the first of our kernels misses the cache."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and started.data["dispatcher"].py_func.__module__.startswith("mps_ld"):
            self.given = True
            logging.getLogger("mps_ld").info("Compiling kernels for this machine; later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
