"""Check `error` without detailed balance, on random cases and on runs starved of bond dimension or sweeps."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from calibrate import four_ways, summarise
from common import parse, save
from driven_models import driven_case

from mps_ld import solve


def check(seed: int) -> list[dict[str, Any]]:
    """One case, run in four ways."""
    warnings.simplefilter("ignore")
    case, random, rows = driven_case(seed), np.random.default_rng(seed), []
    for run, options in four_ways(random).items():
        result = solve(case.model, case.s, h=case.h, **options)
        figures = {
            "true_error": abs(result.psi - case.psi),
            "uncertainty": case.uncertainty,
            "error": result.error,
            "tolerance": result.options["atol"] + result.options["rtol"] * abs(result.psi),
            "profile_error": np.nan if case.profile is None else abs(result.density_profile - case.profile).max(),
            "seconds": result.seconds,
        }
        rows.append(
            {"seed": seed, "model": str(case.model), "s": case.s, "h": case.h, "run": run}
            | {name: float(f"{value:.3g}") for name, value in figures.items()}
            | {"converged": result.converged, "stopped_by": result.stopped_by}
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--first", type=int, default=10_000, help="the seed of the first case")
    parser.add_argument("--cases", type=int, default=320)
    options = parse(__doc__, parser)
    with ProcessPoolExecutor() as pool:
        seeds = range(options.first, options.first + (1 if options.quick else options.cases))
        rows = [row for case in pool.map(check, seeds) for row in case]
    for run in dict.fromkeys(row["run"] for row in rows):
        summarise(run, [row for row in rows if row["run"] == run])
    summarise("all", rows)
    save(options.out, "calibration_driven", rows)


if __name__ == "__main__":
    main()
