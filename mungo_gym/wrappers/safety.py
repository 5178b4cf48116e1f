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
from mungo_gym.model.arrays import MemoryModel
from mungo_gym.model.model import Model
from mungo_gym.product.product import Product
from mungo_gym.product.shortcuts import stopped
from mungo_gym.solving.arena import Arena, solve
from mungo_gym.solving.reachability import Request, solve_parity

PRECISION = 1e-12


class Safety(NamedTuple):
    """What a shield knows."""

    model: Model
    """The model with all that the shield must remember, so that a choice is allowed or not whatever came before."""
    allowed: Bools
    """[choice of that model]"""
    violated: Bools
    """[state of that model]: whether the formula is broken on reading it."""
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
        rows.append((*safe, Edge(none_of(safe), 0, violation)))
    return replace(automaton, edges=tuple(rows), start=0, state_names=())


def watched_model(product: Product) -> tuple[Model, Bools]:
    """From the product of a model and a `watching` automaton: `Safety.model` and `Safety.violated`."""
    violating = product.priority == product.automaton.top_priority
    if accepting_components(graph_of(product.mdp), product.priority + np.int32(1), ~violating)[0].any():
        raise OptionError(
            "a shield needs a safety formula, such as G !hole, which a run can break only at some step; "
            "this one can also fail by putting something off for ever"
        )
    violated = violating[product.mdp.first_choice[:-1]]
    if product.automaton.states > 1:
        pairs = product.mdp, product.model_state, product.model_choice, product.automaton_state
        return MemoryModel(product.model, "shield", *pairs), violated
    by_model_state = np.zeros(product.model.states, np.bool_)
    by_model_state[product.model_state] = violated
    return product.model, by_model_state


def safety_of(product: Product, slack: float, offered: Bools) -> Safety:
    """The allowed choices among `offered[model choice]`, from the product of a model and a `watching` automaton.

    Those of Min in a game are all allowed, and so are those of a state that violates.
    """
    violating, offered = product.priority == product.automaton.top_priority, offered[product.model_choice]
    model, violated = watched_model(product)
    mdp = stopped(product.mdp, np.flatnonzero(violating[product.mdp.first_choice[:-1]]))
    if not offered.all():
        mdp, violating = mdp.restricted(offered), violating[offered]
    best = solve(Arena(mdp, ints(~violating), product.min_moves), Request(PRECISION))
    kept = best.keeping(mdp, slack) | product.min_moves[mdp.state_of_choice()]
    worst = solve_parity(graph_of(mdp), ints(violating), kept, Request(PRECISION, failure=True))
    allowed = offered.copy()
    allowed[offered] = kept
    figures = worst.at_start(product.starts)[0], sum(best.at_start(product.starts)) / 2
    if model is not product.model:
        return Safety(model, allowed, violated, *figures)
    by_model_choice = np.ones(product.model.mdp.choices, np.bool_)
    by_model_choice[product.model_choice] = allowed
    return Safety(model, by_model_choice, violated, *figures)


def none_of(edges: Sequence[Edge]) -> labels.Label:
    """The letters that none of these edges reads."""
    read = [edge.label for edge in edges if edge.label is not None]
    return labels.negated(labels.joined(labels.OR, read)) if read else labels.ALWAYS
