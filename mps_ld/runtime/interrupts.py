"""Keeping Ctrl-C quick while native code runs, which Python cannot interrupt."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

Result = TypeVar("Result")

# Native work on an array of more entries than this can take a good part of a second.
LARGE_ARRAY = 1 << 18
# Not every system wakes a waiting thread for a signal.
_POLL_SECONDS = 0.1


def interruptibly(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function that releases the GIL. An interrupt raises at once, and the call ends on its own thread."""
    if threading.current_thread() is not threading.main_thread():
        return function(*arguments)
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, name="mps-ld").start()
    while not future.done():
        wait([future], _POLL_SECONDS)
    return future.result()


def has_abandoned_work() -> bool:
    """Whether an interrupted call is still running, which Python would wait for on exit."""
    return any(thread.name.startswith("mps-ld") for thread in threading.enumerate())


def unburied(error: BaseException) -> BaseException:
    """What a signal's handler raised while numba was wrapping a kernel's results, from under numba's own error."""
    while isinstance(error, SystemError) and error.__cause__:
        error = error.__cause__
    return error
