"""The spectral gap against s and L across the transition, for facilitated FA and East chains at c = 0.5."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from common import panels, parse, save

from mps_ld import FA, East, spectrum


def gaps(model: Any, s: float) -> dict[str, Any]:
    """One row of the table."""
    result = spectrum(model, s, levels=3, rtol=1e-7, atol=1e-9)
    return {
        "model": type(model).__name__,
        "L": model.L,
        "s": s,
        "psi": result.values[0],
        "gap": result.gap,
        "second_gap": result.values[0] - result.values[2],
        "error": result.errors[0] + result.errors[1:].max(),
        "converged": result.converged,
    }


def main() -> None:
    options = parse(__doc__)
    lengths, count = ([8], 3) if options.quick else ([25, 50, 100, 200], 21)
    # The transition moves as 1/L, so a grid in s·L follows it.
    points = [
        (kind(L, 0.5, boundary="facilitated"), float(scaled) / L)
        for kind in (FA, East)
        for L in lengths
        for scaled in np.linspace(0, 0.5, count)
    ]
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(gaps, *zip(*points, strict=True)))
    figure, axes = panels(1, 2, "Gaps to the second level (solid) and the third (dotted)")
    for ax, name in zip(axes, ("FA", "East"), strict=True):
        for L in lengths:
            chosen = [row for row in rows if (row["model"], row["L"]) == (name, L)]
            scaled = [row["s"] * L for row in chosen]
            resolved = [row["gap"] if row["gap"] > row["error"] else np.nan for row in chosen]
            (line,) = ax.semilogy(scaled, resolved, ".-", label=f"L = {L}")
            ax.semilogy(scaled, [row["second_gap"] for row in chosen], ":", color=line.get_color())
        ax.set(title=name, xlabel="s·L", ylabel="gap, where above its error")
        ax.legend()
    save(options.out, "gaps", rows, figure)


if __name__ == "__main__":
    main()
