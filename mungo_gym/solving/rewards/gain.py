"""The best reward per unit of time inside each end component, by policy iteration (Puterman 1994, section 9.5).

A policy with one recurrent class has a gain g and a bias h with

    h(s) = reward(c) - g duration(c) + sum P(c, t) h(t),    h(anchor) = 0,

for a recurrent state, the anchor. By the renewal-reward theorem g is the expected reward from the anchor back to it,
over the expected time. Where a policy has several recurrent classes in one component, the states outside the best
class are sent towards it. Nothing here is a bound: `long_run` proves those.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp, first_best, gather_rows, ints, row_of
from mungo_gym.graphs.attractors import Graph, attract, steepest
from mungo_gym.graphs.components import end_components
from mungo_gym.solving.numerics.linear import solver

_ROUNDS, _MIXING_STEPS = 200, 200
_LEAST_GAIN = 1e-12
"""A choice must be better by this share of the values around it, or rounding could make the policy go round."""


class Recurrence(NamedTuple):
    """A policy with one recurrent class in each end component."""

    choice: Ints
    """[state]"""
    anchors: Ints
    """A recurrent state of each component."""
    gain: Floats
    """[state]"""
    bias: Floats
    """[state]"""


def best_recurrence(
    graph: Graph, component: Ints, staying: Bools, reward: Floats, duration: Floats, start: Ints | None = None
) -> Recurrence:
    """Maximise the gain in each end component, from the policy `start`. None may have a cycle that takes no time."""
    mdp, inside = graph.mdp, graph.offering(staying)
    choice = first_best(mdp.first_choice, np.where(staying, reward, -np.inf)) if start is None else start.copy()
    for _ in range(_ROUNDS):
        anchors, gain, bias = _evaluate(graph, component, staying, choice, reward, duration)
        value = reward - gain[graph.source] * duration + mdp.expectation(bias)
        best = first_best(mdp.first_choice, np.where(staying, value, -np.inf))
        size = np.abs(reward[choice]) + np.abs(gain) + np.abs(bias)
        better = inside & (value[best] - value[choice] > _LEAST_GAIN * size)
        found = Recurrence(choice, anchors, gain, bias)
        if not better.any():
            break
        choice = np.where(better, best, choice)
    return found


def _evaluate(
    graph: Graph, component: Ints, staying: Bools, choice: Ints, reward: Floats, duration: Floats
) -> tuple[Ints, Floats, Floats]:
    """The anchors, and each state's gain and bias. `choice` is changed so that each component has one class."""
    mdp, inside = graph.mdp, graph.offering(staying)
    while True:
        taken = np.zeros(mdp.choices, np.bool_)
        taken[choice[inside]] = True
        recurrent_class, recurring = end_components(graph, taken)
        anchors = most_visited(mdp, choice, recurrent_class, graph.offering(recurring))
        earned, elapsed = _until_anchor(mdp, choice, inside, anchors, reward, duration)
        kept = anchors[_best_of_each(component[anchors], earned[anchors] / elapsed[anchors])]
        if len(kept) == len(anchors):
            break
        is_kept = np.isin(np.arange(mdp.states), kept)
        astray = attract(graph, taken, states=np.isin(np.arange(mdp.states), anchors) & ~is_kept).inside
        walk = steepest(graph, attract(graph, staying, states=inside & ~astray))
        choice[astray] = walk[astray]
    gain = np.zeros(mdp.states)
    gain[component[anchors]] = earned[anchors] / elapsed[anchors]
    gain = gain[component]
    bias = earned - gain * elapsed
    bias[anchors] = 0
    return anchors, gain, np.nan_to_num(bias)


def _best_of_each(group: Ints, score: Floats) -> Ints:
    """For each group, the place of its highest score."""
    order = np.lexsort((-score, group))
    return ints(order[np.diff(group[order], prepend=-1) != 0])


def _steps_of(mdp: Mdp, choice: Ints, states: Ints) -> tuple[Ints, Ints, Floats]:
    """The source, successor and probability of each transition that the states take."""
    first, transitions = gather_rows(mdp.first_successor, choice[states])
    return states[row_of(first)], mdp.successor[transitions], mdp.probability[transitions]


def most_visited(mdp: Mdp, choice: Ints, recurrent_class: Ints, recurrent: Bools) -> Ints:
    """A state of each recurrent class that seems to be visited often, so that runs back to it are short."""
    states = ints(np.flatnonzero(recurrent))
    source, successor, probability = _steps_of(mdp, choice, states)
    visits = recurrent.astype(np.float64)
    for _ in range(min(_MIXING_STEPS, int(np.bincount(recurrent_class[states]).max()) - 1)):
        visits = (visits + np.bincount(successor, probability * visits[source], mdp.states)) / 2
    return ints(states[_best_of_each(recurrent_class[states], visits[states])])


def _until_anchor(mdp: Mdp, choice: Ints, inside: Bools, anchors: Ints, *rewards: Floats) -> list[Floats]:
    """For each reward, [state]: its expected sum until the next arrival at an anchor."""
    source, successor, probability = _steps_of(mdp, choice, ints(np.flatnonzero(inside)))
    onward = ~np.isin(successor, anchors)
    solve = solver(mdp.states, source[onward], successor[onward], probability[onward])
    return [solve(np.where(inside, reward[choice], 0.0)) for reward in rewards]
