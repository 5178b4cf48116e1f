"""Which choices keep a safety formula, and how safe the worst strategy among them is.

With v(s) the greatest probability of staying safe, a choice c of s is allowed if sum P(c, t) v(t) >= v(s) - slack
(Jansen, Könighofer, Junges, Serban and Bloem 2020, with a difference in place of their ratio). Slack adds up along a
run, so the guarantee is a second problem: the greatest probability of a violation by allowed choices.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mungo_gym.automata import labels
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.core.arrays import Bools, ints
from mungo_gym.core.errors import OptionError
from mungo_gym.graphs.attractors import graph_of
from mungo_gym.graphs.components import accepting_components
from mungo_gym.product.pairing import JUMP
from mungo_gym.product.product import Product
from mungo_gym.product.shortcuts import stopped
from mungo_gym.solving.arena import Arena, solve
from mungo_gym.solving.reachability import Request, solve_parity

_PRECISION = 1e-12


class Safety(NamedTuple):
    """What a shield knows."""

    watched: Product
    """The product of the model and a `watching` automaton."""
    allowed: Bools
    """[choice]"""
    guarantee: float
    """A lower bound on the probability of staying safe, whatever allowed choices are taken."""
    optimum: float

    def allowed_on(self, product: Product, later_memory: int = 1) -> Bools:
        """[choice of another product of the model], whose automaton's state holds the watcher's.

        `later_memory` is the number of states of the watchers that have been added to it since.
        """
        watched, memory = self.watched, self.watched.automaton.states
        keys = watched.model_state.astype(np.int64) * memory + watched.automaton_state
        wanted = product.model_state.astype(np.int64) * memory + product.automaton_state // later_memory % memory
        order = np.argsort(keys)
        state = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
        # A pair is unknown only after the episode has ended.
        known = (keys[state] == wanted) & ~product.min_moves
        source = product.mdp.state_of_choice()
        guarded = known[source] & (product.model_choice != JUMP)
        shift = watched.mdp.first_choice[state] - product.model.mdp.first_choice[product.model_state]
        result: Bools = ~guarded | self.allowed[np.where(guarded, product.model_choice + shift[source], 0)]
        return result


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
        rows.append((*safe, Edge(_none_of(safe), 0, violation)))
    return replace(automaton, edges=tuple(rows), start=0, state_names=())


def safety_of(product: Product, slack: float, offered: Bools) -> Safety:
    """The allowed choices among `offered[choice]`.

    Those of Min in a game are all allowed, and so are those of a state that violates.
    """
    violating = product.priority == product.automaton.top_priority
    if accepting_components(graph_of(product.mdp), product.priority + np.int32(1), ~violating)[0].any():
        raise OptionError(
            "a shield needs a safety formula, such as G !hole, which a run can break only at some step; "
            "this one can also fail by putting something off for ever"
        )
    mdp = stopped(product.mdp, np.flatnonzero(violating[product.mdp.first_choice[:-1]]))
    if not offered.all():
        mdp, violating = mdp.restricted(offered), violating[offered]
    best = solve(Arena(mdp, ints(~violating), product.min_moves), Request(_PRECISION))
    kept = best.keeping(mdp, slack) | product.min_moves[mdp.state_of_choice()]
    worst = solve_parity(graph_of(mdp), ints(violating), kept, Request(_PRECISION, failure=True))
    allowed = offered.copy()
    allowed[offered] = kept
    return Safety(product, allowed, worst.at_start(product.starts)[0], sum(best.at_start(product.starts)) / 2)


def completed(automaton: Automaton) -> Automaton:
    """The same automaton with a rejecting sink of its own, to which the letters without an edge lead."""
    sink = automaton.states
    rows = []
    for edges in automaton.edges:
        can_jump = any(edge.label is None for edge in edges)
        rows.append(edges if can_jump else (*edges, Edge(_none_of(edges), sink, 0)))
    names = (*automaton.state_names, "rejected") if automaton.state_names else ()
    return replace(automaton, edges=(*rows, (Edge(labels.ALWAYS, sink, 0),)), state_names=names)


def _none_of(edges: Sequence[Edge]) -> labels.Label:
    read = [edge.label for edge in edges if edge.label is not None]
    return labels.negated(labels.joined(labels.OR, read)) if read else labels.ALWAYS


def with_memory_of(
    automaton: Automaton, watcher: Automaton, merged: Bools, watchers_priorities: bool = False
) -> Automaton:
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
                both = labels.joined(labels.AND, [label, seen])
                found.append(Edge(both, first + step.target, step.priority if watchers_priorities else priority))
        return found

    pairs = [(state, watched) for state in range(automaton.states) for watched in range(watcher.states)]
    names = tuple(automaton.state_names[state] for state, _ in pairs if automaton.state_names)
    rows = tuple(tuple(edges(*pair)) for pair in pairs)
    return Automaton(propositions, rows, automaton.start * watcher.states, automaton.name, names)
