"""The transition point s_c against L, with a power-law fit, for FA and East."""

from concurrent.futures import ProcessPoolExecutor

from common import panels, parse, save

from mps_ld import FA, East, find_transition, fit_scaling

FAMILIES = {
    "FA, T = 0.91, open": lambda L: FA(L, T=0.91),
    "FA, c = 0.5, facilitated": lambda L: FA(L, 0.5, boundary="facilitated"),
    "East, c = 0.4": lambda L: East(L, 0.4),
    "East, c = 0.5": lambda L: East(L, 0.5),
}


def main() -> None:
    options = parse(__doc__)
    lengths = [10, 12] if options.quick else [25, 50, 100, 200, 400]
    figure, (ax,) = panels(1, 1)
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, family in FAMILIES.items():
            found = list(pool.map(find_transition, map(family, lengths)))
            fit = fit_scaling(found[-3:])
            (points,) = ax.loglog(
                lengths, [each.s_c for each in found], "o", ms=4, label=f"{name}: α = {fit.alpha:.2f}"
            )
            ax.loglog(lengths, [fit.amplitude * L**-fit.alpha for L in lengths], lw=0.8, color=points.get_color())
            rows += [
                {"family": name, "L": each.model.L, "s_c": each.s_c, "error": each.error, "status": each.status}
                for each in found
            ]
    ax.set(xlabel="L", ylabel="$s_c$", title="$s_c ∝ L^{-α}$, fitted to the three longest")
    ax.set_xticks(lengths, map(str, lengths))
    ax.set_xticks([], minor=True)
    ax.legend(fontsize=7)
    save(options.out, "transitions", rows, figure)


if __name__ == "__main__":
    main()
