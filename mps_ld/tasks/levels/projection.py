"""Giving the finished levels a momentum and a parity."""

from ...algorithms.quantum_numbers import Sides, with_quantum_numbers
from ...problem.finite import Problem
from ...search.zero_momentum import bond_for_sum
from ...tensor.images import MpsAction
from ...tensor.mps import State, bond_dimension


def projected_levels(
    problem: Problem, levels: list[Sides[State]], cutoff: float, impurity: float
) -> list[Sides[State]]:
    """Each with the quantum numbers that the model has, or all as they are if the bond limit would cut one."""
    most = bond_for_sum(problem, max(bond_dimension(side) for level in levels for side in level))
    action = MpsAction(problem.group, problem.tables.L, impurity, cutoff, most, problem.modulus)
    projected = with_quantum_numbers(action, levels)
    return (
        projected if all(bond_dimension(side) < problem.max_bond for level in projected for side in level) else levels
    )
