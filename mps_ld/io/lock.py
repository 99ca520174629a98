"""One writer for a scan's folder, also on file systems that have no locks."""

import errno
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO
from weakref import WeakSet

LOCK, LEASE = ".lock", ".lease"
# A lease is renewed this often.
RENEWAL_SECONDS = 0.5
# One that has stood still this long has lost its owner.
EXPIRY_SECONDS = 10.0

_lock_files: WeakSet[IO[bytes]] = WeakSet()


def _close_lock_files() -> None:
    """A forked child shares its parent's locks, and would hold them for as long as it lives."""
    for file in _lock_files:
        file.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_lock_files)


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold the system's lock, which dies with its process, or a lease where the file system has none."""
    with ExitStack() as stack:
        _lock_files.add(file := stack.enter_context((folder / LOCK).open("ab", buffering=0)))
        if not _locked(file.fileno(), folder):
            stack.enter_context(_leased(folder))
        yield


def _in_use(folder: Path, name: str) -> ValueError:
    return ValueError(
        f"Another scan is writing to {folder}. Wait for it, or use another folder. "
        f"If none is running, delete {folder / name}."
    )


def _locked(descriptor: int, folder: Path) -> bool:
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
            raise _in_use(folder, LOCK) from None
        return False
    return True


@contextmanager
def _leased(folder: Path) -> Iterator[None]:
    """A file whose owner keeps changing it. Nobody compares clocks, which differ between nodes."""
    path, owner = folder / LEASE, f"{socket.gethostname()} {os.getpid()} {secrets.token_hex(8)}"
    if path.exists() and _has_expired(path):
        path.unlink(missing_ok=True)
    try:
        with path.open("x") as file:
            file.write(owner)
    except FileExistsError:
        raise _in_use(folder, LEASE) from None
    done = threading.Event()

    def renew() -> None:
        while not done.wait(RENEWAL_SECONDS):
            with suppress(OSError), path.open("r+") as file:
                if file.read().startswith(owner):
                    file.seek(0)
                    file.write(f"{owner} {time.monotonic_ns()}")

    renewer = threading.Thread(target=renew, daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
        with suppress(OSError):
            if path.read_text().startswith(owner):
                path.unlink()


def _has_expired(path: Path) -> bool:
    try:
        first, deadline = path.read_bytes(), time.monotonic() + EXPIRY_SECONDS
        while time.monotonic() < deadline:
            time.sleep(RENEWAL_SECONDS / 2)
            if path.read_bytes() != first:
                return False
    except FileNotFoundError:
        return False
    return True
