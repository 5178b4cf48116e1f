"""The quotient of a reachability problem by its maximal end components.

Maximal reachability probabilities are the least solution of x(s) = max_a sum_t P(s, a, t) x(t). An end component
allows greater solutions, at which iteration from above stops. All its states have one value, so it is collapsed to a
node that keeps only the choices that may leave it. The solution is then unique, and both bounds of interval iteration
converge to it (Haddad and Monmege 2014).

Self-loops are removed by conditioning on leaving, which changes no value: P'(n, a, m) = P(n, a, m) / (1 - P(n, a, n)).
A reward is paid once for each try, so it is divided likewise. Only end components that pay nothing are collapsed then.
"""

from typing import NamedTuple

import numpy as np

from mungo_gym.core.arrays import Bools, Floats, Ints, Mdp, ints
from mungo_gym.core.kernels.jit import kernel
from mungo_gym.graphs.attractors import Attractor, Graph, attract, graph_of, steepest
from mungo_gym.graphs.components import end_components

LOST, WON = 0, 1
"""The two nodes of a quotient that have no choices."""


class Quotient(NamedTuple):
    """An MDP whose nodes are the end components and lone states of another. It has no self-loops."""

    mdp: Mdp
    node: Ints
    """[state]"""
    origin: Ints
    """[choice of the quotient]: the choice that it stands for."""
    staying: Bools
    """[original choice]: whether it stays inside an end component."""
    reward: Floats
    """[choice of the quotient], or empty if none was given."""

    def lift(self, graph: Graph, policy: Ints, choice: Ints) -> None:
        """Complete `choice[state]` from `policy[node]`. The states of an end component walk to the one that leaves."""
        exits = self.origin[policy[WON + 1 :]]
        if self.staying.any():
            leaves = np.zeros(graph.mdp.states, np.bool_)
            leaves[graph.source[exits]] = True
            walk = steepest(graph, attract(graph, self.staying, states=leaves))
            np.copyto(choice, walk, where=walk >= 0)
        choice[graph.source[exits]] = exits


@kernel
def _collapse(mdp: Mdp, reward: Floats, leaving: Bools, members: Ints, quotient: Quotient) -> tuple[int, int]:
    """Copy the leaving choices of `members`, which is sorted by node, conditioned on really leaving."""
    small, node = quotient.mdp, quotient.node
    choices = transitions = 0
    for index in range(len(members)):
        state = members[index]
        for choice in range(mdp.first_choice[state], mdp.first_choice[state + 1]):
            if leaving[choice]:
                start, total = transitions, 0.0
                for transition in range(mdp.first_successor[choice], mdp.first_successor[choice + 1]):
                    if node[mdp.successor[transition]] != node[state]:
                        small.successor[transitions] = node[mdp.successor[transition]]
                        small.probability[transitions] = mdp.probability[transition]
                        total += mdp.probability[transition]
                        transitions += 1
                if total == 0:
                    continue
                if len(reward):
                    quotient.reward[choices] = reward[choice] / total
                if total != 1:
                    for transition in range(start, transitions):
                        small.probability[transition] /= total
                quotient.origin[choices] = choice
                choices += 1
                small.first_successor[choices] = transitions
        small.first_choice[node[state] + 1] = choices
    return choices, transitions


def quotient_of(
    graph: Graph, enabled: Bools, target: Bools, undecided: Bools, reward: Floats | None = None
) -> Quotient:
    """Collapse the target to WON, each end component of undecided states to a node, the rest to LOST."""
    mdp = graph.mdp
    offered = enabled & graph.offered_by(undecided)
    # Most models have no end component here, which one attractor shows far sooner than a search for them.
    free = offered if reward is None else offered & (reward == 0)
    leaks = attract(graph, free, states=~undecided, opposed=undecided).hit
    component, staying = end_components(graph, free & ~leaks)
    leads = undecided & (component == np.arange(mdp.states, dtype=np.int32))
    number = np.cumsum(leads, dtype=np.int32) + np.int32(WON)
    node = np.where(undecided, number[component], target.astype(np.int32))
    members = ints(np.flatnonzero(undecided))
    if staying.any():
        members = members[np.argsort(node[members], kind="stable")]
    room = Mdp(
        np.zeros(number[-1] + 2, np.int32),
        np.zeros(mdp.choices + 1, np.int32),
        np.empty(len(mdp.successor), np.int32),
        np.empty(len(mdp.successor)),
    )
    origin = np.empty(mdp.choices, np.int32)
    reward = np.empty(0) if reward is None else reward
    filled = Quotient(room, node, origin, staying, np.empty_like(reward))
    choices, transitions = _collapse(mdp, reward, offered & ~staying, members, filled)
    small = Mdp(
        room.first_choice,
        room.first_successor[: choices + 1],
        room.successor[:transitions],
        room.probability[:transitions],
    )
    return Quotient(small, node, origin[:choices], staying, filled.reward[:choices])


def surely_reaching(graph: Graph, enabled: Bools, target: Bools) -> tuple[Bools, Bools]:
    """[state]: whether the enabled choices can reach the target with probability 1; and the choices that keep it so."""
    possible = attract(graph, enabled, states=target).inside
    sure = possible
    if not possible.all() and (possible & ~target).any():
        quotient = quotient_of(graph, enabled, target, possible & ~target)
        sure = ~risking_loss(graph_of(quotient.mdp)).inside[quotient.node]
    return sure, enabled & graph.offered_by(sure & ~target) & (graph.mdp.expectation(~sure) == 0)


def risking_loss(graph: Graph) -> Attractor:
    """The nodes of a quotient that do not win surely: with no end components, those whose choices all risk another."""
    mdp = graph.mdp
    lost = np.arange(mdp.states) == LOST
    return attract(graph, np.ones(mdp.choices, np.bool_), states=lost, opposed=np.ones(mdp.states, np.bool_))
