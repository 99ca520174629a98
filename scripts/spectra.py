"""The dispersions of East, FA and AA beside the levels of rings, and the dynamical exponents of two driven chains."""

import math
import warnings
from dataclasses import replace

import numpy as np
from common import panels, parse, save
from matplotlib.axes import Axes

from mps_ld import AA, ASEP, FA, ContactProcess, ConvergenceWarning, East, dispersion, solve, spectrum
from mps_ld.plots import plot_dispersion

CHAINS = {
    "East, c = 0.3": (East(math.inf, 0.3), (-0.1, -0.3, -0.5)),
    "FA, c = 0.3": (FA(math.inf, 0.3), (-0.1, -0.3, -0.5)),
    "AA, k = 1.5, k′ = 0.5": (AA(math.inf, 1.5, 0.5), (1.0, 1.5, 2.5)),
}
RING_LEVELS = 14
# The dynamical exponents of the two universality classes, and the critical point of the second.
KPZ, DIRECTED_PERCOLATION, CRITICAL_INFECTION = 1.5, 1.5807, 3.29785


def ring_levels(model: East | FA | AA, s: float, L: int) -> tuple[np.ndarray, np.ndarray]:
    """Momenta and decay rates. One fermion on AA's leading state has odd parity."""
    ring = replace(model, L=L, boundary="periodic")
    levels = spectrum(replace(ring, parity="odd") if isinstance(ring, AA) else ring, s, RING_LEVELS, method="exact")
    first = 0 if isinstance(ring, AA) else 1
    return levels.momenta[first:], solve(ring, s, method="exact").psi - levels.values[first:]


def draw_dispersions(ax: Axes, title: str, quick: bool) -> list[dict[str, object]]:
    (model, fields), rows = CHAINS[title], []
    for s in fields[-1:] if quick else fields:
        found = dispersion(model, s)
        colour = plot_dispersion(found, ax).lines[-1].get_color()
        ax.plot(*ring_levels(model, s, 8 if quick else 12), "o", color=colour, fillstyle="none", markersize=6)
        if isinstance(model, AA):
            z, q, (k, k_prime) = math.exp(-s), found.momenta, (model.k, model.k_prime)
            omega = np.hypot(k_prime - k + z * (k + k_prime) * np.cos(q), 2 * z * math.sqrt(k * k_prime) * np.sin(q))
            ax.plot(q, omega, "k:", label="$Ω_q$" * (s == fields[-1]))
        points = zip(found.momenta, found.rates, found.errors, strict=True)
        rows += [
            {"model": title, "s": s, "L": "inf", "q": q, "rate": rate, "error": error} for q, rate, error in points
        ]
    ax.set_title(f"{title}; circles: a ring", fontsize=10)
    ax.legend(fontsize=8)
    return rows


def main() -> None:
    options = parse(__doc__)
    warnings.simplefilter("ignore", ConvergenceWarning)  # the figure shades the edges of the continua
    figure, (*axes, by_length, by_exponent, spare) = panels(2, 3)
    spare.remove()
    rows = [row for ax, title in zip(axes, CHAINS, strict=True) for row in draw_dispersions(ax, title, options.quick)]
    short = [8, 10] if options.quick else [12, 25, 50, 100]
    gaps = {L: spectrum(ASEP(L, alpha=1, beta=1), 0) for L in short + [200, 400] * (not options.quick)}
    decays = {L: solve(ContactProcess(L, CRITICAL_INFECTION, 0), 0) for L in short}
    series = {
        "TASEP gap, α = β = 1": (KPZ, [(L, own.gap, own.errors.sum()) for L, own in gaps.items() if own.converged]),
        "critical contact process": (
            DIRECTED_PERCOLATION,
            [(L, -own.psi, own.error) for L, own in decays.items() if own.converged],
        ),
    }
    for name, (exponent, points) in series.items():
        lengths, rates, _ = np.transpose(points)
        (line,) = by_length.loglog(lengths, rates, "o-", label=name)
        slopes = -np.diff(np.log(rates)) / np.diff(np.log(lengths))
        by_exponent.plot((lengths[1:] * lengths[:-1]) ** -0.5, slopes, "o-", color=line.get_color())
        by_exponent.plot(0, exponent, "*", color=line.get_color(), markersize=10, label=f"z = {exponent}")
        rows += [{"model": name, "s": 0, "L": L, "q": "", "rate": rate, "error": error} for L, rate, error in points]
    by_length.set(xlabel="L", ylabel="decay rate")
    by_length.set_xticks(list(gaps), map(str, gaps))
    by_length.set_xticks([], minor=True)
    by_exponent.set(xlabel="1/L", ylabel="effective exponent −d ln(rate)/d ln L")
    for ax in (by_length, by_exponent):
        ax.legend(fontsize=8)
    save(options.out, "spectra", rows, figure)


if __name__ == "__main__":
    main()
