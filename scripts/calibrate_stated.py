"""Check `solve` at its defaults on random stated models: short ones by diagonalisation, long ones by exact answers."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from common import parse, save
from stated_models import long_case, short_case

from mps_ld import solve

DRAWS = {"short": short_case, "long": long_case}


def check(kind: str, seed: int) -> dict[str, Any]:
    """One row of the table."""
    case = DRAWS[kind](seed)
    row = {"kind": kind, "seed": seed, "model": repr(case.model).split("(")[0], "s": case.s, "h": case.h}
    row |= dict.fromkeys(("true_error", "uncertainty", "error", "profile_error"), np.nan)
    with warnings.catch_warnings(action="ignore"):
        try:
            result = solve(case.model, case.s, h=case.h)
        except ValueError as refusal:
            return row | {"status": f"refused: {str(refusal).split(',')[0]}"}
    figures = {"true_error": abs(result.psi - case.psi), "uncertainty": case.uncertainty, "error": result.error}
    if case.profile is not None:
        figures["profile_error"] = abs(result.density_profile - case.profile).max()
    return (
        row | {name: float(f"{value:.2g}") for name, value in figures.items()} | {"status": result.status.split(":")[0]}
    )


def summarise(kind: str, rows: list[dict[str, Any]]) -> None:
    """Print one line of the table in docs/accuracy.md."""
    solved = [row for row in rows if not row["status"].startswith("refused")]
    converged = [row for row in solved if row["status"] == "converged"]
    worst = max((row["true_error"] - row["uncertainty"]) / row["error"] for row in converged)
    profile = np.nanmax([0, *(row["profile_error"] for row in converged)])
    print(f"| {kind} | {len(solved)} | {len(solved) - len(converged)} | {worst:.2f} | {profile:.0e} |")


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--first", type=int, default=700_000, help="the seed of the first case")
    parser.add_argument("--short", type=int, default=2020)
    parser.add_argument("--long", type=int, default=500)
    options = parse(__doc__, parser)
    counts = {kind: 2 if options.quick else getattr(options, kind) for kind in DRAWS}
    tasks = [(kind, options.first + number) for kind, count in counts.items() for number in range(count)]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(check, *zip(*tasks, strict=True), chunksize=4))
    print("| Chains | Solved | Flagged | Worst true error ÷ error | Worst error of the density profile |")
    for kind in DRAWS:
        summarise(kind, [row for row in rows if row["kind"] == kind])
    save(options.out, "calibration_stated", rows)


if __name__ == "__main__":
    main()
