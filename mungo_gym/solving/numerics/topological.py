"""Solves an MDP without end components of reward 0, one strongly connected component at a time, successors first.

Each component gets the cheapest method that closes its bounds:

1. interval iteration, which on a large component starts with optimistic value iteration;
2. policy iteration with sparse direct solves, where iteration crawls;
3. elimination in decimal arithmetic, where doubles fail and the component is small;
4. iteration again, however slow, for a bounded time. The bounds then hold but may stay wide.
"""

import numpy as np

from mungo_gym.core.arrays import Ints, Mdp, ints
from mungo_gym.solving.numerics.direct import solve_directly
from mungo_gym.solving.numerics.elimination import Work
from mungo_gym.solving.numerics.iteration import LARGE, LOWER, PAUSED, UPPER, Bounds, Schedule, iterate
from mungo_gym.solving.numerics.optimistic import solve_optimistically
from mungo_gym.solving.numerics.precise import least_gap, solve_precisely
from mungo_gym.solving.numerics.sub_mdp import SubMdp, sub_mdp

_PATIENCE = 1_000.0
"""The number of further sweeps from which a direct solve is expected to be quicker."""
_BATCH = 5_000
"""Small components are solved together up to this many nodes, since a direct solve has a fixed cost."""
_LAST_RESORT_WORK = 3e8


def schedule_of(order: Ints, first_member: Ints, precision: float, floor: float) -> Schedule:
    """Share most of the precision out among the components that have cycles. The rest is for rounding elsewhere."""
    cyclic = np.cumsum(np.diff(first_member) > 1)
    return Schedule(order, first_member, 0.8 * precision * cyclic / max(cyclic[-1], 1), floor)


def converge(mdp: Mdp, schedule: Schedule, bounds: Bounds, distance: Ints, patient: bool = True) -> None:
    """Close the bounds. `distance[node]` is from the target; unless `patient`, iteration gives up early."""
    _Solver(mdp, schedule, bounds, distance).run(_PATIENCE if patient else 0.0)


class _Solver:
    def __init__(self, mdp: Mdp, schedule: Schedule, bounds: Bounds, distance: Ints) -> None:
        self.mdp, self.schedule, self.bounds, self.distance = mdp, schedule, bounds, distance
        self.decimal_work, self.last_resort_work = Work(), _LAST_RESORT_WORK
        self.unbounded = False
        """Whether a component keeps an infinite bound, from which nothing can be computed for those before it."""

    def run(self, patience: float) -> None:
        component, count = 0, len(self.schedule.allowed_gap)
        while component < count:
            component, reason = iterate(self.mdp, self.schedule, self.bounds, component, count, patience)
            if reason == LARGE:
                self._solve_large(component, patience)
                component += 1
            elif reason != PAUSED:
                component = self._solve_crawling(component)
            if self.unbounded:
                return

    def _solve_large(self, component: int, patience: float) -> None:
        """Copy it out with the nodes nearest to the target first, so that one sweep carries values far."""
        nodes, slack = self._open_nodes(component, component + 1), self._slack(component, component + 1)
        steps = self.distance[nodes] - self.distance[nodes].min()
        depth = int(steps.max()) + 1
        part = self._copy(nodes[np.argsort(steps.astype(np.min_scalar_type(depth)), kind="stable")])
        if patience and part.bounds.value[0, LOWER] > -np.inf:
            solve_optimistically(part, depth, slack)
        if not _iterated(part, self.schedule.allowed_gap[component], patience):
            self._finish(part, component, component + 1)
        part.write_back(self.bounds)

    def _solve_crawling(self, component: int) -> int:
        """Solve it, with some of the next components if that works. Returns the first one left."""
        first = self.schedule.first_member
        end = int(np.searchsorted(first, first[component] + _BATCH, side="right")) - 1
        if end > component + 1:
            batch = self._copy(self._open_nodes(component, end))
            slack = self._slack(component, end)
            solve_directly(batch, slack)
            if self._is_closed(batch, slack, end) or self._tried_precisely(batch):
                batch.write_back(self.bounds)
                return end
        part = self._copy(self._open_nodes(component, component + 1))
        self._finish(part, component, component + 1)
        part.write_back(self.bounds)
        return component + 1

    def _tried_precisely(self, batch: SubMdp) -> bool:
        """Decimal arithmetic on a batch. It gets half of the work, since its components can still be tried alone."""
        kept = self.decimal_work.left = self.decimal_work.left / 2
        solved = solve_precisely(batch, self.decimal_work)
        self.decimal_work.left += kept
        return solved

    def _finish(self, part: SubMdp, component: int, end: int) -> None:
        slack = self._slack(component, end)
        proved = solve_directly(part, slack)
        if self._is_closed(part, slack, end) or solve_precisely(part, self.decimal_work) or proved:
            return
        schedule, size = part.schedule(self.schedule.allowed_gap[component]), len(part.mdp.successor)
        # A large component always gets some thousands of sweeps.
        budget, spent = max(self.last_resort_work, 6_400 * size if size > 1e5 else 0), 0.0
        if not part.is_bounded():
            iterate(part.mdp, schedule, part.bounds, 0, 1, budget / size)
            self.unbounded = not part.is_bounded()
        while spent < budget and not self.unbounded and iterate(part.mdp, schedule, part.bounds, 0, 1, 0.0)[0] == 0:
            spent += max(32 * size, 1e4)
        self.last_resort_work -= spent

    def _is_closed(self, part: SubMdp, slack: float, end: int) -> bool:
        """Whether the gaps are as narrow as was asked, or as the exits and the model's rounding allow."""
        gaps, size = part.gaps(), part.mdp.states
        attainable = gaps[size:].max() + max(slack, least_gap(part))
        return bool(gaps[:size].max() <= max(self.schedule.allowed_gap[end - 1], attainable))

    def _open_nodes(self, component: int, end: int) -> Ints:
        nodes: Ints = self.schedule.order[self.schedule.first_member[component] : self.schedule.first_member[end]]
        return ints(nodes[self.bounds.value[nodes, LOWER] < self.bounds.value[nodes, UPPER]])

    def _slack(self, component: int, end: int) -> float:
        """How much these components may add to the gap that they inherit."""
        allowed_gap = self.schedule.allowed_gap
        return float(allowed_gap[end - 1] - (allowed_gap[component - 1] if component else 0))

    def _copy(self, nodes: Ints) -> SubMdp:
        return sub_mdp(self.mdp, nodes, self.bounds, self.schedule.floor)


def _iterated(part: SubMdp, allowed_gap: float, patience: float) -> bool:
    """Iterate unless that crawls. Returns whether the sub-MDP is solved."""
    schedule, outcome = part.schedule(allowed_gap), (0, PAUSED)
    while outcome == (0, PAUSED):
        outcome = iterate(part.mdp, schedule, part.bounds, 0, 1, patience)
    return outcome[0] == 1
