"""Turns probabilities and total rewards into costs that are paid until the run ends (Forejt et al., TACAS 2011).

A run whose costs are finite comes to *rest* in an end component that costs nothing. There it can meet some set of the
parity conditions surely. So each such component gets a choice that ends the run, at the cost 1 for each condition
outside the set. A reward that is wanted becomes a cost by a potential U (Ng, Harada and Russell 1999):

    cost(c) = U(s) - gain(c) - sum P(c, t) U(t),    so that    total gain = U(start) - total cost.

With U the greatest total of the positive gains, no cost is negative.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Array, Bools, Floats, Ints, Mdp, gather_rows, ints, offsets
from mungo_gym.core.errors import ModelError
from mungo_gym.graphs.attractors import Graph, graph_of
from mungo_gym.graphs.components import end_components
from mungo_gym.graphs.forward import reached_by
from mungo_gym.solving.numerics.rounding import mean_error
from mungo_gym.solving.quotient import surely_reaching
from mungo_gym.solving.reachability import Request
from mungo_gym.solving.rewards.costs import total_cost


class Goal(NamedTuple):
    """A probability or a total reward. Its *gain* is its value, or minus that if it is to be low."""

    minimise: bool
    bound: float | None
    """The least gain that meets its threshold. None if the best gain is asked for."""
    strict: bool
    priority: Array | None
    """[choice]: for a probability, the parity condition that is wanted: the formula's, or its negation's.
    For a reward until a target, 1 from the target on and 0 before it."""
    gain: Floats | None
    """[choice]: for a reward, what it adds to the gain."""

    @property
    def ceiling(self) -> int | None:
        """The gain of a run that loses nothing. None if there is something to earn."""
        if self.gain is None:
            return 0 if self.minimise else 1
        return None if self.gain.max() > 0 or self.may_miss else 0

    @property
    def may_miss(self) -> bool:
        """Whether it is a reward until a target, and gains without limit by missing that."""
        return self.gain is not None and self.priority is not None and not self.minimise

    @property
    def is_trivial(self) -> bool:
        """Whether every strategy meets its threshold."""
        if self.bound is None or (self.gain is not None and (self.minimise or self.gain.min() < 0)):
            return False
        least = -1 if self.minimise else 0
        return self.bound < least or (self.bound == least and not self.strict)

    @property
    def is_sure(self) -> bool:
        """Whether its threshold allows no loss at all, as `P>=1` does. The graph decides those."""
        return self.bound is not None and self.bound == self.ceiling and not self.strict


class Rest(NamedTuple):
    """End components in which taking every choice again and again costs nothing, and meets some of the goals."""

    met: frozenset[int]
    staying: Bools
    """[choice]"""


class Ending(NamedTuple):
    """An MDP in which a run can surely be ended from every state. The last state is the end."""

    mdp: Mdp
    origin: Ints
    """[choice]: the given MDP's choice; or -1 - r, if it ends the run in `rests[r]`. The end's own is left out."""
    state: Ints
    """[state]: the given MDP's. The end is left out."""
    rests: list[Rest]

    def gains(self, goals: Sequence[Goal], number: int) -> Floats:
        """[choice]: what it adds to a goal's gain. A probability starts at its `ceiling`."""
        gain = goals[number].gain
        if gain is None:
            failing = np.array([-float(number not in rest.met) for rest in self.rests])
            return np.append(np.where(self.origin < 0, failing[np.maximum(-1 - self.origin, 0)], 0.0), 0.0)
        return np.append(np.where(self.origin < 0, 0.0, gain[np.maximum(self.origin, 0)]), 0.0)


class Cost(NamedTuple):
    """Under every strategy that ends the run, a goal's gain is within `error` of `offset` less the total cost."""

    cost: Floats
    """[choice], not negative."""
    offset: Fraction
    error: Fraction = Fraction(0)


def reached_part(mdp: Mdp, enabled: Bools) -> tuple[Mdp, Ints, Ints]:
    """What the enabled choices reach from state 0, in the same order; with its states' and choices' old numbers."""
    reached = reached_by(mdp, enabled)
    kept = enabled & np.repeat(reached, np.diff(mdp.first_choice))
    states, choices = ints(np.flatnonzero(reached)), ints(np.flatnonzero(kept))
    if len(choices) == mdp.choices and reached.all():
        return mdp, states, choices
    first_successor, transitions = gather_rows(mdp.first_successor, choices)
    first_choice = offsets(kept)[mdp.first_choice[np.append(states, mdp.states)]]
    successor = offsets(reached)[mdp.successor[transitions]]
    return Mdp(first_choice, first_successor, successor, mdp.probability[transitions]), states, choices


def ending_of(mdp: Mdp, goals: Sequence[Goal]) -> Ending | None:
    """The choices that keep every cost finite and every sure threshold met. None if no strategy does."""
    graph = graph_of(mdp)
    allowed, free = np.ones((2, mdp.choices), np.bool_)
    for goal in goals:
        if goal.gain is not None:
            if goal.gain.min() < 0 < goal.gain.max() and _can_recur(graph, np.ones_like(free), goal.gain):
                raise ModelError("multi does not support a reward of both signs whose wanted part can go on for ever")
            free &= goal.gain >= 0
            if goal.is_sure:
                allowed &= goal.gain == 0
            if goal.priority is not None and goal.minimise:
                free &= goal.priority == 1
    parities = {number: goal.priority for number, goal in enumerate(goals) if goal.gain is None}
    sure = frozenset(number for number in parities if goals[number].is_sure)
    rests = list(_rests(graph, free, sure, sorted(parities.keys() - sure), parities))
    if not rests:
        return None
    whole, origin = _with_endings(graph, rests)
    is_end = np.arange(whole.states) == mdp.states
    enabled = (origin < 0) | allowed[np.maximum(origin, 0)]
    can_end, enabled = surely_reaching(graph_of(whole), enabled, is_end)
    if not can_end[0]:
        return None
    enabled[-1] = True
    part, states, choices = reached_part(whole, enabled)
    return Ending(part, origin[choices[:-1]], states[:-1], rests)


def _rests(
    graph: Graph, allowed: Bools, met: frozenset[int], others: list[int], parities: dict[int, Array | None]
) -> Iterator[Rest]:
    """The rests that meet the goals `met`, and those that meet some of the `others` too."""
    staying = _meeting(graph, allowed, [np.asarray(parities[number]) for number in met])
    if staying.any():
        yield Rest(met, staying)
        for place, number in enumerate(others):
            yield from _rests(graph, staying, met | {number}, others[place + 1 :], parities)


def _meeting(graph: Graph, allowed: Bools, priorities: list[Array]) -> Bools:
    """[choice]: whether it is in an end component whose top priority is odd in each of the conditions."""
    while True:
        component, staying = end_components(graph, allowed)
        choices, allowed = np.flatnonzero(staying), staying.copy()
        owner = component[graph.source[choices]]
        for priority in priorities:
            own, top = ints(priority[choices]), np.zeros(graph.mdp.states, np.int32)
            np.maximum.at(top, owner, own)
            allowed[choices[(own == top[owner]) & (own % 2 == 0)]] = False
        if np.array_equal(allowed, staying):
            return staying


def _with_endings(graph: Graph, rests: list[Rest]) -> tuple[Mdp, Ints]:
    """The MDP with an end, and a choice that leads there for each rest of a state that no other there beats."""
    mdp, inside = graph.mdp, [graph.offering(rest.staying) for rest in rests]
    sources, origins = [graph.source], [np.arange(mdp.choices)]
    for number, rest in enumerate(rests):
        unbeaten = inside[number].copy()
        for other, states in zip(rests, inside):
            if other.met > rest.met:
                unbeaten &= ~states
        sources.append(ints(np.flatnonzero(unbeaten)))
        origins.append(np.full(len(sources[-1]), -1 - number))
    source, origin = np.concatenate([*sources, [mdp.states]]), np.concatenate([*origins, [-1]])
    order = np.argsort(source, kind="stable")
    rows = np.append(mdp.first_successor, mdp.first_successor[-1] + np.int32(1))
    first_successor, transitions = gather_rows(rows, np.minimum(order, mdp.choices))
    successor, probability = np.append(mdp.successor, np.int32(mdp.states)), np.append(mdp.probability, 1.0)
    whole = Mdp(offsets(np.bincount(source)), first_successor, successor[transitions], probability[transitions])
    return whole, ints(origin[order])


def _can_recur(graph: Graph, allowed: Bools, gain: Floats) -> bool:
    """Whether the allowed choices can gain again and again."""
    return bool((end_components(graph, allowed)[1] & (gain > 0)).any())


def is_boundless(ending: Ending, goals: Sequence[Goal], number: int) -> bool:
    """Whether some runs can gain as much as they like for this goal, and lose nothing for another by it."""
    goal, gain = goals[number], ending.gains(goals, number)
    if goal.ceiling is not None:
        return False
    graph = graph_of(ending.mdp)
    if goal.may_miss:
        assert goal.priority is not None
        ends = np.append(ending.origin < 0, False)
        is_early = np.append(goal.priority[np.maximum(ending.origin, 0)] == 0, False) & ~ends
        if (graph.offering(is_early) & graph.offering(ends)).any():
            return True
    if not _can_recur(graph, np.ones(len(gain), np.bool_), gain):
        return False
    free = np.all([ending.gains(goals, other) >= 0 for other in range(len(goals))], axis=0)
    if not _can_recur(graph, free, gain):
        raise ModelError("multi does not support a reward that is wanted and can be earned for ever, but at a cost")
    return True


def cost_of(ending: Ending, goals: Sequence[Goal], number: int) -> Cost:
    """A goal that is not boundless, as a cost."""
    mdp, goal, gain = ending.mdp, goals[number], ending.gains(goals, number)
    if goal.gain is None and (gain[:-1][ending.origin < 0] == -1).all():
        return Cost(np.zeros(mdp.choices), Fraction(-goal.minimise))
    if gain.max() <= 0:
        return Cost(0.0 - gain, Fraction(goal.ceiling or 0))
    graph = graph_of(mdp)
    component, staying = end_components(graph, np.ones(mdp.choices, np.bool_))
    potential = total_cost(mdp, np.maximum(gain, 0.0), Request(1e-12), minimise=False).lower[component]
    here, after = potential[graph.source], mdp.expectation(potential)
    # The potential is constant on an end component, so there the cost is exact.
    cost = np.where(staying, 0.0 - gain, here - after - gain)
    rounding = mean_error(int(np.diff(mdp.first_successor).max())) * (here + after + np.abs(gain))
    error = total_cost(mdp, np.where(staying, 0.0, rounding - np.minimum(cost, 0.0)), Request(0.01), minimise=False)
    if not np.isfinite(error.upper[0]):
        raise ModelError("multi cannot bound a reward that is wanted: the runs can last too long for double precision")
    return Cost(np.maximum(cost, 0.0), Fraction(potential[0]), Fraction(error.upper[0]))
