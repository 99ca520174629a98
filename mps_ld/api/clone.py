"""`clone`: ψ and time averages by population dynamics."""

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from mpo_builders import checks
from mpo_builders.sectors import FixedNumber
from mpo_builders.statement import Model
from mpo_builders.tables import tables_of

from ..results.estimate import Estimate
from ..runtime.defaults import CLONES, REPLICAS
from ..runtime.machine import require_memory
from ..runtime.pools import checked_workers
from ..runtime.warning_classes import AncestryWarning
from ..stochastic.configurations import (
    checked_configuration,
    connected_configuration,
    draw_configurations,
    escape_rates,
)
from ..stochastic.estimators import corrected, disagreement, extrapolated, is_drifting
from ..stochastic.events import entries_of
from ..stochastic.population import TILTED
from ..stochastic.replica import BLOCKS, Record, Schedule, bytes_per_clone, run_replica, tilted_process
from .diagnose import warn_if_reducible

# The default time, and the lag at which ancestors are counted, in jumps per site.
_DEFAULT_JUMPS, _LAG_JUMPS = 160, 10
FEWEST_ANCESTORS = 4
WIDEST_DISAGREEMENT = 3.0
MOST_JUMPS = 1e14


def clone(
    model: Model,
    s: float,
    *,
    h: float = 0.0,
    clones: int = CLONES,
    time: float | None = None,
    burn_in: float | None = None,
    replicas: int = REPLICAS,
    extrapolate: bool = False,
    start: ArrayLike | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Estimate:
    """Estimate ψ(s) by continuous-time population dynamics at a fixed population.

    Args:
        model: Any model, with or without detailed balance.
        s: The field conjugate to the number of jumps.
        h: The field conjugate to the time integral of the number of excitations.
        clones: The population of each replica.
        time: How long to measure for; by default about 160 jumps per site.
        burn_in: How long to run before that; by default a quarter of `time`.
        replicas: Independent populations. Their scatter gives the errors.
        extrapolate: Also run a half and a quarter of the population, and extrapolate in 1/time and 1/population.
        start: One configuration for all clones; by default each is drawn within the sector.
        seed: The same seed gives the same result, with any number of workers.
        workers: Threads; by default one for each core.
        progress: Called with the percentage done and 100.

    Warns:
        AncestryWarning: If the ancestry has collapsed or the run is too short, so that the error understates the bias.
    """
    s, h = checks.fields(s, h)
    clones = checks.integer(
        "With extrapolate, clones" if extrapolate else "clones", clones, 8 if extrapolate else 2, 2**31 - 1
    )
    replicas, seed = checks.integer("replicas", replicas, 2, 10_000), checks.integer("seed", seed, 0)
    time = None if time is None else checks.positive("time", time)
    burn_in = None if burn_in is None else checks.real("burn_in", burn_in, 0)
    threads, tables, began = min(checked_workers(workers), replicas), tables_of(model), perf_counter()
    require_memory(
        threads * clones * bytes_per_clone(tables), f"Cloning with {clones:,} clones", "Lower clones or workers."
    )

    tables.require_field(s)
    events, dynamics = tilted_process(tables, s, h)
    random = np.random.default_rng(seed)
    common = None if start is None else checked_configuration(tables, start)
    if common is None and isinstance(tables.sector, FixedNumber) and tables.sector.connected:
        common = connected_configuration(tables, events, random)
    typical = draw_configurations(tables, 16, random)
    if not escape_rates(tables, events, typical if common is None else common[None]).any():
        raise ValueError("The start is frozen: no move is possible from it. Give another start, or change the model.")
    typical = typical if common is None else np.vstack([typical, common])
    tilted_rate = np.mean([dynamics.values[entries_of(events, each), TILTED].sum() for each in typical])
    escape_rate = escape_rates(tables, events, typical).mean()
    tilted_rate *= (escape_rate or 1.0) ** dynamics.power
    jump_time = tables.L / float(max(tilted_rate, escape_rate))
    time = time or float(f"{_DEFAULT_JUMPS * jump_time:.2g}")
    schedule = Schedule(time / 4 if burn_in is None else burn_in, time, min(time / BLOCKS, _LAG_JUMPS * jump_time))
    if (jumps := clones * replicas * (time + schedule.burn_in) * tables.L / jump_time) > MOST_JUMPS:
        raise ValueError(f"This run would make about {jumps:.0e} jumps; the limit is {MOST_JUMPS:.0e}. Lower time.")

    warn_if_reducible(model)

    def replica(size: int, random: np.random.Generator, report: Callable[[float], None]) -> Record:
        starts = (
            draw_configurations(tables, size, random) if common is None else np.broadcast_to(common, (size, tables.L))
        )
        return run_replica(events, dynamics, starts, schedule, random, report)

    sizes = [clones, clones // 2, clones // 4] if extrapolate else [clones]
    records = _in_threads(replica, np.repeat(sizes, replicas).tolist(), random, threads, schedule, progress)
    groups = [records[first : first + replicas] for first in range(0, len(records), replicas)]
    values, errors, correction = extrapolated(groups, sizes, schedule) if extrapolate else corrected(records, schedule)
    ancestors = float(np.mean([record.ancestors for record in groups[0]]))
    status = _status(groups[0], ancestors, clones)
    if status != "ok":
        warnings.warn(f"The error bar understates the bias: {status}.", AncestryWarning, stacklevel=2)
    (psi, error), *totals = zip(values.tolist(), errors.tolist(), strict=True)
    averages: dict[str, float] = {}
    for name, (value, uncertainty) in zip(("activity", "escape_rate", "density"), totals, strict=True):
        averages |= {name: value / tables.L, f"{name}_error": uncertainty / tables.L}
    return Estimate(
        model=model,
        s=s,
        h=h,
        psi=psi,
        error=error,
        correction=correction,
        **averages,
        ancestors=ancestors,
        status=status,
        clones=clones,
        time=time,
        burn_in=schedule.burn_in,
        replicas=replicas,
        seed=seed,
        jumps=sum(record.jumps for record in records),
        seconds=perf_counter() - began,
        cpu_seconds=sum(record.cpu_seconds for record in records),
    )


def _in_threads(
    replica: Callable[[int, np.random.Generator, Callable[[float], None]], Record],
    sizes: list[int],
    random: np.random.Generator,
    threads: int,
    schedule: Schedule,
    progress: Callable[[int, int], None] | None,
) -> list[Record]:
    """The kernels release the GIL, so threads use all cores and share the tables."""
    stop, done = threading.Event(), [0.0] * len(sizes)

    def task(place: int, own: np.random.Generator) -> Record:
        def report(duration: float) -> None:
            if stop.is_set():
                raise CancelledError
            done[place] += duration * sizes[place]

        report(0)
        return replica(sizes[place], own, report)

    pool = ThreadPoolExecutor(threads, thread_name_prefix="mps-ld")
    try:
        futures = [pool.submit(task, place, own) for place, own in enumerate(random.spawn(len(sizes)))]
        while True:
            running = wait(futures, timeout=0.2).not_done
            if progress:
                progress(round(100 * sum(done) / (sum(sizes) * (schedule.burn_in + schedule.time))), 100)
            if not running:
                return [future.result() for future in futures]
    finally:
        # After an interrupt each thread ends at its next report, and nobody waits for that.
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _status(records: list[Record], ancestors: float, clones: int) -> str:
    if ancestors < min(FEWEST_ANCESTORS, 0.75 * clones):
        return f"the ancestry has collapsed to {ancestors:.1f} of {clones} clones; raise clones"
    if (spread := disagreement(records)) > WIDEST_DISAGREEMENT:
        return f"the replicas disagree by {spread:.1f} in ln Z within a block; raise clones"
    if (jumps_per_clone := np.mean([record.jumps for record in records]) / clones) < 5:
        return f"a clone made only {jumps_per_clone:.1f} jumps; raise time"
    return "the growth rate is still drifting; raise time or burn_in" if is_drifting(records) else "ok"
