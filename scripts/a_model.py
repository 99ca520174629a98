"""The four time regimes of the bosonic A model: `evolve` against the closed form, at c = 0.2, c₀ = 0.1, s = −0.5."""

import numpy as np
from common import panels, parse, save

from mps_ld import BosonicA, evolve
from mps_ld.theory import a_model_history

S, START = -0.5, 0.1


def main() -> None:
    options = parse(__doc__)
    model = BosonicA(2 if options.quick else 20, 0.2)
    figure, (ax,) = panels(1, 1)
    figure.set_size_inches(7, 4)
    rows = []
    for t in (0.2, 3.0, 30.0):
        history, fine = (
            evolve(model, S, t, tau=np.linspace(0, t, 31 if t > 5 else 4), start=START),
            np.linspace(0, t, 300),
        )
        (line,) = ax.plot(fine, a_model_history(model, S, t, fine, START)[1], lw=1)
        ax.plot(history.tau, history.density, "o", ms=3, color=line.get_color(), label=f"t = {t:g}")
        exact = a_model_history(model, S, t, history.tau, START)[1]
        rows += [
            {"t": t, "tau": tau, "density": density, "closed_form": closed}
            for tau, density, closed in zip(history.tau, history.density, exact, strict=True)
        ]
    labels = {"short history: $c_0$": (0.8, 0.1), "initial transient, from $c_0 e^{-s}$": (1.2, 0.2)}
    labels |= {"bulk: $c e^{-2s}$": (13, 0.51), "final transient, to $c e^{-s}$": (20, 0.33)}
    for text, place in labels.items():
        ax.annotate(text, place, fontsize=9)
    ax.set(xlabel="τ", ylabel="density", title="Bosonic A model: evolve (dots) and the closed form (lines)")
    ax.legend(loc="lower right")
    save(options.out, "a_model", rows, figure)


if __name__ == "__main__":
    main()
