"""Whether each coupling of a model shows between two sites alone, whatever the sites around them hold."""

from .rules import Array, Tables, memoised

# Differences below this share of a table's largest entry are rounding.
_ROUNDING = 1e-12


def shows_in_pairs(tables: Tables, s: float, h: float, symmetrised: bool = True) -> bool:
    """Whether no average over other sites can cancel a coupling.

    That holds for moves of one site or two neighbours, if each site that they read pushes a rate one way only.
    A rate that asks whether two neighbours differ does not: each has no effect on average, but both together have.
    """
    return _moves_neighbours(tables) and all(
        _is_monotone(table, tables.states)
        for rule in tables.rules
        for table in (rule.hopping(s) if symmetrised else rule.tilted(s), rule.cost(h))
    )


@memoised
def _moves_neighbours(tables: Tables) -> bool:
    changed = [rule.changed for rule in tables.rules]
    pairs = (sites for sites, number in tables.patches if changed[number] == 2)
    return max(changed, default=0) <= 2 and all(abs(sites[0] - sites[1]) in (1, tables.L - 1) for sites in pairs)


def _is_monotone(table: Array, states: int) -> bool:
    """Whether each change of one site of the last axis, the context, has one sign for all states of the others."""
    rows, noise, stride = table.reshape(-1, table.shape[-1]), _ROUNDING * abs(table).max(), 1
    while stride < rows.shape[1]:
        values = rows.reshape(len(rows), -1, states, stride)
        for state in range(1, states):
            steps = values[:, :, :state] - values[:, :, state : state + 1]
            if ((steps.max(axis=(1, 3)) > noise) & (steps.min(axis=(1, 3)) < -noise)).any():
                return False
        stride *= states
    return True
