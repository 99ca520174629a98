"""The one place where numba is configured."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def compiled(function: Function) -> Function:
    """Compile a function, with a cache on disk wherever numba finds a folder that it may write to."""
    return _compile(function, [], _OPTIONS)


def leaf(function: Function, signature: str | None = None) -> Function:
    """Compile a function that allocates nothing. It then needs no reference counts, which outweigh small sums."""
    return _compile(function, [signature] if signature else [], _OPTIONS | {"_nrt": False})


def record_type(**fields: type) -> np.dtype[Any]:
    """A record whose fields are attributes, in compiled code and out of it."""
    return np.dtype((np.record, list(fields.items())))


def _compile(function: Function, signatures: list[str], options: dict[str, Any]) -> Function:
    try:
        return cast(Function, numba.njit(*signatures, cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(*signatures, **options)(function))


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
