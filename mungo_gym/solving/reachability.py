"""The greatest probability of meeting a parity condition in an MDP, with sound bounds and a strategy.

It is the greatest probability of reaching an accepting end component (de Alfaro 1997). Once the other end components
are collapsed, every run ends in WON or LOST. To measure failure instead of success, WON is worth 0 and LOST -1: the
same maximisation then gives minus the least probability of failing, with all its digits however small it is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp
from mungo_gym.graphs.attractors import Graph, attract, graph_of, steepest
from mungo_gym.graphs.components import accepting_components, strong_components
from mungo_gym.solving.numerics.iteration import LOWER, UPPER, Bounds
from mungo_gym.solving.numerics.programme import propose_policy
from mungo_gym.solving.numerics.rounding import sums_down, sums_up, weighted_bounds
from mungo_gym.solving.numerics.topological import converge
from mungo_gym.solving.quotient import LOST, WON, quotient_of, risking_loss

_LEAST_FLOOR = 1e-260


class Request(NamedTuple):
    """What is to be measured, and how well."""

    precision: float
    """The widest gap between the bounds, relative to the value plus `floor`."""
    failure: bool = False
    """Whether the bounds are on the probability of failing the condition. Max's aim stays the same."""
    lp: bool = False
    """Whether to start from a linear programme."""
    floor: float = 1e-6


class Solution(NamedTuple):
    """Bounds on each state's value, and a choice for each state."""

    lower: Floats
    upper: Floats
    choice: Ints

    def complement(self) -> "Solution":
        """The bounds on 1 minus each value."""
        return Solution(sums_down(1.0, -self.upper), sums_up(1.0, -self.lower), self.choice)

    def keeping(self, mdp: Mdp, slack: float = 0.0) -> Bools:
        """[choice]: whether it gives up at most `slack` of the greatest probability, as far as the bounds can tell.

        A sure win is known exactly, so there no risk is too small to count.
        """
        before = self.lower[mdp.state_of_choice()]
        keeps: Bools = mdp.expectation(self.upper) >= (before - slack) - 1e-14 * before
        if slack == 0:
            keeps &= (before < 1) | (mdp.expectation(self.lower < 1) == 0)
        keeps[self.choice] = True
        return keeps

    def at_start(self, starts: Floats) -> tuple[float, float]:
        """The bounds on the mean over the initial states."""
        return weighted_bounds(starts, self.lower, self.upper)


def solved_relatively(solve: Callable[[Request], Solution], request: Request, starts: Floats) -> Solution:
    """`solve(request)`; and again with a lower floor, if the initial value is so small that it lacks digits."""
    solution = solve(request)
    lower, upper = solution.at_start(starts)
    if upper - lower <= request.precision * upper or not upper > _LEAST_FLOOR or lower > 10 * request.floor:
        return solution
    again = solve(request._replace(floor=max(lower / 10, _LEAST_FLOOR)))
    low, high = again.at_start(starts)
    return again if high - low <= upper - lower else solution


def solve_parity(graph: Graph, priority: Ints, enabled: Bools, request: Request) -> Solution:
    """Maximise the probability that the top priority seen for ever is odd, using the enabled choices."""
    winning, choice = accepting_components(graph, priority, enabled)
    undecided = attract(graph, enabled, states=winning).inside & ~winning if winning.any() else winning
    if undecided.any():
        return _solve_reachability(graph, enabled, winning, undecided, choice, request)
    exact = (winning != request.failure).astype(np.float64)
    return Solution(exact, exact, choice)


def _solve_reachability(
    graph: Graph, enabled: Bools, target: Bools, undecided: Bools, choice: Ints, request: Request
) -> Solution:
    """Maximise the probability of reaching the target. `choice` is completed for the undecided states."""
    quotient = quotient_of(graph, enabled, target, undecided)
    bounds = _solve_quotient(quotient.mdp, request)
    quotient.lift(graph, bounds.policy, choice)
    lower, upper = bounds.value[:, LOWER], bounds.value[:, UPPER]
    if request.failure:
        lower, upper = 0.0 - upper, 0.0 - lower
    return Solution(lower[quotient.node], upper[quotient.node], choice)


def _solve_quotient(mdp: Mdp, request: Request) -> Bounds:
    graph, nodes = graph_of(mdp), np.arange(mdp.states, dtype=np.int32)
    risky = risking_loss(graph)
    sure = ~risky.inside
    way = attract(graph, ~(risky.hit & graph.offered_by(sure)), states=nodes == WON)
    bounds = Bounds(np.column_stack([sure, nodes != LOST]).astype(np.float64), steepest(graph, way))
    if request.failure:
        bounds.value[:] -= 1
    undecided = ~sure & (nodes != LOST)
    if undecided.any():
        if request.lp:
            propose_policy(mdp, nodes[undecided], bounds)
        distance, enabled = way.level, graph.offered_by(undecided)
        del graph, risky, way  # before the solver takes its own memory
        components = strong_components(mdp, enabled, nodes[undecided])
        converge(mdp, components, bounds, distance, request.precision, request.floor, patient=not request.lp)
    return bounds
