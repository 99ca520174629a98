"""Several branches side by side, each followed for as long as it could still win."""

from collections.abc import Callable

from .branch import Branch

Watcher = Callable[[Branch], None]

# A branch is out when it trails by this many times its own error.
HOPELESS = 3.0


def race(
    branches: list[Branch], watch: Watcher, margin: float = 0.0, renew: Callable[[Branch], Branch] | None = None
) -> list[Branch]:
    """Sweep until every branch within `margin`·|ψ| of the best has finished. Returns those, best first.

    `renew` may replace a branch by a better one after each half sweep.
    """
    while any(not branch.stop for branch in branches):
        leader = max(branches, key=lambda branch: branch.psi)
        near = margin * min(abs(leader.psi), leader.problem.scale.local)
        for place, branch in enumerate(branches):
            if not branch.stop:
                branch.advance(deficit=max(0.0, leader.psi - branch.psi - near))
                branches[place] = renew(branch) if renew else branch
        branches.sort(key=lambda branch: -branch.psi)
        branches = _contenders(branches, near)
        watch(branches[0])
    return branches


def _contenders(ranked: list[Branch], near: float) -> list[Branch]:
    kept = ranked[:1]
    for branch in ranked[1:]:
        if branch.half_sweeps >= 3 and ranked[0].psi - branch.psi > near + HOPELESS * branch.error:
            continue
        if branch.half_sweeps >= 2 and any(_have_merged(better, branch) for better in kept):
            continue
        kept.append(branch)
    return kept


def _have_merged(better: Branch, other: Branch) -> bool:
    if better.psi - other.psi > other.problem.scale.local:
        return False
    return better.chain.overlap(other.chain) ** 2 > better.same_state
