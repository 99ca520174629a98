"""Check `error` against known answers, on random cases and on runs at their bond or sweep limit."""

import warnings
from typing import Any

import numpy as np

from mps_ld import AA, FA, ConvergenceWarning, East, solve
from mps_ld.theory import free_fermion_psi

from ..common import panels, save
from .harness import checked_cases, four_ways, summarise

SOURCES = ("diagonalisation", "free fermions", "tighter run")


def draw_case(source: str, random: np.random.Generator) -> tuple[Any, float]:
    """A model whose answer `source` can give, and a field with |s| from 1e-6 to 3."""

    def pick(*options: Any) -> Any:
        return options[random.integers(len(options))]

    def spread(low: float, high: float) -> float:
        return float(f"{np.exp(random.uniform(np.log(low), np.log(high))):.3g}")

    s = pick(-1, 1, 1) * pick(spread(1e-6, 3), spread(1e-3, 3))
    sides = {"boundary": pick("open", "periodic"), "parity": pick("even", "odd")}
    if source == "free fermions":
        return AA(round(spread(20, 300)), spread(0.5, 2), spread(0.1, 1), **sides), s
    c = pick(0.05, 0.1, 0.2, 0.3, 0.5, 0.7)
    kind = pick(FA, FA, East, East, AA) if source == "diagonalisation" else pick(FA, East)
    boundary = pick("facilitated", "periodic", *["open"] * (kind is FA))
    # Long cold chains and rings need bonds that would make the tighter run take minutes.
    longest = (20 if c < 0.2 else 60) if boundary == "periodic" else (50 if c < 0.2 else 200)
    L = int(random.integers(10, 16)) if source == "diagonalisation" else round(spread(16, longest))
    if kind is AA:
        return AA(L, spread(0.3, 2), spread(0.1, 1), spread(0.1, 3), **sides), s
    return kind(L, c, boundary=boundary, **({"constraint": pick("any", "sum")} if kind is FA else {})), s


def known_answer(source: str, model: Any, s: float) -> tuple[float, float]:
    """ψ and its own uncertainty."""
    if source == "free fermions":
        return free_fermion_psi(model, s), 1e-15 * model.L * np.exp(max(-s, 0))
    if source == "diagonalisation":
        result = solve(model, s, method="exact", rtol=0, atol=1e-12)
        return result.psi, 1e-15 * (1 + abs(result.psi))
    # Summing a droplet round a ring costs the fourth power of the bond.
    result = solve(model, s, rtol=1e-10, atol=1e-13, max_bond=128 if model.boundary == "periodic" else 256)
    return result.psi, result.error


def check(number: int) -> list[dict[str, Any]]:
    """One case, run in four ways."""
    warnings.simplefilter("ignore", ConvergenceWarning)
    random, source = np.random.default_rng(number), SOURCES[number % 3]
    model, s = draw_case(source, random)
    truth, uncertainty = known_answer(source, model, s)
    rows = []
    for run, options in four_ways(random).items():
        result = solve(model, s, **options)
        rows.append(
            {
                "model": str(model),
                "s": s,
                "source": source,
                "run": run,
                "options": " ".join(f"{key}={value}" for key, value in options.items()),
                "true_error": float(f"{abs(result.psi - truth):.3g}"),
                "uncertainty": float(f"{uncertainty:.3g}"),
                "error": float(f"{result.error:.3g}"),
                "tolerance": float(f"{result.options['atol'] + result.options['rtol'] * abs(result.psi):.3g}"),
                "converged": result.converged,
            }
        )
    return rows


def main() -> None:
    rows, folder = checked_cases(__doc__, check, first=1000, cases=360)
    print("| Runs | Count | Covered | Median overestimate | Converged | Worst true error ÷ tolerance among those |")
    figure, (ax,) = panels(1, 1)
    for run in dict.fromkeys(row["run"] for row in rows):
        chosen = [row for row in rows if row["run"] == run]
        summarise(run, chosen)
        ax.loglog(
            [max(row["true_error"], 1e-17) for row in chosen], [row["error"] for row in chosen], ".", ms=3, label=run
        )
    summarise("all", rows)
    ax.plot([1e-17, 1], [1e-17, 1], "k", lw=0.7)
    ax.set(xlabel="true error", ylabel="reported error")
    ax.legend()
    save(folder, "shipped", rows, figure)


if __name__ == "__main__":
    main()
