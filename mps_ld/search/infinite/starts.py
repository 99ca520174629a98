"""Starts on the infinite chain: equilibrium, the quietest pattern that repeats, and any busier phase."""

import math

import numpy as np

from mpo_builders.tables import Array, Tables
from mpo_builders.tables.balance import Equilibrium, require_balance
from mpo_builders.tables.bulk import strip, width_of
from mpo_builders.tables.layout import layout_of, summing_step

from ...problem.infinite import InfiniteProblem
from ...problem.starts import state_of_weights
from ...tensor.cell import Cell, canonical, trimmed
from ...tensor.mps import product_state

# The usual window holds every period that divides this.
WINDOW = 12
# Patterns are as cheap as the first if they are to this share of the greatest cost.
_AS_CHEAP = 1e-9
# At most so many are listed.
_MOST_PATTERNS = 6
_PRECISELY = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
# Fainter bond states of a start are not known well enough to build its environments from.
_FAINTEST = 1e-12


def window_for(period: int) -> int:
    """The length of a window that holds whole periods."""
    return period * math.ceil(WINDOW / period) if period > WINDOW / 2 or WINDOW % period else WINDOW


def product_cell(vectors: Array, length: int) -> Cell:
    """The product state that repeats some normalised vectors."""
    return Cell(product_state(np.resize(vectors, (length, vectors.shape[1]))), np.ones(1))


def equilibrium_cell(problem: InfiniteProblem, length: int) -> Cell:
    """√P_eq."""
    (fields, couplings), ring, margin = require_balance(problem.ring, problem.s), problem.ring, width_of(problem.cell)
    whole = strip(problem.cell, length + 2 * margin)
    clusters = {}
    for cluster, coupling in couplings.items():
        # Each cluster of the ring is repeated from its copy that starts in the first cell past the margin.
        if margin <= cluster[0][0] < margin + problem.cell.L and cluster[-1][0] - cluster[0][0] < ring.L / 2:
            for shift in range(-margin, whole.L - cluster[-1][0], problem.cell.L):
                clusters[tuple((site + shift, state) for site, state in cluster)] = coupling
    weights = Equilibrium(np.resize(fields[: problem.cell.L], (whole.L, ring.states)), clusters)
    sites = state_of_weights(whole, weights)[margin : margin + length]
    if not clusters:
        return product_cell(np.array([site.ravel() / np.linalg.norm(site) for site in sites]), length)
    return trimmed(canonical(sites, np.eye(len(sites[0]))), 0.0)


def quiet_patterns(cell: Tables, h: float) -> list[tuple[Array, float]]:
    """One period of each of a few configurations that are cheapest to stay in, with its cost per site.

    Each is a cycle of least mean cost in the graph of what a bond must remember: a linear programme.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    margin, costs = width_of(cell), [rule.cost(h) for rule in cell.rules]
    layout = layout_of(strip(cell, 2 * margin + cell.L))
    steps = [summing_step(layout.distinct[kind], cell.states, costs) for kind in layout.of_site[margin:-margin]]
    firsts = np.cumsum([0] + [len(step.gain) for step in steps])
    heads = np.concatenate([firsts[(site + 1) % cell.L] + step.following.ravel() for site, step in enumerate(steps)])
    gains, edges = np.concatenate([step.gain.ravel() for step in steps]), np.arange(len(heads))
    entering, leaving = (
        sparse.coo_array((np.ones(len(edges)), (nodes, edges)), (firsts[-1], len(edges)))
        for nodes in (heads, edges // cell.states)
    )
    rows, totals = sparse.vstack([entering - leaving, np.ones((1, len(edges)))]), np.eye(firsts[-1] + 1)[-1]
    scaled, bounds = gains / (abs(gains).max() or 1), np.tile([0.0, 1.0], (len(edges), 1))
    cycles: list[list[int]] = []
    while len(cycles) < _MOST_PATTERNS:
        best = linprog(scaled, A_eq=rows, b_eq=totals, bounds=bounds, method="highs-ds", options=_PRECISELY)
        if not best.success or (cycles and best.fun > scaled[cycles[0]].mean() + _AS_CHEAP):
            break
        choices = best.x.reshape(-1, cell.states).argmax(axis=1)
        node = first = int(best.x[: firsts[1] * cell.states].argmax()) // cell.states
        cycle: list[int] = []
        while not cycle or node != first:
            cycle.append(node * cell.states + int(choices[node]))
            node = int(heads[cycle[-1]])
        cycles.append(cycle)
        bounds[cycle, 1] = 0
    return [(np.array(cycle) % cell.states, float(gains[cycle].mean())) for cycle in cycles]


def usable_cell(problem: InfiniteProblem, cell: Cell) -> Cell:
    """A user's start, checked and within the bond limit."""
    if cell.sites[0].shape[1] != problem.cell.states or len(cell.sites) % problem.cell.L:
        raise ValueError("start has other states on a site, or another unit cell, than the model. Give none.")
    return trimmed(cell, _FAINTEST, problem.settings.max_bond)
