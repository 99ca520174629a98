"""The persistence of East and FA at L = 100, the relaxation time against 1/T, and one curve by plain simulation."""

import math
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from common import panels, parse, save

from mps_ld import FA, East, Relaxation, persistence

CONCENTRATIONS = (0.5, 0.4, 0.3, 0.2, 0.15, 0.1)
TIMES = np.geomspace(0.1, 1e6, 36)
SIMULATED_C = 0.3


def curve(model: Any) -> Relaxation:
    """The persistence of the middle site."""
    return persistence(model, TIMES)


def simulated(L: int, c: float, samples: int, last: float) -> Any:
    """When the middle site of an East chain first flips, in each history. Each site tries a new state at rate 1."""
    random, site = np.random.default_rng(0), L // 2
    # The sites to its right have no effect on it. Column 0 is the wall.
    spins = np.column_stack([np.ones(samples, bool), random.random((samples, site + 1)) < c])
    first_flips, now, alive = np.full(samples, np.inf), np.zeros(samples), np.arange(samples)
    while len(alive := alive[np.isinf(first_flips[alive]) & (now[alive] < last)]):
        now[alive] += random.standard_exponential(len(alive)) / (site + 1)
        tried = random.integers(1, site + 2, len(alive))
        flips = spins[alive, tried - 1] & (spins[alive, tried] != (random.random(len(alive)) < c))
        spins[alive, tried] ^= flips
        done = alive[flips & (tried == site + 1)]
        first_flips[done] = now[done]
    return first_flips


def main() -> None:
    options = parse(__doc__)
    L, concentrations, samples = (6, (SIMULATED_C,), 100) if options.quick else (100, CONCENTRATIONS, 40_000)
    models = [kind(L, c, boundary="facilitated") for kind in (East, FA) for c in concentrations]
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(curve, models))
    early = TIMES[TIMES < 1e3]
    counted = (simulated(L, SIMULATED_C, samples, early[-1]) > early[:, None]).mean(axis=1)
    figure, axes = panels(1, 3, f"Persistence of the middle site, L = {L}")
    rows = []
    for ax, kind in zip(axes, (East, FA), strict=False):
        own = [result for result in results if isinstance(result.model, kind)]
        for result, c in zip(own, concentrations, strict=True):
            ax.semilogx(TIMES, result.values, "-" if result.converged else ":", label=f"c = {c}")
            is_simulated = (kind, c) == (East, SIMULATED_C)
            check = np.append(counted if is_simulated else [], np.full(len(TIMES), np.nan))
            rows += [
                {"model": kind.__name__, "c": c, "t": time, "persistence": value, "error": result.error}
                | {"simulated": share, "simulation_error": math.sqrt(share * (1 - share) / samples)}
                | {"relaxation_time": result.relaxation_time, "seconds": round(result.seconds, 2)}
                for time, value, share in zip(TIMES, result.values, check, strict=False)
            ]
        inverse = [math.log((1 - c) / c) for c in concentrations]
        axes[2].semilogy(inverse, [result.relaxation_time for result in own], "o-", label=kind.__name__)
        ax.set(title=kind.__name__, xlabel="time", ylabel="persistence")
    axes[0].plot(early, counted, "k+", label=f"simulation, c = {SIMULATED_C}")
    axes[2].set(title="Relaxation time", xlabel="1/T", ylabel="τ")
    for ax in axes:
        ax.legend(fontsize=7)
    save(options.out, "persistence", rows, figure)


if __name__ == "__main__":
    main()
