"""Compiled kernels on disk. A damaged or unwritable cache costs a recompile and nothing else.

numba's own cache notices a change only in a kernel's own file, and keeps one index for all processors and
signatures, which processes can race on. Here each processor type and state of the sources has its own folder, and
each signature its own checksummed file. That lists the kernels which it calls, so that they load first.
"""

import hashlib
import logging
import os
import pickle
import secrets
import sys
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import numba
from llvmlite import binding

from .native import cpu_features
from .numba_private import address_of_compiled, keep_out_of_callers, libraries_under, rebuilt, reduced

PACKAGE = Path(__file__).parent.parent
# What marks a file of kernels. Every constant that a kernel reads must stand in such a file.
KERNEL_MARK = b"compiled import "
_CHECKSUM_BYTES = 4


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _folders() -> list[Path]:
    """Where to look, in order. The first that can be written to gets new kernels."""
    texts = (path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))
    sources = [
        zlib.crc32(text) for text in texts if KERNEL_MARK in text or b"import numba" in text or b"from numba" in text
    ]
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    switches = int(numba.config.OPT), numba.config.BOUNDSCHECK
    processor = binding.get_process_triple(), numba.config.CPU_NAME or binding.get_host_cpu_name(), cpu_features()
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    usual = [PACKAGE / "__pycache__", users / "numba"]
    roots = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else usual
    return [root / f"mps-ld-{_digest(processor)}-{_digest(sources, tools, switches)}" for root in roots]


def folder_in_use() -> Path | None:
    """The first that holds kernels, if any does."""
    return next((folder for folder in _folders() if any(folder.glob("*.kernel"))), None)


@cache
def _say_once(level: int, message: str) -> None:
    logging.getLogger("mps_ld").log(level, message)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


class _Callee(NamedTuple):
    """A kernel that others call by symbol. numba would compile its code again into each, at every level of calls."""

    name: str
    argument_types: Any
    symbol: str  # which holds a count of the compiles, and so differs between processes


_KERNELS: dict[str, Any] = {}  # by name
_CALLEES: dict[Any, _Callee] = {}  # by the library of their code


class KernelCache:
    """Takes the place of numba's cache for one kernel, whose module and qualified name no other may share."""

    cache_path = None

    def __init__(self, kernel: Any) -> None:
        self._name = f"{kernel.__module__}.{kernel.__qualname__}"
        _KERNELS[self._name] = kernel

    def _offer_to_callers(self, result: Any) -> None:
        _CALLEES[result.library] = _Callee(self._name, result.signature.args, keep_out_of_callers(result))

    def _paths(self, signature: Any) -> list[Path]:
        return [folder / f"{self._name}-{_digest(str(signature))}.kernel" for folder in _folders()]

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if no folder holds a sound copy."""
        for path in self._paths(signature):
            try:
                whole = path.read_bytes()
            except OSError:
                continue
            if (content := whole[_CHECKSUM_BYTES:]) and whole.startswith(_checksum(content)):
                callees, data = pickle.loads(content)
                for name, argument_types, symbol in callees:
                    binding.add_symbol(symbol, address_of_compiled(_KERNELS[name], argument_types))
                self._offer_to_callers(result := rebuilt(context, data))
                return result
        _say_once(logging.INFO, "Compiling kernels for this machine; later runs reuse them.")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep a compiled function, if there is anywhere to."""
        callees = [tuple(_CALLEES[library]) for library in libraries_under(result) if library in _CALLEES]
        content = pickle.dumps((callees, reduced(result)))
        self._offer_to_callers(result)
        for path in self._paths(signature):
            partial = path.with_suffix(f".{secrets.token_hex(8)}")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(_checksum(content) + content)
                partial.replace(path)
                return
            except OSError:
                with suppress(OSError):
                    partial.unlink()
        _say_once(logging.WARNING, "Kernels cannot be stored, so each run compiles them. Set NUMBA_CACHE_DIR.")
