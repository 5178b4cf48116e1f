"""The order in which strongly connected components are solved, and which of them can be solved at the same time.

A component is *large* if it is worth a copy of its own. Its *stage* is the greatest number of large components on a
path from it, itself not counted. So the large components of one stage do not reach each other.
"""

import numpy as np

from mungo_gym.core.arrays import Ints, Mdp, gather_rows, ints
from mungo_gym.core.kernels.jit import index, kernel
from mungo_gym.solving.numerics.iteration import Schedule

LARGE = 1_000
"""Nodes."""


def schedule_of(
    mdp: Mdp, order: Ints, first_member: Ints, precision: float, floor: float
) -> tuple[Schedule, list[range]]:
    """The schedule, and for each stage its large components, which come after the stage's others.

    Most of the precision is shared out among the components that have cycles. The rest is for rounding elsewhere.
    """
    sizes = np.diff(first_member)
    large = np.flatnonzero(sizes > LARGE)
    stages = [range(component, component + 1) for component in large.tolist()]
    if len(large) > 1:
        rank = np.empty(len(sizes), np.int32)
        _rank(mdp, order, first_member, np.zeros(mdp.states, np.int32), rank)
        by_rank = np.argsort(rank.astype(np.min_scalar_type(rank.max())), kind="stable")
        first_member, members = gather_rows(first_member, by_rank)
        order, sizes, ends = order[members], sizes[by_rank], np.cumsum(np.bincount(rank)).tolist()
        stages = list(map(range, ends[0::2], ends[1::2]))
    cyclic = np.cumsum(sizes > 1, dtype=np.int32)
    share: float = 0.8 * precision / max(int(cyclic[-1]), 1)
    return Schedule(ints(order), first_member, cyclic.astype(np.float64) * share, floor), stages


@kernel
def _rank(mdp: Mdp, order: Ints, first_member: Ints, after: Ints, rank: Ints) -> None:
    """`rank[component]` is twice its stage, plus 1 if it is large. `after[node]` is the first stage that may use it."""
    for component in range(len(rank)):
        first, end, stage = first_member[component], first_member[component + 1], 0
        for node in order[first:end]:
            for at in range(
                mdp.first_successor[mdp.first_choice[node]], mdp.first_successor[mdp.first_choice[node + 1]]
            ):
                stage = max(stage, after[index(mdp.successor[index(at)])])
        is_large = end - first > LARGE
        rank[component] = 2 * stage + is_large
        for node in order[first:end]:
            after[node] = stage + is_large
