"""Attractors: the states from which a player can reach a target with positive probability.

A choice is *hit* if it is a target or has a successor in X. The attractor is the least set X that holds

    the target states,
    each of the player's states with some enabled choice that is hit, and
    each of the opponent's states that has enabled choices, all of them hit.

A backward breadth-first search finds it in time linear in the transitions. A state's level is the round in which it
joins, and its witness is a choice that is a target or may lead to a lower level.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Ints, Mdp
from mungo_gym.core.kernels.jit import index, kernel, prefetch

OUTSIDE = np.iinfo(np.int32).max


class Graph(NamedTuple):
    """An MDP that can also be walked backwards."""

    mdp: Mdp
    source: Ints
    """[choice]: the state that offers it."""
    first_predecessor: Ints
    """[state]: where the choices that may lead to it start."""
    predecessor: Ints

    def offering(self, choices: Bools) -> Bools:
        """[state]: whether it offers one of the choices."""
        states = np.zeros(self.mdp.states, np.bool_)
        _mark_sources(self.source, choices, states)
        return states

    def offered_by(self, states: Bools) -> Bools:
        """[choice]: whether one of the states offers it."""
        choices = np.empty(self.mdp.choices, np.bool_)
        _mark_choices(self.source, states, choices)
        return choices

    def some_choice(self, choices: Bools) -> Ints:
        """[state]: one of these choices if it offers any, else its first."""
        strategy = self.mdp.first_choice[:-1].copy()
        _pick(self.source, choices, strategy)
        return strategy


@kernel
def _mark_sources(source: Ints, choices: Bools, states: Bools) -> None:
    for choice in range(len(source)):
        states[np.uint32(source[choice])] |= choices[choice]


@kernel
def _mark_choices(source: Ints, states: Bools, choices: Bools) -> None:
    for choice in range(len(source)):
        choices[choice] = states[np.uint32(source[choice])]


@kernel
def _pick(source: Ints, choices: Bools, strategy: Ints) -> None:
    for choice in range(len(source) - 1, -1, -1):
        if choices[choice]:
            strategy[np.uint32(source[choice])] = choice


class Attractor(NamedTuple):
    """The result of `attract`."""

    level: Ints
    """[state]: the number of steps to the target, or OUTSIDE."""
    hit: Bools
    """[choice]: whether it is a target or may lead into the attractor."""
    witness: Ints
    """[state]: a choice that gets nearer; negative on target states and outside."""

    @property
    def inside(self) -> Bools:
        """[state]"""
        inside: Bools = self.level != OUTSIDE
        return inside


@kernel
def _reverse(graph: Graph) -> None:
    mdp, first = graph.mdp, graph.first_predecessor
    for transition in range(len(mdp.successor)):
        first[mdp.successor[transition]] += 1
    for state in range(1, len(first)):
        first[state] += first[state - 1]
    for state in range(len(first) - 2, -1, -1):
        for choice in range(mdp.first_choice[state + 1] - 1, mdp.first_choice[state] - 1, -1):
            graph.source[choice] = state
            for transition in range(mdp.first_successor[choice], mdp.first_successor[choice + 1]):
                first[mdp.successor[transition]] -= 1
                graph.predecessor[first[mdp.successor[transition]]] = choice


def graph_of(mdp: Mdp) -> Graph:
    """Add the backward edges."""
    sizes = mdp.choices, mdp.states + 1, len(mdp.successor)
    graph = Graph(mdp, *(np.zeros(size, np.int32) for size in sizes))
    _reverse(graph)
    return graph


@kernel
def _attract(graph: Graph, enabled: Bools, opposed: Bools, result: Attractor, queue: Ints) -> None:
    """Breadth first. Until a state joins, its witness counts the hits that it still needs, negated."""
    level, hit, witness = result
    end = 0
    for state in range(len(level)):
        if level[state] == 0:
            queue[end] = state
            end += 1
    for state in range(len(level)):
        if level[state] != 0:
            offered = hits = 0
            for choice in range(graph.mdp.first_choice[state], graph.mdp.first_choice[state + 1]):
                offered += enabled[index(choice)]
                if hit[index(choice)]:
                    hits += 1
                    witness[state] = choice
            missing = (offered if opposed[state] else 1) - hits
            if hits > 0 and missing <= 0:
                level[state] = 1
                queue[end] = state
                end += 1
            else:
                witness[state] = -max(missing, 1)
    start = 0
    while start < end:
        reached = index(queue[start])
        start += 1
        # The walk jumps about in memory, so the next states' rows are fetched while this one is worked on.
        if start + 8 < end:
            prefetch(graph.first_predecessor, queue[start + 8])
            prefetch(graph.predecessor, graph.first_predecessor[index(queue[start + 4])])
        for at in range(index(graph.first_predecessor[reached]), index(graph.first_predecessor[reached + 1])):
            choice = index(graph.predecessor[index(at)])
            if enabled[choice] and not hit[choice]:
                hit[choice] = True
                state = index(graph.source[choice])
                if level[state] != OUTSIDE:
                    continue
                witness[state] += 1
                if witness[state] == 0:
                    level[state], witness[state] = level[reached] + 1, choice
                    queue[index(end)] = state
                    end += 1


@kernel
def _steepen(mdp: Mdp, chooses: Bools, result: Attractor) -> None:
    level, hit, witness = result
    for state in range(len(level)):
        if chooses[state] and witness[state] >= 0:
            best = np.inf
            for choice in range(mdp.first_choice[state], mdp.first_choice[state + 1]):
                if hit[choice]:
                    mean, nearer = 0.0, False
                    for transition in range(mdp.first_successor[choice], mdp.first_successor[choice + 1]):
                        mean += mdp.probability[transition] * level[mdp.successor[transition]]
                        nearer |= level[mdp.successor[transition]] < level[state]
                    if nearer and mean < best:
                        best, witness[state] = mean, choice


def attract(
    graph: Graph,
    enabled: Bools,
    *,
    states: Bools | None = None,
    choices: Bools | None = None,
    opposed: Bools | None = None,
) -> Attractor:
    """The attractor of the target `states` and `choices`, over the enabled choices.

    A state joins when one of its choices is hit, an `opposed` state when all are.
    """
    count = graph.mdp.states
    result = Attractor(
        level=np.full(count, OUTSIDE, np.int32),
        hit=np.zeros(graph.mdp.choices, np.bool_) if choices is None else choices & enabled,
        witness=np.full(count, -1, np.int32),
    )
    if states is not None:
        result.level[states] = 0
    opposed = np.zeros(count, np.bool_) if opposed is None else opposed
    _attract(graph, enabled, opposed, result, np.empty(count, np.int32))
    return result


def steepest(graph: Graph, attractor: Attractor, targets: Bools | None = None) -> Ints:
    """Witnesses that also lower the expected level most, but are kept where they are target choices.

    Just any witness may drift away from the target and take exponentially long to arrive.
    """
    chooses = np.ones(graph.mdp.states, np.bool_) if targets is None else ~targets[attractor.witness]
    _steepen(graph.mdp, chooses, attractor)
    return attractor.witness
