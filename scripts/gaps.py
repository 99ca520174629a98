"""The gap through the transition of facilitated FA and East chains at c = 0.5, and East's band on the active side."""

from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
from common import panels, parse, save

from mps_ld import FA, East, find_transition, spectrum

WIDEST_OFFSET = 0.5
BAND_LEVELS = 6


def gaps(model: Any, count: int) -> list[dict[str, Any]]:
    """The gap at s_c, and at ``count`` fields on each side that close in on it geometrically."""
    found = find_transition(model)
    # Two levels that cross with slopes D apart have gap² = least² + D²(s − s_c)², and a peak of L·χ = D²/(2·least).
    width = np.sqrt(found.gap / (2 * model.L * found.susceptibility)) / found.s_c
    offsets = np.geomspace(min(width, WIDEST_OFFSET) / 3, WIDEST_OFFSET, count)
    # East's last spin facilitates nothing. Past s_c its other state gives a level that lies on the first.
    levels = 3 if isinstance(model, East) else 2
    rows = []
    for offset in (*-offsets[::-1], 0.0, *offsets):
        result = spectrum(model, found.s_c * (1 + offset), levels=levels, rtol=1e-7)
        rows.append(
            {
                "model": type(model).__name__,
                "L": model.L,
                "s": found.s_c * (1 + offset),
                "offset": offset,
                "psi": result.values[0],
                "gap": result.values[0] - result.values[-1],
                "error": result.errors[0] + result.errors[-1],
                "converged": result.converged,
                "least_gap": found.gap,
            }
        )
    return rows


def band(model: East, s: float) -> list[dict[str, Any]]:
    """How far each level of the band lies below the first."""
    result = spectrum(model, s, levels=BAND_LEVELS, rtol=1e-6)
    shared = {"L": model.L, "c": model.c, "s": s, "converged": result.converged}
    return [
        shared | {"level": level, "depth": result.values[0] - result.values[level], "error": result.errors[level]}
        for level in range(1, BAND_LEVELS)
    ]


def main() -> None:
    options = parse(__doc__)
    lengths, count, band_length = ([8], 2, 8) if options.quick else ([20, 40, 60], 6, 40)
    fields = -np.geomspace(0.02, 1, count)
    models = [kind(L, 0.5, boundary="facilitated") for L in lengths[::-1] for kind in (East, FA)]
    with ProcessPoolExecutor() as pool:
        crossings = pool.map(gaps, models, [count] * len(models))
        bands = pool.map(band, [East(band_length, 0.3)] * count, fields)
        rows, band_rows = ([row for table in tables for row in table] for tables in (crossings, bands))
    figure, axes = panels(1, 3, "Gaps at the transition (stars: from find_transition), and East's band")
    for ax, name in zip(axes, ("FA", "East"), strict=False):
        for L in lengths:
            chosen = [row for row in rows if (row["model"], row["L"]) == (name, L)]
            resolved = [row["gap"] if row["gap"] > row["error"] else np.nan for row in chosen]
            (line,) = ax.semilogy([row["offset"] for row in chosen], resolved, ".-", label=f"L = {L}")
            ax.semilogy(0, chosen[0]["least_gap"], "*", color=line.get_color(), markersize=10)
        ax.set_xscale("symlog", linthresh=1e-3)
        ax.set(title=name, xlabel="s / s_c − 1", ylabel="gap between the phases")
        ax.legend()
    depths = np.reshape([row["depth"] for row in band_rows], (count, BAND_LEVELS - 1))
    axes[2].loglog(-fields, depths[:, 0], "k.-", label="gap")
    for level in range(2, BAND_LEVELS):
        axes[2].loglog(-fields, depths[:, level - 1] - depths[:, 0], ".-", label=f"level {level} below level 1")
    axes[2].set(title=f"East, L = {band_length}, c = 0.3", xlabel="−s")
    axes[2].legend(fontsize=7, loc="center left", ncols=2)
    save(options.out, "gaps", rows, figure)
    save(options.out, "east_band", band_rows)


if __name__ == "__main__":
    main()
