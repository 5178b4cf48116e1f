"""The long-run average reward of an MDP, with sound bounds and a strategy.

Every run ends in an end component, and all states of one have the same best average g (de Alfaro 1997). So g is
bounded in each, and the rest is a shortest path problem in which stopping in a component pays its g.

- What the best policy found achieves is a ratio of two expected costs, by the renewal-reward theorem.
- No policy does better than the greatest `reward(c) + sum P(c, t) h(t) - h(s)`, whatever h is (Odoni 1969).
  For a small g, rounding in the rare states with a large h would swamp that. So h is also taken from a problem in which
  each step pays a bonus in proportion to h. That covers the rounding there, and adds little to g.
"""

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp, gather_rows, ints, offsets
from mungo_gym.graphs.attractors import Graph, graph_of
from mungo_gym.graphs.components import end_components
from mungo_gym.graphs.forward import reachable
from mungo_gym.solving.numerics.rounding import UNIT_ROUNDOFF, mean_error, sums_down, sums_up
from mungo_gym.solving.reachability import Request, Solution
from mungo_gym.solving.rewards.costs import cost_until, total_cost
from mungo_gym.solving.rewards.gain import best_recurrence, most_visited

_BONUS = 4e-12
"""A little more than the share that policy iteration overlooks."""


def long_run_average(mdp: Mdp, reward: Floats, request: Request, minimise: bool) -> Solution:
    """The expected limit of the mean of `reward[choice]` over the steps."""
    least = float(reward.min())
    if least < 0 and reward.max() <= 0:
        lower, upper, choice = long_run_average(mdp, 0.0 - reward, request, not minimise)
        return Solution(0.0 - upper, 0.0 - lower, choice)
    if least < 0:
        finer = request._replace(precision=max(request.precision * 1e-4, 1e-13))
        lower, upper, choice = long_run_average(mdp, reward - least, finer, minimise)
        read = mean_error(0) * -least  # the shift hides the error of the rewards as they were read
        return Solution(sums_down(least - read, lower), sums_up(least + read, upper), choice)
    graph = graph_of(mdp)
    component, staying = end_components(graph, np.ones(mdp.choices, np.bool_))
    request = request._replace(precision=request.precision / 4)
    anchors, within = _inside_components(graph, component, staying, reward, request, minimise)
    return best_stop(graph, component, anchors, within, request, minimise)


def _inside_components(
    graph: Graph, component: Ints, staying: Bools, reward: Floats, request: Request, minimise: bool
) -> tuple[Ints, Solution]:
    """A state of each end component, with bounds on its best average; and [state]: a choice that achieves it."""
    mdp, sign, ones = graph.mdp, -1.0 if minimise else 1.0, np.ones(graph.mdp.choices)
    inside = graph.offering(staying)
    if np.count_nonzero(staying) == np.count_nonzero(inside):
        choice = graph.some_choice(staying)
        anchors = most_visited(mdp, choice, component, inside)
        return anchors, Solution(*renewal_ratio(mdp, choice, anchors, reward, ones, request), choice)
    choice, anchors, _, bias = best_recurrence(graph, component, staying, sign * reward, ones)
    lower, upper = renewal_ratio(mdp, choice, anchors, reward, ones, request)

    def greatest(values: Floats) -> Floats:
        """[anchor]: over the choices that stay in its component."""
        found = np.full(mdp.states, -np.inf)
        np.maximum.at(found, component[graph.source[staying]], values[staying])
        return found[component[anchors]]

    def limit_by(bias: Floats) -> Floats:
        """[anchor]: what no policy's mean of `sign * reward` exceeds."""
        rise = mdp.probability * (bias[mdp.successor] - np.repeat(bias[graph.source], np.diff(mdp.first_successor)))
        mean, size = (np.add.reduceat(terms, mdp.first_successor[:-1]) for terms in (rise, np.abs(rise)))
        error = mean_error(int(np.diff(mdp.first_successor).max()) + 2) * (size + reward)
        return greatest(sign * reward + mean + error)

    limit = np.minimum(limit_by(bias), greatest(sign * reward))
    if (limit - sign * (upper if minimise else lower) > request.precision * lower).any():
        bonus = _BONUS * (reward + np.abs(bias[graph.source]) + mdp.expectation(np.abs(bias)))
        with_bonus = best_recurrence(graph, component, staying, sign * reward + bonus, ones, choice)
        limit = np.fmin(limit, limit_by(with_bonus.bias))
    limit = sign * limit
    has_choices = greatest(np.bincount(graph.source, staying, mdp.states)[graph.source].astype(np.float64)) > 1
    if minimise:
        return anchors, Solution(np.where(has_choices, np.minimum(limit, upper), lower), upper, choice)
    return anchors, Solution(lower, np.where(has_choices, np.maximum(limit, lower), upper), choice)


def renewal_ratio(
    mdp: Mdp, choice: Ints, anchors: Ints, reward: Floats, duration: Floats, request: Request
) -> tuple[Floats, Floats]:
    """[anchor]: bounds on the long-run reward per duration under `choice`. Each is in a recurrent class of its own."""
    # Steps into an anchor, and all steps outside the classes, are bent to a new last state, where the round ends.
    first, transitions = gather_rows(mdp.first_successor, choice)
    end, successor = mdp.states, mdp.successor[transitions]
    chain = Mdp(ints(np.arange(end + 1)), first, successor, mdp.probability[transitions])
    outside = np.append(~reachable(chain, anchors)[0], True)
    bent = np.where(np.isin(successor, anchors), end, successor)
    rounds = Mdp(
        ints(np.arange(end + 2)),
        ints(np.append(first, first[-1] + 1)),
        ints(np.append(bent, end)),
        np.append(chain.probability, 1.0),
    )
    request = request._replace(floor=min(request.floor, 1e-100))
    earned, elapsed = (
        cost_until(rounds, np.append(paid[choice], 0.0), outside, request, False) for paid in (reward, duration)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        lower = earned.lower[anchors] / elapsed.upper[anchors] * (1 - 4 * UNIT_ROUNDOFF)
        upper = earned.upper[anchors] / elapsed.lower[anchors] * (1 + 4 * UNIT_ROUNDOFF)
    # The ratio lies between the least and the greatest of a single step, which is exact where they are all alike.
    recurrent = np.flatnonzero(~outside)
    owner = end_components(graph_of(chain), ~outside[:-1])[0]
    least, most = np.full(end, np.inf), np.zeros(end)
    with np.errstate(divide="ignore", invalid="ignore"):
        single = reward[choice[recurrent]] / duration[choice[recurrent]]
    np.fmin.at(least, owner[recurrent], single)
    np.fmax.at(most, owner[recurrent], single)
    return np.fmax(lower, least[owner[anchors]]), np.fmin(upper, most[owner[anchors]])


def best_stop(
    graph: Graph, component: Ints, anchors: Ints, within: Solution, request: Request, minimise: bool
) -> Solution:
    """The best expected payment for stopping in an end component, which the anchors' bounds give. None is negative."""
    mdp = graph.mdp
    stopping, stops = with_stops(mdp, anchors)

    def solve(payment: Floats) -> Solution:
        reward = np.zeros(stopping.choices)
        reward[stops] = payment
        if minimise:
            return cost_until(stopping, reward, np.arange(stopping.states) == mdp.states, request, True)
        return total_cost(stopping, reward, request, False)

    low = solve(within.lower)
    high = low if np.array_equal(within.lower, within.upper) else solve(within.upper)
    taken = (high if minimise else low).choice[:-1]
    choice = ints(taken - stopping.first_choice[:-2] + mdp.first_choice[:-1])
    stays = np.isin(component, component[anchors[taken[anchors] == stops]])
    lower, upper = np.maximum(low.lower[:-1], within.lower.min()), np.minimum(high.upper[:-1], within.upper.max())
    return Solution(
        np.where(np.isinf(low.lower[:-1]), np.inf, lower),
        np.where(np.isinf(low.lower[:-1]), np.inf, upper),
        np.where(stays, within.choice, choice),
    )


def with_stops(mdp: Mdp, anchors: Ints) -> tuple[Mdp, Ints]:
    """The MDP with a new last state, and in each anchor a last choice that leads there. Also [anchor]: that choice."""
    counts = np.append(np.diff(mdp.first_choice), 1)
    counts[anchors] += 1
    first_choice, places = offsets(counts), np.append(mdp.first_choice[anchors + 1], mdp.choices)
    lengths = np.insert(np.diff(mdp.first_successor), places, 1)
    successor = np.insert(mdp.successor, mdp.first_successor[places], mdp.states)
    probability = np.insert(mdp.probability, mdp.first_successor[places], 1.0)
    return Mdp(first_choice, offsets(lengths), successor, probability), first_choice[anchors + 1] - 1
