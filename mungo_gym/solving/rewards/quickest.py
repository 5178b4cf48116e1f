"""Of the strategies that keep given probabilities of winning, the one with the least period, and then the least steps.

1. The MDP is conditioned on winning (Doob's h-transform): P'(c, t) is proportional to P(c, t) p(t). A strategy keeps
   the probabilities p if it takes only choices that keep them, and wins surely in the conditioned MDP.
2. Each accepting end component gets its least period, by policy iteration. It keeps the end components of those
   choices that achieve it.
3. The expected period is minimised over where to stop, and among the choices that do so, the time to get there.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp, first_best, ints, offsets, row_of
from mungo_gym.graphs.attractors import Graph, graph_of
from mungo_gym.graphs.components import end_components
from mungo_gym.solving.reachability import Request, Solution
from mungo_gym.solving.rewards.costs import cost_until
from mungo_gym.solving.rewards.gain import best_recurrence
from mungo_gym.solving.rewards.long_run import with_stops
from mungo_gym.solving.rewards.timing import Timed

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
