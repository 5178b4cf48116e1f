"""How quickly a strategy wins: its steps until it settles, and its period from then on.

A winning run ends in a bottom strongly connected component whose top priority is odd. With p(s) the probability of
winning, the expected number of steps before that among the winning runs is

    E[steps, counted on winning runs] / p(start) = E[sum over the steps of p(next state)] / p(start).

The period of a component is its long-run number of steps for each step of its top priority.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Ints, Mdp, ints
from mungo_gym.graphs.attractors import attract, graph_of
from mungo_gym.graphs.components import end_components
from mungo_gym.graphs.forward import reached_by
from mungo_gym.solving.reachability import Request, solve_parity
from mungo_gym.solving.rewards.costs import cost_until
from mungo_gym.solving.rewards.gain import most_visited
from mungo_gym.solving.rewards.long_run import renewal_ratio

REQUEST = Request(1e-9, floor=1e-100)


class Timed(NamedTuple):
    """An MDP with a parity condition, whose choices take time."""

    mdp: Mdp
    priority: Ints
    """[choice]"""
    duration: Floats
    """[choice]"""
    place: Ints
    """[state]: its state of the model."""
    decided: Bools
    """[state]: whether the automaton has decided. Such a state only loops."""
    lags: bool = True
    """Whether the automaton reads a state's labels on the step that leaves it. A reward machine does on arrival."""

    def arriving(self, final: Bools) -> Bools:
        """[choice]: whether the model is in the final part already, and this step only lets the automaton see that."""
        mdp = self.mdp
        is_there = np.isin(self.place, self.place[final & ~self.decided])[mdp.state_of_choice()]
        arriving: Bools = (mdp.expectation(~final) == 0) & (is_there | (mdp.expectation(~self.decided) == 0))
        return arriving & self.lags


Interval = tuple[float, float]


def pace(timed: Timed, weight: Floats, starts: Floats, layer: int) -> tuple[Interval, Interval]:
    """Bounds on the steps and on the period when choices are mixed by `weight`. They are NaN if no run wins.

    States that are a multiple of `layer` apart differ only in a reward scheme's memory, whose settling takes no time.
    """
    mdp, source = timed.mdp, timed.mdp.state_of_choice()

    def mean(values: Array) -> Floats:
        return np.bincount(source, weight * values, mdp.states).astype(np.float64)

    chain = mdp.mixed(weight)
    graph, states = graph_of(chain), ints(np.arange(chain.states))
    reached = reached_by(chain, np.ones(chain.choices, np.bool_), len(starts))
    component, recurrent = end_components(graph, reached)
    top = np.zeros(chain.states, np.int32)
    np.maximum.at(top, component[source], np.where(weight > 0, timed.priority, 0))
    top = top[component]
    final = recurrent & (top % 2 == 1)
    if not final.any():
        return (np.nan, np.nan), (np.nan, np.nan)

    wins = solve_parity(graph, top, reached, REQUEST)
    anchors = most_visited(chain, states, component, final)
    periods = renewal_ratio(chain, states, anchors, mean(timed.duration), mean(timed.priority == top[source]), REQUEST)
    elsewhere = ~np.isin(states % layer, states[final] % layer) | (recurrent & ~final)
    settled = ~attract(graph, np.ones(chain.choices, np.bool_), states=elsewhere).inside & reached
    duration = np.where(timed.arriving(settled), 0.0, timed.duration)
    steps, period = [], []
    for side in (0, 1):
        of_component = np.zeros(chain.states)
        of_component[component[anchors]] = periods[side]
        of_state = np.where(final, of_component[component], 0.0)
        on_wins = cost_until(chain, mean(duration * mdp.expectation(wins[side])), recurrent | ~reached, REQUEST, False)
        on_entry = cost_until(chain, chain.expectation(of_state), recurrent | ~reached, REQUEST, False)
        chance = wins.at_start(starts)[1 - side]
        with np.errstate(divide="ignore", invalid="ignore"):
            steps.append(float(np.divide(on_wins.at_start(starts)[side], chance)))
            period.append(float(np.divide(on_entry.at_start(starts)[side] + of_state[: len(starts)] @ starts, chance)))
    return (steps[0], steps[1]), (max(period[0], float(periods[0].min())), min(period[1], float(periods[1].max())))
