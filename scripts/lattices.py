"""By cloning, at modest sizes: the 3D East model at T = 0.91 and two lattice gases at density 0.5."""

import warnings

from common import panels, parse, save

from mps_ld import AncestryWarning, EastLattice, Estimate, KobAndersen, Model, TriangularGas, clone

STUDIES = {
    "3D East, T = 0.91": (lambda side: EastLattice((side,) * 3, T=0.91), (3, 4, 5), "density"),
    "Kob–Andersen gas": (lambda side: KobAndersen((side, side), density=0.5), (4, 5, 6), "escape_rate"),
    "Triangular lattice gas": (lambda side: TriangularGas((side, side), density=0.5), (4, 5, 6), "escape_rate"),
}
FIELDS = (-0.1, -0.05, 0.0, 0.015, 0.03, 0.05, 0.08, 0.12, 0.2, 0.3)
GAS_SEEDS = 6


def best_curve(model: Model, effort: dict[str, int], seeds: int) -> list[Estimate]:
    """A run at each field. The seed picks a gas's quiet basin, so all take the seed that does best at the last."""
    last = max((clone(model, FIELDS[-1], seed=seed, **effort) for seed in range(seeds)), key=lambda run: run.psi)
    return [*(clone(model, s, seed=last.seed, **effort) for s in FIELDS[:-1]), last]


def main() -> None:
    options = parse(__doc__)
    # The figure marks those points instead.
    warnings.simplefilter("ignore", AncestryWarning)
    effort = {"clones": 10, "replicas": 2, "time": 10} if options.quick else {"clones": 500, "replicas": 6}
    figure, axes = panels(3, 2, "Red crosses: cloning warns that the error bar understates the bias")
    rows = []
    for (name, (family, sides, order)), left, right in zip(STUDIES.items(), axes[::2], axes[1::2], strict=True):
        for side in sides[:1] if options.quick else sides:
            model = family(side)
            runs = best_curve(model, effort, 1 if options.quick or isinstance(model, EastLattice) else GAS_SEEDS)
            for ax, value, error, scale in ((left, "psi", "error", model.L), (right, order, f"{order}_error", 1)):
                values, errors = ([getattr(run, key) / scale for run in runs] for key in (value, error))
                ax.errorbar(FIELDS, values, errors, fmt=".-", lw=1, label=f"side {side}")
                doubtful = [(run.s, each) for run, each in zip(runs, values, strict=True) if run.status != "ok"]
                ax.plot([s for s, _ in doubtful], [each for _, each in doubtful], "x", color="red", zorder=3)
                ax.set(title=name, xlabel="s", ylabel="ψ per site" if ax is left else order.replace("_", " "))
                ax.legend(fontsize=8)
            names = ("s", "psi", "error", "density", "density_error", "escape_rate", "escape_rate_error", "status")
            rows += [{"model": str(model)} | {key: getattr(run, key) for key in names} for run in runs]
    save(options.out, "lattices", rows, figure)


if __name__ == "__main__":
    main()
