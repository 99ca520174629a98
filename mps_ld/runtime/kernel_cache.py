"""Compiled kernels on disk. Whatever goes wrong here costs a recompile and nothing else.

numba's own cache notices a change only in a kernel's own file, and keeps one index for all processors and
signatures, which processes can race on. Here each processor type and state of the sources has its own folder, and
each signature its own checksummed files.
"""

import hashlib
import os
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, registry, serialize
from numba.misc.appdirs import AppDirs

PACKAGE = Path(__file__).parent.parent
# What marks a file of kernels. Every constant that a kernel reads must stand in such a file.
KERNEL_MARK = b"compiled import "


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _folders() -> list[Path]:
    """Where to look, in order. The first that can be written to gets new kernels."""
    texts = (path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))
    sources = [zlib.crc32(text) for text in texts if KERNEL_MARK in text or b"from numba" in text]
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    switches = int(numba.config.OPT), numba.config.BOUNDSCHECK
    processor = registry.cpu_target.target_context.codegen().magic_tuple()
    usual = [PACKAGE / "__pycache__", Path(AppDirs("numba", appauthor=False).user_cache_dir)]
    roots = [Path(numba.config.CACHE_DIR)] if numba.config.CACHE_DIR else usual
    return [root / f"mps-ld-{_digest(processor)}-{_digest(sources, tools, switches)}" for root in roots]


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """Takes the place of numba's cache for one function."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def _files(self, folder: Path, signature: Any) -> Any:
        return caching.IndexDataCacheFile(os.fspath(folder), f"{self._name}-{_digest(str(signature))}", None)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if no folder holds a sound copy."""
        context.refresh()
        for folder in _folders():
            with suppress(Exception):
                checksum, code = self._files(folder, signature).load(self._name)
                if checksum == zlib.crc32(code):
                    return compiler.CompileResult._rebuild(context, *serialize.pickle.loads(code))  # noqa: SLF001
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Keep a compiled function, if there is anywhere to."""
        for folder in _folders():
            with suppress(Exception):
                folder.mkdir(parents=True, exist_ok=True)
                files, code = self._files(folder, signature), serialize.dumps(result._reduce())  # noqa: SLF001
                files.flush()  # the index may be the damaged file
                files.save(self._name, (zlib.crc32(code), code))
                return
