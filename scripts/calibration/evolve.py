"""Check the errors of `evolve` against its exact method, out to glassy times and from starts far from typical."""

import warnings
from typing import Any

import numpy as np

from mps_ld import FA, ConvergenceWarning, East, evolve
from mps_ld.runtime.defaults import EVOLVE_ATOL, EVOLVE_RTOL

from ..common import save
from .harness import checked_cases, summarise

CHAINS = [(FA, "open"), (FA, "facilitated"), (FA, "periodic"), *[(East, "facilitated")] * 2, (East, "periodic")]


def draw_case(random: np.random.Generator) -> tuple[Any, float, float, Any]:
    """A model, a field that is mostly positive, a time and a start."""
    (kind, boundary), L = CHAINS[random.integers(len(CHAINS))], int(random.integers(8, 11))
    model = kind(L, float(random.choice([0.02, 0.05, 0.1, 0.2, 0.3, 0.6])), boundary=boundary)
    s = float(f"{random.choice([-1, 0, 1], p=[0.15, 0.1, 0.75]) * 10 ** random.uniform(-2.5, 0.3):.2g}")
    configuration = format(random.integers(1, 2**L), f"0{L}b")
    start = [None, 0.5, 0.9, configuration, configuration][random.integers(5)]
    return model, s, 10.0 ** int(random.integers(1, 7)), start


def check(number: int) -> list[dict[str, Any]]:
    """One case: a row for ln Z, and one for the density of an average site."""
    warnings.simplefilter("ignore", ConvergenceWarning)
    random = np.random.default_rng(number)
    model, s, t, start = draw_case(random)
    taus = [None, [t / 2], [0, t / 64, t]][random.integers(3)]
    result, truth = (evolve(model, s, t, tau=taus, start=start, method=method) for method in ("dmrg", "exact"))
    density_miss = abs(result.density_profile - truth.density_profile).mean(axis=-1).max()
    quantities = {
        "ln Z": (abs(result.log_Z - truth.log_Z), result.error, truth.error, abs(truth.log_Z)),
        "density": (density_miss, result.density_error, truth.density_error, 1.0),
    }
    return [
        {"seed": number, "model": str(model), "s": s, "t": t, "start": start, "quantity": quantity}
        | {"true_error": float(f"{miss:.3g}"), "error": float(f"{error:.3g}"), "converged": result.converged}
        | {"uncertainty": float(f"{uncertainty:.3g}"), "tolerance": float(f"{EVOLVE_ATOL + EVOLVE_RTOL * size:.3g}")}
        for quantity, (miss, error, uncertainty, size) in quantities.items()
    ]


def main() -> None:
    rows, folder = checked_cases(__doc__, check, first=2000, cases=300)
    for quantity in ("ln Z", "density"):
        for name, converged in (("converged", True), ("flagged", False)):
            if chosen := [row for row in rows if (row["quantity"], row["converged"]) == (quantity, converged)]:
                summarise(f"{quantity}, {name}", chosen)
    save(folder, "evolve", rows)


if __name__ == "__main__":
    main()
