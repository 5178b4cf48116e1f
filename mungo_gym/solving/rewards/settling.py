"""Of the strategies with the least period, the one whose runs settle soonest.

`plan` finds the quickest way into the end components with the least period. But a strategy takes one choice in each
state, so it may go round only a part of a component, and a run that enters elsewhere has not settled yet. The time of
that way is therefore a lower bound. It is attained if the rounds pass through every state at which runs enter, as they
can when there is one such state. Otherwise the choices are searched by branch and bound (Land and Doig 1960).
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints
from mungo_gym.graphs.attractors import Graph, attract, graph_of, steepest
from mungo_gym.graphs.components import end_components
from mungo_gym.graphs.forward import reached_by
from mungo_gym.solving.rewards.quickest import Plan, plan
from mungo_gym.solving.rewards.timing import Timed, pace

_SAME = 1e-6
_MOST_TRIALS, _MOST_TRANSITIONS = 300, 2_000_000
"""The search ends after this many strategies, or this many transitions in all of them."""


class _Trial(NamedTuple):
    """The strategy proposed for some allowed choices."""

    choice: Ints
    steps: float
    period: float
    bound: float
    """No strategy of those choices with that period settles sooner."""
    doubtful: Ints
    """The choices that it reaches and that have an alternative, those inside the rounds first."""


def soonest_settling(
    timed: Timed, allowed: Bools, chance: Floats, fallback: Ints, starts: Floats
) -> tuple[Ints, float, float]:
    """[state]: a choice, as from `quickest`. Also its time until the run settles, and a lower bound on the least.

    The two are equal unless the search was cut short.
    """
    graph = graph_of(timed.mdp)
    root = _tried(timed, graph, allowed, chance, fallback, starts)
    if root is None:
        return fallback, np.nan, np.nan
    best, order = root, itertools.count()
    queue = [(root.bound, next(order), allowed, root)]
    left = min(_MOST_TRIALS, 2 + _MOST_TRANSITIONS // len(timed.mdp.successor))
    while queue and queue[0][0] < best.steps * (1 - _SAME):
        if left <= 0:
            return best.choice, best.steps, queue[0][0]
        _, _, allowed, trial = heapq.heappop(queue)
        if not len(trial.doubtful):
            continue
        is_it = np.arange(timed.mdp.choices) == trial.doubtful[0]
        for dropped in (is_it, graph.offered_by(graph.offering(is_it)) & ~is_it):
            left -= 1
            other = _tried(timed, graph, allowed & ~dropped, chance, root.choice, starts)
            if other and other.period <= root.period * (1 + _SAME):
                best = other if other.steps < best.steps * (1 - _SAME) else best
                heapq.heappush(queue, (other.bound, -next(order), allowed & ~dropped, other))
    # The states that it never reaches keep their first choices, which lose no probability.
    return np.where(_reached(graph, best.choice, starts), best.choice, root.choice), best.steps, best.steps


def _tried(timed: Timed, graph: Graph, allowed: Bools, chance: Floats, fallback: Ints, starts: Floats) -> _Trial | None:
    """None if the allowed choices cannot keep the chance of winning."""
    found, winning = plan(timed, allowed, chance, fallback), starts * chance[: len(starts)]
    hopeful = np.flatnonzero(winning)
    if found is None or not len(hopeful) or np.isinf(found.way.upper[hopeful]).any():
        return None
    bound = float(winning[hopeful] @ found.way.upper[hopeful] / winning.sum())
    choice = _through_entries(graph, found, starts)
    steps, period = pace(timed, _taken(graph, choice).astype(np.float64), starts, graph.mdp.states)
    is_open = _reached(graph, choice, starts) & (chance > 0) & (np.bincount(graph.source, allowed) > 1)
    inside = graph.offering(found.rounds)
    doubtful = np.append(choice[is_open & inside], choice[is_open & ~inside])
    return _Trial(choice, sum(steps) / 2, sum(period) / 2, bound, doubtful)


def _through_entries(graph: Graph, found: Plan, starts: Floats) -> Ints:
    """The plan's choices, with the round of each component led through a state at which runs enter it."""
    mdp, inside = graph.mdp, graph.offering(found.rounds)
    onward = steepest(graph, attract(graph, found.rounds, choices=found.accepting), found.accepting)
    choice = np.where(inside & (onward >= 0), onward, found.choice)

    entered = np.flatnonzero(inside & reached_by(mdp, _taken(graph, choice) & graph.offered_by(~inside), len(starts)))
    component, staying = end_components(graph, found.rounds)
    entries = entered[np.unique(component[entered], return_index=True)[1]]
    is_entry = np.isin(np.arange(mdp.states), entries)
    back = steepest(graph, attract(graph, staying, states=is_entry))
    through = np.where(back >= 0, back, choice)
    # Where some steps take no time, the way back may avoid every accepting one.
    recurring = end_components(graph, _taken(graph, through) & staying)[1]
    accepts = np.isin(component, component[graph.source[recurring & found.accepting]])
    return np.where(accepts, through, choice)


def _taken(graph: Graph, choice: Ints) -> Bools:
    taken = np.zeros(graph.mdp.choices, np.bool_)
    taken[choice] = True
    return taken


def _reached(graph: Graph, choice: Ints, starts: Floats) -> Bools:
    return reached_by(graph.mdp, _taken(graph, choice), len(starts))
