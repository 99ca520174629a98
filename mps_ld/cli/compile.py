"""`mps-ld compile`."""

import time
import warnings

from .output import DONE


def compile() -> int:
    """Compile every kernel now, so that no later run waits. They are kept for this type of processor."""
    from ..api.compile import JOBS
    from ..runtime.kernel_cache import folder_in_use

    for name, job in JOBS.items():
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            job()
        print(f"{name}: {time.perf_counter() - began:.1f} s", flush=True)
    if folder := folder_in_use():
        print(f"The kernels are in {folder}.")
    return DONE
