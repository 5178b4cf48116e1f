"""Of the strategies that keep given probabilities of winning, the one with the least period, and then the least steps.

1. The MDP is conditioned on winning (Doob's h-transform): P'(c, t) is proportional to P(c, t) p(t). A strategy keeps
   the probabilities p if it takes only choices that keep them, and wins surely in the conditioned MDP.
2. Each accepting end component gets its least period, by policy iteration. It keeps the end components of those
   choices that achieve it.
3. The expected period is minimised over where to stop, and among the choices that do so, the time to get there.
"""

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp, first_best, ints, offsets, row_of
from mungo_gym.graphs.attractors import Graph, graph_of
from mungo_gym.graphs.components import end_components
from mungo_gym.solving.costs import cost_until
from mungo_gym.solving.gain import best_recurrence
from mungo_gym.solving.long_run import with_stops
from mungo_gym.solving.pace import Timed
from mungo_gym.solving.reachability import Request

_REQUEST = Request(1e-8)
_TIE = 1e-7
"""Periods that differ by less than this share count as equal."""
_INSTANT = 1e-9
"""In a period, each step lasts this share of the longest one more, so that no cycle takes no time."""


def quickest(timed: Timed, allowed: Bools, chance: Floats, fallback: Ints) -> Ints:
    """[state]: a choice. The `allowed` ones keep `chance[state]` of winning; `fallback` serves where none can win."""
    mdp = timed.mdp
    graph, hopeful = graph_of(mdp), chance > 0
    allowed = allowed & graph.offered_by(hopeful) & (mdp.expectation(hopeful) > 0)
    period, choice = _least_periods(timed, graph, allowed & (mdp.expectation(~hopeful) == 0), fallback)
    stops = np.isfinite(period)
    if not stops.any():
        return fallback
    conditioned = _conditioned(mdp, allowed, chance)
    final = stops
    if period[stops].max() > period[stops].min() * (1 + _TIE):
        expected = _expected_period(conditioned, period)
        with np.errstate(invalid="ignore"):
            allowed &= conditioned.expectation(expected) <= expected[graph.source] * (1 + _TIE)
        final = stops & (period <= expected * (1 + _TIE))
        conditioned = _conditioned(mdp, allowed, chance)
    way = cost_until(conditioned, np.where(timed.arriving(final), 0.0, timed.duration), final, _REQUEST, True)
    return ints(np.where(final, choice, np.where(np.isfinite(way.upper), way.choice, fallback)))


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


def _least_periods(timed: Timed, graph: Graph, enabled: Bools, fallback: Ints) -> tuple[Floats, Ints]:
    """[state]: the period of a best end component that it lies in, or infinity; and a choice that stays in it."""
    mdp, source = graph.mdp, graph.source
    duration = timed.duration + _INSTANT * (timed.duration.max() or 1.0)
    returning = np.add.reduceat(
        mdp.probability * (mdp.successor == source[row_of(mdp.first_successor)]), mdp.first_successor[:-1]
    )
    period, choice = np.full(mdp.states, np.inf), fallback.copy()
    for top in np.unique(timed.priority[enabled & (timed.priority % 2 == 1)])[::-1]:
        component, staying = end_components(graph, enabled & (timed.priority <= top))
        accepting = staying & (timed.priority == top)
        staying &= np.isin(component, component[source[accepting]])[source]
        if not staying.any():
            continue
        _, _, gain, bias = best_recurrence(graph, component, staying, accepting.astype(np.float64), duration)
        loss = bias[source] - (accepting - gain[source] * duration + mdp.expectation(bias))
        best = end_components(graph, staying & (loss <= _TIE * gain[source] * duration + 1e-13))[1]
        # A component lies inside one of a higher priority or apart from it, and is worth taking only if it is quicker.
        around = np.full(mdp.states, np.inf)
        np.minimum.at(around, component, period)
        better = graph.offering(best) & (gain > 0) & (gain * around[component].clip(max=1e300) > 1 + _TIE)
        period[better] = 1 / gain[better]
        # Staying put, where that is as good, ends the run's wandering soonest.
        choice[better] = first_best(mdp.first_choice, np.where(best, returning, -1.0))[better]
    return period, choice


def _expected_period(mdp: Mdp, period: Floats) -> Floats:
    """[state]: the least expected period of the component in which the run stops."""
    places = ints(np.flatnonzero(np.isfinite(period)))
    stopping, stops = with_stops(mdp, places)
    payment = np.zeros(stopping.choices)
    payment[stops] = period[places]
    return cost_until(stopping, payment, np.arange(stopping.states) == mdp.states, _REQUEST, True).upper[:-1]
