"""Of the strategies that keep given probabilities of winning, the one with the least period, and then the least steps.

1. The MDP is conditioned on winning (Doob's h-transform): P'(c, t) is proportional to P(c, t) p(t). A strategy keeps
   the probabilities p if it takes only choices that keep them, and wins surely in the conditioned MDP.
2. Each accepting end component gets its least period, by policy iteration. It keeps the end components of those
   choices that achieve it.
3. The expected period is minimised over where to stop, and among the choices that do so, the time to get there.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp, first_best, ints, offsets, row_of
from mungo_gym.graphs.attractors import Graph, attract, graph_of, steepest
from mungo_gym.graphs.components import end_components
from mungo_gym.graphs.forward import reached_by
from mungo_gym.solving.reachability import Request, Solution
from mungo_gym.solving.rewards.costs import cost_until
from mungo_gym.solving.rewards.gain import best_recurrence
from mungo_gym.solving.rewards.long_run import with_stops
from mungo_gym.solving.rewards.timing import Timed, pace

_REQUEST = Request(1e-8)
_TIE = 1e-7
"""Periods that differ by less than this share count as equal."""
_INSTANT = 1e-9
"""In a period, each step lasts this share of the longest one more, so that no cycle takes no time."""
_SPARE_INSTANTS = 50


class Plan(NamedTuple):
    """The quickest way into the end components with the least period."""

    choice: Ints
    """[state]"""
    rounds: Bools
    """[choice]: whether it stays in such a component, and keeps its period."""
    accepting: Bools
    """[choice]: whether it is one of those and has the component's top priority."""
    way: Solution
    """The time until the run is in such a component, given that it wins."""


def quickest(timed: Timed, allowed: Bools, chance: Floats, fallback: Ints) -> Ints:
    """[state]: a choice. The `allowed` ones keep `chance[state]` of winning; `fallback` serves where none can win."""
    found = plan(timed, allowed, chance, fallback)
    return fallback if found is None else found.choice


def plan(timed: Timed, allowed: Bools, chance: Floats, fallback: Ints) -> Plan | None:
    """The same with its reasons. None if no run can win."""
    mdp = timed.mdp
    graph, hopeful = graph_of(mdp), chance > 0
    allowed = allowed & graph.offered_by(hopeful) & (mdp.expectation(hopeful) > 0)
    period, choice, rounds, accepting = _least_periods(
        timed, graph, allowed & (mdp.expectation(~hopeful) == 0), fallback
    )
    stops = np.isfinite(period)
    if not stops.any():
        return None
    conditioned = _conditioned(mdp, allowed, chance)
    final = stops
    if period[stops].max() > period[stops].min() * (1 + _TIE):
        expected = _expected_period(conditioned, period)
        with np.errstate(invalid="ignore"):
            allowed &= conditioned.expectation(expected) <= expected[graph.source] * (1 + _TIE)
        final = stops & (period <= expected * (1 + _TIE))
        conditioned = _conditioned(mdp, allowed, chance)
    way = cost_until(conditioned, np.where(timed.arriving(final), 0.0, timed.duration), final, _REQUEST, True)
    choice = ints(np.where(final, choice, np.where(np.isfinite(way.upper), way.choice, fallback)))
    rounds &= graph.offered_by(final)
    return Plan(choice, rounds, accepting & rounds, way)


def _conditioned(mdp: Mdp, allowed: Bools, chance: Floats) -> Mdp:
    """The MDP given that the run wins. A choice that is not allowed keeps its number, but only loops."""
    choice = row_of(mdp.first_successor)
    weight = np.where(allowed[choice], mdp.probability * chance[mdp.successor], 0.0)
    idle = np.bincount(choice, weight) == 0
    successor, loops = mdp.successor.copy(), mdp.first_successor[:-1][idle]
    successor[loops], weight[loops] = mdp.state_of_choice()[idle], 1.0
    kept = weight > 0
    shares = weight / np.bincount(choice, weight)[choice]
    return Mdp(mdp.first_choice, offsets(kept)[mdp.first_successor], successor[kept], shares[kept])


def _least_periods(timed: Timed, graph: Graph, enabled: Bools, fallback: Ints) -> tuple[Floats, Ints, Bools, Bools]:
    """[state]: the period of a best end component that it lies in, or infinity; and a choice that stays in it.

    Also [choice]: whether it keeps that period, and whether it has the component's top priority.
    """
    mdp, source = graph.mdp, graph.source
    instant = _INSTANT * (timed.duration.max() or 1.0)
    duration = timed.duration + instant
    returning = np.add.reduceat(
        mdp.probability * (mdp.successor == source[row_of(mdp.first_successor)]), mdp.first_successor[:-1]
    )
    period, choice = np.full(mdp.states, np.inf), fallback.copy()
    rounds, marked = np.zeros((2, mdp.choices), np.bool_)
    for top in np.unique(timed.priority[enabled & (timed.priority % 2 == 1)])[::-1]:
        component, staying = end_components(graph, enabled & (timed.priority <= top))
        accepting = staying & (timed.priority == top)
        staying &= np.isin(component, component[source[accepting]])[source]
        if not staying.any():
            continue
        _, _, gain, bias = best_recurrence(graph, component, staying, accepting.astype(np.float64), duration)
        loss = bias[source] - (accepting - gain[source] * duration + mdp.expectation(bias))
        # The instants must not tell apart rounds of the same duration, least of all those that take no time.
        keeps = loss <= gain[source] * (_TIE * duration + _SPARE_INSTANTS * instant) + 1e-13
        timeless = _around(graph, staying & (timed.duration == 0), accepting)
        is_timeless = np.isin(component, component[source[timeless]])
        best = timeless | _around(graph, staying & keeps & ~is_timeless[source], accepting)
        gain = np.where(is_timeless, 1 / instant, gain)
        # A component lies inside one of a higher priority or apart from it, and is taken only if it is no slower.
        around = np.full(mdp.states, np.inf)
        np.minimum.at(around, component, period)
        with np.errstate(invalid="ignore"):
            ratio = gain * around[component]
        better = graph.offering(best) & (ratio > np.where(np.isinf(period), 1 - _TIE, 1 + _TIE))
        rounds, marked = (np.where(better[source], new, old) for new, old in ((best, rounds), (accepting, marked)))
        period[better] = 1 / gain[better]
        # Staying put, where that is as good, ends the run's wandering soonest.
        choice[better] = first_best(mdp.first_choice, np.where(best, returning, -1.0))[better]
    return period, choice, rounds, marked


def _around(graph: Graph, allowed: Bools, accepting: Bools) -> Bools:
    """[choice]: whether it stays in an end component of the allowed choices that has an accepting one."""
    component, staying = end_components(graph, allowed)
    around: Bools = staying & np.isin(component, component[graph.source[staying & accepting]])[graph.source]
    return around


def _expected_period(mdp: Mdp, period: Floats) -> Floats:
    """[state]: the least expected period of the component in which the run stops."""
    places = ints(np.flatnonzero(np.isfinite(period)))
    stopping, stops = with_stops(mdp, places)
    payment = np.zeros(stopping.choices)
    payment[stops] = period[places]
    return cost_until(stopping, payment, np.arange(stopping.states) == mdp.states, _REQUEST, True).upper[:-1]


# Of the strategies with the least period, the one whose runs settle soonest.
# `plan` finds the quickest way into the end components with the least period. But a strategy takes one choice in each
# state, so it may go round only a part of a component, and a run that enters elsewhere has not settled yet. The time of
# that way is therefore a lower bound. It is attained if the rounds pass through every state at which runs enter, as
# they can when there is one such state. Otherwise the choices are searched by branch and bound (Land and Doig 1960).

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
