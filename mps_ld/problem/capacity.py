"""What an MPS can take: how far a model may reach, and how large a bond fits in memory."""

import math

from mpo_builders.operators.mpo import Operator
from mpo_builders.sectors import FixedNumber
from mpo_builders.tables.rules import Tables, memoised

from ..runtime.machine import require_memory, usable_memory

DEFAULT_MAX_BOND = 1024
# Parallel solves are never so many that each has room for less than this.
ORDINARY_BOND = 128
LONGEST_REACH = 4
# Runs and symmetrised copies that can be alive at once.
_COPIES = 2
# Local tensors that one step holds, besides one for each channel.
_WORK_TENSORS = 16


def bytes_at_bond(tables: Tables, operator: Operator, bond: int) -> float:
    """The memory of a solve: environments and sites all along the chain, and the work space of one step."""
    L, d = tables.L, tables.states
    channels = max(len(tensor) for tensor in operator.distinct) + 1
    per_square = 8.0 * (_COPIES * L * (channels + d) + d * d * (channels + _WORK_TENSORS))
    return per_square * min(bond, d ** min(L // 2, 40)) ** 2


def affordable_bond(tables: Tables, operator: Operator, requested: int | None) -> int:
    """The bond limit: the one requested if it fits in memory, or by default the largest that does."""
    if requested is None:
        return max(1, min(DEFAULT_MAX_BOND, int(math.sqrt(usable_memory() / bytes_at_bond(tables, operator, 1)))))
    job = f"max_bond={requested} on {tables.L} sites"
    require_memory(bytes_at_bond(tables, operator, requested), job, "Lower max_bond, or leave it unset.")
    return requested


def require_chain(tables: Tables) -> None:
    """Refuse a model that an MPS cannot do justice to."""
    remedy = 'Use clone, or method="exact" if it is small.'
    if isinstance(tables.sector, FixedNumber) and tables.sector.connected:
        raise ValueError(f"An MPS cannot be kept within one connected set of configurations. {remedy}")
    if (reach := reach_of(tables)) > LONGEST_REACH:
        raise ValueError(
            f"This model couples sites {reach} apart along the chain. An MPS takes up to {LONGEST_REACH}, as in a "
            f"strip of that width. {remedy}"
        )


@memoised
def reach_of(tables: Tables) -> int:
    """The furthest that a patch reads from its first site, the shorter way round."""
    distances = {abs(site - sites[0]) for sites, _ in tables.patches for site in sites[1:]}
    return max((min(distance, tables.L - distance) for distance in distances), default=0)
