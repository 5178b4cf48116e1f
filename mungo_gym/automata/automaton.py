"""The ω-automaton that every other part works with."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mungo_gym.automata import labels
from mungo_gym.automata.labels import Label
from mungo_gym.core.arrays import Bools, Ints, Mdp, ints, offsets
from mungo_gym.drawing.graphviz import Drawable, arrow, digraph, quoted
from mungo_gym.graphs.attractors import attract, graph_of
from mungo_gym.graphs.components import accepting_components


class Edge(NamedTuple):
    """An edge. One with no label is an epsilon edge: it reads no letter and has priority 0."""

    label: Label | None
    target: int
    priority: int


@dataclass(frozen=True, repr=False)
class Automaton(Drawable):
    """A parity automaton: a run is accepted if the greatest priority that it sees for ever is odd."""

    propositions: tuple[str, ...]
    edges: tuple[tuple[Edge, ...], ...]
    """[state]: the edges that leave it."""
    start: int = 0
    name: str = ""
    state_names: tuple[str, ...] = ()

    def __repr__(self) -> str:
        kind = "Büchi" if self.is_buchi else f"parity (priorities up to {self.top_priority})"
        return f"<Automaton {self.name!r}: {kind}, {self.states} state(s)>"

    def __deepcopy__(self, memo: dict[int, object]) -> "Automaton":
        return self

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.edges)

    @cached_property
    def top_priority(self) -> int:
        """The greatest priority on an edge, and at least 1."""
        return max([1, *(edge.priority for edges in self.edges for edge in edges)])

    @property
    def is_buchi(self) -> bool:
        """Whether only the priorities 0 and 1 occur."""
        return self.top_priority == 1

    @property
    def acceptance(self) -> str:
        """What sort of automaton it is, in a word."""
        return "Buchi" if self.is_buchi else "parity"

    @property
    def has_epsilon(self) -> bool:
        """Whether some edge reads no letter."""
        return any(edge.label is None for edges in self.edges for edge in edges)

    @cached_property
    def is_deterministic(self) -> bool:
        """Whether no letter offers a choice. Over very many propositions this may be False in error."""
        return not self.has_epsilon and all(branching(edges) == 1 for edges in self.edges)

    @cached_property
    def traps(self) -> Bools:
        """[state]: whether its language is empty."""
        possible = {label: labels.may_hold(label) for label in self.distinct_labels()}
        rows = [[edge for edge in edges if edge.label is None or possible[edge.label]] for edges in self.edges]
        return ~nonempty([[(edge.target, edge.priority) for edge in edges] for edges in rows])

    def sink_priority(self, state: int) -> int | None:
        """If the state loops on every letter with one priority and does nothing else, that priority."""
        edges = self.edges[state]
        read = [edge.label for edge in edges if edge.label is not None]
        if not edges or len(read) < len(edges) or any(edge[1:] != (state, edges[0].priority) for edge in edges):
            return None
        return None if labels.may_hold(labels.negated(labels.joined(labels.OR, read))) else edges[0].priority

    def distinct_labels(self) -> list[Label]:
        """Each label on an edge, once."""
        return list(dict.fromkeys(edge.label for edges in self.edges for edge in edges if edge.label is not None))

    def named(self, name: str) -> "Automaton":
        """The same automaton under another name."""
        return replace(self, name=name)

    def _dot(self, max_states: int | None) -> str:
        return digraph(self._dot_lines, self.states, max_states)

    def _edge_text(self, state: int, index: int) -> str:
        label = self.edges[state][index].label
        return "ε" if label is None else labels.to_text(label, self.propositions)

    def _dot_lines(self, limit: int) -> Iterator[str]:
        def node(state: int) -> str:
            return f"s{state}" if state < limit else "more"

        yield f"nodesep=0.6; start -> {node(self.start)};"
        for state, edges in enumerate(self.edges[:limit]):
            name = self.state_names[state] if self.state_names else ""
            yield f"s{state} [shape=box, style=rounded, label={quoted(f'{state}: {name}' if name else str(state))}];"
            for index, (label, target, priority) in enumerate(edges):
                text = self._edge_text(state, index)
                # Graphviz stacks the loops of one side on top of each other's labels, so they take turns.
                earlier_loops = sum(edge.target == state for edge in edges[:index])
                side = ":s" if target == state and earlier_loops % 2 else ""
                yield arrow(
                    node(state) + side, node(target) + side, text, None if label is None else priority, self.is_buchi
                )


def branching(edges: Sequence[Edge]) -> int:
    """An upper bound on the number of different moves that one letter offers; at least 1."""
    by_move: dict[tuple[int, int], list[Label]] = {}
    for edge in edges:
        if edge.label is not None:
            by_move.setdefault(edge[1:], []).append(edge.label)
    unions = tuple(labels.joined(labels.OR, group) for group in by_move.values())
    return labels.most_at_once(unions) + sum(edge.label is None for edge in edges) or 1


def plain_graph(successors: Sequence[Sequence[tuple[int, int]]]) -> tuple[Mdp, Ints]:
    """Each state's (target, priority) pairs as an MDP without chance, and its choices' priorities."""
    target, priority = map(ints, ints([pair for row in successors for pair in row]).reshape(-1, 2).T)
    first = offsets([len(row) for row in successors])
    return Mdp(first, ints(np.arange(len(target) + 1)), target, np.ones(len(target))), priority


def nonempty(successors: Sequence[Sequence[tuple[int, int]]]) -> Bools:
    """[state]: whether an accepting run starts there, given each state's (target, priority) pairs."""
    mdp, priority = plain_graph(successors)
    graph, everything = graph_of(mdp), np.ones(mdp.choices, np.bool_)
    return attract(graph, everything, states=accepting_components(graph, priority, everything)[0]).inside
