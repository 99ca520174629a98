"""The plateaus in the density of the infinite East chain at low c (Bañuls and Garrahan, PRL 123, 200601)."""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from common import panels, parse, save

from mps_ld import ConvergenceWarning, East, solve

NAMES = ("s", "psi_per_site", "error", "density", "unit_cell", "correlation_length", "bond_dimension", "converged")


def point(c: float, s: float) -> dict[str, Any]:
    """One solve, to the accuracy of a figure."""
    warnings.simplefilter("ignore", ConvergenceWarning)
    result = solve(East(math.inf, c), s, rtol=1e-5, max_bond=160)
    return {"c": c} | {name: getattr(result, name) for name in NAMES}


def main() -> None:
    options = parse(__doc__)
    fields = [-1.0] if options.quick else [-float(f"{s:.3g}") for s in np.geomspace(1e-5, 10**0.5, 45)]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(point, *zip(*((c, s) for c in (0.05, 0.02) for s in fields), strict=True)))
    figure, (ax,) = panels(1, 1, "Infinite East chain (squares: crystals; crosses: not converged)")
    figure.set_size_inches(6.4, 4)
    for c in (0.05, 0.02):
        own = [row for row in rows if row["c"] == c]
        (line,) = ax.semilogx([-row["s"] for row in own], [row["density"] for row in own], ".-", lw=1, label=f"c = {c}")
        for row in own:
            marker = "x" if not row["converged"] else "s" if row["unit_cell"] > 1 else ""
            ax.plot(-row["s"], row["density"], marker, color=line.get_color() if row["converged"] else "red", ms=5)
    for period in (3, 5, 9):
        ax.axhline(1 / period, color="grey", lw=0.5)
        ax.annotate(f"1/{period}", (0.01, 1 / period), xycoords=("axes fraction", "data"), va="bottom", fontsize=8)
    ax.set(xlabel="−s", ylabel="density")
    ax.legend(loc="lower right")
    save(options.out, "plateaus", rows, figure)


if __name__ == "__main__":
    main()
