"""ψ/L and the density across the transition at T = 0.91, for FA and East: rings to L = 200, open chains to 400."""

from common import panels, parse, rows_of, save

from mps_ld import FA, East, scan
from mps_ld.plots import plot_scan

FIELDS = "-0.02,-0.012,-0.006,-0.003,-0.001,0,0.00025,0.0005,0.001,0.002,0.003,0.0045,0.006,0.009,0.013,0.02"


def main() -> None:
    options = parse(__doc__)
    for kind, wall in ((FA, "open"), (East, "facilitated")):
        figure, axes = panels(2, 2, f"{kind.__name__} chain, T = 0.91")
        rows = []
        for boundary, lengths, pair in (
            ("periodic", (25, 50, 100, 200), axes[:2]),
            (wall, (50, 100, 200, 400), axes[2:]),
        ):
            models = [kind(L, T=0.91, boundary=boundary) for L in ([8] if options.quick else lengths)]
            # A ring needs about the square of an open chain's bond, so it gets only the accuracy of a figure.
            accuracy = {"rtol": 1e-4, "atol": 1e-7} if boundary == "periodic" else {}
            dataset = scan(models, FIELDS, workers=1 if options.quick else None, **accuracy)
            for ax, quantity in zip(pair, ("psi", "density"), strict=True):
                plot_scan(dataset, quantity, ax).set_title(boundary, fontsize=10)
            rows += rows_of(dataset, ("psi", "error", "activity", "density", "converged"), boundary=boundary)
        save(options.out, f"{kind.__name__.lower()}_finite_size", rows, figure)


if __name__ == "__main__":
    main()
