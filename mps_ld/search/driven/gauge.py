"""The gauge that spreads a current's field evenly over the chain, wherever its weights were put."""

import numpy as np

from mpo_builders.tables import Array, Tables
from mpo_builders.tables.rules import digits, memoised

# Conserved quantities leave the fit singular.
_RIDGE = 1e-12


def spreading_gauge(tables: Tables, s: float) -> Array:
    """[site, state]."""
    logs = -s * _potential(tables)
    return np.asarray(np.exp(logs - logs.max(axis=1, keepdims=True)))


@memoised
def _potential(tables: Tables) -> Array:
    """The function [site, state] whose changes are nearest to the moves' weights, by least squares."""
    d = tables.states
    if len(set(tables.weight_range)) == 1:
        return np.zeros((tables.L, d))
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    moves = [np.argwhere(rule.layers.any(axis=3)).tolist() for rule in tables.rules]
    entries: list[tuple[float, int, int]] = []
    weights: list[float] = []
    for sites, number in tables.patches:
        rule = tables.rules[number]
        for layer, after, before in moves[number]:
            for sign, joint in ((1.0, after), (-1.0, before)):
                own = zip(sites, digits(joint, rule.changed, d), strict=False)
                entries += [(sign, len(weights), site * d + state) for site, state in own]
            weights.append(rule.weights[layer])
    signs, rows, columns = zip(*entries, strict=True)
    changes = sparse.csc_array((signs, (rows, columns)), (len(weights), tables.L * d))
    normal = changes.T @ changes + _RIDGE * sparse.identity(tables.L * d)
    return np.asarray(spsolve(normal.tocsc(), changes.T @ np.array(weights))).reshape(tables.L, d)
