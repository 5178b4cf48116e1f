"""From parity acceptance to Büchi, and from any automaton to a deterministic one.

A run satisfies the parity condition exactly if, for some odd k, it eventually sees no priority above k and sees k
infinitely often. So the Büchi automaton is a copy that never accepts, with jumps to one copy for each odd k. Copy k
lacks the edges above k and accepts on those of priority k.
Determinisation is left to Spot or the built-in translator.
"""

from collections.abc import Iterator
from dataclasses import replace

from mungo_gym.automata import spot_process
from mungo_gym.automata.automaton import Automaton, Edge
from mungo_gym.automata.builtin.translator import determinise
from mungo_gym.automata.effort import Effort
from mungo_gym.automata.hoa.files import from_spot, to_hoa
from mungo_gym.core.limits import Limits


def as_buchi(automaton: Automaton) -> Automaton:
    """A jump guesses the odd priority that will be the greatest from then on.

    A deterministic automaton becomes a limit-deterministic one that is good for MDPs.
    """
    if automaton.is_buchi:
        return automaton
    count, odds = automaton.states, range(1, automaton.top_priority + 1, 2)
    rows = [
        (
            *(edge._replace(priority=0) for edge in edges),
            *(
                Edge(None, copy * count + state, 0)
                for copy, odd in enumerate(odds, 1)
                if any(edge.priority == odd for edge in edges)
            ),
        )
        for state, edges in enumerate(automaton.edges)
    ]
    for copy, odd in enumerate(odds, 1):
        rows += [
            tuple(
                Edge(label, copy * count + target, int(priority == odd))
                for label, target, priority in edges
                if priority <= odd
            )
            for edges in automaton.edges
        ]
    return trimmed(replace(automaton, edges=tuple(rows), state_names=()))


def without_epsilon(automaton: Automaton) -> Automaton:
    """Replace each epsilon edge by the edges that can follow it."""

    def following(state: int) -> Iterator[Edge]:
        closure = [state]
        for source in closure:
            for edge in automaton.edges[source]:
                if edge.label is not None:
                    yield edge
                elif edge.target not in closure:
                    closure.append(edge.target)

    if not automaton.has_epsilon:
        return automaton
    rows = tuple(tuple(dict.fromkeys(following(state))) for state in range(automaton.states))
    return trimmed(replace(automaton, edges=rows))


def trimmed(automaton: Automaton) -> Automaton:
    """Without the states that are unreachable or have empty language."""
    order, number = [automaton.start], {automaton.start: 0}
    for state in order:
        for _, target, _ in automaton.edges[state]:
            if target not in number and not automaton.traps[target]:
                number[target] = len(order)
                order.append(target)
    rows = [[edge for edge in automaton.edges[state] if not automaton.traps[edge.target]] for state in order]
    edges = tuple(tuple(edge._replace(target=number[edge.target]) for edge in row) for row in rows)
    return Automaton(automaton.propositions, edges, name=automaton.name)


def determinised(automaton: Automaton, limits: Limits, builtin: bool = False) -> Automaton:
    """A deterministic parity automaton with the same language: by Spot, unless it is absent or `builtin` is set."""
    if automaton.is_deterministic:
        return automaton
    if builtin or not spot_process.available():
        return determinise(without_epsilon(as_buchi(automaton)), Effort(limits))
    text = spot_process.run("determinise", to_hoa(without_epsilon(automaton)), limits=limits)
    return from_spot(text, automaton.name, limits)
