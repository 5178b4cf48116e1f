"""Where a run can go on for ever without a discount, and what it then earns.

It stays in an end component, and its total follows from the mean reward of a step there. A positive mean makes it
infinite, and a negative one minus infinity. With a mean of 0 the total stops changing if no step pays anything, and
otherwise swings for ever. The graph decides, unless a component has rewards of both signs.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints
from mungo_gym.graphs.attractors import Graph, attract, steepest
from mungo_gym.graphs.components import end_components
from mungo_gym.solving.reachability import Request
from mungo_gym.solving.rewards.gain import best_recurrence
from mungo_gym.solving.rewards.long_run import renewal_ratio

_BALANCED = 1e-12
"""Mean gains and losses that differ by less than this share cancel, as 0.1 + 0.2 and 0.3 should."""


class Endless(NamedTuple):
    """[state]: what staying in an end component around it can bring."""

    growing: Bools
    swinging: Bools
    resting: Bools
    """A step that pays nothing, for ever."""
    rest: Ints
    """The component in which it rests."""
    choice: Ints
    """A choice that lets the total grow, or else rests."""


def endless(graph: Graph, reward: Floats) -> Endless:
    """Classify the end components for a player who maximises."""
    rest, idle = end_components(graph, reward == 0)
    choice = graph.some_choice(idle)
    harmless = end_components(graph, reward >= 0)[1]
    earning = attract(graph, harmless, choices=harmless & (reward > 0))
    growing, swinging = earning.inside, np.zeros(graph.mdp.states, np.bool_)
    choice[growing] = steepest(graph, earning, harmless & (reward > 0))[growing]

    component, staying = end_components(graph, np.ones(graph.mdp.choices, np.bool_))
    mixed = np.isin(component, component[graph.source[staying & (reward > 0)]])
    mixed &= ~np.isin(component, component[growing])
    if mixed.any():
        gaining, swinging, best = _by_mean(graph, component, staying & graph.offered_by(mixed), reward)
        growing, choice = growing | gaining, np.where(gaining, best, choice)
    return Endless(growing, swinging, graph.offering(idle), rest, choice)


def _by_mean(graph: Graph, component: Ints, staying: Bools, reward: Floats) -> tuple[Bools, Bools, Ints]:
    """[state]: whether its best mean is positive, whether it may swing, and a choice with the best mean."""
    mdp, source, ones = graph.mdp, graph.source, np.ones(graph.mdp.choices)
    choice, anchors, _, bias = best_recurrence(graph, component, staying, reward, ones)
    (least_gain, most_gain), (least_loss, most_loss) = (
        renewal_ratio(mdp, choice, anchors, np.maximum(part, 0.0), ones, Request(_BALANCED))
        for part in (reward, -reward)
    )
    gaining = np.isin(component, component[anchors[least_gain > most_loss * (1 + _BALANCED)]])
    losing = np.isin(component, component[anchors[least_loss > most_gain * (1 + _BALANCED)]])
    # Where the best mean is 0, the cycles that attain it are those of the choices that keep the bias.
    size = np.abs(reward) + mdp.expectation(np.abs(bias))
    keeping = reward + mdp.expectation(bias) - bias[source] >= -10 * _BALANCED * size
    keeping[choice] = True
    cycle, cycling = end_components(graph, keeping & staying & graph.offered_by(~gaining & ~losing))
    return gaining, np.isin(cycle, cycle[source[cycling & (reward != 0)]]), choice
