"""Which choices keep a safety formula, and how safe the worst strategy among them is.

With v(s) the greatest probability of staying safe, a choice c of s is allowed if sum P(c, t) v(t) >= v(s) - slack
(Jansen, Könighofer, Junges, Serban and Bloem 2020, with a difference in place of their ratio). Slack adds up along a
run, so the guarantee is a second problem: the greatest probability of a violation by allowed choices.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.core.arrays import Bools, ints
from mungo_gym.core.errors import OptionError
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.graphs.components import accepting_components
from mungo_gym.product.arena import stopped
from mungo_gym.product.product import Product
from mungo_gym.solving.arena import Arena, solve
from mungo_gym.solving.reachability import Request, solve_parity

_PRECISION = 1e-12


class Safety(NamedTuple):
    """What a shield knows, on the product of the model and a `watching` automaton."""

    allowed: Bools
    """[choice]"""
    guarantee: float
    """A lower bound on the probability of staying safe, whatever allowed choices are taken."""
    optimum: float


def watching(automaton: Automaton) -> Automaton:
    """The same deterministic automaton, starting again after a violation, which gets an even top priority."""
    violation = automaton.top_priority // 2 * 2 + 2
    alive = sorted(
        {automaton.start, *np.flatnonzero(~automaton.traps).tolist()}, key=lambda q: (q != automaton.start, q)
    )
    number = {state: place for place, state in enumerate(alive)}
    rows = []
    for state in alive:
        safe = [
            edge._replace(target=number[edge.target])
            for edge in automaton.edges[state]
            if not automaton.traps[edge.target]
        ]
        read = [edge.label for edge in safe if edge.label is not None]
        unsafe = labels.negated(labels.joined(labels.OR, read)) if read else labels.ALWAYS
        rows.append((*safe, Edge(unsafe, 0, violation)))
    return replace(automaton, edges=tuple(rows), start=0, state_names=())


def safety_of(product: Product, slack: float) -> Safety:
    """The allowed choices. Those of Min in a game are all allowed, and so are those of a state that violates."""
    violating = product.priority == product.automaton.top_priority
    if accepting_components(graph_of(product.mdp), product.priority + np.int32(1), ~violating)[0].any():
        raise OptionError(
            "a shield needs a safety formula, such as G !hole, which a run can break only at some step; "
            "this one can also fail by putting something off for ever"
        )
    mdp = stopped(product.mdp, np.flatnonzero(violating[product.mdp.first_choice[:-1]]))
    best = solve(Arena(mdp, ints(~violating), product.min_moves), Request(_PRECISION))
    source = mdp.state_of_choice()
    allowed = best.keeping(mdp, slack) | product.min_moves[source]
    worst = solve_parity(graph_of(mdp), ints(violating), allowed, Request(_PRECISION, failure=True))
    return Safety(allowed, worst.at_start(product.starts)[0], sum(best.at_start(product.starts)) / 2)


def with_memory_of(automaton: Automaton, watcher: Automaton, merged: Bools) -> Automaton:
    """The same automaton, whose state `q * watcher.states + w` also holds the watcher's; w is 0 where `merged`."""
    propositions = tuple(dict.fromkeys((*automaton.propositions, *watcher.propositions)))
    place = [propositions.index(name) for name in watcher.propositions]

    def edges(state: int, watched: int) -> list[Edge]:
        found = []
        for label, target, priority in automaton.edges[state]:
            first = target * watcher.states
            if label is None or merged[target]:
                found.append(Edge(label, first + watched * (not merged[target]), priority))
                continue
            for step in watcher.edges[watched]:
                seen = tuple(place[code] if code >= 0 else code for code in step.label or ())
                found.append(Edge(labels.joined(labels.AND, [label, seen]), first + step.target, priority))
        return found

    pairs = [(state, watched) for state in range(automaton.states) for watched in range(watcher.states)]
    names = tuple(automaton.state_names[state] for state, _ in pairs if automaton.state_names)
    rows = tuple(tuple(edges(*pair)) for pair in pairs)
    return Automaton(propositions, rows, automaton.start * watcher.states, automaton.name, names)
