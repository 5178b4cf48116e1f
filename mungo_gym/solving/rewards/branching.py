"""The least expected total cost of a branching decision process, with sound bounds and a strategy.

It is the least solution in [0, ∞] of x = F(x) (Hahn, Perez, Schewe, Somenzi, Trivedi and Wojtczak, CAV 2021), where

    F(x)[s] = min over the choices c of (cost[c] + Σ P(t | c) x[t])   in a state that decides, and
    F(x)[s] = sum over the choices c of the same                      in a state that branches.

The graph shows which states are worth 0, and some that are worth ∞. From any other state, every strategy can reach a
cost. So a strategy of finite cost has a mean offspring matrix A with Aⁿ → 0, which gives three certificates:

    u ≥ F(u) is an upper bound;
    l ≤ F(l) is a lower bound, if it is infinite only where x is;
    if g ≥ 0 and g ≤ F(g) with all costs set to 0, then x is infinite wherever g > 0, as any multiple of g is such an l.

Policy iteration finds them, on a process that is made slightly more fertile for u and slightly less for l and g. That
margin lets each inequality be checked in spite of rounding. A process that is critical to within the margin gets a
large lower bound and an infinite upper one.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp, first_best, ints, row_of
from mungo_gym.core.errors import ModelError
from mungo_gym.graphs.attractors import Graph, attract, graph_of, steepest
from mungo_gym.graphs.components import end_components, strong_components
from mungo_gym.solving.numerics.linear import solver
from mungo_gym.solving.numerics.rounding import UNDERFLOW, mean_error
from mungo_gym.solving.reachability import Request, Solution

_SPARE_ROUNDS = 200
"""Policy iteration is cut off after this many rounds more than there are states."""
_WIDEST_MARGIN = 1e-6


class _Process(NamedTuple):
    graph: Graph
    cost: Floats
    """[choice]"""
    branches: Bools
    """[state]"""
    known: Floats
    """[state]: 0 or ∞ if the graph shows it, else NaN."""
    error: float
    """The most by which a computed entry of F is off, as a share of it."""

    def combined(self, worth: Floats) -> Floats:
        """[state]: the sum or the least of `worth[choice]`."""
        first = self.graph.mdp.first_choice[:-1]
        return np.where(self.branches, np.add.reduceat(worth, first), np.minimum.reduceat(worth, first))


class _Margin(NamedTuple):
    share: float
    """By how much fertility and costs are changed."""
    tolerance: float
    """The least relative gain for which policy iteration switches."""


class _Policy(NamedTuple):
    choice: Ints
    """[state]: what it takes, if it decides."""
    stopped: Bools
    """[state]: whether it is a branching state that is counted as 1 instead of being followed."""

    def taken(self, process: _Process) -> Bools:
        """[choice]"""
        taken = process.graph.offered_by(process.branches & ~self.stopped)
        taken[self.choice[~process.branches]] = True
        return taken


class _ImpreciseError(Exception):
    """Rounding has spoilt an attempt; a wider margin may succeed."""


def least_total_cost(mdp: Mdp, reward: Floats, request: Request, branches: Bools) -> Solution:
    """Bounds on each state's least cost, and choices that cost at most the upper ones.

    `reward[choice]` is the cost, and `branches[state]` marks the second player's states. The bounds are as tight as
    rounding allows; the caller warns if that is less than it asked for.
    """
    if (reward < 0).any():
        raise ModelError(f"a branching process cannot have a negative cost, and this one has {reward.min():g}")
    process, choice = _analysed(mdp, reward, branches & (np.diff(mdp.first_choice) > 1))
    undecided = np.isnan(process.known)
    lower, upper = np.where(undecided, 0.0, process.known), np.where(undecided, np.inf, process.known)
    if not undecided.any():
        return Solution(lower, upper, choice)
    start = _Policy(choice, process.branches & _on_cycles(process.graph, undecided))
    with np.errstate(invalid="ignore", over="ignore"):
        for margin in _margins(process, request):
            with suppress(_ImpreciseError):
                upper, choice = _upper_bound(process, start, margin)
                break
        for margin in _margins(process, request):
            with suppress(_ImpreciseError):
                lower = _lower_bound(process, start, margin, undecided & np.isinf(upper))
                break
    return Solution(lower, upper, choice)


def _margins(process: _Process, request: Request) -> Iterator[_Margin]:
    """Ever wider margins, from the least that rounding allows."""
    share, tolerance = 8 * process.error, 2 * process.error
    while share <= max(_WIDEST_MARGIN, request.precision):
        yield _Margin(share, tolerance)
        share, tolerance = 16 * share, 8 * tolerance


def _analysed(mdp: Mdp, cost: Floats, branches: Bools) -> tuple[_Process, Ints]:
    """What the graph shows, and choices that keep a cost of 0 or else head for it."""
    graph, everything = graph_of(mdp), np.ones(mdp.choices, np.bool_)
    costly = attract(graph, everything, choices=cost > 0, opposed=~branches)
    infinite, safe = np.zeros(mdp.states, np.bool_), everything
    while True:
        # Outside this attractor, some line of descent surely goes on for ever among the costly states.
        ending = attract(graph, safe, states=~costly.inside, opposed=branches)
        if (ending.inside | infinite).all():
            break
        doomed = attract(graph, everything, states=~ending.inside, opposed=~branches)
        infinite, safe = doomed.inside, ~doomed.hit & ~graph.offered_by(doomed.inside)
    way = steepest(graph, ending)
    known = np.where(infinite, np.inf, np.where(costly.inside, np.nan, 0.0))
    transitions = np.diff(mdp.first_successor)
    terms = max(transitions.max(), np.add.reduceat(transitions + 1, mdp.first_choice[:-1])[branches].max(initial=0))
    process = _Process(graph, cost, branches, known, mean_error(int(terms) + 2))
    return process, ints(np.where(way >= 0, way, graph.some_choice(~costly.hit)))


def _on_cycles(graph: Graph, states: Bools) -> Bools:
    """[state]: whether it is one of `states` that may be its own descendant. Only there can growth be unbounded."""
    mdp = graph.mdp
    order, first = strong_components(mdp, graph.offered_by(states), ints(np.flatnonzero(states)))
    cyclic, sizes = np.zeros(mdp.states, np.bool_), np.diff(first)
    cyclic[order] = np.repeat(sizes > 1, sizes)
    cyclic[mdp.successor[mdp.successor == graph.source[row_of(mdp.first_successor)]]] = True
    return cyclic & states


def _upper_bound(process: _Process, start: _Policy, margin: _Margin) -> tuple[Floats, Ints]:
    mdp = process.graph.mdp
    weight = np.full(mdp.choices, 1 + margin.share)
    _, policy, unbounded = _survivors(process, start, weight, margin)
    fixed = np.where(unbounded, np.inf, process.known)
    upper, policy = _iterate(process, policy, fixed, weight * process.cost + 2 * UNDERFLOW, weight, margin)
    worth = (process.cost + mdp.expectation(upper)) * (1 + process.error) + UNDERFLOW
    image = np.where(process.branches, process.combined(worth), worth[policy.choice])
    _require(((image <= upper) & (upper >= 0))[np.isnan(fixed)])
    return upper, policy.choice


def _lower_bound(process: _Process, start: _Policy, margin: _Margin, suspects: Bools) -> Floats:
    """`suspects` are the undecided states that have no finite upper bound."""
    mdp = process.graph.mdp
    weight = np.full(mdp.choices, 1 - margin.share)
    # A choice that keeps exactly one individual in an end component is exactly critical, and needs no margin.
    staying = _staying(process, suspects)
    growth, policy, infinite = _survivors(process, start, np.where(staying, 1.0, weight), margin)
    if infinite.any():
        _certify_growth(process, growth, infinite, staying)
    fixed = np.where(infinite, np.inf, process.known)
    lower, _ = _iterate(process, policy, fixed, weight * process.cost - 2 * UNDERFLOW, weight, margin)
    lower = np.maximum(lower, 0.0)
    worth = (process.cost + mdp.expectation(lower)) * (1 - process.error) - UNDERFLOW
    _require(((lower <= process.combined(worth)) | (lower == 0))[np.isnan(fixed)])
    return lower


def _staying(process: _Process, suspects: Bools) -> Bools:
    """[choice]: whether it lies in an end component of suspects in which no state has two suspect offspring."""
    graph = process.graph
    if not suspects.any():
        return np.zeros(graph.mdp.choices, np.bool_)
    live = graph.mdp.expectation(suspects) > 0
    single = ~process.branches | (np.bincount(graph.source[live], minlength=len(suspects)) == 1)
    return end_components(graph, live & graph.offered_by(suspects & single))[1]


def _certify_growth(process: _Process, growth: Floats, infinite: Bools, staying: Bools) -> None:
    """Check g ≤ F(g) without costs, for g the growth made constant on each end component."""
    graph, growth = process.graph, growth.copy()
    if staying.any():
        order, first = strong_components(graph.mdp, staying, ints(np.flatnonzero(graph.offering(staying))))
        growth[order] = np.repeat(np.minimum.reduceat(growth[order], first[:-1]), np.diff(first))
    growth[growth < UNDERFLOW] = 0.0
    worth = np.where(staying, growth[graph.source], graph.mdp.expectation(growth) * (1 - process.error))
    _require(((growth > 0) & (growth <= process.combined(worth)))[infinite])


def _survivors(process: _Process, start: _Policy, weight: Floats, margin: _Margin) -> tuple[Floats, _Policy, Bools]:
    """The least expected number of individuals that must be stopped for the rest to die out.

    Returns it, its policy, and the undecided states where it is positive: those with no subcritical strategy.
    """
    growth, policy = _iterate(process, start, process.known, np.zeros(len(weight)), weight, margin)
    followed = policy.taken(process) & process.graph.offered_by(np.isnan(process.known))
    return growth, policy, attract(process.graph, followed, states=policy.stopped).inside


def _iterate(
    process: _Process, policy: _Policy, fixed: Floats, cost: Floats, weight: Floats, margin: _Margin
) -> tuple[Floats, _Policy]:
    """Policy iteration on the states where `fixed` is NaN. A choice is worth `cost + weight * mean`."""
    mdp, free = process.graph.mdp, np.isnan(fixed)
    for _ in range(mdp.states + _SPARE_ROUNDS):
        value = _evaluate(process, policy, fixed, cost, weight)
        worth = cost + weight * mdp.expectation(value)
        present = np.where(process.branches, value, worth[policy.choice])
        better = process.combined(worth) < present - margin.tolerance * np.abs(present)
        better &= free & (policy.stopped | ~process.branches)
        if not better.any():
            return value, policy
        policy = _Policy(
            np.where(better, first_best(mdp.first_choice, -worth), policy.choice), policy.stopped & ~better
        )
    raise _ImpreciseError


def _evaluate(process: _Process, policy: _Policy, fixed: Floats, cost: Floats, weight: Floats) -> Floats:
    """Solve x = b + A x for one policy. Its free states lead only to each other and to states fixed at 0."""
    graph, free = process.graph, np.isnan(fixed)
    value, size, number = fixed.copy(), int(free.sum()), np.cumsum(free) - 1
    if not size:
        return value
    taken, choice = policy.taken(process) & graph.offered_by(free), row_of(graph.mdp.first_successor)
    inner = taken[choice] & free[graph.mdp.successor]
    rows, columns = number[graph.source[choice[inner]]], number[graph.mdp.successor[inner]]
    offspring = weight[choice[inner]] * graph.mdp.probability[inner]
    constant = policy.stopped[free].astype(np.float64)
    constant += np.bincount(number[graph.source[taken]], cost[taken], size)
    solve = solver(size, rows, columns, offspring)
    found = solve(constant)
    for _ in range(2):  # iterative refinement
        found = found + solve(constant + np.bincount(rows, offspring * found[columns], size) - found)
    _require(np.isfinite(found))
    value[free] = found
    return value


def _require(holds: Bools) -> None:
    if not holds.all():
        raise _ImpreciseError
